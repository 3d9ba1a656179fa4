"""How an exception in a model's code becomes a finding, so that one faulty model stops no other.

A finding is a note, warning or error for the user.
"""

from mortality.estimates.model_source import is_built_in, place_in_own_code
from mortality.messages.finding import Finding

# What a model's own code may raise. A script's `sys.exit` must not end the run either.
MODEL_FAULTS = (Exception, SystemExit)


def failure_reason(error: BaseException, model: object = None) -> str:
    """The exception as text. For a user's own model, it includes the place in their code."""
    place = place_in_own_code(error) if model is not None and not is_built_in(type(model)) else ""
    reason = f"{type(error).__name__}: {error}"
    return f"{reason} ({place})" if place else reason


def failed(reason: str) -> Finding:
    """The finding of a fit that broke."""
    return Finding.error("fit_failed", reason)


def skipped(reason: str) -> Finding:
    """The finding of a model that does not apply to the data."""
    return Finding.warning("fit_skipped", reason)
