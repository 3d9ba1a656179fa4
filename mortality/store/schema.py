"""The stored format: every node, variable, dimension and unit. docs/results.md describes it for users."""

from dataclasses import dataclass
from urllib.parse import quote

from mortality.scores.metrics import CELL_METRICS, COUNTS, METRICS
from mortality.scores.plausibility import RULE

FORMAT_VERSION = 2
COUNTRIES_PER_CHUNK = 25


@dataclass(frozen=True)
class Variable:
    """`dims` are those after `model`, which every variable here has first."""

    dims: tuple[str, ...]
    long_name: str
    units: str
    dtype: str = "float32"

    @property
    def large(self) -> bool:
        """Whether it is written, and so chunked, by blocks of countries."""
        return bool({"year", "factor", "step"} & {*self.dims})


_POPULATION = ("country", "sex")
_CASE = ("origin", *_POPULATION)


def _rates(*lead: str) -> dict[str, Variable]:
    surface = (*lead, "age", "year")
    return {
        "rate": Variable(surface, "median forecast of the central death rate", "1/year"),
        "rate_quantile": Variable((*surface, "quantile"), "quantile of the underlying death rate", "1/year"),
        "life_expectancy": Variable(surface, "period life expectancy under the median rates", "year"),
        "life_expectancy_quantile": Variable(
            (*lead, "at_age", "year", "quantile"), "quantile of period life expectancy", "year"
        ),
    }


def _scores(names: list[str], *by: str) -> dict[str, Variable]:
    dims = (*_CASE, *by)
    metrics = {
        name: Variable(dims, METRICS[name].long_name, METRICS[name].units, "float64") for name in names
    }
    return metrics | {name: Variable(dims, long_name, "1") for name, long_name in COUNTS.items()}


NODES = {
    "forecast": _rates(*_POPULATION)
    | {
        "cohort_life_expectancy": Variable(
            _POPULATION, "cohort life expectancy under the median rates", "year"
        ),
        "cohort_life_expectancy_quantile": Variable(
            (*_POPULATION, "quantile"), "quantile of cohort life expectancy", "year"
        ),
        "annuity_factor": Variable(
            _POPULATION, "value of a life annuity-due of 1 a year under the median rates", "1"
        ),
        "annuity_factor_quantile": Variable(
            (*_POPULATION, "quantile"), "quantile of the annuity factor", "1"
        ),
    },
    "generator": {
        "log_rate": Variable((*_POPULATION, "age", "year"), "median forecast of the log death rate", "1"),
        "sd": Variable((*_POPULATION, "age", "year"), "standard deviation of the log death rate", "1"),
        "loading": Variable(
            (*_POPULATION, "term", "age", "factor"), "age pattern of a term of the error", "1"
        ),
        "course": Variable((*_POPULATION, "term", "step"), "effect over time of the term's first shock", "1"),
        "yearly": Variable(
            (*_POPULATION, "term"), "whether the term has a new shock at each step", "1", "bool"
        ),
        "by_cohort": Variable((*_POPULATION, "term"), "whether its steps are years of birth", "1", "bool"),
        "regional": Variable(
            (*_POPULATION, "term"), "whether its noise is common to the region", "1", "bool"
        ),
        "joint": Variable(
            (*_POPULATION, "term"), "whether the model itself states who shares its noise", "1", "bool"
        ),
        "reference": Variable(
            _POPULATION, "the population to whose paths these are a ratio, if any", "1", "str"
        ),
        "exposure_share": Variable(
            (*_POPULATION, "age"), "a part's weight in the sum that equals its whole, if it has one", "1"
        ),
        "gap_scale": Variable(
            (*_POPULATION, "age"), "factor by which that constraint has changed the part's sd", "1"
        ),
        "sex_correlation": Variable(
            _POPULATION, "correlation of that ratio's errors with the other sex's", "1", "float64"
        ),
    },
    "fitted": {"rate": Variable((*_POPULATION, "age", "year"), "fitted central death rate", "1/year")},
    "backtest": _rates(*_CASE),
    "scores": _scores(list(METRICS)),
    "scores_by_horizon": _scores(list(METRICS), "horizon"),
    "scores_by_age": _scores(list(CELL_METRICS), "age_band"),
    "joint_scores": {
        "coverage_95": Variable(
            ("origin", "measure"), "share of outcomes inside the joint 95% prediction interval", "1"
        ),
        "coverage_95_if_independent": Variable(
            ("origin", "measure"), "the same, had the paths been independent", "1"
        ),
        "cases": Variable(("origin", "measure"), "outcomes that were tested", "1"),
    },
    "status": {
        "state": Variable(_CASE, "ok, skipped or failed", "1", "str"),
        "reason": Variable(
            _CASE, "the text of the findings on the fit, or why it was skipped or failed", "1", "str"
        ),
        "calibrated": Variable(
            _CASE,
            "whether the prediction intervals are calibrated on backtests, the population's own among them",
            "1",
            "bool",
        ),
        "implausible": Variable(
            _CASE, f"whether {RULE}, or the median forecast reaches an impossible level", "1", "bool"
        ),
        "assumed": Variable(
            _CASE, "whether the forecast rests on a long-term rate that the user set", "1", "bool"
        ),
        "seconds": Variable(_CASE, "fitting time, shared equally within a group", "s"),
    },
    "calibration": {
        "variance": Variable(("origin", "age_band", "component"), "calibrated variance component", "1"),
        "cases": Variable(("origin",), "earlier forecasts in the calibration sample", "1"),
        "longest_horizon": Variable(("origin",), "longest horizon with known errors", "year"),
        "share": Variable(
            ("origin", "part"), "share of the variance of a population's error", "1", "float64"
        ),
    },
}

COORDINATES = {
    "origin": {"long_name": "last training year", "units": "year"},
    "quantile": {"long_name": "probability", "units": "1"},
    "at_age": {"long_name": "age at which life expectancy is measured", "units": "year"},
    "horizon": {"long_name": "years after the origin", "units": "year"},
    "age_band": {"long_name": "first age of the band", "units": "year"},
    "step": {
        "long_name": "years after the population's first forecast year, or after its oldest cohort",
        "units": "year",
    },
}


def parameter_node(model: str) -> str:
    """Where a model's parameters are. The name is escaped, so that it can never act as a path."""
    return "parameters/" + quote(model, safe="").replace(".", "%2E")
