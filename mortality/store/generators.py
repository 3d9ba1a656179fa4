"""A population's path generator, to and from the arrays of the store's node `generator`."""

from collections.abc import Mapping

import numpy as np

from mortality.arrays import Floats, Ints
from mortality.simulation.paths import PathGenerator
from mortality.simulation.terms import Kind, PathTerm

# One population's, by variable.
Arrays = Mapping[str, Floats]


def store_generator(generator: PathGenerator, years: Ints, blank: Arrays) -> None:
    own = years >= generator.first_year
    blank["log_rate"][:, own] = generator.log_rate[:, : own.sum()]
    blank["sd"][:, own] = generator.sd[:, : own.sum()]
    for number, term in generator.terms.items():
        course = term.course[: blank["course"].shape[1]]
        blank["loading"][number], blank["course"][number, : course.size] = term.loading, course
        for name, flag in term.kind._asdict().items():
            blank[name][number] = flag


def stored_generator(years: Ints, stored: Arrays) -> PathGenerator | None:
    """None for a population without a forecast. `years` may stop short of the stored ones."""
    own = np.isfinite(stored["log_rate"]).any(axis=0)
    if not own.any():
        return None
    terms = {
        number: PathTerm(
            stored["loading"][number],
            np.nan_to_num(stored["course"][number]),
            Kind(**{name: bool(stored[name][number]) for name in Kind._fields if name in stored}),
        )
        for number in np.flatnonzero(np.isfinite(stored["course"][:, 0])).tolist()
    }
    return PathGenerator(int(years[own][0]), stored["log_rate"][:, own], stored["sd"][:, own], terms)
