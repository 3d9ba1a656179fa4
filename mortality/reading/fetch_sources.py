"""The databases that can be fetched: where their files are, and which populations they have."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from mortality.errors import unknown
from mortality.messages.finding import Finding
from mortality.reading.download import FetchError, Site
from mortality.reading.places import HMD_CODES, PROVINCES

COUNTS = ("Deaths_1x1.txt", "Exposures_1x1.txt")
RATES = "Mx_1x1.txt"
POPULATION = "Population.txt"
# A country's ISO code, and for a part of it a suffix, as in DEUTE, GBR_NP and GBRTENW.
_HMD_CODE = r"[A-Z]{3}(?:[A-Z_][A-Z]{1,3})?"


@dataclass(frozen=True)
class Server:
    """A database's site.

    Attributes
    ----------
    codes
        The populations that it is known to have.
    index
        The page that links to all its populations, if it may gain new ones.
    nation
        The panel's name for the country, if the database is of one country. The first code is then the whole.
    """

    url: str
    folder: str
    codes: tuple[str, ...]
    needs_login: bool = False
    index: str = ""
    nation: str = ""

    def folder_of(self, code: str) -> str:
        return self.folder.format(code=code, lower=code.lower())

    def country(self, code: str) -> str:
        """The population's name in the panel."""
        if not self.nation:
            return code
        return self.nation if code == self.codes[0] else f"{self.nation}_{code}"


SOURCES = {
    "hmd": Server(
        "https://www.mortality.org",
        "File/GetDocument/hmd.v6/{code}/STATS",
        HMD_CODES,
        needs_login=True,
        index="Data/DataAvailability",
    ),
    "jmd": Server(
        "https://www.ipss.go.jp",
        "p-toukei/JMD/{code}/STATS",
        tuple(f"{i:02}" for i in range(48)),
        nation="JPN",
    ),
    "chmd": Server("https://www.prdh.umontreal.ca", "BDLC/data/{lower}", ("CAN", *PROVINCES), nation="CAN"),
}


def named_codes(server: Server, countries: Sequence[str]) -> list[str]:
    """The site's codes for the names given, which may also be the panel's: JPN_13, CAN_ONT."""
    codes = set()
    for name in [countries] if isinstance(countries, str) else countries:
        code = name.strip().upper()
        if server.nation:
            code = (
                server.codes[0] if code == server.nation else code.removeprefix(f"{server.nation}_").zfill(2)
            )
        may_be_new = server.index and re.fullmatch(_HMD_CODE, code)
        if code not in server.codes and not may_be_new:
            raise unknown("country", name, server.codes)
        codes.add(code)
    return sorted(codes)


def confirm_new_codes(site: Site, server: Server, codes: Iterable[str]) -> None:
    """Refuse a code that is not known here, unless the site has data for it."""
    for code in codes:
        if code in server.codes:
            continue
        try:
            deaths = site.get(f"{server.folder_of(code)}/{COUNTS[0]}")
        except FetchError:  # the population's own download reports it, and the others go on
            continue
        if deaths is None:
            raise unknown("country", code, server.codes)


def all_codes(site: Site, server: Server, findings: list[Finding]) -> set[str]:
    """The known populations, and any others that the site lists."""
    if not server.index:
        return set(server.codes)
    fault = f"{site.base.join(server.index)} lists none"
    try:
        page = site.get(server.index)
    except FetchError as error:
        page = None
        fault = str(error)
    links = re.findall(rf"\bcntr=({_HMD_CODE})\b", page.content.decode(errors="replace")) if page else []
    if not links:
        text = "The site's list of populations cannot be read, so any that are new are fetched only by name."
        findings.append(Finding.note("no_population_list", text, detail=fault))
    return {*server.codes, *links}
