"""The service's alerts: Prefect automations that send messages through Apprise."""

import asyncio
import logging
import time
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from typing import Any
from urllib.parse import parse_qsl, urlencode, urlsplit
from uuid import UUID

from prefect import runtime
from prefect.automations import AutomationCore, EventTrigger, Posture, SendNotification
from prefect.blocks.notifications import SlackWebhook
from prefect.client.orchestration import SyncPrefectClient, get_client
from prefect.events import emit_event
from pydantic import SecretStr

from mortality.errors import InputError
from mortality.execution.outcome import Outcome
from mortality.publication.moves import Move
from mortality_flows.links import Links
from mortality_flows.restart import KILLED

PUBLISHED = "mortality.published"
MISSED = "mortality.refresh-missed"
# The service or a refresh has started, and the wait for the next refresh begins.
STARTED = "mortality.started"
ABANDONED = "mortality.run-abandoned"
_BAD_ENDS = {f"prefect.flow-run.{state}" for state in ("Failed", "Crashed", "TimedOut", "Held")}
# The names of our automations and blocks start with this.
_PREFIX = "mortality-alert-"
_MAX_MOVES = 5
_MAX_DELAY = timedelta(hours=1)


def apprise_urls(urls: Sequence[str]) -> list[SecretStr]:
    """Check the URLs. An http(s) URL of no service that Apprise knows is a JSON webhook. No error quotes one."""
    logger = logging.getLogger("apprise")
    logger.disabled = True  # it would log parts of a URL that it cannot use
    try:
        return [SecretStr(_apprise_url(url, number)) for number, url in enumerate(urls, 1)]
    finally:
        logger.disabled = False


def _apprise_url(url: str, number: int) -> str:
    from apprise import Apprise  # slow, and a flow run does not need it

    try:
        parts = urlsplit(url)
        if parts.scheme in ("http", "https") and parts.port != 0 and not Apprise.instantiate(url):
            # Apprise passes on the query's parameters that start with a hyphen, and takes others for its options.
            query = urlencode([(f"-{name}", value) for name, value in parse_qsl(parts.query, True)])
            url = parts._replace(scheme=parts.scheme.replace("http", "json"), query=query).geturl()
        if Apprise.instantiate(url):
            return url
    except ValueError:
        pass  # its message may quote the URL
    raise InputError(
        f"URL number {number} of --notify (or MORTALITY_NOTIFY) is neither a webhook's http(s) address nor one that "
        "Apprise can use, such as mailtos://user:password@example.org. It is not shown, since it is a secret."
    )


def set_alerts(
    client: SyncPrefectClient,
    urls: Sequence[SecretStr],
    deployments: Mapping[str, UUID],
    cron: str,
    links: Links,
) -> None:
    """Replace the automations and blocks of an earlier start."""
    blocks = [_save(url, f"{_PREFIX}{number}") for number, url in enumerate(urls, 1)]
    for earlier in client.read_automations():
        if earlier.name.startswith(_PREFIX):
            client.delete_automation(earlier.id)
    for block in client.read_block_documents(include_secrets=False):
        if str(block.name).startswith(_PREFIX) and block.id not in blocks:
            client.delete_block_document(block.id)
    if not blocks:
        return
    for name, (trigger, subject, body) in _alerts(deployments, longest_interval(cron), links).items():
        actions = [SendNotification(block_document_id=each, subject=subject, body=body) for each in blocks]
        client.create_automation(AutomationCore(name=_PREFIX + name, trigger=trigger, actions=[*actions]))
    time.sleep(2)  # the server loads new automations in the background, and does not say when it has
    _emit(STARTED, deployments["refresh"])


def announce_refresh() -> None:
    """Emit the event of a refresh's start, from within its flow run.

    Prefect's scheduler emits no event for a run's first state. If that is under five minutes old, the server holds
    back the run's later events for 15 minutes, waiting for one with that state's id. So this event takes the id.
    """
    with get_client(sync_client=True) as client:
        run = client.read_flow_run(runtime.flow_run.id)
        first = min(client.read_flow_run_states(run.id), key=lambda state: state.timestamp)
    _emit(STARTED, run.deployment_id, event_id=first.id if run.auto_scheduled else None)


