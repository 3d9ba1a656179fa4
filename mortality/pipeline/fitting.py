"""Fitting on a worker: from a unit to the bytes of its result."""

import hashlib
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mortality.fingerprint import fitting_code
from mortality.forecasting.jump_off import SMOOTHED_YEARS
from mortality.models.base import Estimate
from mortality.models.fitted import UnitResult, run_unit
from mortality.models.units import Unit, failure_reason
from mortality.pipeline.codec import Projected, encode


@dataclass(frozen=True, eq=False)
class Order:
    """A unit, and the year to forecast it to. Only the `final` fit keeps parameters and fitted rates."""

    unit: Unit
    until: int
    final: bool

    @cached_property
    def key(self) -> str:
        """A hash of all that the result depends on: data, options, seed and code."""
        model = self.unit.model
        places = [(p.digest, p.pooled, p.region * model.pooled) for p in self.unit.group] + [
            p.in_shocks.digest for p in self.unit.group if p.in_shocks and model.reads_shocks
        ]
        parts = fitting_code(), model.name, model.model_dump_json(), self.unit.seed, self.until, self.final
        return hashlib.sha256(repr((parts, places)).encode()).hexdigest()[:32]

    @property
    def cost(self) -> float:
        """Rough seconds, for a model's cost on 60 years of data."""
        return self.unit.model.cost * sum(population.years.size for population in self.unit.group) / 60


@dataclass(frozen=True)
class Delivery:
    payload: bytes
    failed: bool


def fit_orders(orders: Sequence[Order]) -> list[Delivery]:
    return [_fit(order) for order in orders]


def failed_delivery(order: Order, reason: str) -> Delivery:
    return Delivery(encode(UnitResult(failures={p.key: reason for p in order.unit.group})), failed=True)


def _fit(order: Order) -> Delivery:
    started = time.perf_counter()
    result = run_unit(order.unit)
    estimates, failures = {}, dict(result.failures)
    for population in order.unit.group:
        if estimate := result.estimates.get(population.key):
            try:
                estimates[population.key] = _kept(estimate, order.until - population.last_year, order.final)
            except Exception as error:
                failures[population.key] = failure_reason(error)
    shared = dict(result.shared) if order.final else {}
    return Delivery(
        encode(UnitResult(estimates, failures, shared, time.perf_counter() - started)), bool(failures)
    )


def _kept(estimate: Estimate, horizon: int, final: bool) -> Estimate:
    projection = estimate.project(horizon)
    errors = [replace(term, loading=term.loading.astype(np.float32)) for term in projection.errors]
    project = Projected(replace(projection, errors=errors))
    if final:
        return replace(estimate, parameters=dict(estimate.parameters), project=project)
    # A combination's jump-off needs these last years.
    return replace(
        estimate, log_fitted=estimate.log_fitted[:, -SMOOTHED_YEARS:], parameters={}, project=project
    )
