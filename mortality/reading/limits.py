"""Limits far above real use, which turn a zip bomb or a typing error into a quick refusal."""

from math import prod

from mortality.errors import InputError

FILE_BYTES = 2**30
TOTAL_BYTES = 8 * 2**30
FILES = 200_000
# Tables of numbers pack to a fifth or a twentieth; a bomb packs to a thousandth.
PACKING_RATIO = 200
SMALL_BYTES = 16 * 2**20
TABLE_CELLS = 200_000_000
SHEET_CELLS = 20_000_000
# The limits of the separate process that unpacks an xls, ods or R file.
ISOLATED_CELLS = 5_000_000
ISOLATED_BYTES = 2**30
ISOLATED_SECONDS = 60
# The limits on reading again, to try the options that an error would advise.
ADVICE_READS = 60
ADVICE_SECONDS = 60
PANEL_CELLS = 200_000_000
FIRST_YEAR, LAST_YEAR = 1500, 2200
LONGEST_PERIOD = 10
LAST_AGE = 150


def check_file(name: str, size: int, packed: int | None = None) -> None:
    if size > FILE_BYTES:
        raise InputError(
            f"{name} holds {size / 2**20:,.0f} MiB, over the limit of {FILE_BYTES / 2**20:,.0f} MiB "
            "for one unpacked file. Split it, or leave it out."
        )
    if packed is not None and size > max(SMALL_BYTES, PACKING_RATIO * packed):
        raise InputError(
            f"{name} would unpack to {size / 2**20:,.0f} MiB, over the limit of {PACKING_RATIO} times its "
            "packed size, as a zip bomb does. If you trust it, unpack it yourself."
        )


def check_total(size: int) -> None:
    if size > TOTAL_BYTES:
        raise InputError(
            f"The data files unpack to {size / 2**30:,.1f} GiB, over the limit of "
            f"{TOTAL_BYTES / 2**30:,.0f} GiB. Read fewer at a time."
        )


def check_cells(name: str, limit: int, **sizes: int) -> None:
    if prod(sizes.values()) > limit:
        shape = " x ".join(f"{size:,} {what}" for what, size in sizes.items())
        raise InputError(
            f"{name} would have {shape}, over the limit of {limit:,} cells. "
            "Look for a mistyped label or a stray cell, or read less at a time."
        )
