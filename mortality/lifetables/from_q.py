"""Central death rates from probabilities of death, by inverting the life table's formulas."""

import numpy as np

from mortality.arrays import Floats, Ints
from mortality.lifetables.closing import close_schedules
from mortality.lifetables.open_group import CLOSING_RATE
from mortality.lifetables.survival import TINY

_MAX_ITERATIONS = 60


def rates_from_q(q: Floats, ages: Ints, widths: Floats, sex: str) -> Floats:
    """Return the (age, ...) rates whose life table has these q. The age groups must be contiguous.

    An open group's q is always 1, so it gets no rate. Where a closed group's q is 1, ax is half its width.
    """
    width = widths.reshape(-1, *[1] * (q.ndim - 1))
    known = np.isfinite(width) & (q < 1)
    hazard = -np.log1p(-np.where(known, q, np.nan))
    rate = np.where(np.isfinite(width) & (q == 1), CLOSING_RATE, hazard) / width
    # Iterate, because a wide group's q depends on the next group's rate, and the last q on the closing curve.
    for _ in range(_MAX_ITERATIONS):
        closed = close_schedules(rate, ages, widths)[0]
        alive = np.stack([closed.survive(i, sex)[0] for i in range(ages.size)])
        # No rate reproduces q where the closing applies its floor or makes the group open.
        adjustable = known & (q > 1e-9) & (np.stack(closed.rows[: ages.size]) == rate)
        adjustable &= np.isfinite(closed.widths[: ages.size]).reshape(width.shape)
        factor = np.divide(hazard, -np.log(np.maximum(alive, TINY)), out=np.ones_like(rate), where=adjustable)
        rate *= factor
        if np.abs(factor - 1).max() < 1e-11:
            break
    return rate
