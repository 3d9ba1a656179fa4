"""Invented base tables and scales, as XTbML too, and a valuation of one member payment by payment."""

import numpy as np
import pandas as pd

import mortality as mt

AGES = np.arange(40, 116)
Q = pd.DataFrame(
    {
        sex: np.append(np.minimum(level * 1.105 ** (AGES[:-1] - 40.0), 0.55), 1).round(6)
        for sex, level in {"female": 0.0005, "male": 0.0008}.items()
    },
    pd.Index(AGES, name="age"),
)
TABLE = Q.reset_index().melt("age", var_name="sex", value_name="qx")
# By age and year. It is negative at the oldest ages in the later years.
SCALE = pd.DataFrame(
    {year: (0.025 - 0.0003 * (AGES - 40) - 0.0004 * (year - 2005)).round(5) for year in range(2005, 2031)},
    Q.index,
)
PAIR = pd.DataFrame({"sex": ["F", "M"], "age": [65, 80], "pension": 1})


def on_basis(book=PAIR, interest=0.03, **given):
    """A valuation without a run, by default on TABLE and SCALE."""
    basis = {"base_table": TABLE, "base_year": 2012, "improvements": SCALE, "valuation_date": "2020-01-01"}
    return mt.value(None, book, interest, **{"paths": 20, **basis, **given})


def codes(valued):
    return set(mt.findings(valued)["code"])


def projected(sex, age, year, base_year=2012, multiplier=1.0):
    """q on TABLE and SCALE in a whole calendar year."""
    if age >= AGES[-1]:
        return 1.0
    q = multiplier * Q.loc[age, sex]
    for each in range(base_year + 1, year + 1):
        q *= 1 - SCALE.loc[age, min(each, 2030)]
    for each in range(year + 1, base_year + 1):
        q /= 1 - SCALE.loc[age, each]
    return min(q, 1.0)


def survival(q, sex, age, times):
    """With deaths spread uniformly over each year of age. `q` takes the sex, the age and the years from now."""
    ages = np.arange(int(age), 131)
    survivors = np.cumprod([1, *(1 - q(sex, each, each - ages[0]) for each in ages[:-1])])
    return np.interp(age + times, ages, survivors) / np.interp(age, ages, survivors) * (age + times < 130)


def by_payment(q, member, interest=0.03, frequency=1, first=0):
    """One member's value. `first` is 1 for payments in arrears, and any deferment is in whole years."""
    number = np.arange(90 * frequency)
    times = (number + first) / frequency
    deferment = member.get("start_age", member["age"]) - member["age"]
    years_paid = number // frequency - round(deferment)
    amount = member["pension"] / frequency * (1 + member.get("revaluation", 0)) ** deferment
    amount = np.where(years_paid >= 0, amount * (1 + member.get("escalation", 0.0)) ** years_paid, 0)
    paid = survival(q, member["sex"], member["age"], times)
    if "spouse_age" in member:
        other = "male" if member["sex"] == "female" else "female"
        paid = paid + member["spouse_share"] * survival(q, other, member["spouse_age"], times) * (1 - paid)
    return float(np.sum(amount * paid / (1 + interest) ** times))


def table_element(values, second_axis="Year", description=""):
    """An XTbML table of a Series by age, or of a DataFrame by age and a second axis."""

    def cells(row):
        return "<Axis>" + "".join(f'<Y t="{label}">{each}</Y>' for label, each in row.items()) + "</Axis>"

    if isinstance(values, pd.Series):
        axes, body = ["Age"], cells(values)
    else:
        axes = ["Age", second_axis]
        body = "".join(f'<Axis t="{age}">{cells(row)}</Axis>' for age, row in values.iterrows())
    definitions = "".join(f'<AxisDef id="{name}"><AxisName>{name}</AxisName></AxisDef>' for name in axes)
    about = f"<ScalingFactor>0</ScalingFactor><TableDescription>{description}</TableDescription>{definitions}"
    return f"<Table><MetaData>{about}</MetaData><Values>{body}</Values></Table>"


def xtbml(path, *tables, title="Invented", content="Annuitant Mortality"):
    about = f"<ContentType>{content}</ContentType><TableName>{title}</TableName>"
    elements = "".join(each if isinstance(each, str) else table_element(each) for each in tables)
    text = f"<XTbML><ContentClassification>{about}</ContentClassification>{elements}</XTbML>"
    path.write_text(f'<?xml version="1.0" encoding="utf-8"?>\n{text}', encoding="utf-8-sig")
    return path
