"""The files behind the user's paths. Folders are walked, and zips are read in place."""

import gzip
import os
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from difflib import get_close_matches
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, Any

from mortality.errors import InputError
from mortality.reading import limits
from mortality.reading.formats.text import refuse_web_page

ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError)
# The first bytes of a zip and of a gzip file.
ZIP_MARK = b"PK\x03\x04"
_GZIP_MARK = b"\x1f\x8b"
_ENCRYPTED_FLAG = 0x1  # among a zip member's flag bits


@dataclass(frozen=True, eq=False)
class Source:
    """One file.

    `within` is the folder or zip that it was found in, and empty if the user named it. `size` is in bytes once
    unpacked, and `packed` is the compressed size, or None if the file is not compressed.
    """

    name: str
    path: PurePosixPath
    within: str
    size: int
    packed: int | None
    opener: Callable[[], IO[Any] | gzip.GzipFile]

    def head(self, size: int = 2048) -> bytes:
        try:
            with self.opener() as stream:
                return bytes(stream.read(size))
        except ZIP_ERRORS as error:
            fault = "cannot be read" if self.packed is None else "is damaged or cut off"
            raise InputError(f"{self.name} {fault}: {error}") from error

    def content(self) -> bytes:
        limits.check_file(self.name, self.size, self.packed)
        data = self.head(self.size + 1)
        if len(data) > self.size:
            raise InputError(
                f"{self.name} is longer than its recorded size: it is damaged, or being written."
            )
        return data


def find_sources(path: Path, stack: ExitStack) -> list[Source]:
    """Every file at or under `path`. Zips stay open until `stack` closes."""
    try:
        if not path.exists():
            raise _no_such_path(path)
        if not path.is_dir():
            return _from_file(path, str(path), "", stack)
        found: list[Source] = []
        for file in _walk(path):
            found += _from_file(file, str(file), str(path), stack)
            _check_count(path, len(found))
    except OSError as error:
        raise InputError(f"{error.filename or path} cannot be read: {error.strerror}.") from error
    return found


def check_archive(name: str, archive: zipfile.ZipFile) -> None:
    """Hold a zip that another library will unpack, such as a workbook, to the limits."""
    members = archive.infolist()
    limits.check_file(name, sum(m.file_size for m in members), sum(m.compress_size for m in members))


def is_ods(archive: zipfile.ZipFile) -> bool:
    return {"mimetype", "content.xml"} <= set(archive.namelist())


def _no_such_path(path: Path) -> InputError:
    others = [other.name for other in path.parent.iterdir()] if path.parent.is_dir() else []
    near = get_close_matches(path.name, others, n=1, cutoff=0.75)
    return InputError(f"No such file or folder: {path}." + (f" Did you mean {near[0]}?" if near else ""))


def _walk(folder: Path) -> Iterator[Path]:
    def fail(error: OSError) -> None:
        raise error

    seen = set()
    for parent, folders, files in os.walk(folder, onerror=fail, followlinks=True):
        here = Path(parent)
        # Stored results beside the data are not data, and a link may form a loop.
        if here.resolve() in seen or here.suffix == ".zarr" or "results.zarr" in folders:
            folders.clear()
            continue
        seen.add(here.resolve())
        folders[:] = sorted(name for name in folders if not _is_hidden(name))
        yield from (here / name for name in sorted(files) if not _is_hidden(name))


def _is_hidden(name: str) -> bool:
    return name == "__MACOSX" or (name.startswith((".", "~$")) and name not in (".", ".."))


def _check_count(path: Path | str, count: int) -> None:
    if count > limits.FILES:
        raise InputError(
            f"{path} holds over {limits.FILES:,} files, which is the limit. Name a smaller part."
        )


def _from_file(path: Path, name: str, within: str, stack: ExitStack) -> list[Source]:
    if not path.is_file():
        if within and path.exists():
            return []
        raise InputError(f"{name} is not a regular file: it is a broken link, a pipe or a device.")
    place = PurePosixPath(path.absolute().as_posix())
    size = path.stat().st_size
    as_stored = Source(name, place, within, size, None, partial(path.open, "rb"))
    suffix = path.suffix.lower()
    start = as_stored.head() if not within or suffix in (".zip", ".gz") else b""
    if start.startswith(_GZIP_MARK):
        inner = place.with_suffix("") if suffix == ".gz" else place
        return [Source(name, inner, within, _gzip_size(path, name), size, partial(gzip.open, path))]
    if suffix == ".zip" or (start.startswith(ZIP_MARK) and suffix not in (".xlsx", ".xlsm", ".ods")):
        refuse_web_page(name, start)
        try:
            archive = stack.enter_context(zipfile.ZipFile(path))
        except ZIP_ERRORS as error:
            raise InputError(
                f"{name} is not a complete zip: it is cut off or damaged. Download it again."
            ) from error
        is_workbook = "xl/workbook.xml" in archive.namelist() or is_ods(archive)
        return [as_stored] if is_workbook else _members(archive, name, place)
    return [as_stored]


def _gzip_size(path: Path, name: str) -> int:
    """The unpacked size. The recorded size covers only the last member, and is meaningless in a cut-off file."""
    packed = path.stat().st_size
    size = 0
    try:
        with gzip.open(path) as stream:
            while chunk := stream.read(2**20):
                size += len(chunk)
                limits.check_file(name, size, packed)
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"{name} is damaged or cut off: {error}") from error
    return size


def _members(archive: zipfile.ZipFile, name: str, place: PurePosixPath) -> list[Source]:
    _check_count(name, len(archive.infolist()))
    found = []
    for member in sorted(archive.infolist(), key=lambda member: member.filename):
        inner = member.filename.replace("\\", "/").lstrip("/")
        if not inner or inner.endswith("/") or any(map(_is_hidden, inner.split("/"))):
            continue
        is_encrypted = member.flag_bits & _ENCRYPTED_FLAG
        # Python unpacks the other methods without a bound on memory.
        if is_encrypted or member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise InputError(f"{name} has a password or an unusual packing method. Unpack it first.")
        sizes = member.file_size, member.compress_size
        found.append(Source(f"{name}/{inner}", place / inner, name, *sizes, partial(archive.open, member)))
    return found
