"""One error for all that a table lacks."""

from types import TracebackType

from mortality.errors import InputError


class NoTable(InputError):
    """The file or sheet holds no table of ages, as a cover sheet or a list of codes does not."""


class OtherTable(NoTable):
    """It is a table of something else, whatever its name says."""


class Needs:
    """Inside `with Needs(name) as needs`, a step that can go on with a stand-in adds its error and does so.

    All are raised together at the end, so a stand-in never leaves the block.
    """

    def __init__(self, name: str) -> None:
        self.name = name
        self.errors: list[InputError] = []

    def add(self, error: InputError) -> None:
        self.errors.append(error)

    def __enter__(self) -> "Needs":
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: TracebackType | None) -> None:
        if self.errors and (error is None or isinstance(error, InputError)):
            raise InputError(joined(self.name, [*self.errors, *filter(None, [error])])) from None


def joined(name: str, errors: list[BaseException] | list[InputError]) -> str:
    first, *others = map(str, errors)
    return "\nAlso: ".join([first, *(text.removeprefix(name).lstrip(",: ") for text in others)])
