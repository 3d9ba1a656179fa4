"""A run's warnings in a few lines, for the terminal and the log. The report has them all."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from mortality.core.origin_fit import NO_DATA
from mortality.panel.dataset import last_years
from mortality.panel.population import Key
from mortality.scores.league import leader_where_zeros_mislead

_MOST_CAVEATS, _MOST_NAMES = 8, 4
_POOR_COVERAGE = 0.85

# The models and the populations that something is said of.
Subjects = tuple[dict[str, None], dict[Key, None]]


def find_remarks(results: xr.DataTree, league: pd.DataFrame) -> list[str]:
    status = results["status"].to_dataset().compute()
    present = last_years(results["observed"].to_dataset()) >= 0
    final = status.isel(origin=-1).to_dataframe(["model", "country", "sex"])
    final = final[np.tile(present.ravel(), status.sizes["model"])]
    skipped, caveats, uncalibrated = (defaultdict[str, Subjects](lambda: ({}, {})) for _ in range(3))
    for (model, *key), state, reason, calibrated in final[["state", "reason", "calibrated"]].itertuples():
        found = [skipped[reason]] if state == "skipped" else []
        if state == "ok":
            found = [caveats[part] for part in _parts(reason)] + ([] if calibrated else [uncalibrated[""]])
        for models, populations in found:
            models[model] = populations[tuple(key)] = None
    everyone = int(present.sum())
    # What concerns the recommended forecast comes first, and then what concerns most.
    ranked = sorted(caveats, key=lambda text: ("blend" not in caveats[text][0], -len(caveats[text][1])))
    lines = [f"Skipped {_who(who, everyone)}: {_reason(text)}." for text, who in skipped.items()]
    lines += [
        f"Uncalibrated intervals, as a rule too narrow, in {_who(who, everyone)}."
        for who in uncalibrated.values()
    ]
    if leader := leader_where_zeros_mislead(results):
        lines.append(
            "Many cells have no deaths, so the error of log rates favours forecasts that are too high. "
            f"By log_score, which counts those cells, {leader} leads."
        )
    lines += _on_backtests(status.isel(origin=slice(-1)), league)
    lines += [f"Caveat on {_who(caveats[text], everyone)}: {text}." for text in ranked[:_MOST_CAVEATS]]
    if more := len(ranked[_MOST_CAVEATS:]):
        lines.append(f"The report has {more} more caveats.")
    return lines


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


def _who(subjects: Subjects, everyone: int) -> str:
    models, populations = subjects
    names = [" ".join(key) for key in populations]
    return f"{', '.join(models)} ({'all populations' if len(names) == everyone > 1 else _listed(names)})"


def _listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - _MOST_NAMES} more" if len(names) > _MOST_NAMES else ""
    return ", ".join(names[:_MOST_NAMES]) + more
