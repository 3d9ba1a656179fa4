"""From settings to a list of work. Everything that can be wrong with the input is found here."""

import hashlib
import json
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import xarray as xr

from mortality.data.population import Key
from mortality.errors import InputError
from mortality.fingerprint import package_code
from mortality.models.base import Model
from mortality.models.combination import Combination
from mortality.models.units import plan_units
from mortality.pipeline.fitting import Order
from mortality.pipeline.frame import Frame, make_frame
from mortality.pipeline.lineup import line_up
from mortality.pipeline.selection import Selection, load_data, select
from mortality.settings import Settings
from mortality.store.atomic import refuse_finished_run

# Settings that say where and how to compute, and change no number.
_LOGISTICS = {"data", "out", "workers", "scheduler", "fresh"}
_SMALL_POOL = 5


@dataclass(frozen=True)
class Step:
    """One model at one origin."""

    orders: list[Order]
    skipped: dict[Key, str]


@dataclass(frozen=True)
class Plan:
    """`steps` is by model and origin, for the models that are fitted and not combined from others."""

    frame: Frame
    models: dict[str, Model]
    steps: dict[str, dict[int, Step]]
    notes: list[str]

    @property
    def settings(self) -> Settings:
        return self.frame.settings

    @property
    def simulated(self) -> bool:
        return bool(self.frame.panel.attrs.get("simulated"))

    def sources(self, name: str) -> tuple[str, ...]:
        """The models whose fits make this model's results."""
        model = self.models[name]
        return model.members if isinstance(model, Combination) else (name,)

    def orders_for(self, name: str) -> list[Order]:
        steps = [step for source in self.sources(name) for step in self.steps[source].values()]
        return [order for step in steps for order in step.orders]

    @cached_property
    def orders(self) -> dict[str, Order]:
        """Every unit of work, once, by its key."""
        return {order.key: order for name in self.steps for order in self.orders_for(name)}

    @cached_property
    def signature(self) -> str:
        """Equal for two plans only if their stored results would be equal."""
        panel = self.frame.panel
        labels = {str(name): panel[name].values.tolist() for name in panel.coords}
        about = [
            package_code(),
            self.settings.model_dump(exclude=_LOGISTICS),
            labels,
            panel.attrs,
            [*self.orders],
        ]
        hashed = hashlib.sha256(json.dumps(about, sort_keys=True, default=str).encode())
        for variable in self.frame.world.data_vars.values():
            hashed.update(np.ascontiguousarray(variable.values).data)
        return hashed.hexdigest()


def make_plan(settings: Settings, data: xr.Dataset | None = None) -> Plan:
    """Read and check everything, and write nothing. `data` stands in for the files of the settings."""
    models = line_up(settings)
    out = Path(settings.out)
    if not next(path for path in (out, *out.absolute().parents) if path.exists()).is_dir():
        raise InputError(f"--out {out} is a file, or lies under one. Name a folder.")
    refuse_finished_run(out)
    selection = select(load_data(settings) if data is None else data, settings)
    frame, frame_notes = make_frame(selection, settings)
    steps: dict[str, dict[int, Step]] = {n: {} for n, m in models.items() if not isinstance(m, Combination)}
    for origin in frame.origins:
        cuts, until = {pooled: frame.cut(origin, pooled) for pooled in (False, True)}, frame.until(origin)
        for name, by_origin in steps.items():
            units, skipped = plan_units(models[name], cuts[models[name].pooled], settings.seed)
            by_origin[origin] = Step([Order(unit, until, origin == frame.final) for unit in units], skipped)
    if not any(by_origin[frame.final].orders for by_origin in steps.values()):
        name, by_origin = next(iter(steps.items()))
        key, reason = next(iter(by_origin[frame.final].skipped.items()))
        raise InputError(f"No chosen model applies to this data. For {' '.join(key)}, {name}: {reason}.")
    pool_notes = _pool_notes(selection) if any(model.pooled for model in models.values()) else []
    return Plan(frame, models, steps, [*selection.notes, *frame_notes, *pool_notes])


def _pool_notes(selection: Selection) -> list[str]:
    size = len(selection.pool or selection.panel["country"])
    learns = f"Pooled models learn from {size} {'country' if size == 1 else 'countries'}"
    if selection.pool is None and size < selection.available:
        return [f"{learns}, of {selection.available} in the data. --pool all usually forecasts better."]
    if size < _SMALL_POOL:
        return [
            f"{learns}, so the long-run pace leans on an assumed one. With more countries' data, see --pool."
        ]
    return [f"{learns}."] if selection.pool else []
