"""A run's warnings in a few lines, for the terminal and the log. The report has them all."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mortality.estimates.origin_fit import NO_DATA
from mortality.messages.lists import listed
from mortality.panel.dataset import last_years
from mortality.panel.population import Key
from mortality.scores.league import leader_where_zeros_mislead, league_table, older_ages

_MOST_CAVEATS, _MOST_NAMES = 8, 4
_POOR_COVERAGE = 0.85
_KINDS = ("skipped", "uncalibrated", "caveat")


@dataclass(frozen=True)
class _Finding:
    """One thing that is true of each of these models in each of these populations."""

    kind: str
    text: str
    models: list[str]
    populations: tuple[Key, ...]


def find_remarks(results: xr.DataTree, league: pd.DataFrame) -> list[str]:
    status = results["status"].to_dataset().compute()
    present = last_years(results["observed"].to_dataset()) >= 0
    final = status.isel(origin=-1).to_dataframe(["model", "country", "sex"])
    findings, everyone = _findings(final[np.tile(present.ravel(), status.sizes["model"])]), int(present.sum())
    skipped, uncalibrated, caveats = ([f for f in findings if f.kind == kind] for kind in _KINDS)
    lines = [f"Skipped {_who(each, everyone)}: {_reason(each.text)}." for each in skipped]
    lines += [f"Uncalibrated intervals, as a rule too narrow, in {_who(f, everyone)}." for f in uncalibrated]
    if leader := leader_where_zeros_mislead(results):
        lines.append(
            "Many cells have no deaths, so the error of log rates favours forecasts that are too high. "
            f"By log_score, which counts those cells, {leader} leads."
        )
    lines += _on_backtests(status.isel(origin=slice(-1)), league)
    lines += _on_older_ages(results, league)
    # What concerns the recommended forecast comes first, and then what concerns most.
    caveats.sort(key=lambda each: ("blend" not in each.models, -len(each.models) * len(each.populations)))
    lines += [f"Caveat on {_who(each, everyone)}: {each.text}." for each in caveats[:_MOST_CAVEATS]]
    if more := len(caveats[_MOST_CAVEATS:]):
        lines.append(f"The report has {more} more caveats.")
    return lines


def _findings(final: pd.DataFrame) -> list[_Finding]:
    found = []
    for (model, *key), state, reason, calibrated in final[["state", "reason", "calibrated"]].itertuples():
        causes = [("skipped", reason)] if state == "skipped" else []
        if state == "ok":
            causes = [("caveat", part) for part in _parts(reason)] + [("uncalibrated", "")] * (not calibrated)
        found += [(cause, model, tuple(key)) for cause in causes]
    return [_Finding(*cause, models, populations) for cause, models, populations in grouped(found)]


def grouped(findings: Iterable[tuple[Any, str, Any]]) -> list[tuple[Any, list[str], tuple[Any, ...]]]:
    """From (cause, model, population): each cause, with the models that have it in just the same populations."""
    places: dict[tuple[Any, str], dict[Any, None]] = defaultdict(dict)
    for cause, model, population in findings:
        places[cause, model][population] = None
    models = defaultdict(list)
    for (cause, model), populations in places.items():
        models[cause, tuple(populations)].append(model)
    return [(cause, names, populations) for (cause, populations), names in models.items()]


def _parts(reason: str) -> list[str]:
    """Single caveats. One that a combination has from a member is the same caveat."""
    parts = (part.partition(": ") for part in reason.split("; ") if part)
    return [rest if rest and " " not in first else first + colon + rest for first, colon, rest in parts]


def _reason(text: str) -> str:
    return "it has no data outside the shock years" if text == NO_DATA else text.rstrip(".")


def _on_backtests(backtests: xr.Dataset, league: pd.DataFrame) -> Iterator[str]:
    if league.empty:
        return
    if not backtests["calibrated"].any():
        yield "No backtest had calibrated intervals, so the coverage shown is that of the models' own."
    if len(poor := league["coverage_95"][league["coverage_95"] < _POOR_COVERAGE]):
        held = ", ".join(f"{model} {share:.0%}" for model, share in poor.items())
        yield f"In the backtests, these 95% intervals held far less: {held}."


def _on_older_ages(results: xr.DataTree, league: pd.DataFrame) -> Iterator[str]:
    if (age := older_ages(results)) is None:
        return
    older = league_table(results, from_age=age)
    for place, model in enumerate(older.index, 1):
        if model not in league.index:
            yield f"{model} lacks the younger ages, so is ranked only from {age}: there it is {place} of {len(older)}."


def _who(finding: _Finding, everyone: int) -> str:
    names = [" ".join(key) for key in finding.populations]
    whom = "all populations" if len(names) == everyone > 1 else listed(names, _MOST_NAMES)
    return f"{', '.join(finding.models)} ({whom})"
