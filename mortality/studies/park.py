"""Park's comparison of a pooled network with the demographers' models, with `blend` in the network's place.

`blend` is our weighted combination of other models, its members. The weights are estimated from backtests inside
the training years, so each member is also fitted at earlier origins.
"""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from mortality.calibration.origins import default_origins
from mortality.errors import InputError
from mortality.model_api.registry import model
from mortality.models.blend import Blend
from mortality.studies.protocol import FindingCounts, Protocol, StudyInputs, StudyTable, paired_columns
from mortality.studies.samples import POOL, cut
from mortality.studies.trials import Design, ResultLookup, Split, TrialResult

COUNTRIES = tuple(sorted({*POOL, "DEUTE", "DEUTW", "NZL_NP"} - {"NZL_NM"}))
# The countries without a zero rate in the test years, in the HMD of October 2024.
LARGE = (
    *("AUS", "BEL", "BGR", "CAN", "DEUTW", "ESP", "FRATNP", "GBRTENW", "HUN"),
    *("ISR", "ITA", "JPN", "NLD", "POL", "RUS", "TWN", "UKR", "USA"),
)
FIRST, ORIGIN, LAST = 1959, 2005, 2015
_ZERO_REPLACEMENT = 9e-6
# By our model: her name for its counterpart, her overall score, and the mean of her scores in the large countries.
PAPER = {
    "lc_svd": ("Lee-Carter", 0.231, 0.060),
    "fdm": ("Hyndman-Ullah", 0.208, 0.048),
    "product_ratio": ("Coherent", 0.181, 0.036),
    "blend": ("Pooled network", 0.168, 0.033),
}


class Park(Protocol):
    citation = "Park (2025), Deep Learning for Mortality Forecasting (github.com/paigenpark/deep-mort)."
    deviations_from_paper = (
        "Her network is not rerun: blend stands beside it, with weights learned from the training years.",
        "Lee-Carter is trained as hers, on rates with 9e-6 for a zero. The others get the data as it is.",
        "Her Hyndman-Ullah has three components and no smoothing.",
    )

    def __init__(self, inputs: StudyInputs, design: Design) -> None:
        panel = cut(inputs.data, COUNTRIES, ["female", "male"], (0, 99), (FIRST, LAST))
        for first, last in ((FIRST, ORIGIN), (ORIGIN + 1, LAST)):
            has_data = panel["rate"].sel(year=slice(first, last)).notnull().any(["age", "year"]).all("sex")
            if lacking := panel["country"].values[~has_data.values].tolist():
                raise InputError(
                    f"This study needs both sexes of {', '.join(lacking)} within {first}-{last}."
                )
        self._split = Split(panel, ORIGIN, LAST)
        paper_split = Split(panel.assign(rate=_paper_rates(panel["rate"])), ORIGIN, LAST)
        self._trials = {
            name: design.add(name, paper_split if name == "lc_svd" else self._split, name)
            for name in PAPER
            if name != "blend"
        }
        blend = model("blend", **design.options.get("blend", {}))
        assert isinstance(blend, Blend)
        earlier = default_origins(panel.sel(year=slice(None, ORIGIN)), (), blend.backtests)
        splits = [*(Split(panel, origin, ORIGIN) for origin in earlier), self._split]
        self._blend = blend
        self._members = {
            name: [design.add(f"blend's {name}", split, name) for split in splits] for name in blend.members
        }

    def tables(self, results: ResultLookup) -> Iterator[StudyTable]:
        members = {
            name: {trial.split.origin: results(trial).fitted for trial in trials}
            for name, trials in self._members.items()
        }
        found = {name: results(trial) for name, trial in self._trials.items()}
        found["blend"] = TrialResult(
            self._split, self._blend.combine(members, self._blend.learn_weights(members))[ORIGIN]
        )
        observed = found["blend"].observed
        ratios = {name: each.forecast / _paper_rates(observed) for name, each in found.items()}
        errors = {name: xr.apply_ufunc(np.log, ratio) ** 2 for name, ratio in ratios.items()}
        yield StudyTable(
            "overall",
            f"MSE of log rates in {ORIGIN + 1}-{LAST}: all cells, the large countries, and cells with deaths",
            [_overall(name, found[name], error, observed) for name, error in errors.items()],
        )
        rows = [
            {"country": country, "zeros": int((observed.sel(country=country) == 0).sum())}
            | {name: float(error.sel(country=country).mean()) for name, error in errors.items()}
            for country in COUNTRIES
        ]
        yield StudyTable("countries", "MSE of log rates by country, over all cells", rows)


def _paper_rates(rate: xr.DataArray) -> xr.DataArray:
    return rate.where(rate != 0, _ZERO_REPLACEMENT).clip(max=1)


def _overall(
    name: str, result: TrialResult, error: xr.DataArray, observed: xr.DataArray
) -> dict[str, object]:
    label, *paper = PAPER[name]
    large = error.sel(country=list(LARGE)).mean(["sex", "age", "year"]).mean()
    return {
        "model": name,
        "model_paper": label,
        **paired_columns(("all", "large"), (float(error.mean()), float(large)), paper),
        "with_deaths": float(error.where(observed > 0).mean()),
        "share_from_zeros": float(error.where(observed == 0).sum() / error.sum(min_count=1)),
        "remarks": str(FindingCounts(result)),
    }
