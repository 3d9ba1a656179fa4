"""The recommended forecast: a weighted combination of other models' log rates.

A member's `credit` is its credibility factor, from 0 to 1. A forecast's `aftermath` is the excess mortality that
persists after a pandemic or other shock.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Self

import numpy as np
from pydantic import Field, model_validator
from scipy.optimize import isotonic_regression, nnls

from mortality.arrays import Bools, Floats, Ints
from mortality.calibration.sample import (
    PastForecast,
    band_of,
    cell_precision,
    interpolate_bands,
    known_errors,
)
from mortality.constants import RECOMMENDED_MODEL
from mortality.estimates.combiner import MemberFits, Weights
from mortality.estimates.estimate import Estimate, Parameter
from mortality.estimates.origin_fit import FitsByOrigin, OriginFit, Unfitted
from mortality.forecasting.error import Projection
from mortality.forecasting.jump_off import jump_off_shift
from mortality.forecasting.smoothing import whittaker
from mortality.messages.finding import Finding, joined_messages
from mortality.model_api.combination import Combination
from mortality.panel.population import Key, Population

# The horizon at which a member has half of its full weight.
_HALF_WEIGHT_HORIZON = 2.0
# A member's deviation from the base grows freely for 10 years, and not at all after 20. Few backtests reach that
# far, and a network's trend is unreliable far outside its training years.
_DAMPING_START = 10
_DAMPING_END = 20
_STORED_HORIZONS = 35
# The age bands from this age on have their weights estimated apart from the younger bands.
_FIRST_OLDER_AGE = 50
# With this many earlier origins, or this many past forecasts, the credibility of the estimated weights is halved.
_PRIOR_ORIGINS = 3
_PRIOR_FORECASTS = 10
# The prior weight of a member, relative to that of the base.
_PRIOR_RATIO = 3 / 7
# The weight of an earlier origin's errors halves in this many years.
_HALF_LIFE = 10
# An error in log rates that is too small to matter. It keeps the scaling of errors finite.
_NEGLIGIBLE_ERROR = 0.02
# From this age, the log rate must rise by at least this much with each year of age.
_FIRST_RISING_AGE = 40
_MIN_RISE = 0.005


class Blend(Combination):
    """The recommended forecast: a calibrated combination of other models, weighted by their backtests.

    With y the forecast log death rate at age x and horizon h,

        y(x, h) = y_base(x, h) + sum over the other members m of c_m * w_m(x) * g(h) * d_m(x, h).

    The first member is the base. d_m is y_m - y_base, smoothed over ages, with its growth damped between
    horizons 10 and 20. g(h) = h / (h + 2), constant after 20 years, makes the forecast start from the base's last
    rates without a jump. c_m, from 0 to 1, is the member's credibility for the population: a network has none
    if it was trained on few populations. The weights w_m minimise the error of each age band's mean log rate in
    the backtests that are known at the origin. They are shrunk toward 70/30, with a credibility of at most
    n / (n + 3) for n origins. From age 40 the rates are then made to rise with age.

    The forecast error is the base's, calibrated on the combination's backtests. A portfolio follows the blend of
    its reference, as in `relational`.

    References
    ----------
    This model is our own. It combines `credibility` with `deep6`, the network of Richman and Wüthrich.

    Examples
    --------
    >>> import mortality as mt
    >>> blend = mt.model("blend", members=["credibility", "lc_svd"], backtests=1)
    >>> fit = blend.fit(mt.simulated_world(2, years=(1980, 2019)))
    >>> fit.parameters["weight"].dims
    ('origin', 'member', 'age_band', 'horizon')
    """

    name = RECOMMENDED_MODEL

    members: tuple[str, ...] = Field(
        ("credibility", "deep6"), min_length=2, description="the models to combine; the first is the base"
    )

    @model_validator(mode="after")
    def _check_members(self) -> Self:
        if len(set(self.members)) < len(self.members) or self.name in self.members:
            raise ValueError("the members must be different models, and not blend itself")
        if others := sorted(set(self.member_options) - set(self.members)):
            raise ValueError(f"member_options names {others[0]}, which is not a member")
        return self

    def learn_weights(self, members: MemberFits) -> Weights:
        fits = [members[name] for name in self.members]
        return {origin: _estimate_weights(fits, origin, _ages(fits[0])) for origin in fits[0]}

    def combine(self, members: MemberFits, weights: Weights) -> FitsByOrigin:
        ages = _ages(members[self.members[0]])
        bands, first = np.unique(band_of(ages), return_index=True)
        effective_weights: dict[int, Floats] = {}
        combined = {}
        for origin, by_band in weights.items():
            fits = [members[name][origin] for name in self.members]
            blended = self._at_origin(fits, interpolate_bands(by_band, bands, ages))
            credits = [max((each.credit for each in fit.estimates.values()), default=0) for fit in fits]
            effective_weights[origin] = by_band * credits
            shared = {"weight": self._weight_parameter(effective_weights, ages[first])}
            combined[origin] = replace(blended, shared=shared)
        return combined

    def _at_origin(self, fits: Sequence[OriginFit], weights: Floats) -> OriginFit:
        estimates: dict[Key, Estimate] = {}
        unfitted: Unfitted = {}
        for key, population in fits[0].populations.items():
            if obstacle := self._member_obstacle(fits, key):
                unfitted[key] = obstacle
                continue
            base = fits[0].estimates[key]
            others = [fit.estimates.get(key) for fit in fits[1:]]
            credit = Parameter(
                ("member",),
                np.array([1.0, *(other.credit if other else 0.0 for other in others)]),
                "credibility of the member for this population",
                coords={"member": np.array(self.members)},
            )
            project = partial(self._project, population, base, others, weights)
            findings = self._member_findings(fits, key)
            estimates[key] = Estimate(base.log_fitted, {"credit": credit}, project, findings=findings)
        return replace(fits[0], estimates=estimates, unfitted=unfitted)

    def _member_obstacle(self, fits: Sequence[OriginFit], key: Key) -> Finding | None:
        """A blend without its base, or with a failed member, would be another model under the same name."""
        for name, fit in zip(self.members, fits, strict=True):
            if fit.state(key) == "failed" or (fit is fits[0] and fit.state(key) == "skipped"):
                return fit.findings(key)[0].inherited_from(f"member {name}")
        return None

    def _member_findings(self, fits: Sequence[OriginFit], key: Key) -> list[Finding]:
        """The findings on the members that have weight in the population's forecast, and on those skipped."""
        findings = []
        for name, fit in zip(self.members, fits, strict=True):
            if key not in fit.estimates:
                text = f"The blend is made without {name}, which was skipped."
                findings.append(
                    Finding.warning("member_skipped", text, detail=joined_messages(fit.findings(key)))
                )
            elif fit is fits[0] or fit.estimates[key].credit > 0:
                findings += [finding.inherited_from(f"member {name}") for finding in fit.findings(key)]
        return findings

    def _project(
        self,
        population: Population,
        base: Estimate,
        others: Sequence[Estimate | None],
        weights: Floats,
        horizon: int,
    ) -> Projection:
        start = base.project(horizon)
        deviations = np.stack([_deviation(start, other, population.ages) for other in others], axis=-1)
        log_rate = start.log_rate + (deviations * weights[:, None, 1:]).sum(axis=-1)
        log_rate += np.nan_to_num(jump_off_shift(self.jump_off, population, base.log_fitted))[:, None]
        return replace(start, log_rate=_rising_with_age(log_rate, population.ages), indexes={})

    def _weight_parameter(self, weights: Mapping[int, Floats], first_ages: Ints) -> Parameter:
        values = np.array(list(weights.values())).swapaxes(1, 2)[..., None] * _phase_in(_STORED_HORIZONS)
        values[:, 0] = 1 - values[:, 1:].sum(axis=1)
        coords = {
            "origin": np.array(list(weights)),
            "member": np.array(self.members),
            "age_band": first_ages,
            "horizon": np.arange(1, _STORED_HORIZONS + 1),
        }
        return Parameter(tuple(coords), values, "weight of the member, in logs", coords=coords)


