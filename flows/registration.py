"""Registering the service's deployments and alerts with Prefect, at each start."""

from collections.abc import Callable, Sequence
from uuid import UUID

from prefect import flow
from prefect.client.orchestration import SyncPrefectClient, get_client
from prefect.runner import Runner
from prefect.types.entrypoint import EntrypointType
from pydantic import SecretStr

from mortality import __version__
from mortality_flows import restart
from mortality_flows.alerts import announce_abandoned, announce_missed, set_alerts
from mortality_flows.deployments import refresh, rerun, what_if
from mortality_flows.links import Links

_BODIES: dict[str, Callable[..., object]] = {"refresh": refresh, "rerun": rerun, "what-if": what_if}


def register(
    runner: Runner, cron: str, timeout: float | None, notify: Sequence[SecretStr], links: Links
) -> list[str]:
    """Give the runner the deployments, and take over from the last start. Returns what the owner should be told."""
    with get_client(sync_client=True) as client:
        deployments = {}
        for name, body in _BODIES.items():
            as_flow = flow(
                name="forecast", version=__version__, persist_result=False, timeout_seconds=timeout
            )
            deployment = runner.add_flow(
                as_flow(body),
                name=name,
                description=str(body.__doc__).splitlines()[0],
                entrypoint_type=EntrypointType.MODULE_PATH,
                **restart.keeping_pause(client, name, cron if name == "refresh" else None),
            )
            assert isinstance(deployment, UUID)
            deployments[name] = deployment
        # The alerts come first, so that they tell of what follows.
        set_alerts(client, notify, deployments, cron, links)
        notes = _catch_up(client, deployments["refresh"])
        for each in deployments.values():
            for run in restart.close_abandoned(client, each):
                announce_abandoned(each, run.id)
    return notes


def _catch_up(client: SyncPrefectClient, deployment: UUID) -> list[str]:
    """Replace any missed refreshes by one run."""
    missed = restart.missed_refreshes(client, deployment)
    notes = []
    if restart.is_paused(client, deployment):
        notes.append("The schedule of forecast/refresh is paused. Resume it in Prefect's UI.")
    else:
        # Prefect's scheduler would take some seconds, and a stop within them would leave no trace of a missed run.
        client.request("POST", "/deployments/{id}/schedule", path_params={"id": deployment})
        if missed:
            due = min(run.expected_start_time for run in missed if run.expected_start_time)
            text = (
                f"The refresh of {due:%Y-%m-%d %H:%M} UTC was missed, as the service was down. It runs now."
            )
            announce_missed(deployment, client.create_flow_run_from_deployment(deployment).id, text)
            notes.append(text)
    restart.drop_waiting(client, missed)
    return notes
