"""The gate: whether a finished run may become the latest, judged against the runs that were published before."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import xarray as xr

from mortality.constants import RECOMMENDED_MODEL
from mortality.errors import InputError
from mortality.estimates.estimator import LONG_TERM_OPTIONS
from mortality.messages.finding import Finding
from mortality.publication.losses import (
    coverage_losses,
    forecast_losses,
    pool_losses,
    source_losses,
    year_losses,
)
from mortality.publication.moves import Move, annuity_moves, expectancy_moves, move_finding
from mortality.store.findings import stored_findings
from mortality.store.history import StoredRun, published_runs, same_settings
from mortality.store.leading import leading_model
from mortality.store.results import models_of_kind, open_results

# A change in these settings is meant to move the forecast, so runs that differ in them are not compared.
_FORECAST_BASIS = ("pool", "references", "parts", "shock_years", "impute", "regions", *LONG_TERM_OPTIONS)
_ANNUITY_BASIS = ("annuity_age", "interest", "valuation_year")


@dataclass(frozen=True)
class Verdict:
    """The run is held if there are any `reasons`.

    `baseline` is the id of the last published run of the same selection, and `moves` are those since it, the
    largest first.
    """

    baseline: str | None
    reasons: list[Finding]
    moves: list[Move]


def judge(results: xr.DataTree, manifest: Mapping[str, Any], history: Sequence[StoredRun]) -> Verdict:
    settings = manifest["settings"]
    published = published_runs(history)
    comparable = _of_the_same_selection(settings, history)
    with ExitStack() as stack:
        opened = cache(lambda folder: stack.enter_context(_open_published(folder)))
        baseline = comparable[0] if comparable else None
        # What readers have now counts too, since a run of another selection would replace it.
        current = list({run.id: run for run in [*comparable[:1], *published[:1]]}.values())
        same_models = baseline is not None and baseline.manifest["models"].keys() == manifest["models"].keys()
        models = _leading_models(results, opened(baseline.folder) if baseline and same_models else None)
        accepted = {identity for run in current for identity in _errors(opened(run.folder))}
        reasons = [
            error
            for identity, error in _errors(results).items()
            if identity not in accepted and error.model in ("", *models)
        ]
        for run in current:
            reasons += source_losses(manifest["data"], run.manifest["data"])
            reasons += year_losses(results, opened(run.folder), settings["years"])
        if baseline:
            reasons += coverage_losses(results, opened(baseline.folder))
            if same_settings(settings, baseline.settings, ["pool"]):
                reasons += pool_losses(manifest["data"], baseline.manifest["data"])
        moves: list[Move] = []
        for model in models:
            same_forecast = list(_with_the_same_forecast(manifest, model, comparable))
            same_annuity = [
                run for run in same_forecast if same_settings(settings, run.settings, _ANNUITY_BASIS)
            ]
            if same_forecast:
                earlier = opened(same_forecast[0].folder)
                reasons += forecast_losses(results, earlier, model)
                moves += expectancy_moves(results, earlier, model, settings["max_e65_move"])
            if same_annuity:
                moves += annuity_moves(
                    results, opened(same_annuity[0].folder), model, settings["max_annuity_move"]
                )
    moves.sort(key=lambda move: -move.share_of_limit)
    reasons += [move_finding(move) for move in moves if move.share_of_limit > 1]
    return Verdict(baseline.id if baseline else None, list(dict.fromkeys(reasons)), moves)


def baseline_id(settings: Mapping[str, Any], history: Sequence[StoredRun]) -> str | None:
    return next((run.id for run in _of_the_same_selection(settings, history)), None)


def _of_the_same_selection(settings: Mapping[str, Any], history: Sequence[StoredRun]) -> list[StoredRun]:
    return [run for run in published_runs(history) if _same_selection(settings, run.settings)]


def _open_published(folder: Path) -> xr.DataTree:
    try:
        return open_results(folder)
    except InputError as error:
        raise InputError(
            f"The gate cannot compare this run with the published one. {error} Or remove that run's folder."
        ) from error


def _same_selection(settings: Mapping[str, Any], published: Mapping[str, Any]) -> bool:
    """The same countries, sexes and ages. The range of years may have been extended, as for an update."""
    first, last = settings["years"]
    return (
        same_settings(settings, published)
        and first == published["years"][0]
        and last >= published["years"][1]
    )


def _with_the_same_forecast(
    manifest: Mapping[str, Any], model: str, runs: Iterable[StoredRun]
) -> Iterator[StoredRun]:
    """The runs that have the model, with the same options and on the same basis."""
    for run in runs:
        if model in run.manifest["models"] and same_settings(
            manifest["settings"], run.settings, _FORECAST_BASIS
        ):
            now, before = (each["models"][model]["options"] for each in (manifest, run.manifest))
            # An option that an earlier release lacked has its default, which behaves as that release did.
            if all(now.get(name) == value for name, value in before.items()):
                yield run


def _leading_models(results: xr.DataTree, baseline: xr.DataTree | None) -> list[str]:
    """The model that leads, and any that would lead had it not failed: the blend, and the baseline's leader."""
    names = [leading_model(results).model, *models_of_kind(results, RECOMMENDED_MODEL)[:1]]
    if baseline is not None:
        names.append(leading_model(baseline).model)
    return [name for name in dict.fromkeys(names) if name in results["status"].dataset["model"]]


def _errors(results: xr.DataTree) -> dict[tuple[Any, ...], Finding]:
    """A run's errors, by what makes one the same error in another run. Origins move on with each year of data."""
    last_year = results.attrs["last_year"]
    return {
        (each.code, each.model, each.country, each.sex, each.year, each.origin in (None, last_year)): each
        for each in stored_findings(results)
        if each.severity == "error"
    }
