"""One network for all populations: y = f(year, age, country, sex), with the last three as embeddings.

Richman and Wüthrich (2018), "A neural network extension of the Lee-Carter model to multiple populations".
The year is a number, so the network forecasts by being asked about later years.
"""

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

# From a few countries the network learns their accidents. A blend heeds it from the first number of
# countries on, and fully from the second.
_POOL_FOR_CREDIT = (5, 25)

Surface = Callable[[Population, Ints], Floats]


class Deep(Model):
    """The six networks differ in three switches: depth, activation and skip connection."""

    scope = "all"
    min_years = 3
    cost = 0.3
    ungroups = True

    layers: ClassVar[int] = 5
    tanh: ClassVar[bool] = False
    skip: ClassVar[bool] = False

    members: int = Field(2, ge=1, description="networks in the ensemble, each with its own seed")
    epochs: int | None = Field(None, ge=1, description="passes over the data; by its size if not given")
    recency: float = Field(
        50.0, ge=1, le=1000, description="how many times more often the last year is drawn than the first"
    )
    quick: bool = Field(
        True, description="train a large table on far fewer cells, each the mean of a few years"
    )
    cohort: bool = Field(False, description="give the network the year of birth too")
    device: str = Field("cpu", description="the torch device, such as 'cuda'; only 'cpu' is tested")
    precision: Literal["auto", "float32", "bfloat16"] = Field(
        "auto", description="arithmetic in training; auto takes bfloat16 where the CPU has it"
    )

    def ensemble_size(self) -> int:
        return self.members

    def obstacle(self, population: Population) -> str | None:
        if population.is_portfolio:
            return "it forecasts only what it is trained on, and a portfolio never enters the pool"
        return super().obstacle(population)

    def estimate(self, group: Sequence[Population], seed: int) -> GroupEstimate:
        from mortality.models.networks import hardware
        from mortality.models.networks.network import Architecture, Network
        from mortality.models.networks.training import choose_recipe, train

        device = hardware.find_device(self.device)
        precision = hardware.find_precision(self.precision, device)
        encoding, rng = Encoding(group, self.cohort), np.random.default_rng(seed)
        architecture = Architecture(self.layers, self.tanh, self.skip, sum(encoding.sizes), 1 + self.cohort)
        cells = sum(int(np.isfinite(population.rate).sum()) for population in group)
        recipe = choose_recipe(cells, encoding.last_year - encoding.first_year + 1, self.epochs, self.quick)
        with hardware.one_thread():
            network = Network(architecture, rng, device, precision)
            losses = train(network, encoding.cells(group, recipe.merged), recipe, self.recency, rng)

            def surface(population: Population, years: Ints) -> Floats:
                knots = np.arange(years[0], years[-1] + recipe.merged, recipe.merged)
                # It has seen nothing finer than the merged years, so a spline through those is as good.
                if self.tanh and not self.cohort and recipe.merged > 1 and 3 < knots.size < years.size:
                    return CubicSpline(knots, surface(population, knots), axis=1)(years)
                return encoding.log_rate(network.predict(encoding.inputs(population, years)))

            estimates = _estimates(group, encoding, surface)
            embeddings = network.values.embeddings.cpu().numpy().astype(float)
        return GroupEstimate(estimates, _shared(encoding, embeddings, losses * encoding.to_min_max))


def _estimates(group: Sequence[Population], encoding: Encoding, surface: Surface) -> list[Estimate]:
    """The network is trusted for half the training span past its data. Further out its units saturate,
    so every population goes on at the pool's mean pace at each age, over the span up to that point.
    """
    reach = (encoding.last_year - encoding.first_year + 1) // 2
    end = encoding.last_year + reach
    changes = [np.diff(surface(p, np.array([end - 2 * reach, end]))) for p in group if p.pooled]
    pace = np.mean(changes, axis=0) / (2 * reach)
    credit = float(np.interp(len({p.country for p in group if p.pooled}), _POOL_FOR_CREDIT, [0.0, 1.0]))

    def one(population: Population) -> Estimate:
        near = surface(population, np.arange(population.last_year + 1, end + 1))

        def project(horizon: int) -> Projection:
            far = near[:, -1:] + pace * np.arange(1, horizon - near.shape[1] + 1)
            return Projection(np.hstack([near[:, :horizon], far]).astype(np.float32))

        return Estimate(surface(population, population.years), {}, project, credit=credit)

    return [one(population) for population in group]


def _shared(encoding: Encoding, embeddings: Floats, losses: Floats) -> dict[str, Parameter]:
    labels = {"age": encoding.ages, "country": np.array(encoding.countries), "sex": np.array(encoding.sexes)}
    tables = np.split(embeddings, np.cumsum(encoding.sizes)[:-1])
    parameters = {
        f"{dim}_embedding": Parameter(
            (dim, "embedding"), table, f"learned {dim} embedding", coords={dim: own}
        )
        for (dim, own), table in zip(labels.items(), tables, strict=True)
    }
    for cells, curve in zip(("training", "validation"), losses, strict=True):
        long_name = f"mean squared error of the min-max scaled log rate in the {cells} cells"
        parameters[f"{cells}_loss"] = Parameter(("epoch",), curve, long_name)
    return parameters


class Deep1(Deep):
    """Pooled network: two ReLU layers."""

    name = "deep1"
    layers = 2
    cost = 0.12


class Deep2(Deep1):
    """Pooled network: two tanh layers."""

    name = "deep2"
    tanh = True


class Deep3(Deep):
    """Pooled network: five ReLU layers."""

    name = "deep3"


class Deep4(Deep):
    """Pooled network: five tanh layers."""

    name = "deep4"
    tanh = True


class Deep5(Deep):
    """Pooled network: five ReLU layers and a skip connection."""

    name = "deep5"
    skip = True


class Deep6(Deep):
    """Pooled network: five tanh layers and a skip connection."""

    name = "deep6"
    tanh = True
    skip = True
