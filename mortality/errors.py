"""The exceptions and warnings that users see, and the checks of arguments that every layer shares."""

from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from numbers import Integral
from typing import Any

_MAX_CHOICES = 60


class InputError(ValueError):
    """The data, a name or an option is wrong.

    The message names the cause and the remedy. Nothing has been written when it is raised.

    Examples
    --------
    >>> import mortality as mt
    >>> try:
    ...     mt.model("lc_svd", factors=0)
    ... except mt.InputError as error:
    ...     print(error)
    Model lc_svd: option factors = 0: Input should be greater than or equal to 1.
    """


class StorageError(OSError):
    """Results could not be written. Earlier runs are intact."""


class FitWarning(UserWarning):
    """A result needs care, because it comes with findings.

    For example, a fit was skipped or failed, the data is out of date, or the forecast is implausible.
    `mortality.findings` gives the findings as a table that a program can act on.

    Examples
    --------
    Stop a script at the first such result:

    >>> import warnings
    >>> import mortality as mt
    >>> three_years = mt.simulated_world(1, years=(2017, 2019))
    >>> with warnings.catch_warnings(action="error", category=mt.FitWarning):
    ...     mt.model("lc_svd").fit(three_years)
    Traceback (most recent call last):
    mortality.errors.FitWarning: Warning [fit_skipped] lc_svd in AVE: needs 5 years of data; has 3
    """


def unknown(kind: str, name: str, valid: Iterable[str]) -> InputError:
    """An error for a name that is not among the valid ones, which suggests the nearest."""
    by_folded = {choice.casefold(): choice for choice in valid}
    near = [by_folded[match] for match in get_close_matches(name.casefold(), by_folded, n=3, cutoff=0.5)]
    choices = sorted(by_folded.values())
    listed = ", ".join(choices[:_MAX_CHOICES]) + (", ..." if len(choices) > _MAX_CHOICES else "")
    hint = f" Did you mean {' or '.join(near)}?" if near else ""
    return InputError(f"Unknown {kind} {name!r}.{hint} Valid names: {listed or 'none'}.")


def require_whole(name: str, value: object, least: int) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}; got {value!r}.")


def validation_message(error: Mapping[str, Any]) -> str:
    """The reason in one of pydantic's errors: that of our own validator, or else pydantic's."""
    return str(error.get("ctx", {}).get("error", error["msg"]))
