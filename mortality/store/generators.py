"""A population's path generator, to and from the arrays of the store's node `generator`."""

from collections.abc import Mapping

import numpy as np

from mortality.arrays import Floats, Ints
from mortality.simulation.paths import PathGenerator
from mortality.simulation.terms import PathTerm, TermKind

# One population's arrays, by variable.
Arrays = Mapping[str, Floats]


def store_generator(generator: PathGenerator, years: Ints, arrays: Arrays) -> None:
    in_forecast = years >= generator.first_year
    arrays["log_rate"][:, in_forecast] = generator.log_rate[:, : in_forecast.sum()]
    arrays["sd"][:, in_forecast] = generator.sd[:, : in_forecast.sum()]
    for number, term in generator.terms.items():
        course = term.course[: arrays["course"].shape[1]]
        arrays["loading"][number], arrays["course"][number, : course.size] = term.loading, course
        for name, flag in term.kind._asdict().items():
            arrays[name][number] = flag


def stored_generator(years: Ints, stored: Arrays) -> PathGenerator | None:
    """The generator, or None for a population without a forecast. `years` may end before the stored ones."""
    in_forecast = np.isfinite(stored["log_rate"]).any(axis=0)
    if not in_forecast.any():
        return None
    terms = {
        number: PathTerm(
            stored["loading"][number],
            np.nan_to_num(stored["course"][number]),
            TermKind(**{name: bool(stored[name][number]) for name in TermKind._fields if name in stored}),
        )
        for number in np.flatnonzero(np.isfinite(stored["course"][:, 0])).tolist()
    }
    return PathGenerator(
        int(years[in_forecast][0]), stored["log_rate"][:, in_forecast], stored["sd"][:, in_forecast], terms
    )
