"""The relational model, in which a portfolio's rates are a multiple of its reference's."""

from dataclasses import replace

from pydantic import Field

from mortality.adjustments.jump_off import with_jump_off
from mortality.estimates.combiner import MemberFits, Weights
from mortality.estimates.estimate import Estimate
from mortality.estimates.origin_fit import FitsByOrigin
from mortality.messages.finding import Finding
from mortality.model_api.combination import Combination
from mortality.panel.population import Population


class Relational(Combination):
    """A portfolio's rates as a ratio to its reference country's forecast, with credibility by age.

    For a portfolio, at age x in year t,

        log m(x, t) = log m_ref(x, t) + r(x) + b(x, t).

    m_ref is the forecast of the reference by the one member model. r is a permanent log ratio, smooth in age, and
    b is a mean-reverting deviation, which is the basis risk. Both are estimated from the portfolio's actual and
    expected deaths in its last 20 years, and are shrunk toward 0 where the deaths are few. A population without a
    reference gets the member's forecast. Name the references with `references` in `fit` or `run`.

    References
    ----------
    This model is our own. It is a Bayesian form of the comparison of actual with expected deaths.

    Examples
    --------
    >>> import mortality as mt
    >>> world = mt.simulated_world(1, ages=(50, 99), fund=20_000)
    >>> fit = mt.model("relational").fit(world, references={"FUND": "AVE"})
    >>> fit.parameters["ratio"].sel(country="FUND").dims
    ('sex', 'age')
    """

    name = "relational"

    members: tuple[str, ...] = Field(
        ("credibility",),
        min_length=1,
        max_length=1,
        description="the one model that forecasts the references",
    )

    def combine(self, members: MemberFits, weights: Weights) -> FitsByOrigin:
        combined = {}
        for origin, fitted in members[self.members[0]].items():
            estimates = {
                key: self._member_estimate(fitted.populations[key], estimate)
                for key, estimate in fitted.estimates.items()
            }
            combined[origin] = replace(fitted, estimates=estimates)
        return combined

    def _member_estimate(self, population: Population, estimate: Estimate) -> Estimate:
        estimate = with_jump_off(estimate, self.jump_off, population)
        if population.reference or population.whole or population.has_parts:
            return estimate
        text = f"The population has no reference, so this is the forecast of {self.members[0]}."
        return replace(estimate, findings=(*estimate.findings, Finding.warning("no_reference", text)))
