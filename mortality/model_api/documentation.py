"""Completing a model's docstring from its fields, so that each option is described in one place."""

import inspect
import re
import textwrap
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

_SECTION = re.compile(r"^\w[\w ]*\n-{3,}$", re.MULTILINE)
_WIDTH = 100
_EXAMPLE = """Examples
--------
>>> import mortality as mt
>>> fit = mt.model("{name}").fit(mt.simulated_world(2, years=(1990, 2019)))
>>> fit.forecast(10)["rate"].dims
('country', 'sex', 'age', 'year')"""


def with_options(model: type[BaseModel], name: str | None) -> str:
    """The class's docstring with a section Parameters, its own options first. A named model gets an example."""
    text = inspect.cleandoc(model.__doc__ or "")
    inherited_first = reversed(model.__mro__)
    depth = {
        option: level
        for level, cls in reversed(list(enumerate(inherited_first)))
        for option in inspect.get_annotations(cls)
    }
    options = sorted(model.model_fields, key=lambda option: -depth[option])
    entries = [parameter_entry(option, *_about(model.model_fields[option])) for option in options]
    split = match.start() if (match := _SECTION.search(text)) else len(text)
    sections = [text[:split].rstrip(), "\n".join(["Parameters", "----------", *entries]), text[split:]]
    if name and ">>>" not in text:
        sections.append(_EXAMPLE.format(name=name))
    return "\n\n".join(filter(None, sections)) + "\n"


def parameter_entry(name: str, kind: str, description: str) -> str:
    """One entry of a numpydoc section Parameters."""
    sentence = description[:1].upper() + description[1:].removesuffix(".") + "."
    return f"{name} : {kind}\n" + textwrap.fill(
        sentence, _WIDTH, initial_indent="    ", subsequent_indent="    "
    )


def type_name(annotation: Any) -> str:
    """A type as numpydoc writes it, without None."""
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return type_name(arguments[0])
    if origin is Literal:
        return "{" + ", ".join(map(repr, arguments)) + "}"
    if origin in (Union, UnionType):
        return " or ".join(dict.fromkeys(type_name(each) for each in arguments if each is not NoneType))
    return str(getattr(origin or annotation, "__name__", annotation))


def _about(field: FieldInfo) -> tuple[str, str]:
    kind = type_name(field.annotation)
    if not field.is_required():
        default = field.get_default(call_default_factory=True)
        kind += ", optional" if default is None else f", default {default!r}"
    return kind, field.description or ""
