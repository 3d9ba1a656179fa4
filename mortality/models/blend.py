"""The recommended forecast: y = y_base + sum over members of w_m(x, h) * (y_m - y_base), in logs.

The first member is the base. The others' weights start near 0 and grow with the horizon, so the forecast
leaves the base's denoised last rates without a step. The weights are learned by age band from the
backtest errors known at the origin, and shrunk toward 70% for the base beside one member.
A portfolio follows its reference's blend, as in `relational`.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import compress
from typing import Self

import numpy as np
from pydantic import Field, model_validator
from scipy.optimize import isotonic_regression, nnls

from mortality.arrays import Floats, Ints
from mortality.calibration.sample import PastForecast, band_of, known_cases, over_ages
from mortality.estimates.data_findings import joined_caveats
from mortality.estimates.estimate import Estimate, Parameter
from mortality.estimates.estimator import Weights
from mortality.estimates.origin_fit import History, OriginFit, Problems
from mortality.forecasting.error import Projection
from mortality.forecasting.jump_off import jump_off_shift
from mortality.forecasting.smoothing import whittaker
from mortality.model_api.combination import Combination
from mortality.panel.population import Key, Population
from mortality.portfolios.following import following

_RAMP = 2.0  # the horizon at which a member has half its weight
# A member's departure from the base grows freely for 10 years and not at all after 20: few backtests
# vouch for it there, and a network's trend runs wild far outside its training years.
_FREE, _FROZEN = 10, 20
_STORED_HORIZONS = 35
_PENSION_AGES = 50  # bands from this age on learn their weights apart from the younger ones
# Each earlier origin shows one era. With this many origins, and this many forecasts, evidence has half the say.
_PRIOR_ORIGINS, _PRIOR_CASES = 3, 10
_PRIOR_RATIO = 3 / 7  # before any evidence, a member's weight over the base's
_HALF_LIFE = 10  # years, of an earlier origin's say in the weights
_SMALL_ERROR = 0.02
_RISING_FROM, _LEAST_RISE = 40, 0.005


class Blend(Combination):
    """The recommended forecast: a calibrated combination of other models, with learned weights."""

    name = "blend"

    members: tuple[str, ...] = Field(
        ("credibility", "deep6"), min_length=2, description="the models to combine; the first is the base"
    )

    @model_validator(mode="after")
    def _members_make_sense(self) -> Self:
        if len(set(self.members)) < len(self.members) or self.name in self.members:
            raise ValueError("the members must be different models, and not blend itself")
        if strangers := sorted(set(self.member_options) - set(self.members)):
            raise ValueError(f"member_options names {strangers[0]}, which is not a member")
        return self

    def weigh(self, members: Mapping[str, History]) -> Weights:
        histories = [members[name] for name in self.members]
        return {origin: _learn_weights(histories, origin, _ages(histories[0])) for origin in histories[0]}

    def combine(self, members: Mapping[str, History], weights: Weights) -> History:
        ages = _ages(members[self.members[0]])
        bands, first = np.unique(band_of(ages), return_index=True)
        heeded: dict[int, Floats] = {}
        result = {}
        for origin, learned in weights.items():
            fits = [members[name][origin] for name in self.members]
            blended = self._at_origin(fits, over_ages(learned, bands, ages))
            heeded[origin] = learned * [
                max((e.credit for e in fit.estimates.values()), default=0) for fit in fits
            ]
            result[origin] = replace(blended, shared={"weight": self._stored(heeded, ages[first])})
        return result

    def with_portfolios(self, fitted: OriginFit) -> OriginFit:
        return following(fitted)

    def _at_origin(self, fits: Sequence[OriginFit], weights: Floats) -> OriginFit:
        estimates: dict[Key, Estimate] = {}
        problems: Problems = {}
        for key, population in fits[0].populations.items():
            status = [(name, *fit.status(key)) for name, fit in zip(self.members, fits, strict=True)]
            # A blend without its base, or with a broken member, would be another model under this name.
            fatal = [
                each for each in status if each[1] == "failed" or (each is status[0] and each[1] != "ok")
            ]
            if fatal:
                problems[key] = fatal[0][1], "its member {} has the state {}: {}".format(*fatal[0])
                continue
            base, *others = (fit.estimates.get(key) for fit in fits)
            assert base is not None
            heeded = [True, *(other is None or other.credit > 0 for other in others)]
            caveat = joined_caveats(
                f"{name}: {reason}" if state == "ok" else f"made without {name}, which was skipped: {reason}"
                for name, state, reason in compress(status, heeded)
                if reason
            )
            credit = [1.0, *(other.credit if other else 0.0 for other in others)]
            about = "how far the member is heeded for this population"
            parameters = {
                "credit": Parameter(
                    ("member",), np.array(credit), about, coords={"member": np.array(self.members)}
                )
            }
            project = partial(self._project, population, base, others, weights)
            estimates[key] = Estimate(base.log_fitted, parameters, project, caveat)
        return replace(fits[0], estimates=estimates, problems=problems)

    def _project(
        self,
        population: Population,
        base: Estimate,
        others: Sequence[Estimate | None],
        weights: Floats,
        horizon: int,
    ) -> Projection:
        start = base.project(horizon)
        departures = np.stack([_departure(start, other, population.ages) for other in others], axis=-1)
        log_rate = start.log_rate + (departures * weights[:, None, 1:]).sum(axis=-1)
        log_rate += np.nan_to_num(jump_off_shift(self.jump_off, population, base.log_fitted))[:, None]
        return replace(start, log_rate=_rising(log_rate, population.ages), indexes={})

    def _stored(self, weights: Mapping[int, Floats], first_ages: Ints) -> Parameter:
        values = np.array(list(weights.values())).swapaxes(1, 2)[..., None] * _ramp(_STORED_HORIZONS)
        values[:, 0] = 1 - values[:, 1:].sum(axis=1)
        coords = {"origin": np.array(list(weights)), "member": np.array(self.members), "age_band": first_ages}
        coords["horizon"] = np.arange(1, _STORED_HORIZONS + 1)
        return Parameter(tuple(coords), values, "weight of the member, in logs", coords=coords)


def _ages(history: History) -> Ints:
    return history[max(history)].ages


def _ramp(horizon: int) -> Floats:
    ahead = np.minimum(np.arange(1, horizon + 1), _FROZEN)
    return ahead / (ahead + _RAMP)


def _departure(base: Projection, member: Estimate | None, ages: Ints) -> Floats:
    """A member's (age, horizon) pull on the base at full weight; 0 where the member has no forecast."""
    if member is None or not member.credit:
        return np.zeros(base.log_rate.shape)
    horizon = base.log_rate.shape[1]
    # A member that has not read the shock years must not talk the base out of what they left.
    gap = member.credit * (member.project(horizon).without_aftermath() - base.without_aftermath())
    # Smoothing keeps the base's fine detail, such as single cohorts, and drops the member's roughness.
    stiffness = np.interp(ages[:-2], [0, 2, 20, 40], [0.0, 3.0, 10.0, 100.0]) / np.diff(ages)[1:] ** 4
    known = np.isfinite(gap[:, 0])
    gap = whittaker(np.nan_to_num(gap), known.astype(float), stiffness) * known[:, None]
    growth = np.interp(np.arange(1, horizon + 1), [_FREE, _FROZEN], [1.0, 0.0])
    return np.cumsum(np.diff(gap, axis=1, prepend=0.0) * growth, axis=1) * _ramp(horizon)


