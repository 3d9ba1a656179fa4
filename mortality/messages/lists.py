"""Lists of names and years, short enough for a message."""

from collections.abc import Sequence


def listed(names: Sequence[str], limit: int = 6) -> str:
    """The first `limit` names, and the number of the others."""
    shown = ", ".join(names[:limit])
    return f"{shown} and {len(names) - limit:,} more" if len(names) > limit else shown


def spans(numbers: Sequence[int]) -> str:
    """Sorted whole numbers as ranges, as in "1914-1918, 1940"."""
    present = set(numbers)
    firsts = [number for number in numbers if number - 1 not in present]
    lasts = [number for number in numbers if number + 1 not in present]
    ranges = zip(firsts, lasts, strict=True)
    return listed([str(first) if first == last else f"{first}-{last}" for first, last in ranges])
