"""A login for a data site, kept in a Prefect Secret block."""

from typing import cast

from prefect.blocks.system import Secret

from mortality.errors import InputError
from mortality.reading.fetch import Credentials


def from_block(name: str) -> Credentials:
    """Load the login from the Secret block of this name. No error message quotes the block's value."""
    form = '{"username": "...", "password": "..."}'
    try:
        value = cast(Secret, Secret.load(name)).get()  # only an async caller would get a coroutine
    except ValueError:
        raise InputError(f"Prefect has no Secret block named {name!r}. Add one that holds {form}.") from None
    try:
        if isinstance(value, str):
            return Credentials.model_validate_json(value)
        return Credentials.model_validate(value)
    except ValueError:
        raise InputError(f"The Secret block {name!r} must hold {form}.") from None
