"""The part of a stored run that is exported."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import xarray as xr

from mortality.errors import InputError, unknown

# One name, several with commas between them, a list of names, or None for all.
Names = str | Sequence[str] | None

COUNTRIES_A_BLOCK = 25


@dataclass(frozen=True)
class ResultSelection:
    """`chosen` holds the labels along model, country and sex. Nothing is loaded until it is used."""

    results: xr.DataTree
    run: str
    chosen: Mapping[str, list[str]]

    @classmethod
    def of(cls, results: xr.DataTree, run: str, **names: Names) -> "ResultSelection":
        labels = results["status"].dataset
        return cls(results, run, {d: _chosen(d, names[d], labels[d].values.tolist()) for d in names})

    def node(self, path: str) -> xr.Dataset:
        data = self.results[path].dataset
        return data.isel(
            {d: data.indexes[d].isin(names) for d, names in self.chosen.items() if d in data.indexes}
        )

    def last_year(self) -> xr.DataArray:
        """Each population's last year of data, or 0 if it has none."""
        known = self.node("observed")["rate"].notnull().any("age")
        last = known["year"].where(known, 0).max("year").reset_coords(drop=True)
        return last.assign_attrs(long_name="last year of the population's data", units="year")

    def blocks(self) -> Iterator["ResultSelection"]:
        """One model and a few countries at a time, which bounds the memory in use."""
        countries = self.chosen["country"]
        for model in self.chosen["model"]:
            for start in range(0, len(countries), COUNTRIES_A_BLOCK):
                part = {"model": [model], "country": countries[start : start + COUNTRIES_A_BLOCK]}
                yield ResultSelection(self.results, self.run, {**self.chosen, **part})


def _chosen(kind: str, given: Names, valid: list[str]) -> list[str]:
    if given is None:
        return valid
    names = []
    for text in [given] if isinstance(given, str) else given:
        # A name may itself hold a comma.
        names += [text] if text in valid else [part.strip() for part in text.split(",") if part.strip()]
    if not names:
        raise InputError(f"The choice of {kind} is empty. Name one, or leave the option out for all.")
    for name in names:
        if name not in valid:
            raise unknown(kind, name, valid)
    return [name for name in valid if name in names]
