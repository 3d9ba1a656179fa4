"""Columns of labels, in which each distinct text is parsed once.

A column's role says what it labels: the country, sex, age, year or quantity.
"""

import unicodedata
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from mortality.arrays import Bools, Ints
from mortality.reading.formats.grid import Grid
from mortality.reading.labels import fold, parse_age, parse_sex, parse_year
from mortality.reading.tables.table_options import SKIP, TableOptions
from mortality.reading.vocabulary import Meaning, meanings_together


@dataclass
class Labels:
    """A column of labels: each row's index into the distinct texts, and what those mean (None if nothing)."""

    codes: Ints
    texts: list[str]
    meanings: list[Any]

    def test(self, check: Callable[[str], Any]) -> Bools:
        return np.array([bool(check(text)) for text in self.texts], bool)[self.codes]

    def equals(self, other: str) -> Bools:
        return self.test(lambda text: fold(text) == fold(other))

    @property
    def valid(self) -> Bools:
        return np.array([meaning is not None for meaning in self.meanings], bool)[self.codes]

    @property
    def blank(self) -> Bools:
        return ~self.test(bool)

    def text(self, i: int) -> str:
        return self.texts[self.codes[i]]

    def first_ages(self, kind: type = float) -> np.ndarray:
        return self._part(0, kind)

    def widths(self, kind: type = float) -> np.ndarray:
        return self._part(1, kind)

    def years(self, kind: type = float) -> np.ndarray:
        return self._part(0, kind)

    def sides(self, kind: type = float) -> np.ndarray:
        """For each year, +1 or -1 if it is marked as after or before a change of territory, and otherwise 0."""
        return self._part(1, kind)

    def _part(self, part: int, kind: type) -> np.ndarray:
        """One field of each row's meaning, which is (first age, width) or a `YearLabel`; 0 if there is none."""
        return np.array([meaning[part] if meaning else 0 for meaning in self.meanings], kind).take(self.codes)

    def take(self, keep: Bools | Ints) -> "Labels":
        return Labels(self.codes[keep], self.texts, self.meanings)

    def among(self, rows: Bools | slice = slice(None)) -> list[int]:
        """The distinct codes in those rows, in order of first appearance."""
        return list(pd.unique(self.codes[rows]))

    def fill_down(self, rows: Bools) -> bool:
        """Repeat a label that is given once for a run of rows, as merged cells leave it."""
        given = ~self.blank & rows
        if not 0 < (given & self.valid).sum() <= (self.blank & rows).sum():
            return False
        latest = np.maximum.accumulate(np.where(given, np.arange(given.size), 0))
        self.codes = np.where(rows, self.codes[latest], self.codes)
        return True


def read_labels(
    grid: Grid, j: int, rows: Ints, role: str = "", options: TableOptions | None = None
) -> Labels:
    """Parse column `j` for a role, or with none as names. A label that the options leave out becomes SKIP."""
    encoded = pc.dictionary_encode(grid.column(j, rows))
    codes, texts = encoded.indices.to_numpy(), encoded.dictionary.to_pylist()
    if role == "quantity" and options:
        # A label of an unknown quantity is valid. Its rows are skipped later.
        meanings = [
            (options.given_quantity(text) or detected or Meaning()) if text else None
            for text, detected in zip(texts, meanings_together(texts), strict=True)
        ]
        return Labels(codes, texts, meanings)
    if options:
        texts = [options.relabelled(role, text) for text in texts]
    return Labels(codes, texts, [None if text == SKIP else _PARSERS.get(role, _name)(text) for text in texts])


def _name(text: str) -> str | None:
    name = " ".join(unicodedata.normalize("NFC", text).replace("\u200b", "").split())
    return name if name and not any(unicodedata.category(letter) == "Cc" for letter in name) else None


_PARSERS: dict[str, Callable[[str], Any]] = {"year": parse_year, "age": parse_age, "sex": parse_sex}
