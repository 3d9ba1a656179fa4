"""What an estimator gives: fitted rates, parameters, and a way to project them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from numpy.typing import ArrayLike

from mortality.arrays import Floats
from mortality.forecasting.error import Projection


@dataclass(frozen=True)
class Parameter:
    """Numbers with named dimensions.

    `age` and `year` take the population's own labels, and any other dimension counts from 1, unless
    `coords` labels it. The names `country`, `sex` and (in an ensemble) `member` are added by the caller.
    """

    dims: tuple[str, ...]
    values: ArrayLike
    long_name: str
    units: str = "1"
    coords: Mapping[str, ArrayLike] = field(default_factory=dict)


@dataclass(frozen=True)
class Estimate:
    """One population's fit.

    `log_fitted` is (age, year), NaN in cells that the model leaves out. `project(h)` gives the h years
    after the population's last; a longer horizon must not change the earlier years. `caveat` is shown
    to the user beside the result, for example that the fit did not converge. `credit`, from 0 to 1, is how
    much of its weight in a combination the estimate deserves on this data.
    """

    log_fitted: Floats
    parameters: Mapping[str, Parameter]
    project: Callable[[int], Projection]
    caveat: str = ""
    credit: float = 1.0


@dataclass(frozen=True)
class GroupEstimate:
    """An estimate for each member of the group, in order. Only scope `all` may have `shared` parameters."""

    estimates: Sequence[Estimate]
    shared: Mapping[str, Parameter] = field(default_factory=dict)
