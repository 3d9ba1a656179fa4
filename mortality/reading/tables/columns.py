"""A column of labels, each distinct text read once."""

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
from mortality.reading.tables.controls import SKIP, Controls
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

    def numbers(self, part: int, kind: type = float) -> np.ndarray:
        """For each row: of ages, the first age (0) or the width (1); of years, the year (0) or the side (1)."""
        return np.array([meaning[part] if meaning else 0 for meaning in self.meanings], kind).take(self.codes)

    def take(self, keep: Bools | Ints) -> "Labels":
        return Labels(self.codes[keep], self.texts, self.meanings)

    def among(self, rows: Bools | slice = slice(None)) -> list[int]:
        """The codes in those rows, in the order in which they come."""
        return list(pd.unique(self.codes[rows]))

    def fill_down(self, rows: Bools) -> bool:
        """Repeat a label that is given once for a run of rows, as merged cells leave it."""
        given = ~self.blank & rows
        if not 0 < (given & self.valid).sum() <= (self.blank & rows).sum():
            return False
        latest = np.maximum.accumulate(np.where(given, np.arange(given.size), 0))
        self.codes = np.where(rows, self.codes[latest], self.codes)
        return True


def read_labels(grid: Grid, j: int, rows: Ints, role: str = "", controls: Controls | None = None) -> Labels:
    """With no role, each text means itself. A label that the user leaves out becomes the text SKIP."""
    encoded = pc.dictionary_encode(grid.column(j, rows))
    codes, texts = encoded.indices.to_numpy(), encoded.dictionary.to_pylist()
    if role == "quantity" and controls:
        # A row of some other quantity is whole, and only of no use.
        meanings = zip(texts, meanings_together(texts), strict=True)
        return Labels(
            codes, texts, [controls.measure(t) or m or Meaning() if t else None for t, m in meanings]
        )
    if controls:
        texts = [controls.relabelled(role, text) for text in texts]
    return Labels(codes, texts, [None if text == SKIP else _PARSERS.get(role, _name)(text) for text in texts])


def _name(text: str) -> str | None:
    name = " ".join(unicodedata.normalize("NFC", text).replace("\u200b", "").split())
    return name if name and not any(unicodedata.category(letter) == "Cc" for letter in name) else None


_PARSERS: dict[str, Callable[[str], Any]] = {"year": parse_year, "age": parse_age, "sex": parse_sex}
