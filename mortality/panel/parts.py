"""Populations that are parts of others, such as the states of a nation, and counting each person once.

`whole_of` maps each part to the population that directly contains it, its whole. A part's nation is the largest
population that contains it.
"""

from collections.abc import Collection, Mapping
from types import MappingProxyType

WholeOf = Mapping[str, str]
NO_PARTS: WholeOf = MappingProxyType({})

# The wholes of the Human Mortality Database (HMD), each with its parts and their approximate shares of it.
_HMD_PARTS = {
    "DEUTNP": {"DEUTE": 0.2, "DEUTW": 0.8},
    "FRATNP": {"FRACNP": 1.0},
    "GBRTENW": {"GBRCENW": 1.0},
    "GBR_NP": {"GBRTENW": 0.89, "GBR_SCO": 0.08, "GBR_NIR": 0.03},
    "NZL_NP": {"NZL_MA": 0.15, "NZL_NM": 0.85},
}
_HMD_WHOLE_OF = {part: whole for whole, parts in _HMD_PARTS.items() for part in parts}
# The reader gives Japan's prefectures and Canada's provinces codes such as JPN_13 and CAN_ONT.
_NATIONS_WITH_PROVINCES = ("JPN", "CAN")


def wholes_of(code: str, whole_of: WholeOf = NO_PARTS) -> list[str]:
    """Return the populations that contain this one, from the smallest. `whole_of` overrides the defaults."""
    nation, separator, _ = code.partition("_")
    default = nation if separator and nation in _NATIONS_WITH_PROVINCES else _HMD_WHOLE_OF.get(code)
    whole = whole_of.get(code, default)
    return [whole, *wholes_of(whole, whole_of)] if whole else []


def nation_of(code: str, whole_of: WholeOf = NO_PARTS) -> str:
    return [code, *wholes_of(code, whole_of)][-1]


def among(countries: Collection[str], whole_of: WholeOf = NO_PARTS) -> dict[str, str]:
    """Map each of these countries to the smallest of the others that contains it, if there is one."""
    present = set(countries)
    containing = {code: [each for each in wholes_of(code, whole_of) if each in present] for code in countries}
    return {code: wholes[0] for code, wholes in containing.items() if wholes}


def counted_once(
    populations: Collection[tuple[str, str]], whole_of: WholeOf = NO_PARTS
) -> set[tuple[str, str]]:
    """Return the (country, sex) pairs to pool and rank: no part beside its whole, and no total beside both sexes."""
    present = set(populations)
    both_sexes = {country for country, _ in present if {(country, "female"), (country, "male")} <= present}
    return {
        (country, sex)
        for country, sex in present
        if not any((whole, sex) in present for whole in wholes_of(country, whole_of))
        and not (sex == "total" and country in both_sexes)
    }


def smallest_parts(code: str) -> dict[str, float]:
    """Return the smallest subpopulations of one of the HMD's populations, with their shares of it."""
    if code not in _HMD_PARTS:
        return {code: 1.0}
    return {
        subpart: share * subshare
        for part, share in _HMD_PARTS[code].items()
        for subpart, subshare in smallest_parts(part).items()
    }
