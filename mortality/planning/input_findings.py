"""Findings on a run's years, backtests and ages.

A finding is a note, warning or error for the user. A normal year is a year of data that is not a shock year, such
as one of a pandemic.
"""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from mortality.arrays import Floats, Ints
from mortality.calibration.origins import normal_years
from mortality.calibration.variance import MIN_HORIZON_FOR_DRIFT
from mortality.lifetables.closing import SPARSE_AGE
from mortality.messages.advice import option
from mortality.messages.finding import Finding
from mortality.model_api.arguments import pandemic_findings
from mortality.planning.inputs import RunInputs
from mortality.settings import GATE_LIMITS, Settings

# The last age that a life table needs to be sound, and to be made at all.
_SOUND_LAST_AGE = 89
_MIN_LAST_AGE = 79


def input_findings(inputs: RunInputs, panel: xr.Dataset) -> Iterator[Finding]:
    """`panel` is the data of the countries to forecast and of the pool."""
    settings = inputs.settings
    yield from _backtest_findings(inputs, int(normal_years(panel, settings.shock_years)[-1]))
    if shocks := np.intersect1d(panel["year"].values, settings.shock_years).astype(int).tolist():
        yield Finding.note(
            "shock_years",
            f"Shock years: {', '.join(map(str, shocks))}. They are not scored. blend and credibility carry part of "
            "their excess mortality forward; other models leave them out, and resume the earlier trend at once.",
        )
    yield from pandemic_findings(panel, settings.shock_years)
    yield from _unused_limits(settings)
    ages, widths = panel["age"].values, panel["age_width"].values
    yield from last_age_findings(ages, widths)
    if np.isinf(widths[-1]) and ages[-1] < SPARSE_AGE:
        yield Finding.note(
            "open_age_group",
            f"The last age group is {ages[-1]}+. Its crude rate depends on how old its members are, so life "
            "expectancies use the rate that a life table would have. With rates alone, it is taken as given.",
        )
    if not inputs.cohort_span:
        yield Finding.note(
            "no_annuity_age",
            f"No age group starts at {settings.annuity_age}, so there are no annuity factors. Choose an age with "
            f"{option(annuity_age=...)}.",
        )


def last_age_findings(ages: Ints, widths: Floats) -> Iterator[Finding]:
    """A warning if the rates stop at too young an age for a sound life table."""
    last_age = ages[-1] + widths[-1] - 1
    if last_age < _MIN_LAST_AGE:
        yield Finding.warning(
            "ages_end_early",
            f"The ages stop at {last_age:.0f}, too young to give life expectancy or annuities.",
        )
    elif last_age < _SOUND_LAST_AGE:
        yield Finding.warning(
            "ages_end_early",
            f"The ages stop at {last_age:.0f}, so life expectancy and annuities rest on extrapolation, and can be "
            "years out.",
        )


def _unused_limits(settings: Settings) -> Iterator[Finding]:
    default = Settings()
    if not settings.gate and any(getattr(settings, name) != getattr(default, name) for name in GATE_LIMITS):
        text = (
            f"A limit of the gate is set, but the gate is off, so no run is held. Give {option(gate=True)}."
        )
        yield Finding.warning("gate_off", text)


def _backtest_findings(inputs: RunInputs, last_normal_year: int) -> Iterator[Finding]:
    if not inputs.backtests:
        yield Finding.note("no_backtests", "There are no backtests, so models are not ranked or calibrated.")
        return
    longest = last_normal_year - min(inputs.backtests)
    if longest < min(MIN_HORIZON_FOR_DRIFT, inputs.settings.horizon):
        yield Finding.warning(
            "short_backtests",
            f"The backtests reach only {longest} years ahead, so prediction intervals further out are not calibrated "
            "on evidence, and are likely too narrow. Add an earlier origin.",
        )
