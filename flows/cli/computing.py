"""The commands that fit models: run, reproduce and serve."""

import os
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mortality.setting_descriptions import DATA_DESCRIPTION, DESCRIPTIONS
from mortality_flows.account import introduction
from mortality_flows.cli.flags import (
    CLUSTER,
    READING,
    SETTINGS,
    SecretBlock,
    as_settings,
    parse_duration,
    with_flags,
)
from mortality_flows.cli.terminal import print_outcome, print_table, progress_bar, say

if TYPE_CHECKING:
    from prefect import State

    from mortality.execution.jobs import Runner
    from mortality.execution.outcome import Outcome
    from mortality.execution.run import Run
    from mortality.settings import Settings

# The exit status of a run that the gate held.
_HELD = 3
_NOTIFY = "MORTALITY_NOTIFY"
_UNCHANGED = "Nothing has changed since the latest run, so nothing is fitted."

Data = Annotated[
    list[str] | None,
    typer.Argument(metavar="DATA", help=DATA_DESCRIPTION),
]


@with_flags(SETTINGS, CLUSTER, READING)
def run(
    data: Data = None,
    fresh: Annotated[bool, typer.Option("--fresh", help=DESCRIPTIONS["fresh"].text)] = False,
    **flags: Any,
) -> None:
    """Fit, backtest and forecast, and write the results and a report."""
    from mortality_cluster.child import loading

    with loading():
        from mortality.execution.repeat import repeat_latest
        from mortality.settings import load_settings

    config = flags.pop("config")
    settings = load_settings(config, **as_settings({**flags, "data": data, "fresh": fresh or None}))
    on_wait = partial(say, f"Waiting for another run in {settings.out} to end.")
    if outcome := repeat_latest(settings, on_wait=on_wait):
        say(_UNCHANGED)
    else:
        outcome = _plan_and_execute(settings, on_wait)
    print_outcome(outcome)
    if outcome.hold_reasons:
        raise typer.Exit(_HELD)
    raise typer.Exit(1 if outcome.failure_message else 0)


@with_flags(SETTINGS, CLUSTER, READING)
def serve(
    data: Data = None,
    cron: Annotated[str, typer.Option(metavar="SCHEDULE", help="When to refresh, in UTC.")] = "0 3 * * *",
    fetch: Annotated[
        str | None, typer.Option(metavar="SOURCE", help="Download hmd, jmd or chmd at each refresh.")
    ] = None,
    secret_block: SecretBlock = None,
    host: Annotated[
        str, typer.Option(metavar="ADDRESS", help="Where the UIs and the results listen.")
    ] = "127.0.0.1",
    port: Annotated[int, typer.Option(metavar="N", min=0, max=65535, help="Prefect's port.")] = 4200,
    dashboard_port: Annotated[int, typer.Option(metavar="N", min=0, max=65535, help="Dask's port.")] = 8787,
    results_port: Annotated[
        int, typer.Option(metavar="N", min=0, max=65535, help="The results' port.")
    ] = 8000,
    results_url: Annotated[
        str | None,
        typer.Option(
            metavar="URL",
            envvar="MORTALITY_RESULTS_URL",
            help="The results' address in links, behind a proxy or in a container.",
        ),
    ] = None,
    notify: Annotated[
        list[str] | None,
        typer.Option(
            metavar="URL", envvar=_NOTIFY, help="A webhook, or any Apprise URL, for alerts. May be repeated."
        ),
    ] = None,
    timeout: Annotated[
        str | None, typer.Option(metavar="DURATION", help="End a run that takes longer, such as 2h.")
    ] = None,
    keep: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="After each run, prune to the N newest runs.")
    ] = None,
    **flags: Any,
) -> None:
    """Keep Prefect and Dask running, with the deployments refresh (scheduled), rerun and what-if."""
    seconds = None if timeout is None else parse_duration("--timeout", timeout).total_seconds()
    from mortality_flows.serve import Listening, serve
    from mortality_flows.service import Service

    config = flags.pop("config")
    given = as_settings({**flags, "data": data})
    service = Service(config=config, flags=given, source=fetch, secret_block=secret_block, keep=keep)
    where = Listening(host, port, dashboard_port, results_port, results_url)
    os.environ.pop(_NOTIFY, None)  # no process that the service starts needs the secret
    with suppress(KeyboardInterrupt):
        serve(service, cron, seconds, notify or [], where, say)
    say("Stopped.")


@with_flags(CLUSTER)
def reproduce(
    study: Annotated[str, typer.Argument(metavar="STUDY", help="The study's name.")],
    data: Annotated[list[str], typer.Argument(metavar="DATA", help="The HMD's files, folder or zip.")],
    out: Annotated[str, typer.Option(metavar="DIR", help="The folder for the tables.")],
    runs: Annotated[int | None, typer.Option(metavar="N", help="Repeats of what is random.")] = None,
    pandemic: Annotated[str | None, typer.Option(metavar="FILE", help="Pandemic deaths by age.")] = None,
    **flags: Any,
) -> None:
    """Repeat a published study, and set its figures beside ours."""
    from mortality.settings import load_settings
    from mortality.studies import prepare
    from mortality_flows.on_demand import checked_services, run_flow

    where = load_settings(**flags).model_dump(include=set(CLUSTER))
    prepared = prepare(study, data, out, runs=runs, pandemic=pandemic)
    settings = {"study": study, "data": data, "out": out, "runs": runs, "pandemic": pandemic, **where}
    with checked_services(where["scheduler"]), progress_bar("starting") as advance:
        work = partial(prepared.execute, progress=advance)
        tables = run_flow("reproduce", settings, work, say) if prepared.to_fit() else work()
    for note in prepared.notes:
        say(note)
    for title, table in tables.items():
        print_table(title, table)
    say("")
    for path in prepared.files:
        say(f"Wrote {path}")
    raise typer.Exit(1 if len(prepared.failures) else 0)


def _plan_and_execute(settings: "Settings", on_wait: Callable[[], None]) -> "Outcome":
    from mortality_cluster.child import loading

    with loading():
        from mortality.execution.run import open_run
        from mortality.planning.plan import make_plan
        from mortality_flows.on_demand import checked_services

    plan = make_plan(settings)
    with checked_services(settings.scheduler):
        say(introduction(plan))
        with open_run(plan, on_wait) as opened:
            if opened.unchanged:
                say(_UNCHANGED)
            elif not opened.needs_runner:
                say("Nothing has changed since the run that the gate held, so nothing is fitted.")
            return _execute_in_flow(opened) if opened.needs_runner else opened.execute()


def _execute_in_flow(opened: "Run") -> "Outcome":
    from mortality_flows.on_demand import run_flow

    def work(runner: "Runner") -> "Outcome":
        from mortality_flows.artifacts import create_artifacts

        outcome = opened.execute(runner, advance)
        create_artifacts(outcome)
        return outcome

    def state_of(outcome: "Outcome") -> "State":
        from mortality_flows.flow_run import final_state

        return final_state(outcome)

    with progress_bar("starting") as advance:
        settings = opened.plan.settings.model_dump(mode="json")
        return run_flow("forecast", settings, work, say, state_of, opened.max_parallel_jobs)
