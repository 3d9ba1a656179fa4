"""The read options, which supply what a file does not state."""

from collections.abc import Callable
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

from mortality.reading.limits import FIRST_YEAR, LAST_YEAR

Quantity = Literal[
    "deaths", "exposure", "rate", "qx", "lx", "population", "population_jan1", "population_dec31"
]
Key = Literal["country", "sex", "age", "year", "quantity"]
# What a column is used for: to label the rows (a key), or to give the numbers of one quantity.
Role = Key | Quantity


class ReadOptions(BaseModel):
    """The read options. All are optional: the reader asks for one only where automatic detection would be unsafe."""

    model_config = ConfigDict(frozen=True, extra="forbid", coerce_numbers_to_str=True)

    columns: dict[Role, str | list[str]] | None = Field(
        None,
        description="Column names by role: country, sex, age, year or a quantity, as in deaths=claims. "
        "A role may have several names, for different files or sheets.",
    )
    quantity: Quantity | dict[str, Quantity] | None = Field(
        None,
        description="What the numbers are in a file that does not say: deaths, exposure, rate, qx, lx, "
        "population (mid-year), population_jan1 or population_dec31. One for all such files, "
        "or one for each file or sheet name, where '*' stands for the rest.",
    )
    country: str | None = Field(
        None, min_length=1, description="The country or portfolio of files that name none."
    )
    sex: Literal["female", "male", "total"] | None = Field(
        None, description="The sex in files that name none."
    )
    year: int | None = Field(
        None, ge=FIRST_YEAR, le=LAST_YEAR, description="The calendar year of tables that have no years."
    )
    sheet: str | list[str] | None = Field(
        None, min_length=1, description="The sheets of a workbook, or the objects of an R file, to read."
    )
    where: dict[str, str | list[str]] | None = Field(
        None, description="Read only the rows in which each of these columns has this value, or one of these."
    )
    labels: dict[Key, dict[str, str]] | None = Field(
        None,
        description="By role, what a label or a heading stands for, as in sex: {'1': 'male'}. "
        "'skip' leaves its rows or its column out.",
    )
    rates_per: float | None = Field(
        None,
        gt=0,
        allow_inf_nan=False,
        description="The unit of the given rates, such as 1000 for rates per 1,000.",
    )
    decimal: Literal[".", ","] | None = Field(
        None, description="The decimal mark, where a number such as 1,234 could be read either way."
    )
    encoding: str | None = Field(
        None, description="The encoding of text that is neither Unicode nor Western European, such as cp1250."
    )

    def column_names(self) -> dict[str, list[str]]:
        columns = (self.columns or {}).items()
        return {role: [names] if isinstance(names, str) else names for role, names in columns if names}

    def chosen_columns(self, is_present: Callable[[str], bool]) -> dict[str, str]:
        """For each role, the first of its names that a table has, or else the first."""
        return {
            role: next(filter(is_present, names), names[0]) for role, names in self.column_names().items()
        }

    def sheets(self) -> list[str]:
        return [self.sheet] if isinstance(self.sheet, str) else self.sheet or []

    def quantities(self) -> dict[str, str]:
        """The quantities by the name of a file or sheet, where "*" stands for all others."""
        given = {"*": self.quantity} if isinstance(self.quantity, str) else self.quantity or {}
        return {name: str(quantity) for name, quantity in given.items()}
