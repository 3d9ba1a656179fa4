"""A model made of other models' fits."""

from typing import Any

from pydantic import Field

from mortality.errors import InputError
from mortality.model_api.base import Model
from mortality.model_api.registry import model


class Combination(Model):
    """It has no units of its own, and gives `combine`. A run fits its members once, for itself and for them."""

    scope = "all"

    members: tuple[str, ...] = Field(min_length=1)
    member_options: dict[str, dict[str, Any]] = Field({}, description="options by member")
    backtests: int = Field(
        3, ge=0, description="in Python, how many earlier origins to learn from; a run uses its own origins"
    )

    def _parts(self) -> dict[str, Model]:
        parts = {name: model(name, **self.member_options.get(name, {})) for name in self.members}
        if nested := [name for name, part in parts.items() if isinstance(part, Combination)]:
            raise InputError(f"{nested[0]} is itself a combination, so it cannot be a member of {self.name}.")
        if assuming := [name for name, part in parts.items() if part.long_term]:
            raise InputError(
                f"Give long_term_rate to {self.name} itself, and not to its member {assuming[0]}."
            )
        return parts

    def _usual_backtests(self) -> int:
        return self.backtests
