"""The labels in the records: each row's sex, its group, and whether it ends in death."""

import unicodedata
from collections import Counter
from collections.abc import Iterable

import numpy as np
import pyarrow.compute as pc

from mortality.arrays import Bools, Floats, Ints
from mortality.errors import InputError
from mortality.messages.advice import option
from mortality.messages.finding import Finding
from mortality.panel.dataset import SEXES
from mortality.reading.labels import fold, parse_sex, words
from mortality.records.roles import stated_role
from mortality.records.table import counted_lines
from mortality.valuation.inputs.labels import parse_status
from mortality.valuation.inputs.member_table import MemberTable
from mortality.valuation.inputs.options import SKIP

MAX_GROUPS = 1000
_UNKNOWN = -1
# These say yes or no, and only the heading says to what.
_FLAGS = {
    **dict.fromkeys(["1", "1.0", "true", "t", "yes", "y", "wahr", "ja", "vrai", "oui"], 1),
    **dict.fromkeys(["0", "0.0", "false", "f", "no", "n", "falsch", "nein", "nee", "faux", "non"], 0),
}
_OTHER_EXITS = frozenset(
    """active censored withdrawn withdrawal lapsed lapse surrendered surrender transferred transfer left leaver
    emigrated commuted matured""".split()  # noqa: SIM905
)
# Under a heading with one of these words, yes may mean that the person did not die.
_SURVIVAL_WORDS = ("alive", "living", "surviv", "cens", "active", "force")


def leave_out_skipped(table: MemberTable) -> None:
    """Leave out the rows with a label that the user has given the meaning "skip"."""
    for role, meanings in table.options.labels.items():
        if role not in table.columns:
            raise InputError(f"{option(labels=...)} names the role {role}, which no column has.")
        skipped = {fold(text) for text, meaning in meanings.items() if fold(meaning) == SKIP}
        if not skipped:
            continue
        chosen = _has_label(table, role, skipped)
        if chosen.all():
            raise InputError(f"{table.grid.name} has no records but those whose label is {SKIP}.")
        if chosen.any():
            text = f"Records whose label is {SKIP} are left out."
            table.findings.append(Finding.note("skipped_records", text, detail=counted_lines(table, chosen)))
            table.rows = table.rows[~chosen]


def sexes(table: MemberTable) -> Ints:
    """Each row's position in `SEXES`."""

    def position(text: str) -> np.int8:
        sex = parse_sex(text)
        return np.int8(SEXES.index(sex) if sex else _UNKNOWN)

    positions = table.labels("sex", position)
    table.refuse_labels(positions == _UNKNOWN, "sex", "the sex is empty or not known", SEXES)
    is_total = positions == SEXES.index("total")
    if not is_total.all():
        table.refuse_labels(is_total, "sex", "the sex is neither female nor male, as others are", SEXES[:2])
    if "sex" in table.options.labels and np.ptp(positions) == 0 and not is_total.any():
        # The M beside a Spanish H or V is a woman.
        is_given = _has_label(table, "sex", table.options.labels["sex"])
        cause = "this label would have the same sex as the other, so it needs its meaning too"
        table.refuse_labels(~is_given & is_given.any(), "sex", cause, SEXES[:2])
    return positions


def deaths(table: MemberTable) -> Floats:
    """1 for a row that ends in death, 0 for any other, and NaN for an empty cell that has no given meaning."""
    meanings = {fold(text): meaning for text, meaning in table.options.labels.get("died", {}).items()}
    flags = _FLAGS if _flags_mean_death(table) else {}

    def outcome(text: str) -> float:
        if fold(text) in meanings:
            return _outcome(meanings[fold(text)], _FLAGS)
        return _outcome(text, flags) if text else np.nan

    died = table.parsed("died", outcome).astype(float)
    cause = f"it is not known whether the label in {table.columns['died'].name!r} means a death"
    table.refuse_labels(died == _UNKNOWN, "died", cause, ["dead", "alive (for any other exit too)"])
    return died


def groups(table: MemberTable) -> tuple[Ints, list[str]]:
    """Each row's position among the groups, and their sorted names."""
    meanings = {fold(text): meaning for text, meaning in table.options.labels.get("by", {}).items()}
    heading = table.columns["by"].name

    def name(text: str) -> str:
        # A spreadsheet's number has an exponent in the grid.
        plain = text.removesuffix("e0") if text[:1].isdigit() else text
        return meanings.get(fold(plain), unicodedata.normalize("NFC", plain))

    distinct = pc.unique(table.cells("by"))
    if len(distinct) > MAX_GROUPS:
        raise InputError(
            f"{table.grid.name}: {heading!r} has {len(distinct):,} different values, over the limit of "
            f"{MAX_GROUPS:,} groups. Give {option(by=...)} a column of bands or sections."
        )
    names = sorted({name(text) for text in distinct.to_pylist()})
    positions = table.parsed("by", lambda text: np.int16(names.index(name(text))))
    if not names[0]:
        table.refuse_labels(positions == 0, "by", f"the group in {heading!r} is empty", ["any name"])
    bare = [fold(each).rstrip(".,;") for each in names]
    spellings = Counter(bare)
    if alike := [i for i, each in enumerate(bare) if spellings[each] > 1]:
        rarest = min(alike, key=np.bincount(positions).__getitem__)
        cause = f"the group in {heading!r} differs from another only in capitals, accents or a full stop"
        table.refuse_labels(positions == rarest, "by", cause, ["any name"])
    return positions, names


def _has_label(table: MemberTable, role: str, labels: Iterable[str]) -> Bools:
    folded = set(map(fold, labels))
    return table.parsed(role, lambda text: fold(text) in folded)


def _outcome(text: str, flags: dict[str, int]) -> int:
    status = parse_status(text)
    if status == "deceased" or fold(text) == "death":
        return 1
    if status or fold(text) in _OTHER_EXITS:
        return 0
    return flags.get(fold(text), _UNKNOWN)


def _flags_mean_death(table: MemberTable) -> bool:
    """Whether 1 and yes are deaths. They are not taken so beside other codes, as in R's 1 for alive and 2 for dead."""
    column = table.columns["died"]
    given = {fold(text): each for text, each in table.options.labels.get("died", {}).items()}
    if any(_outcome(given[text], _FLAGS) != _FLAGS[text] for text in given.keys() & _FLAGS):
        return False
    others = [
        fold(text) for text in pc.unique(table.cells("died")).to_pylist() if text and fold(text) not in _FLAGS
    ]
    if any(_outcome(text, {}) == _UNKNOWN for text in others):
        return False
    if any(word.startswith(_SURVIVAL_WORDS) for word in words(column.name)):
        return False
    return "died" in table.options.columns or stated_role(column.heading) == "died"
