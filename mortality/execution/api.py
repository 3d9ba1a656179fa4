"""The whole job from Python: `run`, and `league` on its results."""

import inspect
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, TypeVar, Unpack

import pandas as pd
import xarray as xr

from mortality.errors import InputError
from mortality.execution.jobs import Runner
from mortality.execution.outcome import Outcome
from mortality.execution.progress import progress_bar
from mortality.execution.repeat import repeat_latest
from mortality.execution.run import open_run
from mortality.forecasting.long_term import long_term_findings
from mortality.messages.advice import advising, option
from mortality.messages.rendering import lines, warn
from mortality.model_api import registry
from mortality.model_api.base import Model
from mortality.model_api.documentation import parameter_entry
from mortality.planning.plan import make_plan
from mortality.reading.memory import InMemory
from mortality.reading.read import read
from mortality.scores.league import league_table
from mortality.setting_descriptions import DESCRIPTIONS, RunSettings
from mortality.settings import Settings, load_settings
from mortality.store.results import as_results, assumptions, open_results

Source = str | PathLike[str] | InMemory
Function = TypeVar("Function", bound=Callable[..., Any])


def _showing_settings(function: Function) -> Function:
    """List the settings in the docstring, and in the signature from which a notebook completes keywords."""
    entries = [
        parameter_entry(name, f"{each.kind}, optional", f"{each.text} {each.in_python}".strip())
        for name, each in DESCRIPTIONS.items()
    ]
    if function.__doc__:  # python -OO drops docstrings
        function.__doc__ = inspect.cleandoc(function.__doc__).format(settings="\n".join(entries))
    signature = inspect.signature(function)
    *named, rest = (each.replace(annotation=each.empty) for each in signature.parameters.values())
    settings = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None) for name in DESCRIPTIONS
    ]
    function.__signature__ = signature.replace(parameters=[*named, *settings, rest])  # type: ignore[attr-defined]
    return function


@_showing_settings
def run(
    data: Source | Sequence[Source] | None = None,
    *,
    config: str | Path | None = None,
    progress: bool = True,
    **settings: Unpack[RunSettings],
) -> xr.DataTree:
    """Fit models to every population, backtest and calibrate them, and forecast.

    This is what the command `mortality run` does. To forecast one country as well as possible, give all the data,
    and ``countries="SWE", pool="all", models="blend"``. On the whole Human Mortality Database that takes a few
    minutes.

    Parameters
    ----------
    data : path, DataFrame, Dataset or list of them, optional
        Deaths and exposures, in any form that `mortality.read` takes. The default is the files that `config`
        names, or else simulated data.
    config : path, optional
        A TOML file of settings. Keyword arguments override it.
    progress : bool, default True
        Whether to show a progress bar, the notes and the report's path on standard error.
    {settings}
    **settings
        Any other keyword is an error. Lists and ranges may also be text, as in "SWE,NOR" or "50-99".

    Returns
    -------
    xarray.DataTree
        The results, which `league`, `findings`, `scenarios` and `value` take. The main nodes are:

        - `forecast`: the median `rate` and `life_expectancy` by model, country, sex, age and year; and
          `cohort_life_expectancy` and `annuity_factor` at the annuity age. Each has its quantiles at 0.025, 0.1,
          0.9 and 0.975 in a variable such as `rate_quantile`.
        - `observed`: the data's `deaths`, `exposure`, `rate` and `life_expectancy`.
        - `backtest` and `scores`: the forecasts from earlier origins, and their errors.
        - `status`: whether each fit is ok, was skipped or failed.
        - `parameters`: a node for each model.

    Raises
    ------
    InputError
        If the data or a setting is wrong. Nothing is written then.

    Warns
    -----
    FitWarning
        Once, with the errors and warnings among the forecast's findings. `mortality.findings` lists them all.
        If the gate holds the run, the warning says so first, and the held run's results are returned.

    Examples
    --------
    >>> import mortality as mt
    >>> data = mt.simulated_world(3, ages=(50, 99))
    >>> results = mt.run(data, countries="AVE", pool="all", models="credibility,lc_svd", progress=False)
    >>> forecast = results["forecast"].to_dataset().sel(model="credibility", country="AVE", sex="female")
    >>> forecast["life_expectancy"].sel(age=65).dims
    ('year',)
    >>> float(forecast["annuity_factor"]) > 10
    True
    """
    given: dict[str, Any] = dict(settings)
    client = None if isinstance(given.get("scheduler"), str | None) else given.pop("scheduler")
    model_objects: dict[str, Model] = {}
    if not isinstance(models := given.get("models"), str | None):
        several = isinstance(models, Iterable) and not isinstance(models, Model)
        given["models"] = [_name_of(each, model_objects) for each in (models if several else [models])]
    sources: list[Any] = list(data) if isinstance(data, list | tuple) else [data]
    in_memory = any(isinstance(each, InMemory) for each in sources)
    chosen = load_settings(config, data=[] if in_memory else data, **given)
    with advising("settings"):
        panel = read(*sources, **chosen.read.model_dump()) if in_memory else None
    kept = "out" in chosen.model_fields_set
    if chosen.gate and not kept:
        raise InputError(
            f"The gate compares with the runs in a results folder, so it needs {option(out=...)}."
        )
    if chosen.publish_to and not kept:
        raise InputError(f"Runs are copied from a results folder, so publishing needs {option(out=...)}.")
    with ExitStack() as stack:
        if not kept:
            temporary = stack.enter_context(TemporaryDirectory(prefix="mortality-"))
            chosen = chosen.model_copy(update={"out": temporary})
        outcome = None if in_memory else repeat_latest(chosen, model_objects)
        if outcome is None:
            plan = make_plan(chosen, panel, model_objects)
            runner = stack.enter_context(_runner(chosen, client))
            with open_run(plan) as opened, progress_bar("fitting", shown=progress) as advance:
                outcome = opened.execute(runner, advance, report=kept)
        results = open_results(outcome.folder, verify=False)
        if not kept:
            results.load()
    _show_findings(outcome, with_notes=progress)
    if progress and kept:
        print(f"Report: {outcome.report}", file=sys.stderr)
    return results


