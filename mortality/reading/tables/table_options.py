"""The read options that apply to one table's cells. The user's options override the publisher's layout."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from mortality.errors import InputError
from mortality.reading.labels import fold, parse_age, parse_sex, parse_year
from mortality.reading.layouts.layout import Layout
from mortality.reading.options import ReadOptions
from mortality.reading.vocabulary import Meaning, column_meaning, quantity_meaning, text_meaning

SKIP = "skip"
MAX_LABELS = 8  # the number of labels that one error gives advice on
_EXAMPLES: dict[str, tuple[Callable[[str], object], str]] = {
    "age": (parse_age, "65, 1-4 or 85+"),
    "year": (parse_year, "2019"),
    "sex": (parse_sex, "female, male or total"),
    "quantity": (quantity_meaning, "deaths, exposure, rate, qx or lx"),
}


@dataclass(frozen=True)
class TableOptions:
    """One table's options.

    `columns` maps a role, such as "age" or "deaths", to its heading. `labels` maps a role and a label to what the
    label stands for. Labels and the values of `where` are folded: in lower case, and without accents. `used` collects
    the labels that matched.
    """

    columns: Mapping[str, str]
    labels: dict[tuple[str, str], str]
    where: Mapping[str, list[str]]
    used: set[tuple[str, str]] = field(default_factory=set)

    @classmethod
    def of(cls, options: ReadOptions, layout: Layout) -> "TableOptions":
        grid = layout.grid
        for role, names in options.column_names().items():
            for i, row in enumerate(grid.head if len(names) > 1 else []):
                if len(found := [name for name in names if named(name, row)]) > 1:
                    raise grid.error(
                        i, f"{' and '.join(found)} are both given as the column of {role}. Give one."
                    )
        chosen = options.chosen_columns(lambda name: any(named(name, row) for row in grid.head))
        taken = {fold(name) for name in chosen.values()}
        preset = {role: name for role, name in layout.columns.items() if fold(name) not in taken}
        labels = {
            (str(role), fold(text)): value
            for source in (layout.labels, options.labels or {})
            for role, pairs in source.items()
            for text, value in pairs.items()
        }
        where = {
            name: [fold(value) for value in ([values] if isinstance(values, str) else values)]
            for name, values in (options.where or {}).items()
        }
        return cls(preset | chosen, labels, where)

    def relabelled(self, role: str, text: str) -> str:
        if (key := (role, fold(text))) not in self.labels:
            return text
        self.used.add(key)
        return self.labels[key]

    def given_quantity(self, text: str) -> Meaning | None:
        """The quantity that the options give this heading or label, if any. An empty meaning says to skip it."""
        if ("quantity", fold(text)) not in self.labels:
            return None
        meaning = quantity_meaning(self.relabelled("quantity", text))
        stated = text_meaning(text)
        return meaning | Meaning(sex=stated.sex, unit=stated.unit) if meaning else Meaning()

    def meaning(self, text: str) -> Meaning | None:
        """The meaning of a heading or label, from the options or else from its words."""
        return self.given_quantity(text) or column_meaning(text)


def named(wanted: str, names: list[str]) -> list[int]:
    """The columns of that name. Letter case counts only where it tells some apart, as with l(x) and L(x)."""
    exact = [j for j, name in enumerate(names) if name == wanted.strip()]
    return exact or [j for j, name in enumerate(names) if fold(name) == fold(wanted)]


def check_labels(options: ReadOptions) -> None:
    for role, pairs in (options.labels or {}).items():
        parse, example = _EXAMPLES.get(role, (str.strip, "a name"))
        for text, value in pairs.items():
            if value != SKIP and not parse(value):
                raise InputError(
                    f"Option labels: the {role} {text!r} cannot stand for {value!r}. Give {example}; or {SKIP}."
                )
