"""Validation of the mapping from portfolios to their reference countries.

A portfolio, such as a pension fund, is forecast as a ratio to a country, its reference.
"""

from collections.abc import Collection, Mapping

from mortality.errors import InputError, unknown


def check_references(references: object, countries: Collection[str]) -> None:
    if not isinstance(references, Mapping):
        raise InputError(
            f"references maps each portfolio to a country, as in {{'FUND': 'SWE'}}; got {references!r}."
        )
    for portfolio, reference in references.items():
        for kind, name in {"portfolio in the references": portfolio, "reference": reference}.items():
            if not isinstance(name, str) or name not in countries:
                raise unknown(kind, str(name), countries)
        if reference in references:
            raise InputError(
                f"{portfolio} cannot follow {reference}, which is a portfolio too. Follow a country."
            )
