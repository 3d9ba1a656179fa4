"""The regions of countries. The codes are those of the Human Mortality Database (HMD)."""

from collections.abc import Mapping, Sequence

from mortality.panel.parts import NO_PARTS, WholeOf, nation_of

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


def region_of(
    chosen: Mapping[str, Sequence[str]] | None = None,
    references: Mapping[str, str] | None = None,
    whole_of: WholeOf = NO_PARTS,
) -> dict[str, str]:
    """Map each known country to its region.

    The user's regions override the defaults, a part with no region is in its nation's, and a portfolio is in
    its reference's.
    """
    default = {code: region for region, codes in _HMD_REGIONS.items() for code in codes.split()}
    known = default | {code: region for region, codes in (chosen or {}).items() for code in codes}
    known = {part: known.get(nation_of(part, whole_of), OTHER) for part in whole_of} | known
    return known | {name: known.get(reference, OTHER) for name, reference in (references or {}).items()}
