"""Random panels come back equal from every layout and spelling; random damage never passes as data."""

import random

import numpy as np
import pytest

import mortality as mt
from tests.reading.layouts import (
    assert_same,
    delimited,
    hmd_files,
    hmd_text,
    long_frame,
    random_panel,
    save,
    spread,
    workbook,
)

NAMES = {
    "country": ["country", "Country", "PopName", "Region", "portfolio"],
    "sex": ["sex", "Gender", "Geschlecht", "sexe"],
    "year": ["year", "Calendar Year", "Jahr", "Année"],
    "age": ["age", "Age group", "age_group", "Alter", "Age (years)"],
    "deaths": ["deaths", "Dx", "Number of deaths", "Décès", "death_count"],
    "exposure": ["exposure", "Ex", "Population", "person-years", "Exposure to risk"],
    "rate": ["rate", "mx", "Death rate", "m(x)", "mortality_rate"],
}
SEX_LABELS = [
    ("female", "male", "total"),
    ("F", "M", "T"),
    ("Women", "Men", "Both sexes"),
    ("weiblich", "männlich", "Insgesamt"),
    ("FEMALES", "MALES", "Persons"),
]
HMD_PATTERNS = [
    "{item}/{item}_1x1/{code}.{item}_1x1.txt",
    "{code}/STATS/{item}_1x1.txt",
    "{code}_{item}_1x1.txt",
    "renamed {n} {item}.TXT",
    "hmd_statistics/{item}_1x1/{item}_1x1.txt",
]


def tables_in(layout, frame):
    """The tables of a layout, by the name of their file or sheet."""
    keys = ["country", "sex", "year", "age"]
    if layout == "long":
        return {"table": frame}
    if layout == "two files":
        return {name: frame[[*keys, name]] for name in ("deaths", "exposure")}
    if layout == "measure":
        return {"table": frame.melt(keys, ["deaths", "exposure"])}
    return {name: spread(frame, layout, name) for name in ("deaths", "exposure")}


@pytest.mark.parametrize("layout", ["long", "two files", "measure", "year", "age", "sex"])
@pytest.mark.parametrize("seed", range(20))
def test_tables_round_trip(tmp_path, layout, seed):
    rng = random.Random(f"{layout}{seed}")
    countries = rng.sample(["Côte d'Ivoire", "NA", "Plan B, closed", "Österreich", "a/b"], rng.randint(1, 3))
    panel = random_panel(seed, countries, grouped=rng.random() < 0.4)
    frame = long_frame(panel, rng.choice(["plain", "words", "german", "eurostat", "dashes"]))
    frame["sex"] = frame["sex"].map(dict(zip(SEX_LABELS[0], rng.choice(SEX_LABELS), strict=True)))
    if rng.random() < 0.5:
        frame = frame.sample(frac=1, random_state=seed)
    case = rng.choice([str, str.upper, str.lower])
    names = {role: case(rng.choice(choices)) for role, choices in NAMES.items()}
    tables = {name: table.rename(columns=names) for name, table in tables_in(layout, frame).items()}
    if seed % 5 == 0:
        workbook(tmp_path / "book.xlsx", **tables)
    elif seed % 5 == 1:
        for name, table in tables.items():
            table.infer_objects().to_parquet(tmp_path / f"{name}.parquet")
    else:
        decimal, thousands = rng.choice(
            [(".", ""), (".", ","), (",", ""), (",", "."), (",", "\u00a0"), (".", "'")]
        )
        style = {
            "delimiter": rng.choice(";\t|" if thousands == "." else ",;\t|"),
            "above": rng.choice([[], [["Table 4.2"], ["Exported on", "2024-01-31"], []]]),
            "below": rng.choice(
                [[], [["Total", "", "", "123"]], [[], ["", ""], ["Source: registry", " 2020"]]]
            ),
            "end": rng.choice(["\n", "\r\n", "\r"]),
            "quote_all": rng.random() < 0.3,
        }
        encoding = rng.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
        texts = {
            name: delimited(table, decimal=decimal, thousands=thousands, **style)
            for name, table in tables.items()
        }
        save(tmp_path, {f"{name}.csv": text.encode(encoding) for name, text in texts.items()})
    assert_same(mt.read(tmp_path), panel)


