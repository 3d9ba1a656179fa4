"""The choices that the page's menus offer, as (value, text), and their defaults."""

from typing import Any

import numpy as np

from mortality.report.detail import Detail
from mortality.report.subject import ReportedRun
from mortality.report.wording import age_label, expectancy_label

_DEFAULT_AGES = (40, 65, 85)


def menus(subject: ReportedRun, detail: Detail) -> dict[str, Any]:
    """`tested` lists the measures whose backtests can be drawn. `inside` is the model whose fit is drawn first."""
    ages = subject.ages.tolist()
    origins = subject.origins
    labels = list(map(age_label, ages, subject.observed["age_width"].values))
    kept = subject.ages[detail.others]
    nearest = [int(kept[np.abs(kept - age).argmin()]) for age in _DEFAULT_AGES]
    by_preference = dict.fromkeys([subject.lead.model, *subject.models])
    tested_expectancies = [(f"e{age}", expectancy_label(age)) for age in subject.at_ages]
    tested_rates = [(f"m{ages[a]}", f"Death rate at {labels[a]}") for a in detail.backtest]
    with_age_loadings = (name for name in by_preference if "bx" in subject.parameters(name))
    each_origin = [(origin, origin) for origin in origins]
    by_name = sorted(zip(subject.countries, subject.labels, strict=True), key=lambda each: each[1])
    wholes = set(subject.ranked_within.values())
    nations_first = sorted(by_name, key=lambda each: each[0] in subject.ranked_within)
    return {
        "wholes": [each for each in nations_first if each[0] in wholes],
        "parts": [each for each in by_name if each[0] in subject.ranked_within],
        "expectancies": [(age, expectancy_label(age)) for age in subject.at_ages],
        "ages": [(ages[a], labels[a]) for a in detail.others],
        "first_ages": list(dict.fromkeys(nearest)),
        "tested": tested_expectancies + tested_rates,
        "inside": next(with_age_loadings, subject.lead.model),
        "metrics": [
            (name, each.long_name[0].upper() + each.long_name[1:]) for name, each in subject.metrics.items()
        ],
        "origins": [("all", "all"), *each_origin] if len(origins) > 1 else [("all", *origins)],
    }
