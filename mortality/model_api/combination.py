"""The base class of a model that is made from other models' fits."""

from collections.abc import Callable
from typing import Any

from pydantic import Field

from mortality.errors import InputError
from mortality.estimates.combiner import Combiner
from mortality.model_api.base import Model
from mortality.model_api.registry import model


class Combination(Model, Combiner):
    """A model that combines its members' fits. A run fits each member once, for itself and for the combination."""

    scope = "all"
    fits_parts = False

    members: tuple[str, ...] = Field(min_length=1, description="the names of the models to combine")
    member_options: dict[str, dict[str, Any]] = Field(
        {}, description="options for each member, for `fit`; in a run, members have their own options"
    )
    backtests: int = Field(
        3, ge=0, description="the number of backtests that `fit` calibrates on; a run uses its own origins"
    )

    def member_models(self, build: Callable[[str], Model]) -> dict[str, Model]:
        """The members by name, the base member first. `build` gives the model for a name."""
        members = {name: build(name) for name in self.members}
        for name, member in members.items():
            if isinstance(member, Combination):
                raise InputError(f"{name} is itself a combination, so it cannot be a member of {self.name}.")
        return members

    def _models_to_fit(self) -> dict[str, Model]:
        return self.member_models(self._member_with_its_options)

    def _member_with_its_options(self, name: str) -> Model:
        member = model(name, **self.member_options.get(name, {}))
        # A combination uses its members' fits before any long-term rate, so it would have no effect.
        if member.long_term:
            raise InputError(f"Give long_term_rate to {self.name} itself, and not to its member {name}.")
        return member

    def _default_backtests(self) -> int:
        return self.backtests
