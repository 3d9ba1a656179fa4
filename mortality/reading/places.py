"""The databases that the reader knows, and their populations."""

from dataclasses import dataclass
from functools import lru_cache

from mortality.reading.labels import words


@dataclass(frozen=True)
class Database:
    name: str
    credit: str


HMD = Database(
    "Human Mortality Database",
    "Human Mortality Database (HMD): Max Planck Institute for Demographic Research, University of "
    "California, "
    "Berkeley, and French Institute for Demographic Studies (INED), www.mortality.org. CC BY 4.0.",
)
JMD = Database(
    "Japanese Mortality Database",
    "Japanese Mortality Database: National Institute of Population and Social Security Research, "
    "www.ipss.go.jp.",
)
CHMD = Database(
    "Canadian Human Mortality Database",
    "Canadian Human Mortality Database: Department of Demography, Université de Montréal.",
)
USMD = Database(
    "United States Mortality Database",
    "United States Mortality Database: University of California, Berkeley, usa.mortality.org.",
)
WONDER = Database(
    "CDC WONDER",
    "CDC WONDER: Centers for Disease Control and Prevention, National Center for Health Statistics.",
)
DESTATIS = Database("Destatis", "Statistisches Bundesamt (Destatis), GENESIS-Online.")
EUROSTAT = Database("Eurostat", "Eurostat, the statistical office of the European Union.")
UN = Database(
    "UN World Population Prospects",
    "United Nations, Department of Economic and Social Affairs, Population Division: World Population Prospects.",
)
SSA = Database(
    "US Social Security Administration", "US Social Security Administration, Office of the Chief Actuary."
)
ONS = Database("Office for National Statistics", "Office for National Statistics: National life tables.")
STATCAN = Database("Statistics Canada", "Statistics Canada.")


def _table(text: str) -> dict[str, list[str]]:
    return {entry.split(" ", 1)[0]: entry.split(" ", 1)[1].split("|") for entry in text.split("; ")}


# Each code's name, then the other spellings that title lines have used.
_HMD = _table(
    "AUS Australia; AUT Austria; BEL Belgium; BGR Bulgaria; BLR Belarus; CAN Canada; CHE Switzerland; "
    "CHL Chile; CZE Czechia|Czech Republic; DEUTE East Germany; DEUTNP Germany|Deutschland; DEUTW "
    "West Germany; "
    "DNK Denmark; ESP Spain; EST Estonia; FIN Finland; FRACNP France, Civilian Population; "
    "FRATNP France, Total Population; GBRCENW England and Wales, Civilian National Population|"
    "England and Wales, Civilian Population; GBRTENW England and Wales, Total Population; "
    "GBR_NIR Northern Ireland; GBR_NP United Kingdom; GBR_SCO Scotland; GRC Greece; HKG Hong Kong; "
    "HRV Croatia; HUN Hungary; IRL Ireland; ISL Iceland; ISR Israel|Israel, Total Population; ITA Italy; "
    "JPN Japan|All Japan; KOR Republic of Korea|Korea; LTU Lithuania; LUX Luxembourg; LVA Latvia; "
    "NLD Netherlands; NOR Norway; NZL_MA New Zealand, Maori; NZL_NM New Zealand, Non-Maori; "
    "NZL_NP New Zealand; POL Poland; PRT Portugal; RUS Russia; SVK Slovakia; SVN Slovenia; SWE Sweden; "
    "TWN Taiwan; UKR Ukraine; USA United States of America|United States|U.S.A."
)
_PROVINCES = _table(
    "ALB Alberta; BCO British Columbia; MAN Manitoba; NBR New Brunswick; "
    "NFL Newfoundland and Labrador|Newfoundland; NSC Nova Scotia; "
    "NWT Northwest Territories and Nunavut|Northwest Territories; ONT Ontario; PEI Prince Edward Island; "
    "QUE Quebec; SAS Saskatchewan; YUK Yukon"
)
HMD_CODES = tuple(_HMD)
PROVINCES = tuple(_PROVINCES)
_SPELLINGS = _HMD | {
    f"CAN_{code}": [f"Canada, {name}" for name in names] for code, names in _PROVINCES.items()
}
NAMES = {code: names[0] for code, names in _SPELLINGS.items()}


@lru_cache(maxsize=2**12)
def _key(name: str) -> str:
    return "".join(word for word in words(name) if word not in ("the", "and"))


_CODES = {_key(name): code for code, names in _SPELLINGS.items() for name in (code, *names)}


def code_of(name: str) -> str | None:
    """The code for a population's name or code, in any letter case and spacing."""
    return _CODES.get(_key(name))
