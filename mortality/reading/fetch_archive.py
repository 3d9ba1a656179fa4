"""The zip that holds a download: each population's files, their HTTP validators, and the findings of the fetch."""

import json
import os
import re
import zipfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

from filelock import FileLock

from mortality.errors import InputError, StorageError
from mortality.messages.finding import Finding, from_json, to_json
from mortality.reading.download import File
from mortality.reading.formats.sources import ZIP_ERRORS, Source

_FINDINGS = "fetch_findings.json"
_MEMBER = re.compile(r"(?P<code>\w+)/STATS/(?P<item>\w+\.txt)")


def fetch_findings(sources: Iterable[Source]) -> list[Finding]:
    """The findings that are kept in any downloads among the sources."""
    return [
        finding
        for source in sources
        if source.within and source.path.name == _FINDINGS
        for finding in _parse_findings(source.name, source.content())
    ]


class EarlierDownload:
    """The zip that a fetch will replace. It is empty if there is none."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self.codes: set[str] = set()
        self.findings: list[Finding] = []
        if not path.exists():
            return
        with self._opened() as archive:
            names = archive.namelist()
            record = archive.read(_FINDINGS) if _FINDINGS in names else b"[]"
        if not all(name == _FINDINGS or _MEMBER.fullmatch(name) for name in names):
            raise InputError(f"{path} was not written by fetch, and is left as it is. Choose another folder.")
        self.codes = {name.split("/")[0] for name in names if name != _FINDINGS}
        self.findings = _parse_findings(f"{path}/{_FINDINGS}", record)

    def files(self, code: str) -> dict[str, File]:
        if code not in self.codes:
            return {}
        with self._opened() as archive:
            return {
                found["item"]: _file(archive.read(member), member.comment)
                for member in archive.infolist()
                if (found := _MEMBER.fullmatch(member.filename)) and found["code"] == code
            }

    @contextmanager
    def _opened(self) -> Iterator[zipfile.ZipFile]:
        try:
            with zipfile.ZipFile(self._path) as archive:
                yield archive
        except (*ZIP_ERRORS, KeyError, TypeError) as error:
            raise InputError(f"{self._path} is damaged ({error}). Delete it, and fetch again.") from error


@contextmanager
def replacing(target: Path) -> Iterator[zipfile.ZipFile]:
    """A new zip, which takes the target's place in one step if the block completes."""
    # These names are hidden, so that `read` skips them.
    draft, lock = (target.with_name(f".{target.stem}.{suffix}") for suffix in ("partial", "lock"))
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(lock), ExitStack() as cleanup:
            cleanup.callback(draft.unlink, missing_ok=True)
            with draft.open("wb") as stream:
                with zipfile.ZipFile(stream, "w") as archive:
                    yield archive
                stream.flush()
                os.fsync(stream.fileno())
            draft.replace(target)
    except OSError as error:
        raise StorageError(
            f"Cannot write {target}: {error.strerror or error}. Earlier data is intact."
        ) from error


def add_files(archive: zipfile.ZipFile, code: str, files: Mapping[str, File]) -> None:
    """A file's validators are its comment in the zip, so that they never outlast its content."""
    for item, file in files.items():
        comment = json.dumps({"url": file.url, "conditions": file.conditions}) if file.conditions else ""
        _add(archive, f"{code}/STATS/{item}", file.content, comment)


def add_findings(archive: zipfile.ZipFile, findings: Sequence[Finding]) -> None:
    if findings:
        _add(archive, _FINDINGS, to_json(findings).encode())


def _add(archive: zipfile.ZipFile, name: str, content: bytes, comment: str = "") -> None:
    # A fixed date, so that the same data gives the same zip.
    member = zipfile.ZipInfo(name, date_time=(1980, 1, 1, 0, 0, 0))
    member.external_attr = 0o644 << 16
    member.comment = comment.encode()
    archive.writestr(member, content, zipfile.ZIP_DEFLATED)


def _file(content: bytes, comment: bytes) -> File:
    if not comment:
        return File(content)
    validators = json.loads(comment)
    return File(content, validators["url"], validators["conditions"])


def _parse_findings(name: str, content: bytes) -> list[Finding]:
    try:
        return from_json(content.decode())
    except (ValueError, TypeError) as error:
        raise InputError(f"{name} is damaged ({error}). Delete the download, and fetch again.") from error
