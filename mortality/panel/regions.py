"""The regions of countries, and the overlaps between populations that cover the same people.

The codes are those of the Human Mortality Database (HMD), in which GBR_NP, for one, contains GBR_SCO.
"""

from collections.abc import Collection, Mapping, Sequence

OTHER = "Other"

# Table 7 of Richman and Wüthrich (2018), extended to the HMD's other populations.
_HMD_REGIONS = {
    "America and Australia": "AUS CAN CHL NZL_MA NZL_NM NZL_NP USA",
    "East Asia": "HKG JPN KOR TWN",
    "Eastern Europe": "BGR BLR CZE EST HUN LTU LVA POL RUS SVK SVN UKR",
    "Great Britain": "GBRCENW GBRTENW GBR_NIR GBR_NP GBR_SCO IRL",
    "Scandinavia": "DNK FIN ISL NOR SWE",
    "Southern Europe": "ESP GRC HRV ISR ITA PRT",
    "Western Europe": "AUT BEL CHE DEUTE DEUTNP DEUTW FRACNP FRATNP LUX NLD",
}

# Each row has an aggregate, its parts with their approximate shares, and whether a full set of parts is counted
# instead of it. New Zealand's parts end in 2008, and a civilian population does not add up to its nation.
_OVERLAPS = (
    ("FRATNP", {"FRACNP": 1.0}, False),
    ("GBRTENW", {"GBRCENW": 1.0}, False),
    ("GBR_NP", {"GBRTENW": 0.89, "GBR_SCO": 0.08, "GBR_NIR": 0.03}, True),
    ("GBR_NP", {"GBRCENW": 0.89}, False),
    ("DEUTNP", {"DEUTE": 0.2, "DEUTW": 0.8}, True),
    ("NZL_NP", {"NZL_MA": 0.15, "NZL_NM": 0.85}, False),
)


def region_of(
    chosen: Mapping[str, Sequence[str]] | None = None, references: Mapping[str, str] | None = None
) -> dict[str, str]:
    """Map each known country to its region.

    The user's regions override the defaults, and a portfolio is in the region of its reference.
    """
    default = {code: region for region, codes in _HMD_REGIONS.items() for code in codes.split()}
    known = default | {code: region for region, codes in (chosen or {}).items() for code in codes}
    return known | {name: known.get(reference, OTHER) for name, reference in (references or {}).items()}


def counted_once(populations: Collection[tuple[str, str]]) -> set[tuple[str, str]]:
    """Return the (country, sex) pairs to pool and rank, so that no person is counted twice."""
    present = set(populations)
    counted = set(present)
    for sex in {sex for _, sex in present}:
        for aggregate, parts, prefer_parts in _OVERLAPS:
            pieces = {(part, sex) for part in parts}
            if (aggregate, sex) in present:
                counted -= {(aggregate, sex)} if prefer_parts and pieces <= present else pieces
    counted -= {(code, sex) for code, sex in present if (_nation_of_province(code), sex) in present}
    both_sexes = {country for country, _ in present if {(country, "female"), (country, "male")} <= present}
    return counted - {(country, "total") for country in both_sexes}


def nation_of(code: str) -> str:
    """Return the code of the largest population that contains this one."""
    aggregates = (aggregate for aggregate, parts, _ in _OVERLAPS if code in parts)
    parent = next(aggregates, None) or _nation_of_province(code)
    return nation_of(parent) if parent else code


def parts_of(code: str) -> dict[str, float]:
    """Return the smallest subpopulations of this population, with their shares of it."""
    parts = next((parts for aggregate, parts, _ in _OVERLAPS if aggregate == code), {})
    if not parts:
        return {code: 1.0}
    return {
        subpart: share * subshare
        for part, share in parts.items()
        for subpart, subshare in parts_of(part).items()
    }


def _nation_of_province(code: str) -> str | None:
    """Return the nation of a Japanese prefecture (JPN_13) or a Canadian province (CAN_ONT), or else None."""
    return code[:3] if code.startswith(("JPN_", "CAN_")) else None
