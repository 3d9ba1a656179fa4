"""The source code of a user's own model: a hash that changes when it does, and pickling it for a worker.

Installed code is pickled by reference. Any other code (a file beside the settings, a script or a notebook) is
pickled by value, with the uninstalled code that it uses, so that workers need no copy of it.
"""

import hashlib
import site
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from functools import cache, cached_property, lru_cache, partial
from io import BytesIO
from pathlib import Path
from threading import RLock
from traceback import walk_tb
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle

# cloudpickle's list of modules to send by value is global.
_PICKLING = RLock()


def is_built_in(thing: type | FunctionType) -> bool:
    return _package(thing.__module__) == "mortality"


def is_installed(cls: type) -> bool:
    return _is_library(cls.__module__)


def source_digest(cls: type) -> str:
    """A hash of the class, its helpers and its constants. It is empty for built-in models: see `fingerprint`."""
    return "" if is_built_in(cls) else _Dependencies(cls).hashed.hexdigest()[:16]


def place_in_own_code(error: BaseException) -> str:
    """The innermost line of the user's own code that led to the error, if any."""
    frames = [
        (f, line)
        for f, line in walk_tb(error.__traceback__)
        if not _is_library(f.f_globals.get("__name__", ""))
    ]
    if not frames:
        return ""
    frame, line = frames[-1]
    return f"{Path(frame.f_code.co_filename).name}, line {line}"


def pickled_class(cls: type) -> bytes:
    with _PICKLING:
        added = [
            sys.modules[name]
            for name in _Dependencies(cls).modules - cloudpickle.list_registry_pickle_by_value()
        ]
        for module in added:
            cloudpickle.register_pickle_by_value(module)
        try:
            _Pickler(buffer := BytesIO()).dump(cls)
            return buffer.getvalue()
        finally:
            for module in added:
                cloudpickle.unregister_pickle_by_value(module)


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        # A cached function would otherwise be pickled by reference.
        if isinstance(value, type(_library_folders)) and not _is_library(value.__module__):
            return _cached, (value.__wrapped__, value.cache_parameters())
        return super().reducer_override(value)


def _cached(function: FunctionType, parameters: dict[str, Any]) -> Any:
    return lru_cache(**parameters)(function)


class _Dependencies:
    """Hashes all that a class refers to, stopping at installed libraries. `modules` are the user's among them."""

    def __init__(self, cls: type) -> None:
        self.hashed = hashlib.sha256()
        self.modules = set[str]()
        self._seen: dict[int, Any] = {}
        self._files = set[str]()
        for base in cls.__mro__:
            if is_installed(base) and _package(base.__module__) not in ("mortality", "pydantic", "builtins"):
                self._add_package(sys.modules[_package(base.__module__)])
        self._add(cls)

    def _add(self, value: Any) -> None:
        if value is None or isinstance(value, str | bytes | int | float):
            self.hashed.update(repr(value).encode())
        elif id(value) not in self._seen:
            self._seen[id(value)] = value  # kept alive, so that its id is not used again
            for part in self._parts(value):
                self._add(part)

    def _parts(self, value: Any) -> Iterator[Any]:
        if isinstance(value, ModuleType | type | FunctionType):
            yield from self._named(value)
        elif isinstance(value, CodeType):
            yield from (value.co_code, value.co_names, value.co_consts)
        elif isinstance(value, Mapping):
            yield from value.items()
        elif isinstance(value, list | tuple | set | frozenset):
            yield from value if isinstance(value, list | tuple) else sorted(value, key=repr)
        elif isinstance(value, property | cached_property | partial) or hasattr(value, "__wrapped__"):
            yield from (
                getattr(value, name, None) for name in ("fget", "func", "args", "keywords", "__wrapped__")
            )
        elif _is_library(type(value).__module__):
            yield _state(value)
        else:
            yield from (type(value), getattr(value, "__dict__", None) or _state(value))

    def _named(self, value: ModuleType | type | FunctionType) -> Iterator[Any]:
        module = value.__name__ if isinstance(value, ModuleType) else value.__module__ or ""
        yield from (module, value.__name__)
        if _is_library(module):
            yield str(getattr(sys.modules.get(_package(module)), "__version__", ""))
            return
        self.modules |= {module} & sys.modules.keys()
        if isinstance(value, FunctionType):
            self._add_file(value.__code__.co_filename)
            yield from (value.__code__, value.__defaults__, value.__kwdefaults__)
            yield [cell.cell_contents for cell in value.__closure__ or ()]
            yield {
                name: value.__globals__[name] for name in _names(value.__code__) if name in value.__globals__
            }
        else:
            yield getattr(value, "__bases__", None)
            yield {
                name: member
                for name, member in vars(value).items()
                if not name.startswith(("__", "_abc", "model_")) or isinstance(member, FunctionType)
            }

    def _add_package(self, package: ModuleType) -> None:
        folders = getattr(package, "__path__", ())
        files = sorted(str(path) for folder in folders for path in Path(folder).rglob("*.py"))
        for name in files or [str(package.__file__)]:
            self._add_file(name)

    def _add_file(self, name: str) -> None:
        if name not in self._files and Path(name).is_file():
            self._files.add(name)
            self.hashed.update(Path(name).read_bytes())


def _names(code: CodeType) -> list[str]:
    inner = [name for each in code.co_consts if isinstance(each, CodeType) for name in _names(each)]
    return sorted({*code.co_names, *inner})


def _state(value: Any) -> bytes:
    try:
        return bytes(cloudpickle.dumps(value))
    except Exception:  # such as an open file or a lock, which holds nothing that a fit depends on
        return type(value).__name__.encode()


def _package(module: str) -> str:
    return module.partition(".")[0]


def _is_library(name: str) -> bool:
    if _package(name) in ("mortality", *sys.stdlib_module_names):
        return True
    module = sys.modules.get(name) if name != "__main__" else None
    file = getattr(module, "__file__", None) or next(iter(getattr(module, "__path__", ())), None)
    return file is not None and any(Path(file).is_relative_to(folder) for folder in _library_folders())


@cache
def _library_folders() -> list[str]:
    paths = sysconfig.get_paths()
    return [paths["purelib"], paths["platlib"], *site.getsitepackages(), site.getusersitepackages()]
