"""How ages, years and counts are written, in the report and on charts."""

from collections.abc import Iterable
from math import isinf


def age_label(age: int, width: float) -> str:
    if isinf(width):
        return f"{age}+"
    return str(age) if width == 1 else f"{age}\N{EN DASH}{age + int(width) - 1}"


def expectancy_label(age: int) -> str:
    return f"Life expectancy at {age or 'birth'}"


def spans(years: Iterable[int]) -> list[tuple[int, int]]:
    """The first and last of each run of consecutive years."""
    present = set(map(int, years))
    firsts = sorted(year for year in present if year - 1 not in present)
    lasts = sorted(year for year in present if year + 1 not in present)
    return list(zip(firsts, lasts, strict=True))


def year_list(years: Iterable[int]) -> str:
    return ", ".join(age_label(first, last - first + 1) for first, last in spans(years))


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
