"""Validating every estimate as it is made, so that a faulty model fails alone, with a clear reason."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from mortality.arrays import Floats
from mortality.estimates.estimate import Estimate, GroupEstimate, Parameter
from mortality.forecasting.error import Projection, SurfaceTerm, Term
from mortality.forecasting.history import historical_error
from mortality.messages.finding import Finding
from mortality.panel.population import Population

# Beyond this, a rate is 0 or infinite in the single precision of the store.
_MAX_LOG_RATE = 80
# Only if the median observed rate is at least this can every forecast rate be over 1.
_HIGH_RATE = 0.5
_RESERVED_DIMS = ("country", "sex", "model")


class ContractError(ValueError):
    """A model gave something other than what its base class asks for."""


def validated(name: str, result: object, group: Sequence[Population]) -> GroupEstimate:
    """The result with its parameters labelled, and with projections that are validated when they are made."""
    if not isinstance(result, GroupEstimate) or len(result.estimates) != len(group):
        raise ContractError(
            f"{name} must give a GroupEstimate with an Estimate for each of its {len(group)} populations"
        )
    estimates = [
        _estimate(name, each, population) for each, population in zip(result.estimates, group, strict=True)
    ]
    if twice := sorted({own for each in estimates for own in each.parameters} & set(result.shared)):
        raise ContractError(f"{name} has both a shared parameter and a population's own named {twice[0]!r}")
    return GroupEstimate(estimates, _labelled(name, result.shared, group[0], reserved=()))


def _estimate(name: str, estimate: object, population: Population) -> Estimate:
    if not isinstance(estimate, Estimate):
        raise ContractError(f"{name} must give an Estimate; it gave {type(estimate).__name__}")
    log_fitted = _of_shape(name, "log_fitted", estimate.log_fitted, population, year=population.years.size)
    if np.isinf(log_fitted[population.has_age]).any():
        raise ContractError(f"{name} gave fitted log rates that are not finite")

    def project(horizon: int) -> Projection:
        return _projection(name, estimate.project(horizon), population, horizon)

    parameters = _labelled(name, estimate.parameters, population, _RESERVED_DIMS)
    findings = tuple(estimate.findings)
    if estimate.caveat:  # the text with which a user's own model gives a warning
        findings = (Finding.warning("caveat", str(estimate.caveat)), *findings)
    return Estimate(log_fitted, parameters, project, credit=float(estimate.credit), findings=findings)


def _projection(name: str, projection: object, population: Population, horizon: int) -> Projection:
    if not isinstance(projection, Projection):
        raise ContractError(f"{name}'s project must give a Projection; it gave {type(projection).__name__}")
    log_rate = _of_shape(name, "a forecast", projection.log_rate, population, horizon=horizon)
    if not (np.abs(log_rate[population.has_age]) < _MAX_LOG_RATE).all():
        raise ContractError(f"{name} gave forecast rates that are not all finite and positive")
    ages = population.has_age
    starts_above_one = (log_rate[ages, 0] > 0).all()
    if starts_above_one and np.median(population.log_rate[ages, -1]) < np.log(_HIGH_RATE):
        raise ContractError(
            f"{name} gave forecast log rates that are all above 0: are they rates, and not logs?"
        )
    errors = projection.errors
    if isinstance(errors, np.ndarray):
        errors = [
            SurfaceTerm(_of_shape(name, "standard errors", errors, population, horizon=horizon)[..., None])
        ]
    errors = errors or historical_error(population, horizon)
    for term in errors:
        if not isinstance(term, Term):
            raise ContractError(
                f"{name}'s errors must be standard errors, or an index's `errors`; got {type(term).__name__}"
            )
        variance = _of_shape(name, "an error", term.variance(), population, horizon=horizon)
        if not np.isfinite(variance[population.has_age]).all():
            raise ContractError(f"{name} gave a forecast whose variance is not finite")
    return replace(projection, log_rate=log_rate, errors=errors)


def _of_shape(name: str, what: str, values: Floats, population: Population, **along: int) -> Floats:
    values = np.asarray(values, dtype=float)
    wanted = (population.ages.size, *along.values())
    if values.shape != wanted:
        raise ContractError(
            f"{name} gave {what} of shape {values.shape}, where (age, {next(iter(along))}) is {wanted}"
        )
    return values


def _labelled(
    model: str, parameters: Mapping[str, Parameter], population: Population, reserved: Sequence[str]
) -> dict[str, Parameter]:
    result = {}
    for name, parameter in parameters.items():
        if not isinstance(parameter, Parameter):
            raise ContractError(
                f"{model}'s parameter {name} must be a Parameter; it is {type(parameter).__name__}"
            )
        values = np.asarray(parameter.values)
        dims = (parameter.dims,) if isinstance(parameter.dims, str) else tuple(parameter.dims)
        if len(set(dims)) < len(dims):
            raise ContractError(
                f"{model}'s parameter {name} has one dimension twice; give the second another name"
            )
        if values.ndim != len(dims) or values.dtype.kind not in "biuf":
            raise ContractError(
                f"{model}'s parameter {name} must be numbers along {dims}; its shape is {values.shape}"
            )
        given = {"age": population.ages, "year": population.years, **parameter.coords}
        sizes = zip(dims, values.shape, strict=True)
        coords = {
            dim: np.asarray(given[dim]) if dim in given else np.arange(1, size + 1) for dim, size in sizes
        }
        if values.shape != (wanted := tuple(labels.size for labels in coords.values())):
            raise ContractError(
                f"{model}'s parameter {name} has the shape {values.shape}, where {dims} is {wanted}"
            )
        result[name] = Parameter(dims, values, str(parameter.long_name), str(parameter.units), coords)
    all_dims = {dim for parameter in result.values() for dim in parameter.dims}
    # Names become folders of the store.
    wrong = [name for name in [*result, *all_dims] if not str(name).isidentifier()]
    wrong += result.keys() & {*all_dims, *_RESERVED_DIMS}
    wrong += all_dims & set(reserved)
    if wrong:
        raise ContractError(
            f"{model} cannot name a parameter or its dimension {wrong[0]!r}: it is taken, or not a word"
        )
    return result
