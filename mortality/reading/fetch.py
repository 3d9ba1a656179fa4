"""Download a database into one zip, which replaces the previous zip only if every file is valid."""

import io
import os
import re
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePosixPath

from filelock import FileLock

from mortality.errors import InputError, StorageError, unknown
from mortality.messages.advice import option
from mortality.reading.download import Credentials, FetchError, Site
from mortality.reading.formats.sources import ZIP_ERRORS, Source
from mortality.reading.formats.text import refuse_web_page
from mortality.reading.options import ReadOptions
from mortality.reading.places import HMD_CODES, PROVINCES
from mortality.reading.read import read_contents, to_panel

__all__ = ["SOURCES", "Credentials", "FetchError", "fetch"]

Progress = Callable[[int, int, str], None]
ITEMS = ("Deaths_1x1.txt", "Exposures_1x1.txt", "Mx_1x1.txt")
POPULATION = "Population.txt"


@dataclass(frozen=True)
class Server:
    url: str
    folder: str
    codes: tuple[str, ...]
    needs_login: bool = False


SOURCES = {
    "hmd": Server("https://www.mortality.org", "File/GetDocument/hmd.v6/{code}/STATS", HMD_CODES, True),
    "jmd": Server("https://www.ipss.go.jp", "p-toukei/JMD/{code}/STATS", tuple(f"{i:02}" for i in range(48))),
    "chmd": Server("https://www.prdh.umontreal.ca", "BDLC/data/{lower}", ("CAN", *PROVINCES)),
}


def fetch(
    source: str,
    to: str | Path,
    *,
    countries: Sequence[str] | None = None,
    credentials: Credentials | None = None,
    base_url: str | None = None,
    progress: Progress | None = None,
) -> Path:
    """Download deaths, exposures and rates to `to/<source>.zip`, and return the folder, which `read` takes.

    Populations that were fetched earlier and are not asked for now are kept. `base_url` replaces the site's scheme
    and host. `progress` is called with the number of populations done, their total, and the current one's code.
    """
    if source.lower() not in SOURCES:
        raise unknown("source", source, SOURCES)
    source = source.lower()
    folder = Path(to).expanduser()
    server = SOURCES[source]
    target = folder / f"{source}.zip"
    codes = _codes(server, countries)
    login = (credentials or Credentials.from_environment()) if server.needs_login else None
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Name a folder to download to.")
    report = progress or (lambda done, total, label: None)
    with closing(Site(base_url or os.environ.get(f"MORTALITY_{source.upper()}_URL") or server.url)) as site:
        if login:
            site.log_in(login)
        with _replacing(target) as archive:
            _keep_others(target, archive, codes)
            for done, code in enumerate(codes):
                report(done, len(codes), code)
                for item, content in _population(site, source, code, login).items():
                    _add(archive, f"{code}/STATS/{item}", content)
    report(len(codes), len(codes), "done")
    return folder


@contextmanager
def _replacing(target: Path) -> Iterator[zipfile.ZipFile]:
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


def _codes(server: Server, countries: Sequence[str] | None) -> list[str]:
    """The site's codes for the names given, which may also be the panel's: JPN_13, CAN_ONT."""
    if not countries:
        return list(server.codes)
    codes = []
    for name in [countries] if isinstance(countries, str) else countries:
        code = name.strip().upper()
        if not server.needs_login:
            code = re.sub(r"^(JPN|CAN)_", "", "00" if code == "JPN" else code).zfill(2)
        if code not in server.codes:
            raise unknown("country", name, server.codes)
        codes.append(code)
    return sorted(set(codes))


def _add(archive: zipfile.ZipFile, name: str, content: bytes) -> None:
    # A fixed date, so that the same data gives the same zip.
    member = zipfile.ZipInfo(name, date_time=(1980, 1, 1, 0, 0, 0))
    member.external_attr = 0o644 << 16
    archive.writestr(member, content, zipfile.ZIP_DEFLATED)


def _keep_others(previous: Path, archive: zipfile.ZipFile, codes: list[str]) -> None:
    if not previous.exists():
        return
    try:
        with zipfile.ZipFile(previous) as old:
            names = old.namelist()
            fetched = all(re.fullmatch(r"\w+/STATS/\w+\.txt", name) for name in names)
            kept = {name: old.read(name) for name in names if fetched and name.split("/")[0] not in codes}
    except ZIP_ERRORS as error:
        raise InputError(f"{previous} is damaged ({error}). Delete it, and fetch again.") from error
    if not fetched:
        raise InputError(f"{previous} was not written by fetch, and is left as it is. Choose another folder.")
    for name, content in kept.items():
        _add(archive, name, content)


def _population(site: Site, source: str, code: str, login: Credentials | None) -> dict[str, bytes]:
    """One population's checked files. A second try covers an expired login, or an update between two files."""
    try:
        files = _download(site, source, code)
        if len({_date(content) for content in files.values()}) == 1:
            return files
    except _BadData:
        if login:
            site.client.cookies.clear()
            site.log_in(login)
    return _download(site, source, code)


class _BadData(FetchError):
    """The site answered, but its data is invalid or incomplete."""


def _date(content: bytes) -> bytes:
    found = re.search(rb"(?i)last modified:\s*([^;,\r\n]*)", content[:300])
    return found[1] if found else b""


def _download(site: Site, source: str, code: str) -> dict[str, bytes]:
    folder = SOURCES[source].folder.format(code=code, lower=code.lower())
    files = {item: content for item in ITEMS if (content := site.get(f"{folder}/{item}")) is not None}
    if len(files) == 1 and (population := site.get(f"{folder}/{POPULATION}")) is not None:
        files[POPULATION] = population
    url = str(site.base.join(folder))
    # A missing count could only be estimated, and an estimate must not replace an earlier download's real count.
    if not {*ITEMS[:2]} <= {*files} and POPULATION not in files:
        absent = " or ".join(item for item in ITEMS[:2] if item not in files)
        raise FetchError(f"{url} has no {absent}. Leave {code} out with {option(countries=...)}.")
    try:
        _check_readable(url, PurePosixPath("/", source, code, "STATS"), files)
        _refuse_uneven(url, files)
    except InputError as error:
        raise _BadData(f"{error} Nothing was replaced.") from None
    return files


def _check_readable(url: str, folder: PurePosixPath, files: dict[str, bytes]) -> None:
    """Read the files as if they lay in `folder`, from which the reader takes the database and the code."""
    sources = []
    for item, content in sorted(files.items()):
        name = f"{url}/{item}"
        refuse_web_page(name, content)
        sources.append(Source(name, folder / item, url, len(content), None, partial(io.BytesIO, content)))
    to_panel(read_contents(sources, [], ReadOptions(), []), [url], [])


def _refuse_uneven(folder: str, files: dict[str, bytes]) -> None:
    """A file that is cut off exactly at the end of a year can be detected only by comparison with the others."""
    lasts = {item: content.rstrip().rpartition(b"\n")[2].split()[:2] for item, content in files.items()}
    lasts.pop(POPULATION, None)
    if len({tuple(last) for last in lasts.values()}) > 1:
        ends = ", ".join(
            f"{item} at {b' age '.join(last).decode(errors='replace')}" for item, last in lasts.items()
        )
        raise InputError(
            f"{folder}: the files end in different places ({ends}), so one is cut off or out of date."
        )
