"""The six pooled networks of Richman and Wüthrich (2018): log rate = f(year, age, country, sex)."""

from collections.abc import Callable, Sequence
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field
from scipy.interpolate import CubicSpline

from mortality.arrays import Floats, Ints
from mortality.estimates.estimate import Estimate, GroupEstimate, Parameter
from mortality.forecasting.error import Projection
from mortality.model_api.base import Model
from mortality.models.networks.cells import Encoding
from mortality.panel.population import Population

# A network overfits a few countries. Its credibility in a blend rises from 0 to 1 between these numbers of them.
_CREDIBILITY_COUNTRIES = (5, 25)

# The docstring of each of the six models.
_DESCRIPTION = """Neural network for all populations together, with {architecture}.

The log death rate y at age x in year t is::

    y = low + (high - low) sigmoid(f(t, E_age(x), E_country, E_sex))

Each E is a learned embedding of five dimensions, and f is a feed-forward network with 128 units in each
hidden layer. The bounds low and high enclose the observed log rates. Adam minimises the squared error of
the scaled log rates, with 5% dropout, on batches that favour recent years.

The year t is a numeric input, so the network forecasts by being evaluated at later years. It does so for
half as many years as the data spans. After that, every population follows the pool's mean improvement rate
at each age. The forecast error is a random walk with the population's past volatility. A portfolio is skipped.

References
----------
Richman and Wüthrich (2018), "A Neural Network Extension of the Lee-Carter Model to Multiple Populations".

Examples
--------
>>> import mortality as mt
>>> panel = mt.simulated_world(2, ages=(60, 89), years=(1990, 2019))
>>> fit = mt.model("{name}", members=1, epochs=5).fit(panel)
>>> fit.forecast(10)["rate"].dims
('country', 'sex', 'age', 'year')
"""

# Gives a population's (age, year) log rates in the given years.
Surface = Callable[[Population, Ints], Floats]


class Deep(Model):
    """The base of the six networks, which differ in depth, activation and skip connection."""

    scope = "all"
    fits_parts = False
    min_years = 3
    cost = 0.3
    ungroups = True

    layers: ClassVar[int] = 5
    tanh: ClassVar[bool] = False
    skip: ClassVar[bool] = False

    members: int = Field(
        2, ge=1, description="number of networks in the ensemble, each with a different seed"
    )
    epochs: int | None = Field(
        None,
        ge=1,
        description="number of passes over the data; by default it depends on the size of the data",
    )
    recency: float = Field(
        50.0,
        ge=1,
        le=1000,
        description="how many times more often training samples the last year than the first",
    )
    quick: bool = Field(
        True,
        description="whether to train faster on data of over 90,000 cells, by averaging up to four years in a cell",
    )
    cohort: bool = Field(False, description="whether the year of birth is an input too")
    device: str = Field("cpu", description="the torch device, such as 'cuda'; only 'cpu' is tested")
    precision: Literal["auto", "float32", "bfloat16"] = Field(
        "auto", description="floating-point type in training; 'auto' is bfloat16 if the CPU supports it"
    )

    def ensemble_size(self) -> int:
        return self.members

    def obstacle(self, population: Population) -> str | None:
        if population.is_portfolio:
            return "a network forecasts only its training populations, and a portfolio never enters the pool"
        return super().obstacle(population)

    def estimate(self, group: Sequence[Population], seed: int) -> GroupEstimate:
        from mortality.models.networks import hardware
        from mortality.models.networks.network import Architecture, FeedForwardNetwork
        from mortality.models.networks.training import choose_schedule, train

        device = hardware.find_device(self.device)
        precision = hardware.find_precision(self.precision, device)
        rng = np.random.default_rng(seed)
        encoding = Encoding(group, self.cohort)
        numeric_inputs = 2 if self.cohort else 1
        architecture = Architecture(self.layers, self.tanh, self.skip, sum(encoding.sizes), numeric_inputs)
        cells = sum(int(np.isfinite(population.rate).sum()) for population in group)
        span = encoding.last_year - encoding.first_year + 1
        schedule = choose_schedule(cells, span, self.epochs, self.quick)
        with hardware.one_thread():
            network = FeedForwardNetwork(architecture, rng, device, precision)
            losses = train(network, encoding.cells(group, schedule.merged), schedule, self.recency, rng)

            def surface(population: Population, years: Ints) -> Floats:
                knots = np.arange(years[0], years[-1] + schedule.merged, schedule.merged)
                # A tanh network trained on merged years is smooth between them, so a spline saves evaluations.
                if self.tanh and not self.cohort and schedule.merged > 1 and 3 < knots.size < years.size:
                    return CubicSpline(knots, surface(population, knots), axis=1)(years)
                return encoding.log_rate(network.predict(encoding.inputs(population, years)))

            estimates = _estimates(group, encoding, surface)
            embeddings = network.values.embeddings.cpu().numpy().astype(float)
        shared = _shared_parameters(encoding, embeddings, losses * encoding.to_min_max)
        return GroupEstimate(estimates, shared)


