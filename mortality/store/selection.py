"""A choice of models, countries and sexes from a stored run, for exports, scenarios and valuations."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import xarray as xr

from mortality.errors import InputError, unknown
from mortality.messages.finding import Finding
from mortality.store.findings import stored_findings

# One name, several with commas between them, a list of names, or None for all.
Names = str | Sequence[str] | None

COUNTRIES_PER_BLOCK = 25


@dataclass(frozen=True)
class ResultSelection:
    """Part of a run's results. Nothing is loaded until it is used.

    `run` is the name of the run's folder, if known. `chosen` holds the labels along model, country and sex, in
    the run's order.
    """

    results: xr.DataTree
    run: str
    chosen: Mapping[str, list[str]]

    @classmethod
    def of(cls, results: xr.DataTree, run: str, **names: Names) -> "ResultSelection":
        labels = results["status"].dataset
        chosen = {dim: _chosen(dim, given, labels[dim].values.tolist()) for dim, given in names.items()}
        return cls(results, run, chosen)

    def narrowed(self, **labels: Collection[str]) -> "ResultSelection":
        """The selection with only these labels along the dimensions named."""
        kept = {dim: [name for name in self.chosen[dim] if name in names] for dim, names in labels.items()}
        return replace(self, chosen={**self.chosen, **kept})

    def node(self, path: str) -> xr.Dataset:
        data = self.results[path].dataset
        return data.isel(
            {dim: data.indexes[dim].isin(names) for dim, names in self.chosen.items() if dim in data.indexes}
        )

    def findings(self) -> list[Finding]:
        """The run's findings that concern the selection, at every origin."""
        return stored_findings(self.results, self.chosen)

    def last_year(self) -> xr.DataArray:
        """Each population's last year of data, or 0 if it has none."""
        known = self.node("observed")["rate"].notnull().any("age")
        last = known["year"].where(known, 0).max("year").reset_coords(drop=True)
        return last.assign_attrs(long_name="last year of the population's data", units="year")

    def blocks(self) -> Iterator["ResultSelection"]:
        """The selection in blocks of one model and a few countries, which bounds the memory in use."""
        countries = self.chosen["country"]
        for model in self.chosen["model"]:
            for start in range(0, len(countries), COUNTRIES_PER_BLOCK):
                yield self.narrowed(model=[model], country=countries[start : start + COUNTRIES_PER_BLOCK])


def _chosen(kind: str, given: Names, valid: list[str]) -> list[str]:
    if given is None:
        return valid
    names = []
    for text in [given] if isinstance(given, str) else given:
        if text in valid:  # a name may itself hold a comma
            names.append(text)
        else:
            names += [part.strip() for part in text.split(",") if part.strip()]
    if not names:
        raise InputError(f"The choice of {kind} is empty. Name one, or leave the option out for all.")
    for name in names:
        if name not in valid:
            raise unknown(kind, name, valid)
    return [name for name in valid if name in names]
