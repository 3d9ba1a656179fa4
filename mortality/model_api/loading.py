"""Importing a user's model from "module:Class", or from "path/to/module.py:Class"."""

import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module, invalidate_caches
from pathlib import Path
from threading import RLock
from typing import Any

_REFERENCE = re.compile(r"(?P<where>.+):(?P<name>[^\W\d]\w*)")
_IMPORTING = RLock()


def is_code_reference(text: str) -> bool:
    """Whether the text names a class in a module, as opposed to a registered model."""
    return ":" in text


def resolved_reference(reference: str, folder: Path) -> str:
    """The reference with a full path, if its file or module lies in `folder`. An installed module stays as it is."""
    if not (match := _REFERENCE.fullmatch(reference)):
        return reference
    where = match["where"]
    folder = folder.absolute()
    if where.endswith(".py"):
        return f"{folder / Path(where).expanduser()}:{match['name']}"
    stem = folder.joinpath(*where.split("."))
    found = (path for path in (stem / "__init__.py", stem.with_name(f"{stem.name}.py")) if path.is_file())
    return f"{path}:{match['name']}" if (path := next(found, None)) else reference


def load(reference: str) -> Any:
    """The object that the reference names. Any exception of the import is passed on."""
    if not (match := _REFERENCE.fullmatch(reference)):
        raise ImportError(f"{reference!r} is not of the form module:Class")
    if not match["where"].endswith(".py"):
        return getattr(import_module(match["where"]), match["name"])
    path = Path(match["where"]).absolute()
    if not path.is_file():
        raise ImportError(f"there is no file {path}")
    folder = path.parent
    names = [] if path.stem == "__init__" else [path.stem]
    while (folder / "__init__.py").is_file():
        folder, names = folder.parent, [folder.name, *names]
    with _private_imports(folder, names[0]):
        return getattr(import_module(".".join(names)), match["name"])


@contextmanager
def _private_imports(folder: Path, wanted: str) -> Iterator[None]:
    """Import from `folder`, and leave no trace. So an edited file is read again, and none hides a library."""

    def is_local(name: str) -> bool:
        top = name.partition(".")[0]
        file = getattr(sys.modules.get(top), "__file__", None)
        return top == wanted or file in (str(folder / f"{top}.py"), str(folder / top / "__init__.py"))

    with _IMPORTING:
        before = dict(sys.modules)
        hidden = [name for name in before if is_local(name) and name.partition(".")[0] != "mortality"]
        for name in hidden:
            del sys.modules[name]
        sys.path.insert(0, str(folder))
        previous_setting = sys.dont_write_bytecode
        sys.dont_write_bytecode = True
        invalidate_caches()
        try:
            yield
        finally:
            sys.dont_write_bytecode = previous_setting
            sys.path.remove(str(folder))
            for name in [name for name in sys.modules if name not in before and is_local(name)]:
                del sys.modules[name]
            sys.modules.update({name: before[name] for name in hidden})