def announce_publication(outcome: Outcome, report: str) -> None:
    """Emit the event of a new publication, from within its flow run."""
    publication = outcome.manifest["publication"]
    lines = [f"{outcome.folder.name} is now the latest run."]
    if moves := publication.get("moves"):
        lines += ["The largest moves:", *(f"- {_described(Move(**move))}" for move in moves[:_MAX_MOVES])]
    else:
        lines.append("It was not compared with an earlier run.")
    _emit(PUBLISHED, runtime.deployment.id, runtime.flow_run.id, "\n".join([*lines, f"Report: {report}"]))


def announce_missed(deployment: UUID, catch_up: UUID, text: str) -> None:
    _emit(MISSED, deployment, catch_up, text)


def announce_abandoned(deployment: UUID, flow_run: UUID) -> None:
    """A restarted server holds back Prefect's own event of the crash, as it awaits the run's earlier events."""
    _emit(ABANDONED, deployment, flow_run, KILLED)


def _described(move: Move) -> str:
    return (
        f"{move.country} {move.sex}, {move.measure} by {move.model}: from {move.before:.2f} to {move.now:.2f}"
    )


def _emit(
    event: str,
    deployment: UUID | str | None,
    flow_run: UUID | str | None = None,
    text: str = "",
    event_id: UUID | None = None,
) -> None:
    resource = f"prefect.flow-run.{flow_run}" if flow_run else "mortality.service"
    related = [
        {"prefect.resource.id": f"prefect.deployment.{deployment}", "prefect.resource.role": "deployment"}
    ]
    emit_event(
        event,
        {"prefect.resource.id": resource},
        related=related if deployment else [],
        payload={"text": text},
        id=event_id,
    )


def _save(url: SecretStr, name: str) -> UUID:
    # Prefect's general Apprise block is abstract. This one, which every server knows, hands any URL to Apprise.
    saved = SlackWebhook(url=url, allow_private_urls=True).save(name, overwrite=True)
    assert isinstance(saved, UUID)
    return saved


def longest_interval(cron: str) -> timedelta:
    from prefect.server.schemas.schedules import CronSchedule

    now = datetime.now(UTC)
    # Nine years hold two refreshes of any schedule, even one for 29 February.
    dates = asyncio.run(CronSchedule(cron=cron).get_dates(1000, now, now + timedelta(days=9 * 366)))
    return timedelta(seconds=max(b.timestamp() - a.timestamp() for a, b in pairwise(dates)))


def _alerts(
    deployments: Mapping[str, UUID], interval: timedelta, links: Links
) -> dict[str, tuple[EventTrigger, str, str]]:
    """By its name, each alert's trigger, and the Jinja templates of its subject and body."""

    def trigger(*names: str, **options: Any) -> EventTrigger:
        ids = [f"prefect.deployment.{deployments[name]}" for name in names]
        return EventTrigger(match_related={"prefect.resource.id": ids}, **options)

    each_run = {"for_each": {"prefect.resource.id"}}
    flow_run = "Flow run: " + links.flow_run("{{ event.resource.id.split('.')[-1] }}")
    latest = f"Latest published report: {links.report()}"
    limit = interval + min(interval, _MAX_DELAY)
    return {
        "failed": (
            trigger(
                *deployments, expect=_BAD_ENDS, match={"prefect.state-message": f"!{KILLED}"}, **each_run
            ),
            "mortality: {{ deployment.name }} ended as {{ event.resource['prefect.state-name'] }}",
            "\n".join(["{{ event.resource['prefect.state-message'] }}", flow_run, latest]),
        ),
        "abandoned": (
            trigger(*deployments, expect={ABANDONED}, **each_run),
            "mortality: {{ deployment.name }} ended as Crashed",
            "\n".join(["{{ event.payload.text }}", flow_run, latest]),
        ),
        "published": (
            trigger(*deployments, expect={PUBLISHED}, **each_run),
            "mortality: new results are published",
            "\n".join(["{{ event.payload.text }}", flow_run]),
        ),
        "missed": (
            trigger("refresh", expect={MISSED}, **each_run),
            "mortality: a refresh was missed",
            "\n".join(["{{ event.payload.text }}", flow_run, latest]),
        ),
        "overdue": (
            trigger("refresh", posture=Posture.Proactive, after={STARTED}, expect={STARTED}, within=limit),
            "mortality: a refresh did not happen",
            f"No refresh has started for {limit}. The service is down or stuck, or its schedule is paused.\n"
            f"Flow runs: {links.deployment(deployments['refresh'])}\n{latest}",
        ),
    }
