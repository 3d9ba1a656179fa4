"""Two classic models against a network and a random forest, on two splits of the pooled countries.

A split divides the years into a training period and a test period. The pool is the 38 countries of `samples.POOL`.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from mortality.studies.protocol import FindingCounts, Protocol, StudyInputs, StudyTable, paired_columns
from mortality.studies.samples import POOL_SPLITS, pooled_sample
from mortality.studies.trials import Design, ResultLookup, Split, TrialResult

_NETWORK = "Neural Network"
# Our model and options, and the paper's figures for the two splits.
_MODELS: dict[str, tuple[str, dict[str, Any], tuple[int, int]]] = {
    "Age-Period-Cohort": ("apc", {"index": "arima"}, (112, 146)),
    "Lee-Carter": ("lc_svd", {"index": "arima"}, (84, 152)),
    _NETWORK: ("deep6", {"cohort": True, "members": 1, "recency": 1, "quick": False}, (77, 127)),
    "Random Forest": ("forest", {}, (64, 108)),
}


class Milliman(Protocol):
    citation = "Milliman's comparison of machine learning with classic mortality models."
    deviations_from_paper = (
        "AICc picks each ARIMA's order, in place of the Box-Jenkins method.",
        "The paper names no estimators. Here Lee-Carter is by SVD, and APC by Poisson likelihood.",
        "The network is deep6 with the cohort as an input, trained as in the richman-wuthrich study. Its "
        "figure is the mean error of single networks.",
    )
    runs = 1

    def __init__(self, inputs: StudyInputs, design: Design) -> None:
        panel = pooled_sample(inputs.data, last_age=94)
        splits = [Split(panel, *years) for years in POOL_SPLITS]
        self._trials = {}
        for label, (name, options, _) in _MODELS.items():
            runs = range(inputs.runs if label == _NETWORK else 1)
            self._trials[label] = [
                [design.add(label, split, name, run=run, **options) for run in runs] for split in splits
            ]

    def tables(self, results: ResultLookup) -> Iterator[StudyTable]:
        rows = []
        for label, (_, _, paper) in _MODELS.items():
            finding_counts = FindingCounts()
            ours = []
            for runs in self._trials[label]:
                errors = [_error(finding_counts.add(results(trial))) for trial in runs]
                ours.append(np.mean(errors))
            rows.append(
                {
                    "model": label,
                    **paired_columns(("split_1", "split_2"), ours, paper),
                    "remarks": str(finding_counts),
                }
            )
        title = "Figure 3: MSE of log rates x 1e3, in 1991-1999 (split 1) and 2000-2016 (split 2)"
        yield StudyTable("figure-3", title, rows)


def _error(result: TrialResult) -> float:
    return 1e3 * float((np.log(result.forecast / result.observed) ** 2).mean())
