"""Options in messages, written as the caller would write them: a keyword in Python, a flag in the shell.

A message that is made on a worker, or cached with a fit, cannot know its reader. It names a setting in plain
words instead.
"""

import json
import shlex
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Literal

# "settings" is Python too, but with the read options gathered under `read=`, as `run` and the flows take them.
Interface = Literal["python", "settings", "shell"]

_INTERFACE: ContextVar[Interface] = ContextVar("interface", default="python")
# The table of a valuation that is being read, whose read options have a keyword and flags of their own.
_TABLE: ContextVar[str] = ContextVar("table", default="")
# The flags that are not simply their keyword with hyphens.
_FLAGS = {"references": "reference", "columns": "column", "labels": "label"}
_READ_FLAGS = {
    "columns": "column",
    "labels": "label",
    "country": "data-country",
    "sex": "data-sex",
    "year": "data-year",
}
# Flags that are repeated for each value. Other lists are joined with commas.
_REPEATED = ("sheet", "ignore", "by")


@contextmanager
def advising(interface: Interface) -> Iterator[None]:
    """Within the block, messages name options as this interface takes them. The shell is never overridden."""
    token = _INTERFACE.set("shell" if in_shell() else interface)
    try:
        yield
    finally:
        _INTERFACE.reset(token)


@contextmanager
def reading_for(table: Literal["base", "scale"]) -> Iterator[None]:
    """Within the block, read options are named as `value` takes them: `base_options={...}` or `--base-sheet`."""
    token = _TABLE.set(table)
    try:
        yield
    finally:
        _TABLE.reset(token)


def in_shell() -> bool:
    return _INTERFACE.get() == "shell"


def option(**given: Any) -> str:
    """Settings or arguments with their values, ready to paste. A value of `...` gives the name alone.

    `option(pool="all")` is `pool="all"` or `--pool all`, and `option(pool=...)` is `pool=` or `--pool`.
    """
    return _flags(given, _FLAGS) if in_shell() else _keywords(given)


def read_option(**given: Any) -> str:
    """The same for the options of `read`, by their keywords there.

    `read_option(columns={"age": "x"})` is `columns={"age": "x"}` for `read`, `read={"columns": {"age": "x"}}`
    for `run`, and `--column age=x` in the shell.
    """
    if table := _TABLE.get():
        flags = {name: f"{table}-{_READ_FLAGS.get(name, name.replace('_', '-'))}" for name in given}
        return _flags(given, flags) if in_shell() else _keywords({f"{table}_options": given})
    if in_shell():
        return _flags(given, _READ_FLAGS)
    return _keywords({"read": given} if _INTERFACE.get() == "settings" else given)


def _keywords(given: Mapping[str, Any]) -> str:
    return ", ".join(f"{name}={'' if value is ... else _literal(value)}" for name, value in given.items())


def _literal(value: Any) -> str:
    if value is ...:
        return "..."
    if isinstance(value, str):
        return json.dumps(value, ensure_ascii=False)
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{_literal(key)}: {_literal(each)}" for key, each in value.items()) + "}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_literal, value))}]"
    return str(value)


def _flags(given: Mapping[str, Any], irregular: Mapping[str, str]) -> str:
    words = []
    for name, value in given.items():
        flag = "--" + irregular.get(name, name.replace("_", "-"))
        if value is ... or value is True:
            words.append(flag)
        else:
            words += [f"{flag} {shlex.quote(argument)}" for argument in _arguments(name, value)]
    return " ".join(words)


def _arguments(name: str, value: Any) -> list[str]:
    """What follows the flag, each time that it is given."""
    if isinstance(value, Mapping):
        return [argument for key, each in value.items() for argument in _pairs(key, each)]
    if not isinstance(value, list | tuple):
        return [str(value)]
    if name in _REPEATED:
        return [str(each) for each in value]
    return [",".join(map(str, value)) or "none"]


def _pairs(key: str, value: Any) -> list[str]:
    if isinstance(value, Mapping):
        return [f"{key}:{text}={meaning}" for text, meaning in value.items()]
    return [f"{key}={each}" for each in (value if isinstance(value, list | tuple) else [value])]
