"""One colour for each model, the same in the report and in `mortality.plot`.

A pen is a colour with a dash pattern. The heat maps' colour scale and smoothing are shared here too.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import count

from mortality.model_api.registry import REGISTRY

# Petroff's (2021) ten colours, which stay apart under the common colour-vision deficiencies.
_PALETTE = {
    "blend": "#3f90da",
    "credibility": "#ffa90e",
    "lc_svd": "#bd1f01",
    "cae": "#94a4a2",
    "deep6": "#832db6",
    "acf": "#a96b59",
    "lc_poisson": "#e76300",
    "acf_region": "#b9ac70",
    "naive": "#717581",
    "kpca": "#92dadd",
}
# No palette keeps more than ten apart, so each further round is a darker shade with another dash pattern.
_ROUNDS = ((1.0, "solid"), (0.8, "dash"), (0.62, "dot"), (0.9, "dashdot"), (0.7, "longdash"))

INK = "#1c2430"
DIVERGING = [[0, "#2166ac"], [0.25, "#92c5de"], [0.5, "#f7f7f7"], [0.75, "#f4a582"], [1, "#b2182b"]]
# The bandwidth, in years, with which observed improvement rates are smoothed. It grows from `min` to `max`
# as their median absolute value exceeds `scatter`.
SMOOTHING = {"min": 1.5, "max": 6.0, "scatter": 0.03}


@dataclass(frozen=True)
class Pen:
    colour: str
    dash: str


def pens(models: Iterable[str]) -> dict[str, Pen]:
    """A registered model has the same pen in every run. Models under other names take the pens that are left."""
    names = list(models)
    fixed = {name: slot for slot, name in enumerate(dict.fromkeys([*_PALETTE, *REGISTRY]))}
    taken = {fixed[name] for name in names if name in fixed}
    free = (slot for slot in count() if slot not in taken)
    return {name: _pen(fixed[name] if name in fixed else next(free)) for name in names}


def _pen(slot: int) -> Pen:
    repeat, hue = divmod(slot, len(_PALETTE))
    shade, dash = _ROUNDS[repeat % len(_ROUNDS)]
    channels = bytes.fromhex(list(_PALETTE.values())[hue][1:])
    return Pen("#" + bytes(round(channel * shade) for channel in channels).hex(), dash)
