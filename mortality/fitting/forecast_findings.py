"""What to tell the user about one forecast, the same from a run and from a fit in Python."""

from dataclasses import dataclass

from mortality.estimates.data_findings import joined_caveats
from mortality.estimates.origin_fit import OriginFit
from mortality.forecasting.error import Projection
from mortality.panel.population import Key
from mortality.scores.plausibility import (
    YEARS,
    boundless,
    break_with_the_past,
    implausible,
    opening_years,
    record_pace,
    runaway,
)

STALE_YEARS = 5


@dataclass(frozen=True)
class Review:
    implausible: bool
    caveat: str


def review(fitted: OriginFit, key: Key, projection: Projection, valuation_year: int | None) -> Review:
    """`projection` spans more than 20 years. A backtest has no valuation year, and gets fewer remarks."""
    population, estimate = fitted.populations[key], fitted.estimates[key]
    opening = opening_years(estimate.log_fitted, projection.without_aftermath())
    caveats = [estimate.caveat, runaway(opening, population.ages)]
    if valuation_year is not None:
        caveats += [
            boundless(projection),
            break_with_the_past(population, opening, projection.aftermath is not None),
        ]
        trend = fitted.populations[fitted.links[key].reference] if key in fitted.links else population
        if trend is not population:
            end = max(population.last_year + projection.log_rate.shape[1], trend.last_year + YEARS + 1)
            projection = fitted.projection(trend.key, end)
        caveats.append(record_pace(trend, projection))
        stalest = min(population, trend, key=lambda each: each.last_year_seen)
        whose, last = "the" if stalest is population else "its reference's", stalest.last_year_seen
        if (gap := valuation_year - last) >= STALE_YEARS:
            caveats.append(
                f"{whose} data ends in {last}, {gap} years before {valuation_year}, so the years since are forecast too"
            )
        if fitted.resized and key not in fitted.calibrated:
            caveats.append(
                "it has no backtest of its own, so its intervals are sized on other populations' errors"
            )
    return Review(implausible(opening, population.ages), joined_caveats(caveats))
