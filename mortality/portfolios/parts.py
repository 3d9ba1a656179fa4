"""The forecasts of parts, from the finished forecasts of their wholes and the estimates of their gaps."""

from dataclasses import replace
from functools import cache

import numpy as np

from mortality.estimates.estimate import Estimate
from mortality.estimates.failures import MODEL_FAULTS, failed, failure_reason
from mortality.estimates.origin_fit import OriginFit
from mortality.portfolios.linking import linked, reference_obstacle
from mortality.simulation.future import AddingUp


def follow_wholes(fitted: OriginFit, gaps: OriginFit) -> OriginFit:
    """Replace each part's estimate by a ratio to its whole's forecast. `gaps` is the fit of `gaps.Gaps`."""
    parts = [population for population in fitted.populations.values() if population.whole]
    keys = {part.key for part in parts}
    estimates = {key: each for key, each in fitted.estimates.items() if key not in keys}
    unfitted = {key: each for key, each in fitted.unfitted.items() if key not in keys}
    links = dict(fitted.links)
    calibrated = set(fitted.calibrated - keys)
    # This shares the dictionaries above, so a part finds its whole there if that is a part too.
    followed = replace(fitted, estimates=estimates, unfitted=unfitted, links=links)
    cached = set()
    for part in sorted(parts, key=lambda population: len(population.wholes)):
        if obstacle := reference_obstacle(part, followed):
            unfitted[part.key] = obstacle
            continue
        if part.key not in gaps.estimates:
            (unfitted[part.key],) = gaps.findings(part.key)
            continue
        if (whole := part.followed) not in cached:
            # All the parts need the same few projections of their whole.
            estimates[whole] = replace(estimates[whole], project=cache(estimates[whole].project))
            cached.add(whole)
        gap = gaps.estimates[part.key]
        correlation = float(np.asarray(gap.parameters["sex_correlation"].values))
        try:
            estimates[part.key], links[part.key] = linked(part, gap, followed, correlation, _adding_up(gap))
        except MODEL_FAULTS as error:
            unfitted[part.key] = failed(failure_reason(error))
            continue
        # A part's prediction intervals count as calibrated if its whole's are.
        if whole in calibrated:
            calibrated.add(part.key)
    return replace(followed, calibrated=frozenset(calibrated))


def _adding_up(gap: Estimate) -> AddingUp | None:
    if "exposure_share" not in gap.parameters:
        return None
    return AddingUp(*(np.asarray(gap.parameters[name].values) for name in ("exposure_share", "gap_scale")))
