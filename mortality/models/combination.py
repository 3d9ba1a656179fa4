"""A model made of other models' fits."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import xarray as xr
from pydantic import Field

from mortality.data.panel import as_panel
from mortality.evaluation.calibration import calibrate
from mortality.evaluation.origins import default_origins
from mortality.models.base import Model
from mortality.models.fit import Fit, check_arguments, stated_shock_years, training_data
from mortality.models.fitted import History, fit_here
from mortality.models.registry import model


class Combination(Model):
    """It has no units of its own. A run fits its members once, for itself and for them."""

    scope = "all"

    members: tuple[str, ...] = Field(min_length=1)
    member_options: dict[str, dict[str, Any]] = Field({}, description="options by member")
    backtests: int = Field(
        3, ge=0, description="in Python, how many earlier origins to learn from; a run uses its own origins"
    )

    def combine(self, members: Mapping[str, History]) -> History:
        """The combination at each of the members' origins, using only what is known there."""
        raise NotImplementedError

    def fit(
        self,
        panel: xr.Dataset,
        *,
        seed: int = 0,
        shock_years: Collection[int] | None = None,
        regions: Mapping[str, Sequence[str]] | None = None,
    ) -> Fit:
        """Fit the members to the panel and at earlier origins, then combine them and calibrate."""
        panel = as_panel(panel)
        shock_years = stated_shock_years(panel, shock_years, stacklevel=3)
        check_arguments(panel, seed, shock_years, regions)
        parts = {name: model(name, **self.member_options.get(name, {})) for name in self.members}
        last = int(panel["year"][-1])
        origins = [*default_origins(panel, shock_years, self.backtests), last]
        cuts = {origin: training_data(panel, origin, shock_years, regions) for origin in origins}
        histories = {
            name: {origin: fit_here(part, everyone, int(seed)) for origin, everyone in cuts.items()}
            for name, part in parts.items()
        }
        return Fit(self.name, panel, calibrate(self.combine(histories), last, histories[self.members[0]])[0])
