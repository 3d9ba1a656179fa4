"""The blocks of the page that ranks the parts of a whole, such as the states of a nation, by life expectancy.

A part's gap is its period life expectancy less its whole's. A block is a piece of compressed data that is embedded
in the page (see `blocks`), here for one whole and sex. The forecast is that of the leading model, `lead`.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from mortality.arrays import Floats
from mortality.panel.population import Key, uncut_populations
from mortality.report.blocks import Grid, grids, pack
from mortality.report.detail import Detail
from mortality.report.forecast_gaps import ForecastGaps
from mortality.report.observed_gaps import Experience, gap_variance
from mortality.report.populations import EXPECTANCY_STEP
from mortality.report.subject import ReportedRun
from mortality.scores.metrics import Z_95


@dataclass(frozen=True)
class _Member:
    """A part or a whole. `forecast` is its central life expectancy, as (at_age, year)."""

    experience: Experience
    observed: Floats
    forecast: Floats


def region_blocks(subject: ReportedRun, detail: Detail) -> Iterator[tuple[str, str]]:
    """Yield the id and the text of the block of each whole and sex."""
    if not subject.ranked_within:
        return
    position = {code: i for i, code in enumerate(subject.countries)}
    wholes = _members(subject, detail, sorted({position[code] for code in subject.ranked_within.values()}))
    forecast_gaps = ForecastGaps(subject, detail.gap_years)
    rows: dict[Key, list[dict[str, Any]]] = defaultdict(list)
    for batch in subject.batches():
        codes = [code for code in subject.countries[batch] if code in subject.ranked_within]
        if not codes:
            continue
        quantiles = forecast_gaps.quantiles(codes)
        for (code, sex), part in _members(subject, detail, [position[code] for code in codes]).items():
            whole = subject.ranked_within[code], sex
            if whole in wholes:
                row = _gaps(subject, part, wholes[whole], quantiles.get((code, sex)))
                findings = subject.findings.of_forecast(code, sex, subject.lead.model)
                rows[whole].append({"country": position[code], "findings": findings, **row})
    for (code, sex), whole_member in wholes.items():
        tree = {
            "parts": rows[code, sex],
            "findings": subject.findings.of_forecast(code, sex, subject.lead.model),
            **_expectancies(whole_member),
        }
        yield f"regions-{position[code]}-{subject.sexes.index(sex)}", pack(tree)


def _members(subject: ReportedRun, detail: Detail, countries: list[int]) -> dict[Key, _Member]:
    """The populations of the countries at these positions that have data."""
    observed = subject.observed.isel(country=countries).compute()
    stored = subject.forecast["life_expectancy"].sel(model=subject.lead.model)
    forecast = stored.isel(country=countries).compute().sel(age=subject.at_ages, year=detail.gap_years)
    at_ages = np.searchsorted(subject.ages, subject.at_ages)
    expectancy, exposure = observed["life_expectancy"].values, observed["exposure"].values
    members = {}
    for population in uncut_populations(observed):
        i, j = _place(observed, population.key)
        if subject.present[countries[i], j]:
            experience = Experience(population, expectancy[i, j], exposure[i, j])
            members[population.key] = _Member(experience, expectancy[i, j, at_ages], forecast.values[i, j])
    return members


def _place(data: xr.Dataset, key: Key) -> tuple[int, int]:
    return data.indexes["country"].get_loc(key[0]), data.indexes["sex"].get_loc(key[1])


def _expectancies(member: _Member) -> dict[str, Any]:
    return {"observed": _grid(member.observed), "forecast": _grid(member.forecast)}


def _gaps(subject: ReportedRun, part: _Member, whole: _Member, quantiles: Floats | None) -> dict[str, Any]:
    """A part's life expectancies and gaps, as (at_age, ..., year).

    An observed gap comes with the bounds of its 95% confidence interval, and a forecast one with its four quantiles.
    """
    observed = part.observed.astype(float) - whole.observed
    margin = Z_95 * np.sqrt(gap_variance(part.experience, whole.experience, subject.at_ages))
    central = part.forecast.astype(float) - whole.forecast
    fan = central[:, None]
    if quantiles is not None:
        fan = np.concatenate([fan, np.where(np.isfinite(fan), quantiles.swapaxes(1, 2), np.nan)], axis=1)
    return _expectancies(part) | {
        "observedGap": _grid(np.stack([observed, observed - margin, observed + margin], axis=1)),
        "forecastGap": _grid(fan),
    }


def _grid(values: Floats) -> Grid | None:
    return grids(values[None], EXPECTANCY_STEP)[0]
