"""Notes and warnings on how to read the league table.

The league table ranks the models by their backtest scores.
"""

from collections.abc import Iterator

import xarray as xr

from mortality.messages.finding import Finding
from mortality.scores.league import league_table, log_score_leader, old_age_ranking_start

_POOR_COVERAGE = 0.85


def league_findings(results: xr.DataTree) -> Iterator[Finding]:
    if leader := log_score_leader(results):
        yield Finding.warning(
            "zeros_mislead_league",
            "Many cells have no deaths, so the error of log rates favours forecasts that are too high. "
            f"By log_score, which counts those cells, {leader} leads.",
        )
    league = league_table(results)
    if not league.empty and not results["status"]["calibrated"].isel(origin=slice(-1)).any():
        yield Finding.note(
            "backtests_uncalibrated",
            "No backtest had calibrated prediction intervals, so the coverage shown is that of the models' own.",
        )
    for model, coverage in league["coverage_95"].items():
        if coverage < _POOR_COVERAGE:
            yield Finding.warning(
                "poor_coverage",
                f"In the backtests, the 95% prediction intervals held under {_POOR_COVERAGE:.0%} of the rates.",
                detail=f"{coverage:.0%}",
                model=str(model),
            )
    if (age := old_age_ranking_start(results)) is not None:
        older = league_table(results, from_age=age)
        for place, model in enumerate(older.index, 1):
            if model not in league.index:
                yield Finding.note(
                    "ranked_at_older_ages",
                    f"The model lacks the younger ages, so it is ranked only from age {age}.",
                    detail=f"place {place} of {len(older)}",
                    model=model,
                )
