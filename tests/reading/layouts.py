"""Random panels, and writers for the layouts that people have them in."""

import csv
import io
import zipfile

import numpy as np
import pandas as pd

from mortality.panel.dataset import SEXES, make_panel

HMD_NAMES = {"FRACNP": "France, Civilian Population", "GBR_NP": "United Kingdom", "SWE": "Sweden"}
ITEMS = {
    "deaths": ("Deaths", "Deaths", 2),
    "exposure": ("Exposures", "Exposure to risk", 2),
    "rate": ("Mx", "Death rates", 6),
}
LOGIN_PAGE = "<!DOCTYPE html>\n<html><head><title>Log in</title></head><body><form></form></body></html>"


def random_panel(seed, countries=("SWE",), sexes=SEXES, grouped=False):
    """Whole deaths, some of them zero, and exposures with two decimals."""
    rng = np.random.default_rng(seed)
    ages = np.array([0, 1, 5, 10, 15, 20]) if grouped else np.arange(6) + rng.choice([0, 60])
    years = np.arange(rng.integers(3, 6)) + rng.integers(1900, 2015)
    shape = (len(countries), len(sexes), ages.size, years.size)
    exposure = np.round(10 ** rng.uniform(2, 6.5, shape), 2)
    deaths = rng.poisson(exposure * rng.uniform(0.001, 0.02, shape)).astype(float)
    return make_panel(
        {"deaths": deaths, "exposure": exposure, "rate": deaths / exposure},
        countries=sorted(countries),
        sexes=sexes,
        ages=ages,
        widths=np.append(np.diff(ages), np.inf),
        years=years,
    )


def assert_same(found, expected, variables=("deaths", "exposure", "rate")):
    for name in ("country", "sex", "age", "age_width", "year"):
        assert found[name].values.tolist() == expected[name].values.tolist(), name
    for name in variables:
        np.testing.assert_allclose(found[name], expected[name], rtol=1e-9, atol=6e-7, err_msg=name)


def age_text(age, width, style="plain"):
    last = f"{age + width - 1:.0f}"
    single, group, opened = {
        "plain": ("{0}", "{0}-{1}", "{0}+"),
        "words": ("< 1 year" if age == 0 else "{0} years", "{0} to {1} years", "{0} years and over"),
        "german": ("unter 1 Jahr" if age == 0 else "{0}-Jährige", "{0} bis {1} Jahre", "{0} Jahre und mehr"),
        "eurostat": ("Y_LT1" if age == 0 else "Y{0}", "Y{0}-{1}", "Y_GE{0}"),
        "dashes": ("Age {0}", "{0}\u2013{1}", ">={0}"),
    }[style]
    return (opened if np.isinf(width) else group if width > 1 else single).format(age, last)


def hmd_text(panel, quantity, country=None, modified="10 Oct 2024", form=None):
    """One country's file, or with no country the file of all, with a PopName column."""
    _, words, places = ITEMS[quantity]
    form = form or f"period {5 if panel['age_width'][1] > 1 else 1}x1"
    place = f"{HMD_NAMES.get(country, country)}, " if country else ""
    lines = [f"{place}{words} ({form}), \tLast modified: {modified};  Methods Protocol: v6 (2017)", ""]
    lines.append(("" if country else "PopName") + "  Year          Age       Female        Male       Total")
    ages = list(map(age_text, panel["age"].values, panel["age_width"].values))
    for code in [country] if country else panel["country"].values:
        cells = panel[quantity].sel(country=code).transpose("year", "age", "sex").values
        for year, table in zip(panel["year"].values, cells, strict=True):
            for age, row in zip(ages, table, strict=True):
                numbers = "".join(f"{'.' if np.isnan(x) else f'{x:.{places}f}':>16}" for x in row)
                lines.append(f"{'' if country else code:8}{year}{age:>12}{numbers}")
    return "\n".join(lines) + "\n"


def hmd_files(panel, pattern="{item}/{code}.{item}_1x1.txt", quantities=tuple(ITEMS)):
    codes = panel["country"].values if "{code}" in pattern or "{n}" in pattern else [None]
    return {
        pattern.format(item=ITEMS[quantity][0], code=code, n=n): hmd_text(panel, quantity, code)
        for n, code in enumerate(codes)
        for quantity in quantities
    }


def save(target, files):
    """Write the files into a folder, or into a zip if the target is named so."""
    if target.suffix == ".zip":
        with zipfile.ZipFile(target, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, content in files.items():
                archive.writestr(name, content)
        return target
    for name, content in files.items():
        (target / name).parent.mkdir(parents=True, exist_ok=True)
        (target / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return target


def long_frame(panel, style="plain"):
    frame = panel.to_dataframe(["country", "sex", "year", "age"]).reset_index()
    frame["age"] = [age_text(*group, style) for group in zip(frame["age"], frame["age_width"], strict=True)]
    return frame[["country", "sex", "year", "age", "deaths", "exposure", "rate"]].astype(object)


def spread(frame, across, quantity):
    index = [name for name in ("country", "sex", "year", "age") if name != across]
    wide = frame.pivot(index=index, columns=across, values=quantity)[frame[across].unique()]
    return wide.rename(columns=str).reset_index()


def delimited(frame, delimiter=",", decimal=".", thousands="", above=(), below=(), end="\n", quote_all=False):
    def text(cell):
        if not isinstance(cell, float):
            return cell
        plain = f"{cell:,.0f}" if cell.is_integer() else f"{cell:,.12f}".rstrip("0")
        return plain.translate({ord(","): thousands, ord("."): decimal})

    stream = io.StringIO()
    quoting = csv.QUOTE_ALL if quote_all else csv.QUOTE_MINIMAL
    rows = [*above, list(frame.columns), *([*map(text, row)] for row in frame.to_numpy(object)), *below]
    csv.writer(stream, delimiter=delimiter, lineterminator=end, quoting=quoting).writerows(rows)
    return stream.getvalue()


def workbook(path, **sheets):
    with pd.ExcelWriter(path) as writer:
        for name, frame in sheets.items():
            frame.to_excel(writer, sheet_name=name, index=False)
    return path