def _ages(fits: FitsByOrigin) -> Ints:
    return fits[max(fits)].ages


def _phase_in(horizon: int) -> Floats:
    """The share g(h) of its full weight that a member has at each horizon."""
    h = np.minimum(np.arange(1, horizon + 1), _DAMPING_END)
    return h / (h + _HALF_WEIGHT_HORIZON)


def _deviation(base: Projection, member: Estimate | None, ages: Ints) -> Floats:
    """The member's c * g(h) * d(x, h) by (age, horizon). It is 0 where the member has no forecast."""
    if member is None or not member.credit:
        return np.zeros(base.log_rate.shape)
    horizon = base.log_rate.shape[1]
    # Compare trends net of the post-pandemic excess, or members that omit those years would cancel it.
    gap = member.credit * (member.project(horizon).without_aftermath() - base.without_aftermath())
    # Smoothing keeps the base's fine detail, such as single cohorts, and drops the member's roughness.
    penalty = np.interp(ages[:-2], [0, 2, 20, 40], [0.0, 3.0, 10.0, 100.0]) / np.diff(ages)[1:] ** 4
    known = np.isfinite(gap[:, 0])
    gap = whittaker(np.nan_to_num(gap), known.astype(float), penalty) * known[:, None]
    damping = np.interp(np.arange(1, horizon + 1), [_DAMPING_START, _DAMPING_END], [1.0, 0.0])
    return np.cumsum(np.diff(gap, axis=1, prepend=0.0) * damping, axis=1) * _phase_in(horizon)


