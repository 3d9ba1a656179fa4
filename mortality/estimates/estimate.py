"""What an estimator gives: fitted rates, parameters, and a way to project them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from numpy.typing import ArrayLike

from mortality.arrays import Floats
from mortality.forecasting.error import Projection
from mortality.messages.finding import Finding


@dataclass(frozen=True)
class Parameter:
    """The estimated values of one of a model's parameters, with named dimensions.

    Parameters
    ----------
    dims : tuple of str
        The dimensions of `values`. "age" and "year" take the population's own labels, and any other
        dimension counts from 1. The dimensions "country", "sex" and, in an ensemble, "member" are added later.
    values : array_like
        The numbers.
    long_name : str
        What the parameter is, in a few words.
    units : str, default "1"
        Its units.
    coords : mapping of str to array_like, optional
        Labels for any of the dimensions, in place of the default ones.

    Examples
    --------
    >>> from mortality.models import Parameter
    >>> Parameter(("age",), [-4.2, -4.1, -4.0], "mean log rate").dims
    ('age',)
    """

    dims: tuple[str, ...]
    values: ArrayLike
    long_name: str
    units: str = "1"
    coords: Mapping[str, ArrayLike] = field(default_factory=dict)


@dataclass(frozen=True)
class Estimate:
    """A model's fit to one population.

    Parameters
    ----------
    log_fitted : ndarray
        Fitted log death rates by (age, year), with NaN in cells that the model leaves out.
    parameters : mapping of str to Parameter
        The model's parameters by name. It may be empty.
    project : callable
        `project(horizon)` returns the `Projection` for that many years after the population's last.
        A longer horizon must not change the earlier years.
    caveat : str, optional
        A reason to doubt the result, such as a fit that did not converge. Users see it as a finding with the
        severity "warning" and the code "caveat".
    credit : float, default 1
        A credibility factor from 0 to 1, by which the estimate's weight in a combination is multiplied.
    findings : sequence of Finding, optional
        The built-in models' findings, each with its own code. Other models give a `caveat`.

    Examples
    --------
    A fit that holds the last rates constant:

    >>> import numpy as np
    >>> from mortality.models import Estimate, Projection
    >>> log_rate = np.log([[0.011, 0.010], [0.021, 0.020]])
    >>> estimate = Estimate(log_rate, {}, lambda horizon: Projection(np.tile(log_rate[:, -1:], horizon)))
    >>> estimate.project(5).log_rate.shape
    (2, 5)
    """

    log_fitted: Floats
    parameters: Mapping[str, Parameter]
    project: Callable[[int], Projection]
    caveat: str = ""
    credit: float = 1.0
    findings: Sequence[Finding] = ()


@dataclass(frozen=True)
class GroupEstimate:
    """A model's fit to a group of populations.

    Parameters
    ----------
    estimates : sequence of Estimate
        One for each population of the group, in the group's order.
    shared : mapping of str to Parameter, optional
        Parameters that belong to no single population. Only a model of the scope "all" may have any.

    Examples
    --------
    >>> import numpy as np
    >>> from mortality.models import Estimate, GroupEstimate, Parameter, Projection
    >>> log_rate = np.log([[0.011, 0.010], [0.021, 0.020]])
    >>> one = Estimate(log_rate, {}, lambda horizon: Projection(np.tile(log_rate[:, -1:], horizon)))
    >>> group = GroupEstimate([one, one], shared={"drift": Parameter((), 0.0, "common drift")})
    >>> len(group.estimates)
    2
    """

    estimates: Sequence[Estimate]
    shared: Mapping[str, Parameter] = field(default_factory=dict)
