"""The options of `read`, for what a file does not say itself."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

Quantity = Literal["deaths", "exposure", "rate", "qx", "population", "population_jan1", "population_dec31"]
Role = Literal["country", "sex", "age", "year"] | Quantity


class ReadOptions(BaseModel):
    """Every field is optional: the reader asks for one only where a guess would be unsafe."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    columns: dict[Role, str] | None = Field(
        None,
        description="Column names by role: country, sex, age, year or a quantity, as in deaths=claims.",
    )
    quantity: Quantity | dict[str, Quantity] | None = Field(
        None,
        description="What the numbers are in a file that does not say: deaths, exposure, rate, qx, "
        "population (mid-year), population_jan1 or population_dec31. One for all such files, "
        "or one for each file or sheet name, where '*' stands for the rest.",
    )
    country: str | None = Field(
        None, min_length=1, description="The country or portfolio of files that name none."
    )
    sex: Literal["female", "male", "total"] | None = Field(
        None, description="The sex in files that name none."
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

    def chosen_columns(self) -> dict[str, str]:
        return {str(role): name for role, name in (self.columns or {}).items()}
