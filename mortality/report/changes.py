"""What changed since the previous run: its settings, its data and the leading model's forecast.

The leading model, `lead`, is the one whose forecast the report shows first. A run's manifest is the JSON file that
records its settings, data and versions.
"""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from mortality.errors import InputError
from mortality.report.revisions import Revision, find_revisions
from mortality.report.subject import ReportedRun
from mortality.report.wording import expectancy_label
from mortality.store.results import open_results, read_manifest

_MAX_MOVES = 10
# These change no number, or are compared through what they select.
_UNCOMPARED = {"data", "out", "publish_to", "workers", "scheduler", "fresh", "models", "options", "countries"}


@dataclass(frozen=True)
class Moves:
    """The largest moves of one figure, as `rows` of (country, sex, before, now). With none, `note` says why."""

    title: str
    note: str = ""
    rows: list[tuple[str, str, float, float]] = field(default_factory=list)
    compared: int = 0
    decimals: int = 2


@dataclass(frozen=True)
class Changes:
    """The comparison of two runs. With a `verdict`, nothing more is compared. `differences` are (what, before, now)."""

    verdict: str = ""
    previous: dict[str, Any] = field(default_factory=dict)
    differences: list[tuple[str, str, str]] = field(default_factory=list)
    revisions: list[Revision] = field(default_factory=list)
    moves: list[Moves] = field(default_factory=list)


def find_changes(now: ReportedRun, previous: Path | None) -> Changes:
    if previous is None:
        return Changes("This is the first run in its folder, so there is nothing to compare it with.")
    if not previous.exists():
        return Changes(
            f"The previous run, {previous.name}, is no longer in the folder, so it is not compared."
        )
    try:
        manifest = read_manifest(previous)
        if manifest["store_sha256"] == now.manifest["store_sha256"]:
            return unchanged_since(previous)
        before = ReportedRun(open_results(previous), manifest)
        differences = _differences(before.manifest, now.manifest)
    except (InputError, OSError, KeyError, TypeError):
        # The error's own text is left out, as it holds this machine's paths and the page gets mailed.
        return Changes(
            f"The previous run, {previous.name}, is damaged or in a newer format, so it is not compared."
        )
    with before.results:
        if before.results.attrs["simulated"] != now.results.attrs["simulated"]:
            return Changes(
                f"Only one of this run and {previous.name} is simulated, so they are not compared."
            )
        return Changes("", manifest, differences, find_revisions(before, now), _moves(before, now))


def unchanged_since(previous: Path) -> Changes:
    return Changes(f"Nothing has changed: the results are identical to those of run {previous.name}.")


def _differences(before: dict[str, Any], now: dict[str, Any]) -> list[tuple[str, str, str]]:
    old, new = _facts(before), _facts(now)
    differences = [(what, old[what], new[what]) for what in new if what in old and old[what] != new[what]]
    return [(what, _text(was), _text(value)) for what, was, value in differences]


def _facts(manifest: dict[str, Any]) -> dict[str, Any]:
    return {
        "Data source": manifest["data"]["source"],
        "Data vintage": manifest["data"]["vintage"],
        "Version of mortality": manifest["versions"]["mortality"],
        "Models": sorted(manifest["models"]),
        **{
            f"Setting {name}": value
            for name, value in manifest["settings"].items()
            if name not in _UNCOMPARED
        },
        "Backtest origins": manifest["origins"],
        **{
            f"Option {option} of {name}": value
            for name, about in manifest["models"].items()
            for option, value in {"model": about["model"], **about["options"]}.items()
        },
    }


def _text(value: Any) -> str:
    if isinstance(value, list):
        return ", ".join(map(_text, value)) or "none"
    if value is None:
        return "default"
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def _moves(before: ReportedRun, now: ReportedRun) -> list[Moves]:
    model = now.lead.model
    if before.about_models.get(model, {}).get("model") != now.about_models[model]["model"]:
        return [Moves("Forecast", f"The previous run did not have {model}, so no forecast is compared.")]
    return [_expectancy_moves(before, now), _annuity_moves(before, now)]


def _expectancy_moves(before: ReportedRun, now: ReportedRun) -> Moves:
    """Compare life expectancy at 65, if the data has that age, in the last year that both runs forecast."""
    ages = [age for age in (65, *now.at_ages) if age in before.ages and age in now.ages]
    years = np.intersect1d(before.forecast["year"], now.forecast["year"])
    if not ages or not years.size:
        return Moves("Life expectancy", "The two runs share no age and forecast year to compare.")
    where = {"model": now.lead.model, "age": ages[0], "year": years[-1]}
    old, new = (run.forecast["life_expectancy"].sel(where) for run in (before, now))
    return _largest(f"{expectancy_label(ages[0])} in {years[-1]}, years", old, new, 2)


def _annuity_moves(before: ReportedRun, now: ReportedRun) -> Moves:
    old, new = before.forecast.attrs, now.forecast.attrs
    title = f"Annuity factor at {new['annuity_age']}"
    note = ""
    moved = old["valuation_year"] != new["valuation_year"]
    chosen = any(run.manifest["settings"]["valuation_year"] is not None for run in (before, now))
    if any(old[term] != new[term] for term in ("annuity_age", "interest")) or (moved and chosen):
        terms = "age {annuity_age} in {valuation_year} at {interest:.2%}"
        return Moves(
            title, f"Not compared: the terms were {terms.format(**old)}, and are {terms.format(**new)}."
        )
    if moved:
        note = (
            f"The valuation year followed the data from {old['valuation_year']} to {new['valuation_year']}. "
            "So these are different cohorts, and a move includes the improvement from one to the other."
        )
    factors = [run.forecast["annuity_factor"].sel(model=now.lead.model) for run in (before, now)]
    return _largest(title, factors[0], factors[1], 3, note)


def _largest(title: str, old: xr.DataArray, new: xr.DataArray, decimals: int, note: str = "") -> Moves:
    both = old.to_series().to_frame("old").join(new.to_series().rename("new"), how="inner").dropna()
    if both.empty:
        return Moves(title, "No population has this figure in both runs.")
    size = (both["new"] - both["old"]).abs()
    smallest_shown = 0.5 * 10.0**-decimals
    largest = both.loc[size[size >= smallest_shown].nlargest(_MAX_MOVES).index]
    rows = [(country, sex, float(was), float(value)) for (country, sex), was, value in largest.itertuples()]
    return Moves(title, note if rows else "It has not moved in any population.", rows, len(both), decimals)
