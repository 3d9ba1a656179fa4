"""The first screen: the leading model's forecast for every population, and its uncertainty.

The leading model, `lead`, is the one whose forecast the report shows first. A block is a piece of compressed data
that is embedded in the page (see `blocks`).
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mortality.arrays import Floats
from mortality.panel.parts import counted_once
from mortality.report.blocks import grids, pack
from mortality.report.populations import ANNUITY_STEP, EXPECTANCY_STEP, with_bounds
from mortality.report.subject import ReportedRun
from mortality.scores.league import comparable_scores


@dataclass(frozen=True)
class Headline:
    """Life expectancy at `age` in the last forecast year, as medians over populations that do not overlap."""

    age: int
    populations: int
    observed: float
    forecast: float
    half_width: float


class Overview:
    """The figures of the overview. Its arrays have a row for each (country, sex)."""

    def __init__(self, subject: ReportedRun) -> None:
        self._subject = subject
        self._forecast = subject.forecast.sel(model=subject.lead.model)
        self._final = subject.final.sel(model=subject.lead.model)
        self._expectancy = np.concatenate(
            [with_bounds(self._forecast.isel(country=each), "life_expectancy") for each in subject.batches()]
        )
        self._base_year, self._observed = _base_years(subject)

    def block(self) -> str:
        subject = self._subject
        columns: dict[str, Any] = {
            "year": self._base_year,
            "observed": grids(self._observed, EXPECTANCY_STEP),
            "expectancy": grids(self._expectancy.swapaxes(-1, -2), EXPECTANCY_STEP),
            "annuity": grids(with_bounds(self._forecast, "annuity_factor"), ANNUITY_STEP),
        }
        rows = []
        for row, (i, j) in enumerate(np.ndindex(subject.present.shape)):
            if subject.present[i, j]:
                findings = subject.findings.of_forecast(
                    subject.countries[i], subject.sexes[j], subject.lead.model
                )
                figures = {name: column[row] for name, column in columns.items()}
                rows.append({"country": i, "sex": j, "findings": findings, **figures})
        return pack(rows)

    def headline(self) -> Headline | None:
        """The headline figure, at the youngest age for which the model gives a life expectancy."""
        subject = self._subject
        keys = [(country, sex) for country in subject.countries for sex in subject.sexes]
        for a, age in enumerate(subject.at_ages):
            central, lowest, *_, highest = self._expectancy[:, a, -1].astype(float).T
            values = np.column_stack([self._observed[:, a], central, (highest - lowest) / 2])
            known = {key: row for row, key in enumerate(keys) if np.isfinite(values[row]).all()}
            if rows := [known[key] for key in counted_once(known, subject.whole_of)]:
                return Headline(age, len(rows), *np.median(values[rows], axis=0))
        return None

    def calibration(self) -> dict[str, Any]:
        """Whether the prediction intervals are calibrated, and their coverage in the backtests."""
        subject = self._subject
        lead = subject.lead.model
        ok = self._final["state"].values == "ok"
        calibrated = self._final["calibrated"].values[ok]
        coverage = {}
        for metric in ("coverage_95", "life_expectancy_coverage_95"):
            cases = comparable_scores(subject.tables, metric)
            coverage[metric] = float(cases[lead].mean()) if lead in cases and len(cases) else None
        horizon = subject.nodes["calibration"]["longest_horizon"].sel(model=lead).values[-1]
        return coverage | {
            "calibrated": bool(calibrated.any()),
            "untested": int((~calibrated).sum()),
            "longest_horizon": int(horizon) if np.isfinite(horizon) else None,
        }

    def coverage_by_age(self) -> dict[str, dict[str, float | None]]:
        """The leading model's coverage in all backtests, for each prediction interval, by age band and for e65."""
        subject = self._subject
        present = [(subject.countries[i], subject.sexes[j]) for i, j in np.argwhere(subject.present)]
        counted = counted_once(present, subject.whole_of)
        included = np.array([[(c, sex) in counted for sex in subject.sexes] for c in subject.countries])

        def mean(scores: Floats) -> float | None:
            known = scores[np.isfinite(scores) & included]
            return float(known.mean()) if known.size else None

        table = {}
        for level in ("80", "95"):
            by_band = subject.nodes["scores_by_age"][f"coverage_{level}"].sel(model=subject.lead.model).values
            row = {label: mean(by_band[..., i]) for i, label in enumerate(subject.band_labels)}
            if f"e65_coverage_{level}" in subject.nodes["scores"]:
                at_65 = subject.nodes["scores"][f"e65_coverage_{level}"].sel(model=subject.lead.model)
                row["Life expectancy at 65"] = mean(at_65.values)
            if any(share is not None for share in row.values()):
                table[f"{level}%"] = row
        return table


def _base_years(subject: ReportedRun) -> tuple[list[int | None], Floats]:
    """Each population's last year of data outside shock years (such as a pandemic's), and its life expectancies."""
    years = subject.observed["year"].values
    normal = subject.years_with_data & ~np.isin(years, subject.shock_years)
    last = np.where(normal, np.arange(years.size), -1).max(axis=2)
    at = np.searchsorted(subject.ages, subject.at_ages)
    stored = subject.observed["life_expectancy"]
    series = np.concatenate([stored[batch].values[:, :, at] for batch in subject.batches()])
    values = np.take_along_axis(series, last[..., None, None], axis=3).reshape(last.size, -1)
    values[last.ravel() < 0] = np.nan
    return [int(years[t]) if t >= 0 else None for t in last.ravel()], values
