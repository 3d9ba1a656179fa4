"""Faults that reach real data, each applied to one year of one country. Benchmarks use them too."""

import xarray as xr


def counts(panel):
    return panel[["deaths", "exposure"]].copy(deep=True)


def scaled(name, factor, ages=slice(None)):
    def corrupt(panel, country, year):
        panel = counts(panel)
        panel[name].loc[{"country": country, "year": year, "age": ages}] *= factor
        return panel

    return corrupt


def swapped(panel, country, year):
    panel, cells = counts(panel), {"country": country, "year": year, "sex": ["female", "male"]}
    for name in panel:
        panel[name].loc[cells] = panel[name].loc[cells].values[::-1]
    return panel


def repeated(panel, country, year):
    panel = counts(panel)
    return xr.where((panel["country"] == country) & (panel["year"] == year), panel.shift(year=1), panel)


# By name: the fault, and the code of the error that should name it.
CORRUPTIONS = {
    "exposure x10": (scaled("exposure", 10), "exposure_jump"),
    "exposure x1.25": (scaled("exposure", 1.25), "exposure_jump"),
    "exposure x0.8": (scaled("exposure", 0.8), "exposure_jump"),
    "half the deaths": (scaled("deaths", 0.5), "missing_deaths"),
    "double the deaths": (scaled("deaths", 2), "excess_deaths"),
    "sexes swapped": (swapped, "sexes_swapped"),
    "nine months' deaths": (scaled("deaths", 0.75), "missing_deaths"),
    "half the deaths from 80": (scaled("deaths", 0.5, slice(80, None)), "missing_deaths"),
    "the year before again": (repeated, "repeated_year"),
}
