"""Populations that contain others, although nobody has declared their parts. They would count their people twice."""

import re
from collections.abc import Iterator

import numpy as np
import xarray as xr
from scipy.optimize import nnls

from mortality.arrays import Bools, Floats
from mortality.messages.advice import option
from mortality.messages.finding import Finding
from mortality.messages.lists import listed
from mortality.panel.declared_parts import TOLERANCE

# The names of groups of countries in the UN's, the World Bank's and Eurostat's tables.
_AGGREGATE = re.compile(
    r"world|total|oceania|caribbean|melanesia|polynesia|australia/new zealand|europe and northern america"
    r"|((north|south|east|west)ern |south[- ]eastern |middle |central |sub-saharan )?(africa|asia|europe)"
    r"|latin america.*|(northern|central|south) america|.*developed (regions|countries).*|.*[- ]income( countries)?"
    r"|european union.*|euro area.*|e[ua]-?\d\d(_\d{4})?|efta|eea\d*",
    re.IGNORECASE,
)
_LAST_YEARS = 15
_MIN_SHARE_PRESENT = 0.9  # of the populations, in a cell that is compared
_MAX_SEARCHED = 600  # populations; among more, only the sum of all the others is tried
_MAX_CANDIDATES = 30
# A population is a candidate if a regression on the others leaves less than this share of its deaths' size.
_MAX_RESIDUAL = 0.002


def overlap_findings(panel: xr.Dataset) -> Iterator[Finding]:
    """`panel` must hold no declared part and no portfolio."""
    countries = panel["country"].values
    if countries.size < 3:
        return
    sums = dict(_sums(panel))
    for i, (code, name) in enumerate(zip(countries, panel["country_name"].values, strict=True)):
        if i in sums:
            parts = countries[sums[i]].tolist()
            declared = (
                "all"
                if len(parts) == countries.size - 1
                else ",".join(parts[:3] + ["..."] * (len(parts) > 3))
            )
            yield Finding.warning(
                "undeclared_whole",
                "The population is the sum of others, so its people count twice and the forecasts do not add up. "
                f"Declare its parts, as in {option(parts=f'{code}={declared}')}.",
                detail=listed(parts, 4),
                country=code,
            )
        elif _AGGREGATE.fullmatch(code) or _AGGREGATE.fullmatch(name):
            yield Finding.warning(
                "aggregate_among_countries",
                "The name is that of a group of countries, whose people may count twice. Declare its members with "
                f"{option(parts=...)}, or leave it out with {option(countries=...)}.",
                country=code,
            )


def _sums(panel: xr.Dataset) -> Iterator[tuple[int, Bools]]:
    """Yield the position of each population that is a sum, with the mask of its parts."""
    present = panel["deaths"].notnull().any("age").any("sex").mean("country").values >= _MIN_SHARE_PRESENT
    recent = panel[["deaths", "exposure"]].isel(year=np.flatnonzero(present)[-_LAST_YEARS:])
    deaths, exposure = (
        np.nan_to_num(recent[name].values.reshape(panel.sizes["country"], -1)) for name in recent
    )
    size = deaths.sum(axis=1)
    if not size.any():
        return

    def adds_up(i: int, parts: Bools) -> bool:
        misses = (
            np.abs(parts @ cells - cells[i]).sum() / max(cells[i].sum(), 1e-30)
            for cells in (deaths, exposure)
        )
        return parts.sum() > 1 and max(misses) < TOLERANCE / 2

    largest = int(np.argmax(size))
    if adds_up(largest, others := np.arange(size.size) != largest):
        yield largest, others
    elif size.size <= min(_MAX_SEARCHED, deaths.shape[1] // 2):
        for i in _candidates(deaths):
            smaller = (size > 0) & (size < size[i])
            parts = np.zeros(size.size, bool)
            if smaller.any():
                parts[smaller] = nnls(deaths[smaller].T, deaths[i], maxiter=50 * size.size)[0] > 0.5
            if adds_up(i, parts):
                yield i, parts


def _candidates(deaths: Floats) -> list[int]:
    """The largest of the populations whose deaths are nearly a linear combination of the others'."""
    norm = np.linalg.norm(deaths, axis=1)
    unit = deaths / np.maximum(norm, 1e-30)[:, None]
    residual = np.diag(np.linalg.inv(unit @ unit.T + 1e-12 * np.eye(len(unit)))) ** -0.5
    return [int(i) for i in np.argsort(-norm) if residual[i] < _MAX_RESIDUAL and norm[i]][:_MAX_CANDIDATES]
