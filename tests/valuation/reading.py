"""Reading a book or a curve without valuing it, and following the advice of an error as a user would."""

import ast
import re
from dataclasses import astuple, replace
from datetime import date

import numpy as np
import xarray as xr

from mortality.errors import InputError
from mortality.valuation.inputs import book_roles, curve_columns
from mortality.valuation.inputs.book import read_book
from mortality.valuation.inputs.member_table import book_grids
from mortality.valuation.inputs.options import checked_options
from mortality.valuation.inputs.spot_rates import discount_curve

TODAY = date(2025, 12, 31)
FIRST_AGE = xr.DataArray(
    np.zeros((1, 3)), {"country": ["AVE"], "country_name": ("country", ["Avelonia"])}, ("country", "sex")
)


def book(path, columns=None, labels=None, ignore=None, **options):
    """All the members' numbers as one array, and the codes of the findings."""
    checked = checked_options(columns, labels, ignore, book_roles.MEANINGS, book_roles.LABELLED_ROLES)
    members, _, findings = read_book(
        book_grids(path, None), None, replace(checked, **options), [], FIRST_AGE, TODAY
    )
    return np.array(astuple(members), float), {each.code for each in findings}


def curve(path, columns=None, labels=None, ignore=None):
    """The discount factors for 40 years, and the codes of the findings."""
    options = checked_options(columns, labels, ignore, curve_columns.MEANINGS, ["term"])
    found, _ = discount_curve(path, None, options)
    return found.factor(np.arange(0.5, 40)), {each.code for each in found.assumptions}


def offers(error: InputError) -> list[dict]:
    """The options that the error's message offers, as keywords."""
    calls = re.findall(r", give (\w+=.+?[\"\]}])\.(?: |$)", str(error))
    keywords = (ast.parse(f"f({call})", mode="eval").body.keywords for call in calls)
    return [{each.arg: ast.literal_eval(each.value) for each in call} for call in keywords]
