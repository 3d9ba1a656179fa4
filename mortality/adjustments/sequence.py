"""Every adjustment between a model's raw forecast and the stored one, in order.

`adjusted_estimates` makes these, for one group of populations at one origin:

1. Validation (`validation`). A result of the wrong form fails. A forecast without errors gets those of a
   random walk.
2. Regrouping (`regrouping`). A fit to single ages is put back into the data's age groups.
3. Jump-off (`jump_off`). The forecast is shifted to start from the actual or smoothed last rates, if asked.
4. Padding (`ages`). The result is put on all the ages of the panel, with NaN at those that were not fitted.

`ensemble_mean` makes the next, once every member of an ensemble is fitted:

5. Ensemble mean. The members' log rates are averaged.

`final_forecasts` makes the rest, which need the fits at several origins:

6. Combination (`Combiner.combine`). `blend` weights its members, applies its own jump-off, and makes rates rise
   with age. `relational` applies its own jump-off.
7. Calibration (`calibration.variance` and `calibration.shares`). The forecast variance, and its correlation
   between populations, are matched to the backtest errors. The central forecast stays as it is.
8. Long-term rate (`long_term`). Improvement rates converge to the rate that the user assumes, if any.
9. Parts (`portfolios.parts`). In a combination or a network, a part's forecast becomes a ratio to its whole's.
10. Portfolios (`portfolios.following`). In a combination, a portfolio's forecast becomes a ratio to its
    reference's.

A run keeps its fits in single precision between steps 4 and 5.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from mortality.adjustments.ages import closing_age_findings, on_all_ages, without_closing_age
from mortality.adjustments.jump_off import with_jump_off
from mortality.adjustments.long_term import with_long_term_rate
from mortality.adjustments.regrouping import regrouped
from mortality.adjustments.validation import validated
from mortality.calibration.model import ModelCalibration, calibrated_fit, combined_fits
from mortality.estimates.combiner import Combiner, MemberFits
from mortality.estimates.data_findings import data_findings, has_few_deaths, has_short_series
from mortality.estimates.estimate import Estimate, GroupEstimate
from mortality.estimates.estimator import Estimator
from mortality.estimates.labels import stack_members
from mortality.estimates.origin_fit import FitsByOrigin, OriginFit
from mortality.forecasting.error import Projection
from mortality.lifetables.ungrouping import SingleAges, ungroup
from mortality.messages.finding import distinct
from mortality.panel.population import Population
from mortality.portfolios.following import follow_references
from mortality.portfolios.parts import follow_wholes


def adjusted_estimates(model: Estimator, given: Sequence[Population], seed: int) -> GroupEstimate:
    """Fit the model to the populations, and make steps 1 to 4."""
    # These copies hold the filled rates and other cached arrays, which are then freed with the fit.
    complete = [without_closing_age(population) for population in given]
    fitted_ages = model.covers(complete[0].ages) & np.any([each.has_age for each in complete], axis=0)
    group = [population.at_ages(fitted_ages) for population in complete]
    result = _in_the_datas_age_groups(model, group, seed)
    short_series = all(map(has_short_series, given))
    estimates = []
    for original, population, estimate in zip(given, group, result.estimates, strict=True):
        estimate = with_jump_off(estimate, model.jump_off, population)
        estimate = on_all_ages(estimate, fitted_ages, population.has_age)
        findings = distinct(
            estimate.findings, closing_age_findings(original), data_findings(model, population, short_series)
        )
        # `credit` multiplies the estimate's weight in a combination.
        reliable = model.suits_few_deaths or not has_few_deaths(population)
        estimates.append(replace(estimate, findings=findings, credit=estimate.credit if reliable else 0.0))
    return replace(result, estimates=estimates)


def _in_the_datas_age_groups(model: Estimator, group: Sequence[Population], seed: int) -> GroupEstimate:
    single_ages = SingleAges.of(group) if model.ungroups else None
    if not single_ages:
        return validated(model.name, model.estimate(group, seed), group)
    ungrouped, weights = zip(*(ungroup(population, single_ages) for population in group), strict=True)
    result = validated(model.name, model.estimate(list(ungrouped), seed), ungrouped)
    estimates = [
        regrouped(estimate, population, single_ages, weight)
        for estimate, population, weight in zip(result.estimates, ungrouped, weights, strict=True)
    ]
    return replace(result, estimates=estimates)


def ensemble_mean(members: Sequence[Estimate]) -> Estimate:
    """Step 5. The members differ only in their seed, so the first member's forecast error serves for all."""
    if len(members) == 1:
        return members[0]

    def project(horizon: int) -> Projection:
        projections = [member.project(horizon) for member in members]
        log_rate = np.mean([projection.log_rate for projection in projections], axis=0)
        return replace(projections[0], log_rate=log_rate, indexes={})

    return Estimate(
        np.mean([member.log_fitted for member in members], axis=0),
        stack_members([member.parameters for member in members]),
        project,
        credit=members[0].credit,
        findings=distinct(*(member.findings for member in members)),
    )


def final_forecasts(
    model: Estimator, members: MemberFits, calibration: ModelCalibration, gaps: FitsByOrigin
) -> Iterator[OriginFit]:
    """Steps 6 to 10, at each origin of the calibration. `gaps` is empty if no part follows a whole.

    Only the last origin gets the long-term rate. The user chose it with today's knowledge, so a backtest of it
    would not be out of sample.
    """
    fits = combined_fits(model, members, calibration.weights)
    for origin in calibration.variances:
        fitted = calibrated_fit(fits, members, origin, calibration)
        if model.long_term and origin == max(fits):
            fitted = with_long_term_rate(fitted, model.long_term)
        if gaps:
            fitted = follow_wholes(fitted, gaps[origin])
        if isinstance(model, Combiner):
            fitted = follow_references(fitted)
        yield fitted
