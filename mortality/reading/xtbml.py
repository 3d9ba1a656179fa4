"""XTbML, the XML format in which the Society of Actuaries distributes mortality tables and improvement scales.

A document with a document type declaration is refused, so no entity is expanded and nothing is fetched.
"""

import re
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError

import numpy as np
from defusedxml import DefusedXmlException
from defusedxml.ElementTree import fromstring

from mortality.arrays import Floats, Ints
from mortality.errors import InputError
from mortality.reading import limits
from mortality.reading.formats.sources import Source, find_sources
from mortality.reading.formats.text import preview
from mortality.reading.labels import SEX_WORDS, fold, words

# A scale of 130 ages and 200 years takes 1 MiB, and parsing takes about twenty times a file's size in memory.
MAX_BYTES = 16 * 2**20
_MAX_AXES = 2
_NUMBER = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d{1,2})?")
_LABEL = re.compile(r"\d{1,4}")
# The axes of a select table have several names, and one is misspelt in the published files.
_AXES = {"age": "age", "attained age": "age", "year": "year", "calendar year": "year", "duation": "duration"}
# Shorter words for a sex, such as "m" and "man", mean too many things in a title.
_SEX_WORDS = {
    word: sex for word, sex in SEX_WORDS.items() if sex != "total" and (len(word) > 3 or word == "men")
}
_MIXED_SEXES = re.compile(r"unisex|blend|\d ?% ?(?:fe)?male")


@dataclass(frozen=True)
class XtbmlTable:
    """One `Table` element. `labels` holds the position of each value on each axis, such as "age" or "year".

    An empty value is NaN. `sex` is "total" unless the table names just one sex.
    """

    description: str
    sex: str
    labels: dict[str, Ints]
    values: Floats

    @property
    def is_select(self) -> bool:
        """Whether the rates depend on the time since selection. An ultimate table may state a single duration."""
        return "duration" in self.labels and np.unique(self.labels["duration"]).size > 1


@dataclass(frozen=True)
class XtbmlDocument:
    """`name` is the file's. `content_type` is folded text, such as "annuitant mortality" or "projection scale"."""

    name: str
    title: str
    description: str
    content_type: str
    tables: list[XtbmlTable]

    @property
    def is_scale(self) -> bool:
        return "projection scale" in self.content_type


def read_xtbml(path: str | Path) -> XtbmlDocument | None:
    """The document in the file, or None if the file is neither named nor written as XML."""
    if (path := Path(path).expanduser()).is_dir():
        return None
    with ExitStack() as stack:
        sources = find_sources(path, stack)
        if len(sources) != 1 or not _is_xml(sources[0]):
            return None
        (source,) = sources
        if source.size > MAX_BYTES:
            raise InputError(
                f"{source.name} holds {source.size / 2**20:,.0f} MiB, over the limit of "
                f"{MAX_BYTES // 2**20} MiB for an XTbML file."
            )
        return _document(source.name, _root(source.name, source.content()))


def named_sex(*texts: str) -> str:
    """The sex in the first text that names any, or "total" if that names both or a blend, or none does."""
    for text in texts:
        if _MIXED_SEXES.search(fold(text)):
            break
        if sexes := {_SEX_WORDS[word] for word in words(text) if word in _SEX_WORDS}:
            return sexes.pop() if len(sexes) == 1 else "total"
    return "total"


def _is_xml(source: Source) -> bool:
    start = preview(source.head()).lstrip()
    return source.path.suffix.lower() == ".xml" or (start.startswith("<") and "xtbml" in start.lower())


def _root(name: str, data: bytes) -> Element:
    try:
        root = fromstring(data, forbid_dtd=True)
    except DefusedXmlException:
        raise InputError(
            f"{name} has a document type declaration (DOCTYPE), which XTbML does not use and which is never read. "
            "If it is a table, remove the declaration. A failed download may have saved a web page instead."
        ) from None
    except (ParseError, ValueError, LookupError) as error:
        raise InputError(f"{name} is not well-formed XML: it is damaged or cut off ({error}).") from None
    if (tag := root.tag.rpartition("}")[2]) != "XTbML":
        raise InputError(f"{name} is XML, but not XTbML: its root element is {tag[:40]!r}.")
    return root


