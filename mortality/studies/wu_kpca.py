"""Lee-Carter by kernel PCA against its benchmarks, for total populations at ages 51-90.

The kernel's parameter, sigma, is chosen by the mean absolute percentage error (MAPE) in the validation years.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from mortality.lifetables.kernels import cohort_values
from mortality.studies.protocol import FindingCounts, Protocol, StudyInputs, StudyTable, paired_columns
from mortality.studies.samples import national_sample, require_labels
from mortality.studies.trials import Design, ResultLookup, Split, StudyTrial, TrialResult

_COUNTRIES = ("USA", "CAN", "AUS")
# The last years of training, validation and testing.
_TRAINED, _VALIDATED, _LAST = 2001, 2011, 2021
_AGE = 60
_LAST_BEFORE_COVID = 2019
_COHORT_YEAR, _COHORT_END = 2022, 2072
_PATHS = 4000

# The paper's validation MAPE by the number of components and sigma.
_GRIDS: dict[int, dict[float, float]] = {
    1: {
        **{1e-4: 0.05453, 1e-3: 0.05453, 0.01: 0.05453, 0.1: 0.05449, 1: 0.05422, 2: 0.05410, 3: 0.05404},
        **{4: 0.05399, 10: 0.05385, 15: 0.05379, 20: 0.05375, 25: 0.05370, 30: 0.05360, 35: 0.05341},
        **{40: 0.05326, 45: 0.05326},
    },
    2: {
        **{1e-4: 0.05453, 5e-4: 0.10622, 1e-3: 0.10581, 5e-3: 0.05956, 0.01: 0.05755, 0.05: 0.05107},
        **{0.1: 0.05449, 0.5: 0.05434, 1: 0.05422, 2: 0.05410, 3: 0.05404, 4: 0.05399, 5: 0.05396},
        **{6: 0.05393, 7: 0.05391, 8: 0.05389},
    },
}
_PAPER_SIGMA = {1: 40, 2: 0.05}
_BENCHMARKS: dict[str, tuple[str, dict[str, Any]]] = {
    "SVD": ("lc_svd", {}),
    "MLE": ("lc_poisson", {}),
    "Auto-encoder 1PC": ("autoencoder", {"wiring": "dense", "factors": 1}),
    "Auto-encoder 2PC": ("autoencoder", {"wiring": "dense", "factors": 2}),
}
_PAPER_MAPE = {
    "SVD": 0.1020,
    "MLE": 0.0956,
    "KPCA 1PC": 0.0908,
    "KPCA 2PC": 0.0866,
    "Auto-encoder 1PC": 0.1160,
    "Auto-encoder 2PC": 0.1125,
}
# The mean and the 20th and 80th percentiles, without and with the COVID years.
_PAPER_EXPECTANCY = {
    "SVD": ((26.35, 25.39, 27.32), (24.19, 22.59, 25.81)),
    "MLE": ((26.14, 25.40, 27.33), (23.95, 22.62, 25.82)),
    "Auto-encoder 1PC": ((26.19, 25.30, 27.07), (24.08, 22.55, 25.59)),
    "KPCA 1PC": ((26.32, 25.38, 27.27), (24.19, 22.59, 25.78)),
}
_OUTSIDE_USA = ("SVD", "MLE", "KPCA 1PC")
_COMPONENTS = {"KPCA 1PC": 1, "KPCA 2PC": 2}


class WuKPCA(Protocol):
    citation = (
        "Wu, Chen, Xu, Pan and Zhu (2024), Modeling mortality with Kernel Principal Component Analysis."
    )
    deviations_from_paper = (
        "The paper's b divides by a sum that is 0. Here b is the least squares of the rates on k.",
        "The paper does not say whether its test fits end in 2001 or 2011, so both are given.",
        "Our copy of the paper lacks the figures of Table 6, and some sigmas of Tables 1 and 2; those are "
        "taken as 1, 2, 4 and 7, from their neighbours.",
        "The paper does not say which life expectancy at 60 it projects. Ours is for the cohort aged 60 on "
        "1 January 2022, closed by Kannisto's curve, so only the changes compare.",
        "The auto-encoders train by L-BFGS, in place of 800 epochs at a fixed rate.",
    )

    def __init__(self, inputs: StudyInputs, design: Design) -> None:
        require_labels(inputs.data, "country", _COUNTRIES)
        self._seed = design.seed
        # By country, origin, model and sigma.
        self._trials: dict[tuple[str, int, str, float | None], StudyTrial] = {}
        for country in _COUNTRIES:
            panel = national_sample(inputs.data, country, (51, 90), (1952, _LAST))
            for origin in (_TRAINED, _VALIDATED):
                for label in _PAPER_MAPE if country == "USA" else _OUTSIDE_USA:
                    self._add(design, country, Split(panel, origin, _LAST), label)
            for origin in (_LAST_BEFORE_COVID, _LAST) if country == "USA" else ():
                for label in _PAPER_EXPECTANCY:
                    self._add(design, country, Split(panel, origin, _COHORT_END), label)

    def _add(self, design: Design, country: str, split: Split, label: str) -> None:
        if label in _BENCHMARKS:
            name, options = _BENCHMARKS[label]
            self._trials[country, split.origin, label, None] = design.add(label, split, name, **options)
            return
        # A fit takes a millisecond, so every sigma is fitted at every origin, and chosen among afterward.
        for sigma in _GRIDS[_COMPONENTS[label]]:
            self._trials[country, split.origin, label, sigma] = design.add(
                f"{label}, sigma {sigma}", split, "kpca", components=_COMPONENTS[label], parameter=sigma
            )

    def tables(self, results: ResultLookup) -> Iterator[StudyTable]:
        sigmas: dict[tuple[str, str], float] = {}
        for country in _COUNTRIES:
            for label, components in _COMPONENTS.items():
                if country == "USA" or label in _OUTSIDE_USA:
                    rows = self._search(results, country, label)
                    best = min(rows, key=lambda row: np.nan_to_num(row["mape"], nan=np.inf))
                    sigmas[country, label] = best["sigma"]
                if country == "USA":
                    title = f"Table {components}: the sigma search for {label}; MAPE in 2002-2011, USA"
                    yield StudyTable(f"table-{components}", title, rows)
        usa = [("USA", label, sigmas.get(("USA", label))) for label in _PAPER_MAPE]
        theirs = [("USA", label, _PAPER_SIGMA[components]) for label, components in _COMPONENTS.items()]
        rows = [self._test(results, *case, "validation") for case in usa]
        rows += [self._test(results, *case, "the paper") for case in theirs]
        yield StudyTable("table-3", "Table 3: MAPE in 2012-2021, USA", rows)
        outside_usa = [(c, label, sigmas.get((c, label))) for c in _COUNTRIES[1:] for label in _OUTSIDE_USA]
        title = "Table 6: MAPE in 2012-2021, Canada and Australia (our copy lacks the paper's figures)"
        yield StudyTable("table-6", title, [self._test(results, *case, "validation") for case in outside_usa])
        yield self._expectancies(results, sigmas["USA", "KPCA 1PC"])

    def _search(self, results: ResultLookup, country: str, label: str) -> list[dict[str, Any]]:
        rows = []
        for sigma, paper in _GRIDS[_COMPONENTS[label]].items():
            result = results(self._trials[country, _TRAINED, label, sigma])
            mape = _mape(result, _TRAINED + 1, _VALIDATED)
            rows.append(
                {"sigma": sigma, "mape": mape, "mape_paper": paper, "remarks": str(FindingCounts(result))}
            )
        return rows

    def _test(
        self, results: ResultLookup, country: str, label: str, sigma: float | None, source: str
    ) -> dict[str, Any]:
        fits = {
            origin: results(self._trials[country, origin, label, sigma]) for origin in (_TRAINED, _VALIDATED)
        }
        return {
            "country": country,
            "model": label,
            "sigma": sigma,
            "sigma_from": source if sigma else "",
            **{
                f"mape_trained_to_{origin}": _mape(fit, _VALIDATED + 1, _LAST) for origin, fit in fits.items()
            },
            "mape_paper": _PAPER_MAPE[label] if country == "USA" else np.nan,
            "remarks": str(FindingCounts(*fits.values())),
        }

    def _expectancies(self, results: ResultLookup, sigma: float) -> StudyTable:
        rows = []
        for label, figures in _PAPER_EXPECTANCY.items():
            for origin, paper in zip((_LAST_BEFORE_COVID, _LAST), figures, strict=True):
                result = results(self._trials["USA", origin, label, sigma if label in _COMPONENTS else None])
                ours = paired_columns(("mean", "p20", "p80"), _cohort_expectancy(result, self._seed), paper)
                rows.append(
                    {"model": label, "trained_to": origin, **ours, "remarks": str(FindingCounts(result))}
                )
        return StudyTable(
            "table-7", "Table 7: life expectancy at 60 without and with the COVID years, USA", rows
        )


def _mape(result: TrialResult, first: int, last: int) -> float:
    return float(abs(result.forecast / result.observed - 1).sel(year=slice(first, last)).mean())


def _cohort_expectancy(result: TrialResult, seed: int) -> list[float]:
    if not result.fitted.estimates:
        return [np.nan] * 3
    (key,) = result.fitted.estimates
    population = result.fitted.populations[key]
    paths = result.fitted.paths(key, _COHORT_END, _PATHS, seed)
    cohort = paths[:, _COHORT_YEAR - result.split.origin - 1 :]
    expectancy, _ = cohort_values(cohort, population.ages, population.widths, "total", _AGE, 0.0)
    return [float(expectancy.mean()), *np.quantile(expectancy, [0.2, 0.8]).tolist()]
