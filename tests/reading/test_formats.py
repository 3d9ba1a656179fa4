"""xls, ods and R's files, and the limits on them."""

import bz2
import gzip
import io
import struct
import zipfile

import numpy as np
import pandas as pd
import pytest
import rdata
import xlwt

import mortality as mt
from mortality.reading import limits
from mortality.reading.formats.grid import text_grid
from tests.reading.layouts import assert_same, long_frame, random_panel, save
from tests.reading.life_tables import reported

PANEL = random_panel(3, sexes=("female", "male"))
FRAME = long_frame(PANEL).infer_objects()


def save_xls(path, cells):
    book = xlwt.Workbook()
    sheet = book.add_sheet("Data")
    for (i, j), cell in cells.items():
        sheet.write(i, j, cell)
    book.save(path)
    return path


def matrix(name, sex):
    return PANEL[name].sel(country="SWE", sex=sex).values


def demogdata(**changes):
    series = {
        key: {sex: matrix(name, sex) for sex in ("female", "male")}
        for key, name in (("rate", "rate"), ("pop", "exposure"))
    }
    return {
        "type": "mortality",
        "label": "SWE",
        "year": PANEL["year"].values,
        "age": PANEL["age"].values,
        **series,
    } | changes


def test_xls_and_ods(tmp_path):
    rows = [list(FRAME.columns), *FRAME.to_numpy(object).tolist()]
    save_xls(
        tmp_path / "a.xls", {(i + 2, j + 1): cell for i, row in enumerate(rows) for j, cell in enumerate(row)}
    )
    FRAME.to_excel(tmp_path / "a.ods", index=False)
    for name in ("a.xls", "a.ods"):
        assert_same(mt.read(tmp_path / name), PANEL)
        (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:1500])
        with pytest.raises(mt.InputError, match="cut off"):
            mt.read(tmp_path / name)


@pytest.mark.parametrize("compression", ["gzip", "xz", None])
def test_demogdata(tmp_path, compression):
    rdata.write_rds(tmp_path / "a.rds", demogdata(), compression=compression)
    found = mt.read(tmp_path, labels={"age": {PANEL["age"].values[-1].item(): f"{PANEL['age'].values[-1]}+"}})
    assert_same(found, PANEL)


@pytest.mark.usefixtures("shell")
def test_a_workspace_with_stmomo_data_a_frame_and_other_things(tmp_path):
    deaths, exposure = matrix("deaths", "male"), matrix("exposure", "male")
    stmomo = {
        "Dxt": deaths,
        "Ext": exposure + deaths / 2,
        "ages": PANEL["age"].values,
        "years": PANEL["year"].values,
    }
    objects = {
        "men": stmomo | {"type": "initial", "series": "male", "label": "Utopia"},
        "births": demogdata(type="fertility"),
        "frame": pd.DataFrame({"year": [2000], "age": [200], "mx": [0.01]}),
    }
    rdata.write_rda(tmp_path / "a.rda", objects, compression="bzip2")
    with pytest.raises(mt.InputError, match=r"(?s)object frame.*are men. .*--sheet"):
        mt.read(tmp_path / "a.rda")
    found = mt.read(tmp_path / "a.rda", sheet=["men", "births"])
    np.testing.assert_allclose(found["exposure"].sel(country="Utopia", sex="male"), exposure)
    assert "object births" in reported(found, "skipped_table")


def test_a_matrix_that_does_not_match_its_ages(tmp_path):
    rdata.write_rds(tmp_path / "a.rds", demogdata(age=np.arange(3)))
    with pytest.raises(mt.InputError, match="does not match its ages"):
        mt.read(tmp_path / "a.rds")


def test_r_files_beside_other_tables_are_skipped(tmp_path):
    save(tmp_path, {"a.csv": FRAME.to_csv(index=False), "fit.rds": b"anything"})
    assert "fit.rds" in reported(mt.read(tmp_path), "skipped_file")