def _text(element: Element, *path: str) -> str:
    return " ".join(element.findtext("/".join(f"{{*}}{tag}" for tag in path), "").split())


def _document(name: str, root: Element) -> XtbmlDocument:
    title, description, content_type = (
        _text(root, "ContentClassification", tag) for tag in ("TableName", "TableDescription", "ContentType")
    )
    elements = root.findall("{*}Table")
    if not elements:
        raise InputError(f"{name} has no Table element.")
    tables = []
    for number, element in enumerate(elements, 1):
        own = _text(element, "MetaData", "TableDescription")
        if len(elements) > 1:
            tables.append(_table(f"{name}, table {number}", element, own, named_sex(own, title, description)))
        else:
            tables.append(_table(name, element, own, named_sex(title, own, description)))
    return XtbmlDocument(name, title, description, fold(content_type), tables)


def _table(name: str, element: Element, description: str, sex: str) -> XtbmlTable:
    if (scaling := _text(element, "MetaData", "ScalingFactor")).strip("0."):
        raise InputError(
            f"{name} has a ScalingFactor of {scaling[:20]}, and only 0 is read. Set it to 0, and give the values "
            "as they are meant."
        )
    definitions = element.findall("{*}MetaData/{*}AxisDef")
    names = [fold(_text(each, "AxisName") or each.get("id", "")) for each in definitions]
    axes = [_AXES.get(each, each) for each in names]
    cells = list(_cells(name, element))
    if not cells:
        raise InputError(f"{name} has no values.")
    depth = len(cells[0][0])
    if not depth <= len(set(axes)) == len(axes) <= _MAX_AXES or any(len(at) != depth for at, _ in cells):
        raise InputError(
            f"{name}: its values do not match its AxisDef elements, of which one or two are read."
        )
    positions = np.array([at for at, _ in cells])
    labels = dict(zip(axes, positions.T, strict=False))
    values = np.array([_number(name, axes, at, text) for at, text in cells])
    distinct, counts = np.unique(positions, axis=0, return_counts=True)
    if (counts > 1).any():
        raise InputError(f"{name} has several values for {_place(axes, distinct[counts.argmax()].tolist())}.")
    for axis, definition in zip(axes, definitions, strict=True):
        if axis in labels:
            _check_range(name, axis, labels[axis], _text(definition, "MaxScaleValue"))
        elif _text(definition, "MinScaleValue") != _text(definition, "MaxScaleValue"):
            raise InputError(f"{name} defines the axis {axis!r}, but its values do not use it.")
    return XtbmlTable(description, sex, labels, values)


def _cells(name: str, table: Element) -> Iterator[tuple[list[int], str]]:
    """The labels and the text of each value. One axis is Axis/Y[@t], and two are Axis[@t]/Axis/Y[@t]."""
    for outer in table.findall("{*}Values/{*}Axis"):
        labelled = [outer] if outer.get("t") else []
        for value in outer.findall(".//{*}Y"):
            texts = [each.get("t", "").strip() for each in (*labelled, value)]
            if wrong := [text for text in texts if not _LABEL.fullmatch(text)]:
                raise InputError(
                    f"{name}: the label t={wrong[0][:20]!r} is not an age, a year or a duration."
                )
            yield [int(text) for text in texts], (value.text or "").strip()


def _number(name: str, axes: list[str], at: list[int], text: str) -> float:
    if text and not _NUMBER.fullmatch(text):
        raise InputError(f"{name}: the value for {_place(axes, at)} is {text[:20]!r}, which is not a number.")
    return float(text or "nan")


def _place(axes: list[str], at: list[int]) -> str:
    return " and ".join(f"{axis} {label}" for axis, label in zip(axes, at, strict=False))


def _check_range(name: str, axis: str, labels: Ints, stated_last: str) -> None:
    last = int(labels.max())
    if axis == "age" and last > limits.LAST_AGE:
        raise InputError(f"{name} has the age {last}, over the limit of {limits.LAST_AGE}.")
    # Several published tables misstate their last age, so only the last year is compared.
    if axis == "year" and _LABEL.fullmatch(stated_last) and last < int(stated_last):
        raise InputError(
            f"{name} ends at {axis} {last}, but its MaxScaleValue is {stated_last}. Add the missing values, "
            "or correct that element."
        )