def _estimate_weights(members: Sequence[FitsByOrigin], origin: int, ages: Ints) -> Floats:
    """The full weights w by (band, member). They are non-negative and sum to 1."""
    n = len(members)
    first = np.unique(band_of(ages), return_index=True)[1]
    prior = np.append(1.0, np.full(n - 1, _PRIOR_RATIO)) / (1 + (n - 1) * _PRIOR_RATIO)
    forecasts = known_errors(members[0], origin)
    if not forecasts:
        return np.tile(prior, (first.size, 1))
    # By earlier origin, the sums of squares and cross products of the members' errors in each band.
    products: dict[int, Floats] = defaultdict(lambda: np.zeros((first.size, n, n)))
    for forecast in forecasts:
        others = [fits[forecast.origin].estimates.get(forecast.key) for fits in members[1:]]
        errors = _band_errors(forecast, others, ages)
        # Scaled so that their squares are about the absolute errors, and one crisis does not dominate.
        errors /= np.sqrt(np.sqrt((errors**2).mean(axis=2, keepdims=True)) + _NEGLIGIBLE_ERROR)
        products[forecast.origin] += errors.swapaxes(1, 2) @ errors
    # Each origin gives one estimate, however many years have tested it, and recent origins count more.
    by_origin = [_band_weights(each, ages[first] >= _FIRST_OLDER_AGE, prior) for each in products.values()]
    recency = [0.5 ** ((origin - earlier) / _HALF_LIFE) for earlier in products]
    estimated = np.average(by_origin, axis=0, weights=recency)
    origins, cases = len(products), len(forecasts)
    credibility = origins / (origins + _PRIOR_ORIGINS) * cases / (cases + _PRIOR_FORECASTS)
    return prior + credibility * (estimated - prior)


def _band_weights(products: Floats, is_older: Bools, prior: Floats) -> list[Floats]:
    """Each band's weights, halfway between its own optimum and that of all the younger or all the older bands."""
    weights = []
    for band, older in zip(products, is_older, strict=True):
        pooled = _optimal_weights(products[is_older == older].sum(axis=0), prior)
        weights.append((pooled + _optimal_weights(band, pooled)) / 2)
    return weights


def _band_errors(forecast: PastForecast, others: Sequence[Estimate | None], ages: Ints) -> Floats:
    """The error of each band's mean log rate by (band, year, member), if the member had all the weight."""
    error, noise = forecast.error
    deviations = [forecast.at_test_years(_deviation(forecast.projection, other, ages)) for other in others]
    errors = np.stack([error, *(error - deviation for deviation in deviations)], axis=-1)
    first = np.unique(band_of(ages), return_index=True)[1]
    precision = cell_precision(noise)[..., None]
    total = np.add.reduceat(precision * np.nan_to_num(errors), first)
    return total / np.maximum(np.add.reduceat(precision, first), 1e-9)


def _optimal_weights(products: Floats, default: Floats) -> Floats:
    """The w >= 0 with sum 1 that minimises w' products w, or `default` if the members' errors are all equal."""
    if not np.ptp(products) > 1e-9 * np.abs(products).max(initial=0.0):
        return default
    root = np.linalg.cholesky(products / np.trace(products) + 1e-6 * np.eye(len(products))).T
    weights = nnls(np.vstack([root, np.ones(len(root))]), np.append(np.zeros(len(root)), 1.0))[0]
    return weights / weights.sum()


def _rising_with_age(log_rate: Floats, ages: Ints) -> Floats:
    """The nearest surface that rises with age from 40 on. Trends by age can cross when extended for decades."""
    adult = np.flatnonzero((ages >= _FIRST_RISING_AGE) & np.isfinite(log_rate[:, 0]))
    min_rise = _MIN_RISE * ages[adult]
    excess = log_rate[adult] - min_rise[:, None]
    for h in np.flatnonzero((np.diff(excess, axis=0) < 0).any(axis=0)):
        log_rate[adult, h] = isotonic_regression(excess[:, h]).x + min_rise
    return log_rate