def _estimates(group: Sequence[Population], encoding: Encoding, surface: Surface) -> list[Estimate]:
    """Forecast by the network for half the training span beyond the data, and linearly after that.

    Further out the network's units saturate. The linear part has the pool's mean drift at each age, measured
    on the network's output over one training span up to that point.
    """
    network_horizon = (encoding.last_year - encoding.first_year + 1) // 2
    end = encoding.last_year + network_horizon
    span = 2 * network_horizon
    changes = [np.diff(surface(p, np.array([end - span, end]))) for p in group if p.pooled]
    drift = np.mean(changes, axis=0) / span
    countries = {p.country for p in group if p.pooled}
    credibility = float(np.interp(len(countries), _CREDIBILITY_COUNTRIES, [0.0, 1.0]))

    def estimate(population: Population) -> Estimate:
        near = surface(population, np.arange(population.last_year + 1, end + 1))

        def project(horizon: int) -> Projection:
            far = near[:, -1:] + drift * np.arange(1, horizon - near.shape[1] + 1)
            return Projection(np.hstack([near[:, :horizon], far]).astype(np.float32))

        return Estimate(surface(population, population.years), {}, project, credit=credibility)

    return [estimate(population) for population in group]


def _shared_parameters(encoding: Encoding, embeddings: Floats, losses: Floats) -> dict[str, Parameter]:
    labels = {"age": encoding.ages, "country": np.array(encoding.countries), "sex": np.array(encoding.sexes)}
    tables = np.split(embeddings, np.cumsum(encoding.sizes)[:-1])
    parameters = {}
    for dim, table in zip(labels, tables, strict=True):
        parameters[f"{dim}_embedding"] = Parameter(
            (dim, "embedding"), table, f"learned {dim} embedding", coords={dim: labels[dim]}
        )
    for cells, curve in zip(("training", "validation"), losses, strict=True):
        long_name = f"mean squared error of the min-max scaled log rate in the {cells} cells"
        parameters[f"{cells}_loss"] = Parameter(("epoch",), curve, long_name)
    return parameters


class Deep1(Deep):
    name = "deep1"
    __doc__ = _DESCRIPTION.format(name=name, architecture="two ReLU layers")
    layers = 2
    cost = 0.12


class Deep2(Deep1):
    name = "deep2"
    __doc__ = _DESCRIPTION.format(name=name, architecture="two tanh layers")
    tanh = True


class Deep3(Deep):
    name = "deep3"
    __doc__ = _DESCRIPTION.format(name=name, architecture="five ReLU layers")


class Deep4(Deep):
    name = "deep4"
    __doc__ = _DESCRIPTION.format(name=name, architecture="five tanh layers")
    tanh = True


class Deep5(Deep):
    name = "deep5"
    __doc__ = _DESCRIPTION.format(name=name, architecture="five ReLU layers and a skip connection")
    skip = True


class Deep6(Deep):
    name = "deep6"
    __doc__ = _DESCRIPTION.format(name=name, architecture="five tanh layers and a skip connection")
    tanh = True
    skip = True
