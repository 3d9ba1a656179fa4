"""The whole job from Python: `run`, and `league` on its results."""

import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd
import xarray as xr

from mortality.errors import FitWarning, InputError
from mortality.execution.jobs import Runner
from mortality.execution.progress import progress_bar
from mortality.execution.run import Outcome, open_run
from mortality.forecasting.long_term import disclosures
from mortality.model_api import registry
from mortality.model_api.base import Model
from mortality.planning.plan import make_plan
from mortality.reading.memory import InMemory
from mortality.reading.read import read
from mortality.scores.league import league_table
from mortality.settings import Settings, load_settings
from mortality.store.results import as_results, assumptions, open_results

_MOST_FAILURES = 3


def run(
    data: Any = None, *, config: str | Path | None = None, progress: bool = True, **settings: Any
) -> xr.DataTree:
    """Fit, backtest, calibrate and forecast as `mortality run` does, and return what `open_results` would.

    `data` is anything that `read` takes; with none, it is the settings' or a simulated world. `config` is a
    settings file, and any setting may be given by its name there. `models` may hold models and classes too.

    The work is done in this process, unless `scheduler` (an address or a Dask `Client`) or `workers` is set.
    With `out`, the run and its report are kept there, and finished fits are reused. Failed fits and
    caveats raise one `FitWarning`. `progress=False` hides the bar and the notes.
    """
    client = None if isinstance(settings.get("scheduler"), str | None) else settings.pop("scheduler")
    given: dict[str, Model] = {}
    if not isinstance(models := settings.get("models"), str | None):
        many = isinstance(models, Iterable) and not isinstance(models, Model)
        settings["models"] = [_named(each, given) for each in (models if many else [models])]
    sources = data if isinstance(data, list | tuple) else [data]
    in_memory = any(isinstance(each, InMemory) for each in sources)
    chosen = load_settings(config, data=[] if in_memory else data, **settings)
    panel = read(*sources, **chosen.read.model_dump()) if in_memory else None
    kept = "out" in chosen.model_fields_set
    with ExitStack() as stack:
        if not kept:
            chosen = chosen.model_copy(
                update={"out": stack.enter_context(TemporaryDirectory(prefix="mortality-"))}
            )
        plan = make_plan(chosen, panel, given)
        runner = stack.enter_context(_runner(chosen, client))
        with open_run(plan) as opened, progress_bar("fitting", shown=progress) as advance:
            outcome = opened.execute(runner, advance, report=kept)
        results = open_results(outcome.folder, verify=False)
        if not kept:
            results.load()
    if progress:
        lines = [*(f"Note: {note}" for note in plan.notes), *([f"Report: {outcome.report}"] if kept else [])]
        print(*lines, sep="\n", end="\n" * bool(lines), file=sys.stderr)
    _warn(outcome)
    return results


def league(
    results: xr.DataTree | str | Path,
    metric: str = "mse_log",
    *,
    origin: int | None = None,
    from_age: int | None = None,
) -> pd.DataFrame:
    """The models ranked by their backtests, best first, over all origins or at one. Empty without backtests.

    The columns are the metric's `mean` and `median`, `wins`, `skill` over lc_svd, `e65_error`, `coverage_95`,
    fitting `seconds`, and the `cases` that all ranked models cover. `from_age`, the first age of a band,
    ranks on the older ages alone, which lets in the models that are meant for them.
    """
    stored = as_results(results)
    for disclosure in disclosures(assumptions(stored)):
        warnings.warn(disclosure, FitWarning, stacklevel=2)
    return league_table(stored, metric, origin, from_age)


def _named(model: Any, given: dict[str, Model]) -> str:
    if isinstance(model, str):
        return model
    if not isinstance(model, Model):
        model = registry.build(registry.checked_class(model), {})
    if given.setdefault(registry.checked_class(type(model)).name, model) is not model:
        raise InputError(
            f"Two of the models are named {model.name}. Give one a second name, as in "
            f"options={{'other': {{'model': '{model.name}', ...}}}}, and list that name."
        )
    return str(model.name)


@contextmanager
def _runner(settings: Settings, client: Any) -> Iterator[Runner | None]:
    if client is None and not settings.scheduler and (settings.workers or 1) == 1:
        yield None
        return
    from mortality.execution.on_cluster import runner_on

    with runner_on(client or settings.scheduler, settings.workers) as runner:
        yield runner


def _warn(outcome: Outcome) -> None:
    if lines := outcome.warnings(_MOST_FAILURES):
        warnings.warn("\n".join([*lines, "See the results' `status`."]), FitWarning, stacklevel=3)
