"""Hashes of the package's own source, so that results of other code are never reused or mixed in."""

import hashlib
import sys
from functools import cache
from importlib.metadata import version
from pathlib import Path

from mortality import __version__

# Everything that a cached fit passes through.
_FITTING = (
    "models",
    "model_api",
    "fitting",
    "adjustments",
    "estimates",
    "forecasting",
    "lifetables",
    "panel",
    "messages/finding.py",
    "planning/codec.py",
)
_LIBRARIES = ("numpy", "scipy", "scikit-learn", "statsmodels", "torch")


@cache
def fitting_code() -> str:
    """The fitting code, with the versions of the libraries that do its arithmetic."""
    return " ".join([_hash(_FITTING), *map(version, _LIBRARIES)])


@cache
def package_code() -> str:
    return _hash((".",))


@cache
def report_code() -> str:
    """The package's code, with the report's templates, scripts and styles."""
    return " ".join([package_code(), _hash(("report/templates", "report/static"), "*.*")])


@cache
def environment() -> list[str]:
    """Python's version, and the names of the installed packages' metadata folders, which hold their versions."""
    return [sys.version, *sorted({each.name for folder in sys.path for each in Path(folder).glob("*-info")})]


def identity() -> str:
    """The version and the hash of the source, which must be the same on every worker."""
    return f"{__version__} (code {package_code()})"


def _hash(parts: tuple[str, ...], pattern: str = "*.py") -> str:
    root, hashed = Path(__file__).parent, hashlib.sha256()
    for part in parts:
        for path in sorted((root / part).rglob(pattern)) if (root / part).is_dir() else [root / part]:
            hashed.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return hashed.hexdigest()[:16]
