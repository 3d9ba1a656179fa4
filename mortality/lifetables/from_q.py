"""Central rates from probabilities of death: the life table's own rules, run backward."""

import numpy as np

from mortality.arrays import Floats, Ints
from mortality.lifetables.closing import close_schedules
from mortality.lifetables.open_group import CLOSING_RATE
from mortality.lifetables.survival import TINY

_ROUNDS = 60


def rates_from_q(q: Floats, ages: Ints, widths: Floats, sex: str) -> Floats:
    """The (age, ...) rates whose life table has these q, on groups that join up.

    An open group's q says nothing, so it gets no rate. Where q is 1, those who die live half the group.
    """
    width = widths.reshape(-1, *[1] * (q.ndim - 1))
    known = np.isfinite(width) & (q < 1)
    hazard = -np.log1p(-np.where(known, q, np.nan))
    rate = np.where(np.isfinite(width) & (q == 1), CLOSING_RATE, hazard) / width
    # A wide group's rule depends on the next group's rate, and the last one's on the closing curve.
    for _ in range(_ROUNDS):
        closed = close_schedules(rate, ages, widths)[0]
        alive = np.stack([closed.survive(i, sex)[0] for i in range(ages.size)])
        # Where the closing puts a floor under a rate, or makes its group the open one, no rate gives the q back.
        movable = known & (q > 1e-9) & (np.stack(closed.rows[: ages.size]) == rate)
        movable &= np.isfinite(closed.widths[: ages.size]).reshape(width.shape)
        factor = np.divide(hazard, -np.log(np.maximum(alive, TINY)), out=np.ones_like(rate), where=movable)
        rate *= factor
        if np.abs(factor - 1).max() < 1e-11:
            break
    return rate
