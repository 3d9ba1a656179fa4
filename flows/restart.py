"""What a service takes over from its earlier starts: the owner's pause, unfinished runs and missed refreshes."""

from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Any
from uuid import UUID

from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.actions import DeploymentScheduleCreate
from prefect.client.schemas.filters import DeploymentFilter, FlowRunFilter, TaskRunFilter
from prefect.client.schemas.objects import FlowRun
from prefect.client.schemas.schedules import CronSchedule
from prefect.exceptions import ObjectNotFound
from prefect.states import Crashed

KILLED = "The service was killed."
# Earlier releases paused their deployments at every stop. Only on one with this tag is a pause the owner's.
_TAG = "mortality"
_UNFINISHED = {"type": {"any_": ["PENDING", "RUNNING", "CANCELLING"]}}


def keeping_pause(client: SyncPrefectClient, name: str, cron: str | None) -> dict[str, Any]:
    """The options of `Runner.add_flow` that leave a paused deployment paused, and an inactive schedule inactive."""
    try:
        earlier = client.read_deployment_by_name(f"forecast/{name}")
    except ObjectNotFound:
        earlier = None
    options: dict[str, Any] = {
        "tags": [_TAG],
        "paused": bool(earlier and earlier.paused and _TAG in earlier.tags),
    }
    if cron:
        active = not (earlier and earlier.schedules) or any(each.active for each in earlier.schedules)
        options["schedules"] = [DeploymentScheduleCreate(schedule=CronSchedule(cron=cron), active=active)]
    return options


def is_paused(client: SyncPrefectClient, refresh: UUID) -> bool:
    deployment = client.read_deployment(refresh)
    return deployment.paused or not any(each.active for each in deployment.schedules)


def missed_refreshes(client: SyncPrefectClient, refresh: UUID) -> list[FlowRun]:
    """The scheduled refreshes that fell due and never started, or that a kill interrupted."""
    waiting = _flow_runs(
        client,
        refresh,
        state={"type": {"any_": ["SCHEDULED"]}},
        expected_start_time={"before_": datetime.now(UTC)},
    )
    return [run for run in (*waiting, *_flow_runs(client, refresh, state=_UNFINISHED)) if run.auto_scheduled]


def drop_waiting(client: SyncPrefectClient, missed: list[FlowRun]) -> None:
    """Delete the missed refreshes that still wait, since one run catches up on them all."""
    for run in missed:
        if run.state and run.state.is_scheduled():
            client.delete_flow_run(run.id)


def close_abandoned(client: SyncPrefectClient, deployment: UUID) -> list[FlowRun]:
    """Mark as crashed what a killed service left unfinished, or it would show as running for ever."""
    for task in client.read_task_runs(
        deployment_filter=DeploymentFilter.model_validate({"id": {"any_": [deployment]}}),
        task_run_filter=TaskRunFilter.model_validate({"state": _UNFINISHED}),
    ):
        client.set_task_run_state(task.id, Crashed(message=KILLED), force=True)
    runs = list(_flow_runs(client, deployment, state=_UNFINISHED))
    for run in runs:
        client.set_flow_run_state(run.id, Crashed(message=KILLED), force=True)
    return runs


def _flow_runs(client: SyncPrefectClient, deployment: UUID, **conditions: Any) -> Iterator[FlowRun]:
    wanted = FlowRunFilter.model_validate({"deployment_id": {"any_": [deployment]}, **conditions})
    offset = 0
    while page := client.read_flow_runs(flow_run_filter=wanted, offset=offset):
        yield from page
        offset += len(page)
