"""Quantiles of the forecast gap in period life expectancy between a part and its whole, without simulation.

In a model whose parts follow their wholes, a part's log rates are its whole's plus an independent log ratio. Both
errors move the gap: the whole's does not cancel, because a given ratio is worth fewer years where rates are lower.
So the quantiles are found from the joint distribution of the two populations' log rates.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from mortality.arrays import Floats, Ints
from mortality.lifetables.kernels import period_expectancy
from mortality.panel.population import Key
from mortality.report.subject import ReportedRun
from mortality.simulation.future import PathSource
from mortality.simulation.noise import Noise
from mortality.simulation.quantiles import LogRates
from mortality.store.generators import stored_generator


class ForecastGaps:
    """The gaps of the leading model in the chosen `years`, from its stored generators."""

    def __init__(self, subject: ReportedRun, years: Ints) -> None:
        self._subject = subject
        self._years = years
        self._generators = subject.nodes["generator"].sel(model=subject.lead.model).sel(year=slice(years[-1]))
        self._wholes = self._with_references(sorted(set(subject.ranked_within.values())))
        self._of_wholes = {key: self._log_rates(source) for key, source in self._wholes.items()}

    def quantiles(self, parts: Sequence[str]) -> dict[Key, Floats]:
        """Return (at_age, year, quantile) for each sex of these parts, if it has a forecast that follows its whole."""
        joint: dict[Key, LogRates] = {}
        for (code, sex), source, reference in self._stored(parts):
            whole = self._subject.ranked_within[code], sex
            if reference == whole[0] and whole in self._wholes:
                ratio = self._log_rates(replace(source, reference=_without_error(self._wholes[whole])))
                joint[code, sex] = _joint(ratio, self._of_wholes[whole])
        quantiles: dict[Key, Floats] = {}
        for sex in self._subject.sexes:
            if keys := [key for key in joint if key[1] == sex]:
                together = LogRates.side_by_side([joint[key] for key in keys])
                of_each = np.split(together.quantiles(partial(self._gap, sex)), len(keys), axis=1)
                quantiles.update(zip(keys, of_each, strict=True))
        return quantiles

    def _gap(self, sex: str, rate: Floats) -> Floats:
        subject = self._subject
        widths = subject.observed["age_width"].values
        of_part, of_whole = (
            period_expectancy(each, subject.ages, widths, sex, subject.at_ages) for each in np.split(rate, 2)
        )
        return of_part - of_whole

    def _stored(self, countries: Sequence[str]) -> Iterator[tuple[Key, PathSource, str]]:
        """Yield each population that has a forecast, with its own source and the code of any reference."""
        node = self._generators.sel(country=list(countries))
        arrays = {str(name): variable.values for name, variable in node.items()}
        for i, code in enumerate(countries):
            for j, sex in enumerate(self._subject.sexes):
                stored = {name: array[i, j] for name, array in arrays.items()}
                if generator := stored_generator(node["year"].values, stored):
                    # No path is drawn, so any noise will do.
                    source = PathSource(generator, Noise.of_basis(code, sex, 0.0, seed=0))
                    yield (code, sex), source, str(stored["reference"])

    def _with_references(self, countries: Sequence[str]) -> dict[Key, PathSource]:
        """The sources of these countries' rates. A whole may itself follow a larger one."""
        stored = list(self._stored(countries))
        followed = sorted({reference for *_, reference in stored if reference})
        references = self._with_references(followed) if followed else {}
        return {
            key: replace(source, reference=references[reference, key[1]]) if reference else source
            for key, source, reference in stored
        }

    def _log_rates(self, source: PathSource) -> LogRates:
        """The distribution in the chosen years. In any before the source's first, that of the first stands in."""
        span = range(source.generator.first_year, int(self._years[-1]) + 1)
        full = LogRates.by_period(source, span, self._subject.ages, self._subject.at_ages)
        kept = np.maximum(self._years - span.start, 0)
        return LogRates(full.median[:, kept], full.variance[:, kept], full.directions[:, kept])


def _without_error(source: PathSource) -> PathSource:
    """The source whose paths all equal the median."""
    generator = replace(source.generator, sd=0 * source.generator.sd, terms={})
    reference = _without_error(source.reference) if source.reference else None
    return PathSource(generator, source.noise, reference)


def _joint(ratio: LogRates, whole: LogRates) -> LogRates:
    """The distribution of a part's log rates and then its whole's, along the axis of age.

    `ratio` has the part's median, and the error of its log ratio alone.
    """
    of_ratio = np.vstack([ratio.directions, np.zeros_like(ratio.directions)])
    of_whole = np.vstack([whole.directions, whole.directions])
    return LogRates(
        np.vstack([ratio.median, whole.median]),
        np.vstack([ratio.variance + whole.variance, whole.variance]),
        np.dstack([of_ratio, of_whole]),
    )
