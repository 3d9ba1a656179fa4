"""Lee-Carter, its regional extensions and six networks, on 76 populations.

The networks are compared in two rounds: trained to 1990 and tested to 1999, and then trained to 1999 and tested to
2016. The other models are fitted in the second round only.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from mortality.studies.protocol import FindingCounts, Protocol, StudyInputs, StudyTable, paired_columns
from mortality.studies.samples import POOL_SPLITS, pooled_sample
from mortality.studies.trials import Design, ResultLookup, Split, StudyTrial, TrialResult

_SCALE = 1e4  # the paper prints its errors times this
_FIRST_ROUND_TABLE = 4  # the paper's Tables 4 and 5 are the two rounds
# Single networks that see all years equally often, as in the paper.
_NETWORK: dict[str, Any] = {"members": 1, "recency": 1, "quick": False}
_BASELINES: dict[str, tuple[str, dict[str, Any]]] = {
    "LC_GNM": ("lc_gaussian", {}),
    "LC_SVD": ("lc_svd", {}),
    "LC_BP": ("lc_backprop", {}),
    "ACF_SVD_region": ("acf_region", {}),
    "ACF_SVD_country": ("acf", {"specific": "rwd"}),
    "ACF_BP": ("acf_backprop", {"specific": "rwd"}),
    "CAE_SVD": ("cae", {}),
    "CAE2_SVD": ("cae", {"factors": 2}),
    "CAE2_BP": ("cae_backprop", {"factors": 2}),
}
# The paper's mean and median MSE; then, for each table, the populations in which a model is best.
_PAPER_MSE = {
    "LC_GNM": (7.19, 4.51),
    "LC_SVD": (5.50, 2.48),
    "LC_BP": (5.19, 2.60),
    "ACF_SVD_region": (3.46, 2.50),
    "ACF_SVD_country": (7.30, 4.77),
    "ACF_BP": (6.12, 3.00),
    "CAE_SVD": (4.76, 2.35),
    "CAE2_SVD": (12.01, 1.79),
    "CAE2_BP": (5.59, 3.46),
    "DEEP": (2.68, 1.38),
}
_PAPER_BEST = {
    1: {"LC_GNM": 5, "LC_SVD": 40, "LC_BP": 31},
    2: {"LC_SVD": 19, "ACF_SVD_region": 36, "ACF_SVD_country": 9, "ACF_BP": 12},
    3: {"LC_SVD": 33, "CAE_SVD": 13, "CAE2_SVD": 14, "CAE2_BP": 16},
    6: {"LC_SVD": 7, "ACF_SVD_region": 10, "ACF_BP": 4, "CAE2_BP": 4, "DEEP": 51},
}
# The validation and the test loss, in round 1 and in round 2.
_PAPER_LOSS = {
    "DEEP1": ((1.94, 6.01), (2.33, 3.29)),
    "DEEP2": ((1.99, 6.34), (2.31, 4.73)),
    "DEEP3": ((1.93, 4.96), (2.29, 3.30)),
    "DEEP4": ((1.91, 5.73), (2.26, 3.07)),
    "DEEP5": ((1.88, 4.79), (2.23, 2.79)),
    "DEEP6": ((1.81, 5.00), (2.16, 2.64)),
}


class RichmanWuthrich(Protocol):
    citation = (
        "Richman and Wüthrich (2018), A Neural Network Extension of the Lee-Carter Model to Multiple "
        "Populations."
    )
    deviations_from_paper = (
        "The networks train on a short one-cycle schedule, in place of 50 epochs of Adam, and have "
        "no batch normalisation.",
        "The BP models minimise the error of log rates, not of rates, so LC_BP all but equals LC_SVD.",
        "The validation loss is on the network's target, the min-max scaled log rate. The test loss is on "
        "rates, pooled over all cells. The paper states neither scale.",
        "LC_GNM is a Gaussian fit of log rates weighted by expected deaths; unweighted, it is LC_SVD.",
        "No population is left out. The paper drops LC_GNM fits that did not converge, and CAE2_SVD for "
        "men in Eastern Europe.",
    )
    runs = 10

    def __init__(self, inputs: StudyInputs, design: Design) -> None:
        panel = pooled_sample(inputs.data, last_age=99)
        splits = [Split(panel, *years) for years in POOL_SPLITS]
        self._baselines = {
            label: design.add(label, splits[1], name, **options)
            for label, (name, options) in _BASELINES.items()
        }
        self._rounds = [
            {
                label: [
                    design.add(f"{label} run {run + 1}", split, label.lower(), run=run, full=True, **_NETWORK)
                    for run in range(inputs.runs)
                ]
                for label in _PAPER_LOSS
            }
            for split in splits
        ]

    def tables(self, results: ResultLookup) -> Iterator[StudyTable]:
        compared = {label: results(trial) for label, trial in self._baselines.items()}
        for number, subject in enumerate(
            ("Lee-Carter", "augmented common factor", "common age effect"), start=1
        ):
            yield _comparison(number, f"{subject} models", compared)
        first, second = (_round(i, trials, results) for i, trials in enumerate(self._rounds))
        yield from (first, second)
        # The choice rests on round 1 alone, which ends before the years that Table 6 scores.
        losses = pd.DataFrame(first.rows).set_index("model")["test_loss"]
        chosen = losses.fillna(np.inf).idxmin()
        compared["DEEP"] = results(self._rounds[1][chosen][0])
        how = "the best in round 1" if losses.notna().any() else "as round 1 gave no result"
        yield _comparison(
            6, f"the first run of {chosen}, {how} (in the paper DEEP5), and the others", compared
        )


def _comparison(number: int, subject: str, compared: Mapping[str, TrialResult]) -> StudyTable:
    mse = pd.DataFrame(
        {
            label: _squared_errors(compared[label]).mean(["age", "year"]).to_series()
            for label in _PAPER_BEST[number]
        }
    )
    wins = mse.eq(mse.min(axis=1), axis=0).sum()
    rows = []
    for label, best in _PAPER_BEST[number].items():
        ours = mse[label].mean(), mse[label].median(), wins[label]
        figures = paired_columns(("mean_mse", "median_mse", "best"), ours, (*_PAPER_MSE[label], best))
        rows.append({"model": label, **figures, "remarks": str(FindingCounts(compared[label]))})
    return StudyTable(f"table-{number}", f"Table {number}: {subject}; MSE of rates x 1e4 in 2000-2016", rows)


def _round(index: int, trials: Mapping[str, list[StudyTrial]], results: ResultLookup) -> StudyTable:
    rows = []
    for label, runs in trials.items():
        finding_counts = FindingCounts()
        by_run = [_losses(finding_counts.add(results(run))) for run in runs]
        losses = pd.DataFrame(by_run, columns=["validation", "test"])
        figures = paired_columns(("validation_loss", "test_loss"), losses.mean(), _PAPER_LOSS[label][index])
        spread = {"test_loss_sd": losses["test"].std(), "runs": losses["test"].count()}
        rows.append({"model": label, **figures, **spread, "remarks": str(finding_counts)})
    origin, until = POOL_SPLITS[index]
    number = _FIRST_ROUND_TABLE + index
    title = f"Table {number}: round {index + 1}, trained to {origin} and tested to {until}; mean loss x 1e4"
    return StudyTable(f"table-{number}", title, rows)


def _losses(result: TrialResult) -> tuple[float, float]:
    if not result.fitted.estimates:
        return np.nan, np.nan
    by_epoch = np.asarray(result.fitted.shared["validation_loss"].values)
    return _SCALE * float(by_epoch[-1]), float(_squared_errors(result).mean())


def _squared_errors(result: TrialResult) -> Any:
    return _SCALE * (result.forecast - result.observed) ** 2
