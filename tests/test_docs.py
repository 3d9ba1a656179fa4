"""The manual's examples run, and its links and lists are true."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest
import typer
import xarray as xr

import mortality as mt
from mortality.model_api.registry import REGISTRY
from mortality.planning.lineup import chosen_models
from mortality.settings import load_settings
from mortality_flows.cli import app
from tests.reading.layouts import hmd_files, save

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def having(language):
    return pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, language)], ids=lambda p: p.name)


@pytest.fixture(scope="module")
def desk(tmp_path_factory, run_here):
    """A folder with the files that the examples name: simulated data in the HMD's layout, and results."""
    folder = tmp_path_factory.mktemp("desk")
    quick = {"deep6": {"epochs": 1, "members": 1}}
    run_here(mt.simulated_world(1), folder / "results", models="lc_svd,blend", origins=[1999], options=quick)
    panel = mt.simulated_world(1, ages=(0, 110), years=(1950, 2019)).assign_coords(country=["SWE"])
    total = panel[["deaths", "exposure"]].sum("sex").expand_dims(sex=["total"])
    panel = xr.concat([panel, total.assign(rate=total.deaths / total.exposure)], "sex")
    save(
        folder / "hmd.zip",
        hmd_files(panel.assign_coords(age_width=panel.age_width.where(panel.age < 110, np.inf))),
    )
    table = panel.sel(country="SWE", sex="male").to_dataframe().reset_index()
    table[["year", "age", "deaths"]].to_csv(folder / "deaths.csv", index=False)
    table.pivot(index="age", columns="year", values="exposure").to_excel(folder / "lives.xlsx")
    return folder


@having("python")
def test_python_examples_run(page, desk, monkeypatch):
    monkeypatch.chdir(desk)
    names = {"__name__": "example"}
    for block in blocks(page, "python"):
        exec(compile(block, page.name, "exec"), names)
    assert names["mt"] is mt


@having("toml")
def test_settings_examples_load(page, tmp_path):
    for block in blocks(page, "toml"):
        (tmp_path / "example.toml").write_text(block)
        assert chosen_models(load_settings(tmp_path / "example.toml"))


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_commands_have_the_flags_shown_and_links_lead_somewhere(page):
    text, commands = page.read_text().replace("\\\n", " "), typer.main.get_command(app).commands
    for name, rest in re.findall(r"^(?:\S*/)?mortality (\w+)(.*)$", text, re.MULTILINE):
        valid = {flag for parameter in commands[name].params for flag in parameter.opts}
        assert {word for word in shlex.split(rest, comments=True) if word.startswith("--")} <= valid
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings], anchor


def test_every_model_and_page_is_listed():
    models, readme = (ROOT / "docs/models.md").read_text(), PAGES[0].read_text()
    assert [name for name in REGISTRY if f"`{name}`" not in models] == []
    assert [page.name for page in PAGES[1:] if str(page.relative_to(ROOT)) not in readme] == []
