"""The flows behind the deployments `refresh`, `rerun` and `what-if`. Their bodies load in the process of a flow run."""

import inspect
from typing import Any, Literal

from prefect import State


def refresh() -> State:
    """Fetch or reread the data, and run only if the data or the settings changed."""
    from mortality_flows.served_run import served_run

    return served_run({"fresh": False}, "refresh")


def rerun(
    models: list[str] | None = None,
    countries: list[str] | None = None,
    sexes: list[Literal["female", "male", "total"]] | None = None,
    ages: str | None = None,
    years: str | None = None,
    horizon: int | None = None,
    origins: list[int] | None = None,
    shock_years: list[int] | None = None,
    annuity_age: int | None = None,
    interest: float | None = None,
    valuation_year: int | None = None,
    seed: int | None = None,
    fresh: bool = False,
    pool: list[str] | None = None,
    long_term_rate: float | None = None,
) -> State:
    """Run now, reusing finished fits. A parameter that is left unset keeps the service's setting.

    Args:
        models: Model names, or all.
        countries: Country codes, as in the data.
        sexes: The sexes to forecast.
        ages: First and last age, such as 0-99.
        years: First and last year of data to use, such as 1950-2019.
        horizon: Years to forecast.
        origins: The last training year of each backtest; an empty list for none.
        shock_years: Years that are not fitted as normal ones, nor scored; an empty list for none.
        annuity_age: The age for cohort life expectancy and the annuity.
        interest: Yearly interest for the annuity: 0.03 is 3%.
        valuation_year: The year in which the cohort has that age.
        seed: The seed of all random numbers.
        fresh: Refit everything, reusing no finished fit.
        pool: The countries that multi-population models are fitted to, or all.
        long_term_rate: A yearly improvement for every model to converge to: 0.015 is 1.5%.
    """
    changes = dict(locals())
    from mortality_flows.served_run import served_run

    return served_run(changes, "rerun")


def what_if(*arguments: Any, **keywords: Any) -> State:
    from mortality_flows.served_run import served_run

    return served_run(inspect.signature(rerun).bind(*arguments, **keywords).arguments, "what-if")


# Prefect makes a deployment's form from the signature and the docstring, so this gives what-if that of rerun.
what_if.__signature__ = inspect.signature(rerun)  # type: ignore[attr-defined]
what_if.__annotations__ = rerun.__annotations__
what_if.__doc__ = "\n".join(
    [
        "Run now as rerun does, and store the results, but never publish them.",
        *str(rerun.__doc__).splitlines()[1:],
    ]
)
