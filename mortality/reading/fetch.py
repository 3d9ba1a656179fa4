"""Download a database into one zip. A population's files are replaced together, and only by valid ones."""

import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from mortality.errors import InputError, unknown
from mortality.messages.advice import option
from mortality.messages.finding import Finding
from mortality.messages.rendering import warn
from mortality.reading.download import FetchError, File, Site
from mortality.reading.fetch_archive import EarlierDownload, add_files, add_findings, replacing
from mortality.reading.fetch_checks import Vintage, checked_vintage
from mortality.reading.fetch_sources import (
    COUNTS,
    POPULATION,
    RATES,
    SOURCES,
    all_codes,
    confirm_new_codes,
    named_codes,
)
from mortality.reading.login import Credentials, SiteWithLogin

__all__ = ["NOT_FETCHED", "SOURCES", "Credentials", "FetchError", "fetch"]

Progress = Callable[[int, int, str], None]
Files = Mapping[str, File]
# The codes of the findings on a population that was asked for and not brought up to date.
NOT_FETCHED = ("fetch_failed", "population_not_fetched", "older_data_refused")


def fetch(
    source: str,
    to: str | Path,
    *,
    countries: Sequence[str] | None = None,
    credentials: Credentials | None = None,
    base_url: str | None = None,
    progress: Progress | None = None,
    accept_older: bool = False,
    on_finding: Callable[[Finding], None] | None = None,
) -> Path:
    """Download deaths, exposures and rates to `to/<source>.zip`, and return the folder, which `read` takes.

    A population keeps its earlier files if it is not asked for, if its download fails, or if the site's data is
    older and `accept_older` is not set. If every download fails, `FetchError` is raised and nothing changes.

    `on_finding` is called with each finding of this fetch; without it, they are issued as a warning. Those on
    populations are also kept in the zip, where `read` finds them. `base_url` replaces the site's scheme and host.
    `progress` is called with the number of populations done, their total, and the current one's code.
    """
    if source.lower() not in SOURCES:
        raise unknown("source", source, SOURCES)
    source = source.lower()
    folder = Path(to).expanduser()
    server = SOURCES[source]
    target = folder / f"{source}.zip"
    named = named_codes(server, countries or ())
    login = (credentials or Credentials.from_environment()) if server.needs_login else None
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Name a folder to download to.")
    url = base_url or os.environ.get(f"MORTALITY_{source.upper()}_URL") or server.url
    report = progress or (lambda done, total, label: None)
    notes: list[Finding] = []
    findings: list[Finding] = []
    failures: dict[str, FetchError] = {}
    with closing(SiteWithLogin(url, login) if login else Site(url)) as site:
        if isinstance(site, SiteWithLogin):
            site.log_in()
        with replacing(target) as archive:
            earlier = EarlierDownload(target)
            confirm_new_codes(site, server, [code for code in named if code not in earlier.codes])
            codes = named or sorted(all_codes(site, server, notes) | earlier.codes)
            for code in sorted({*codes, *earlier.codes}):
                files: Files = earlier.files(code)
                if code in codes:
                    report(codes.index(code), len(codes), code)
                    population = _Population(site, source, code, files)
                    try:
                        files = population.update(accept_older, findings)
                    except FetchError as error:
                        failures[code] = error
                        findings.append(population.failure(error))
                add_files(archive, code, files)
            if len(failures) == len(codes):
                raise _nothing_fetched(failures)
            others = {server.country(code) for code in earlier.codes.difference(codes)}
            add_findings(archive, [*(each for each in earlier.findings if each.country in others), *findings])
    report(len(codes), len(codes), "done")
    if on_finding:
        for finding in (*findings, *notes):
            on_finding(finding)
    else:
        warn([*findings, *notes], stacklevel=2)
    return folder


def _nothing_fetched(failures: Mapping[str, FetchError]) -> FetchError:
    code, error = next(iter(failures.items()))
    if len(failures) == 1:
        return FetchError(f"{error} Nothing was replaced.")
    return FetchError(f"All {len(failures)} populations failed, and nothing was replaced. {code}: {error}")


class _BadData(FetchError):
    """The site answered, but its data is invalid or incomplete."""


@dataclass(frozen=True)
class _Population:
    """One population of a site, with the files that were fetched for it before, if any."""

    site: Site
    source: str
    code: str
    earlier: Files

    def update(self, accept_older: bool, findings: list[Finding]) -> Files:
        """The files to keep from now on."""
        # A site answers a conditional request for an older file with "not modified".
        files = self._download({} if accept_older else self.earlier)
        if _contents(files) == _contents(self.earlier):
            return files
        files, vintage = self._checked(files)
        detail = "; ".join(self._regressions(vintage))
        if not detail:
            return files
        if accept_older:
            text = "The site's data is older than the earlier download, and has replaced it as was asked."
            findings.append(
                Finding.warning("older_data_accepted", text, detail=detail, country=self._country)
            )
            return files
        text = (
            "The site's data is older than the earlier download, whose files are kept. To take the site's data, "
            f"fetch it with {option(accept_older=True)}."
        )
        findings.append(Finding.warning("older_data_refused", text, detail=detail, country=self._country))
        return self.earlier

    def failure(self, error: FetchError) -> Finding:
        if self.earlier:
            text = "The download failed, so the population's earlier files are kept. They may be out of date."
            return Finding.warning("fetch_failed", text, detail=str(error), country=self._country)
        # It has no scope, since a run drops the findings on countries that it lacks.
        text = "The download failed and there are no earlier files, so the population is missing from it."
        return Finding.warning("population_not_fetched", text, detail=str(error), source=self._country)

    @property
    def _country(self) -> str:
        return SOURCES[self.source].country(self.code)

    @property
    def _folder(self) -> str:
        return SOURCES[self.source].folder_of(self.code)

    @property
    def _url(self) -> str:
        return str(self.site.base.join(self._folder))

    def _download(self, known: Files) -> Files:
        def get(*items: str) -> dict[str, File]:
            found = {item: self.site.get(f"{self._folder}/{item}", known.get(item)) for item in items}
            return {item: file for item, file in found.items() if file}

        files = get(*COUNTS, RATES)
        if len(files) == 1:
            files |= get(POPULATION)
        # A missing count could only be estimated, and an estimate must not replace an earlier download's real count.
        absent = [item for item in COUNTS if item not in files]
        if absent and POPULATION not in files:
            raise FetchError(f"{self._url} has no {' or '.join(absent)}.")
        return files

    def _checked(self, files: Files) -> tuple[Files, Vintage]:
        """A second try covers a file that was cut off, or an update of the site between two files."""
        try:
            vintage = self._vintage(files)
        except _BadData:
            vintage = None
        if vintage and vintage.has_one_date:
            return files, vintage
        files = self._download({})
        return files, self._vintage(files)

    def _vintage(self, files: Files) -> Vintage:
        try:
            return checked_vintage(self._url, PurePosixPath("/", self.source, self.code, "STATS"), files)
        except InputError as error:
            raise _BadData(str(error)) from None

    def _regressions(self, vintage: Vintage) -> list[str]:
        if not self.earlier:
            return []
        try:
            return vintage.regressions(self._vintage(self.earlier))
        except _BadData:  # earlier files that cannot be read are not worth keeping
            return []


def _contents(files: Files) -> dict[str, bytes]:
    return {item: file.content for item, file in files.items()}
