"""One country's improvement rates as an XTbML projection scale, with a `Table` element for each sex."""

from pathlib import Path
from xml.etree.ElementTree import Element, ElementTree, SubElement, indent

import numpy as np
import xarray as xr

from mortality.errors import InputError
from mortality.export.improvements import rates_from_year_before
from mortality.export.tables import about_items
from mortality.lifetables.closing import OPEN_AGE
from mortality.lifetables.kernels import survival_by_single_age
from mortality.messages.advice import option
from mortality.messages.lists import listed
from mortality.store.selection import ResultSelection

_ITEMS = (
    "warning",
    "source",
    "credit",
    "vintage",
    "last_year",
    "shock_years",
    "run",
    "mortality_version",
    "finding",
)
_MEANING = (
    "Each value is 1 - q(x, t) / q(x, t - 1), of the life tables of the median forecast. "
    "Ages beyond the data are extrapolated by the Kannisto curve."
)
# The names and the codes of the scale types, as in the Society of Actuaries' files.
_AXES = {"age": ("Age", "Age", "3"), "year": ("Year", "Ordinal Date", "2")}


def improvement_scales(selection: ResultSelection) -> dict[str, xr.DataArray]:
    """For each sex that has data, the improvement rates of q by single age and year."""
    for dim, argument in (("model", "models"), ("country", "countries")):
        if len(names := selection.chosen[dim]) > 1:
            raise InputError(
                f"An XTbML file holds the scale of one {dim}, and this selection has {listed(names)}. "
                f"Choose one, as in {option(**{argument: names[0]})}."
            )
    rates = rates_from_year_before(selection).isel(model=0, country=0)
    last_years = selection.last_year().isel(country=0)
    scales = {}
    for sex in selection.chosen["sex"]:
        if last_year := int(last_years.sel(sex=sex)):
            scales[sex] = _scale(selection, sex, rates.sel(sex=sex, year=slice(last_year, None)))
    if not scales:
        raise InputError(f"The run has no data for {selection.chosen['country'][0]} and these sexes.")
    return scales


def _scale(selection: ResultSelection, sex: str, rate: xr.DataArray) -> xr.DataArray:
    population = f"{selection.chosen['model'][0]} for {selection.chosen['country'][0]} {sex}"
    known = rate["age"].values[rate.notnull().all("year").values]
    if not known.size:
        status = selection.node("status").isel(model=0, country=0, origin=-1).sel(sex=sex)
        reason = status["reason"].item() or "it needs a horizon of two years or more"
        raise InputError(f"There are no improvement rates of {population}: {reason}")
    ages = range(known[0], max(known[-1], OPEN_AGE) + 1)
    values = rate.transpose("age", "year").values[..., None]
    q = 1 - survival_by_single_age(values, rate["age"].values, rate["age_width"].values, sex, ages)[..., 0]
    coords = {"age": list(ages), "year": rate["year"].values[1:]}
    # Rates that stop too young for the closing curve give no q beyond their own ages.
    return xr.DataArray(1 - q[:, 1:] / q[:, :-1], coords, ("age", "year")).dropna("age")


def write_xtbml(path: Path, selection: ResultSelection, scales: dict[str, xr.DataArray]) -> None:
    (model,), (country,) = selection.chosen["model"], selection.chosen["country"]
    root = Element("XTbML")
    content = SubElement(root, "ContentClassification")
    _add(content, "TableIdentity", "0")
    _add(content, "ProviderDomain", "")
    _add(content, "ProviderName", "mortality")
    _add(content, "TableReference", f"Run {selection.run}")
    _add(content, "ContentType", "Projection Scale", tc="22")
    _add(content, "TableName", f"Forecast improvement scale, {' and '.join(map(_sex_name, scales))}")
    _add(content, "TableDescription", f"Improvement rates of the model {model} for {country}. {_MEANING}")
    lines = [f"{item}: {text}" for item, text in about_items(selection) if item in _ITEMS and text]
    _add(content, "Comments", "\n".join(lines))
    _add(content, "KeyWord", "Projection Scale")
    for sex, scale in scales.items():
        _add_table(root, sex, scale)
    indent(root)
    with path.open("wb") as file:
        ElementTree(root).write(file, "utf-8", xml_declaration=True)


def _sex_name(sex: str) -> str:
    return "unisex" if sex == "total" else sex


def _add(parent: Element, tag: str, text: object, **attributes: str) -> None:
    SubElement(parent, tag, dict(attributes)).text = str(text)


def _add_table(root: Element, sex: str, scale: xr.DataArray) -> None:
    table = SubElement(root, "Table")
    metadata = SubElement(table, "MetaData")
    _add(metadata, "ScalingFactor", 0)
    _add(metadata, "DataType", "Floating Point", tc="2")
    _add(metadata, "Nation", "Unknown", tc="0")
    _add(metadata, "TableDescription", f"Forecast improvement scale, {_sex_name(sex)}")
    for dim, (name, scale_type, code) in _AXES.items():
        axis = SubElement(metadata, "AxisDef", id=name)
        _add(axis, "ScaleType", scale_type, tc=code)
        _add(axis, "AxisName", name)
        _add(axis, "MinScaleValue", scale[dim].values[0])
        _add(axis, "MaxScaleValue", scale[dim].values[-1])
        _add(axis, "Increment", 1)
    values = SubElement(table, "Values")
    for age, rates in zip(scale["age"].values, scale.values, strict=True):
        by_year = SubElement(SubElement(values, "Axis", t=str(age)), "Axis")
        for year, rate in zip(scale["year"].values, rates, strict=True):
            _add(by_year, "Y", np.format_float_positional(rate, precision=10, trim="0"), t=str(year))