def ods_of(rows, columns):
    cell = f'<table:table-cell table:number-columns-repeated="{columns}" office:value-type="float" office:value="1"/>'
    content = (
        '<office:document-content xmlns:office="urn:oasis:names:tc:opendocument:xmlns:office:1.0" '
        'xmlns:table="urn:oasis:names:tc:opendocument:xmlns:table:1.0"><office:body><office:spreadsheet>'
        f'<table:table table:name="a"><table:table-row table:number-rows-repeated="{rows}">{cell}</table:table-row>'
        "</table:table></office:spreadsheet></office:body></office:document-content>"
    )
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr("content.xml", content)
    return stream.getvalue()


RDS = b"X\n" + struct.pack(">3i", 2, 0x40000, 0x20300)


def r_symbol(name, tag=False):
    return struct.pack(">4i", 2 + 0x400 * tag, 1, 0x40009, len(name)) + name


def r_sequence(length):
    """1:length in R's compact form, which is a hundred bytes."""
    kind = r_symbol(b"compact_intseq") + r_symbol(b"base") + struct.pack(">5i", 2, 13, 1, 13, 254)
    return RDS + struct.pack(">i", 238) + kind + struct.pack(">2i3di", 14, 3, length, 1, 1, 254)


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.ods", lambda: ods_of(1_000_000, 16_000)),
        ("a.ods", lambda: ods_of(10_000, 1000)),
        ("a.rds", lambda: r_sequence(2e9)),
        ("a.rds", lambda: r_sequence(1e7)),
        ("a.rds", lambda: bz2.compress(RDS + struct.pack(">2i", 14, 2**22) + bytes(2**25))),
        ("a.rds", lambda: gzip.compress(RDS + struct.pack(">2i", 14, 2**22) + bytes(2**25))),
    ],
)
def test_small_files_that_unpack_to_too_much(read_text, name, content):
    with pytest.raises(mt.InputError, match=r"too large|over the limit"):
        read_text(content(), name)


def test_a_stray_cell_far_out_in_an_xls(tmp_path):
    with pytest.raises(mt.InputError, match="limit"):
        mt.read(save_xls(tmp_path / "a.xls", {(0, 0): "age", (65_000, 255): 1}))


def test_the_limit_on_time(read_text, monkeypatch):
    monkeypatch.setattr(limits, "ISOLATED_SECONDS", 0)
    with pytest.raises(mt.InputError, match="within the limit of 0 seconds"):
        read_text(ods_of(2, 2), "a.ods")


def test_a_matrix_with_ages_and_years_as_its_names(read_text):
    def texts(*items):
        return struct.pack(">2i", 16, len(items)) + b"".join(
            struct.pack(">2i", 0x40009, len(x)) + x for x in items
        )

    numbers = struct.pack(">2i4d", 14 + 0x200, 4, 1, 2, 3, 4)
    shape = r_symbol(b"dim", tag=True) + struct.pack(">4i", 13, 2, 2, 2)
    names = (
        r_symbol(b"dimnames", tag=True)
        + struct.pack(">2i", 19, 2)
        + texts(b"60", b"61+")
        + texts(b"2018", b"2019")
    )
    found = read_text(RDS + numbers + shape + names + struct.pack(">i", 254), "Dxt.rds")
    assert found["deaths"].squeeze().values.tolist() == [[1, 3], [2, 4]]


@pytest.mark.parametrize("delimiter", [",", "\t", "|"])
@pytest.mark.parametrize("quoted", ["", '"a b"', '"a,\t|""b"'])
def test_a_large_text_is_split_as_a_small_one_is(delimiter, quoted):
    rows = [["1", " é ", ""], ["", " ", ""], [""], [quoted, "2"], ["x" * 1000]]
    part = "".join(delimiter.join(row) + "\n" for row in rows).encode()
    small, large = (text_grid("a", part * copies, delimiter) for copies in (1, 2500))
    assert list(large.rows(0, len(large))) == small.head * 2500
    assert large.lines[-1] == small.lines[-1] + len(rows) * 2499