@pytest.mark.parametrize("pattern", HMD_PATTERNS)
@pytest.mark.parametrize("seed", range(6))
def test_hmd_layouts_round_trip(tmp_path, pattern, seed):
    rng = random.Random(seed)
    panel = random_panel(seed, ["FRACNP", "GBR_NP", "SWE"], grouped=seed == 5)
    for name in panel:
        panel[name][0, :, :, 1] = np.nan
    quantities = rng.choice([("deaths", "exposure"), ("deaths", "exposure", "rate")])
    end, encoding = rng.choice(["\n", "\r\n"]), rng.choice(["ascii", "utf-8-sig", "utf-16"])
    files = {
        name: (text.upper() if seed == 3 else text).replace("\n", end).encode(encoding)
        for name, text in hmd_files(panel, pattern, quantities).items()
    }
    files |= {"__MACOSX/._Deaths_1x1.txt": b"\0\5\26\7", ".DS_Store": b"\0\0\0\1Bud1", "readme.txt": "Hello"}
    found = mt.read(save(tmp_path / ("hmd.zip" if seed % 2 else "hmd"), files))
    assert_same(found, panel)
    assert list(found["country_name"].values) == ["France, Civilian Population", "United Kingdom", "Sweden"]


def damaged(data, rng):
    """Changes that leave a trace. A digit changed for another leaves none, and no reader could see it."""
    at = rng.randrange(len(data))
    lines = data.splitlines(keepends=True)
    line = rng.randrange(len(lines))
    return rng.choice(
        [
            data[: max(at, len(data) // 2)],  # a few rows are too few to show a fixed number of decimals
            data[:at] + rng.choice([b"\0", b"\xff\xfe", b"?!", b"@", b"~"]) + data[at:],
            data[:at] + bytes(40) + data[at + 40 :],
            b"".join(lines[:line] + lines[line + 1 :]),
            b"".join(lines[: line + 1] + lines[line:]),
            b"".join([*lines[:line], lines[line].rstrip(), *lines[line + 1 :]]),
            b"".join([*lines[:line], b"oops, 1 row\n", *lines[line:]]),
        ]
    )


def read_or_refuse(path):
    try:
        return mt.read(path)
    except mt.InputError as error:
        assert path.name in str(error)
        return None


@pytest.mark.parametrize("kind", ["hmd", "long", "wide"])
def test_damaged_text_is_refused_or_gives_only_right_numbers(tmp_path, kind):
    panel = random_panel(1)
    frame = long_frame(panel).assign(exposure=lambda f: f["exposure"].map("{:.2f}".format))
    text = {
        "hmd": hmd_text(panel, "exposure", "SWE"),
        "long": delimited(frame.drop(columns=["country", "deaths", "rate"])),
        "wide": delimited(spread(frame, "year", "exposure").drop(columns="country"), ";"),
    }[kind]
    save(tmp_path / "SWE", {"deaths.csv": delimited(frame[["sex", "year", "age", "deaths"]])})
    rng, refusals = random.Random(kind), 0
    for _ in range(150):
        found = read_or_refuse(save(tmp_path / "SWE", {"SWE.Exposures_1x1.txt": damaged(text.encode(), rng)}))
        if found is None:
            refusals += 1
        else:
            expected = panel["exposure"].reindex_like(found["exposure"])
            assert ((found["exposure"] == expected) | found["exposure"].isnull()).all()
    assert 50 < refusals < 150


@pytest.mark.parametrize("name", ["hmd.zip", "book.xlsx", "table.csv.gz", "table.parquet"])
def test_damaged_binary_files_are_refused_or_right(tmp_path, name):
    panel, path = random_panel(2), tmp_path / name
    frame = long_frame(panel).infer_objects()
    {
        "hmd.zip": lambda: save(path, hmd_files(panel)),
        "book.xlsx": lambda: workbook(path, table=frame),
        "table.csv.gz": lambda: frame.to_csv(path, index=False),
        "table.parquet": lambda: frame.to_parquet(path, write_page_checksum=True),
    }[name]()
    whole, rng, refusals = path.read_bytes(), random.Random(name), 0
    for _ in range(60):
        at = rng.randrange(len(whole))
        path.write_bytes(rng.choice([whole[:at], whole[:at] + rng.randbytes(8) + whole[at + 8 :]]))
        if (found := read_or_refuse(path)) is None:
            refusals += 1
        else:
            assert_same(found, panel)
    assert refusals > 30