def league(
    results: xr.DataTree | str | Path,
    metric: str = "mse_log",
    *,
    origin: int | None = None,
    from_age: int | None = None,
) -> pd.DataFrame:
    """Rank a run's models by their out-of-sample errors in the backtests.

    Parameters
    ----------
    results : xarray.DataTree, path or URL
        A run's results, or their folder or its URL.
    metric : str, default "mse_log"
        The score to rank by: any variable of ``results["scores"]``, such as "mse_log" (the mean squared error of
        log rates), "e65_error" (the absolute error of life expectancy at 65) or "coverage_95".
    origin : int, optional
        Rank on the backtest from this origin alone. The default is all origins.
    from_age : int, optional
        Rank on the ages from this one, which must be the first age of a band: 0, 15, 30, 50, 65, 80 or 90. This
        admits the models that are meant for older ages only.

    Returns
    -------
    pandas.DataFrame
        A row for each model, best first; empty if the run has no backtests. The columns are the metric's `mean`
        and `median`, the `wins` among the cases, the `skill` (the share of lc_svd's error that the model
        removes), `e65_error`, `coverage_95`, the fitting `seconds`, and the number of `cases`. A case is a
        population at an origin that all the ranked models cover.

    Examples
    --------
    >>> import mortality as mt
    >>> results = mt.run(mt.simulated_world(1, ages=(50, 99)), models="naive,lc_svd", progress=False)
    >>> mt.league(results).index.tolist()
    ['lc_svd', 'naive']
    """
    stored = as_results(results)
    warn(long_term_findings(assumptions(stored)), stacklevel=2)
    return league_table(stored, metric, origin, from_age)


def _name_of(model: Any, model_objects: dict[str, Model]) -> str:
    """The name of a model, its class or its name. The first two are added to `model_objects`."""
    if isinstance(model, str):
        return model
    if not isinstance(model, Model):
        model = registry.build(registry.checked_class(model), {})
    if model_objects.setdefault(registry.checked_class(type(model)).name, model) is not model:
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


def _show_findings(outcome: Outcome, with_notes: bool) -> None:
    findings = outcome.main_findings
    warn([each for each in findings if each.severity != "note"], outcome.extent, stacklevel=3)
    if with_notes:
        for line in lines([each for each in findings if each.severity == "note"], outcome.extent):
            print(line, file=sys.stderr)