def _learn_weights(histories: Sequence[History], origin: int, ages: Ints) -> Floats:
    """(band, member) weights at full ramp. They are non-negative and sum to 1."""
    n, first = len(histories), np.unique(band_of(ages), return_index=True)[1]
    products: dict[int, Floats] = defaultdict(lambda: np.zeros((first.size, n, n)))
    cases = known_cases(histories[0], origin)
    for case in cases:
        errors = _band_errors(
            case, [history[case.origin].estimates.get(case.key) for history in histories[1:]], ages
        )
        # Scaled so that their squares are about the absolute errors, and a crisis does not decide alone.
        errors /= np.sqrt(np.sqrt((errors**2).mean(axis=2, keepdims=True)) + _SMALL_ERROR)
        products[case.origin] += errors.swapaxes(1, 2) @ errors
    prior = np.append(1.0, np.full(n - 1, _PRIOR_RATIO)) / (1 + (n - 1) * _PRIOR_RATIO)
    if not cases:
        return np.tile(prior, (first.size, 1))
    # Each origin has one vote, however many years have tested it, and recent ones count more.
    older, votes = ages[first] >= _PENSION_AGES, []
    for era in products.values():
        broad = [_least_error(era[older == side].sum(axis=0), prior) for side in older]
        votes.append([(wide + _least_error(own, wide)) / 2 for own, wide in zip(era, broad, strict=True)])
    learned = np.average(votes, axis=0, weights=[0.5 ** ((origin - era) / _HALF_LIFE) for era in products])
    trust = len(products) / (len(products) + _PRIOR_ORIGINS) * len(cases) / (len(cases) + _PRIOR_CASES)
    return prior + trust * (learned - prior)


def _band_errors(case: PastForecast, others: Sequence[Estimate | None], ages: Ints) -> Floats:
    """(band, year, member) errors if the member had all the weight. A band's mean is what a life table feels."""
    error, noise = case.error
    errors = [
        error,
        *(error - case.at_test_years(_departure(case.projection, other, ages)) for other in others),
    ]
    first, precision = (
        np.unique(band_of(ages), return_index=True)[1],
        np.nan_to_num(1 / (noise + 0.01))[..., None],
    )
    total = np.add.reduceat(precision * np.nan_to_num(np.stack(errors, axis=-1)), first)
    return total / np.maximum(np.add.reduceat(precision, first), 1e-9)


def _least_error(products: Floats, without_evidence: Floats) -> Floats:
    """The w >= 0 with sum 1 that minimises w' products w."""
    if not np.ptp(products) > 1e-9 * np.abs(products).max(initial=0.0):  # no errors, or all the same
        return without_evidence
    root = np.linalg.cholesky(products / np.trace(products) + 1e-6 * np.eye(len(products))).T
    weights = nnls(np.vstack([root, np.ones(len(root))]), np.append(np.zeros(len(root)), 1.0))[0]
    return weights / weights.sum()


def _rising(log_rate: Floats, ages: Ints) -> Floats:
    """The nearest surface that rises with age from 40 on. Trends by age, extended for decades, can cross."""
    adult = np.flatnonzero((ages >= _RISING_FROM) & np.isfinite(log_rate[:, 0]))
    least = _LEAST_RISE * ages[adult]
    excess = log_rate[adult] - least[:, None]
    for h in np.flatnonzero((np.diff(excess, axis=0) < 0).any(axis=0)):
        log_rate[adult, h] = isotonic_regression(excess[:, h]).x + least
    return log_rate
