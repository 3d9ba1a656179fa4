"""The errors and warnings that users see."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """The data, a name or an option is wrong. The message names the cause and the remedy."""


class StorageError(OSError):
    """Results could not be written. Earlier runs are whole."""


class FitWarning(UserWarning):
    """A result that needs care: a fit was skipped, failed or has a caveat, or the rates look wrong."""


def unknown(kind: str, name: str, valid: Iterable[str]) -> InputError:
    """An error for a name that is not among the valid ones, which suggests the nearest."""
    by_folded = {choice.casefold(): choice for choice in valid}
    near = [by_folded[match] for match in get_close_matches(name.casefold(), by_folded, n=3, cutoff=0.5)]
    choices = sorted(by_folded.values())
    listed = ", ".join(choices[:60]) + (", ..." if len(choices) > 60 else "")
    hint = f" Did you mean {' or '.join(near)}?" if near else ""
    return InputError(f"Unknown {kind} {name!r}.{hint} Valid names: {listed or 'none'}.")
