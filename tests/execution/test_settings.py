"""`run` shows its settings to `help`, to an editor and to mypy."""

import inspect
import os
import subprocess
import sys
from pathlib import Path

import pytest

import mortality as mt
from mortality.model_api.registry import REGISTRY
from mortality.setting_descriptions import DESCRIPTIONS
from mortality.settings import Settings


def test_every_setting_is_in_the_signature_and_the_help():
    assert {"data", *DESCRIPTIONS} == set(Settings.model_fields) <= set(inspect.signature(mt.run).parameters)
    text = " ".join(mt.run.__doc__.split())
    assert all(each.text in text for each in DESCRIPTIONS.values())


def test_the_help_on_model_names_every_model():
    assert set(REGISTRY) <= {word.strip(",.") for word in mt.model.__doc__.split()}


@pytest.mark.parametrize("name", REGISTRY)
def test_a_models_help_has_its_equation_its_options_and_its_source(name):
    model = mt.model(name)
    description, _, sections = model.__doc__.partition("\nParameters\n")
    assert " = " in description or " ~ " in description
    assert "\nReferences\n" in sections and all(
        f"\n{option} : " in sections for option in type(model).model_fields
    )


@pytest.mark.slow
def test_mypy_checks_the_settings(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import mortality as mt\n"
        'mt.run("a.zip", countries=["SWE"], pool="all", ages=(50, 99), shock_years=range(2020, 2023))\n'
        'mt.run(mt.simulated_world(), models=[mt.model("naive"), "blend"])\n'
        'mt.run("a.zip", contries="SWE")\n'
        'mt.run("a.zip", horizon="long")\n'
    )
    root = Path(__file__).parents[2]
    checked = subprocess.run(
        [sys.executable, "-m", "mypy", "--follow-imports=silent", script],
        cwd=root,
        env={**os.environ, "MYPYPATH": str(root)},
        capture_output=True,
        text=True,
    )
    assert [line.split(":")[1] for line in checked.stdout.splitlines() if ": error:" in line] == ["4", "5"]


@pytest.mark.filterwarnings("ignore::mortality.errors.FitWarning")
def test_run_takes_a_tuple_of_paths(world, tmp_path):
    paths = tmp_path / "deaths.csv", tmp_path / "exposure.csv"
    for path in paths:
        world[path.stem].reset_coords(drop=True).to_dataframe().dropna().to_csv(path)
    results = mt.run(paths, models="naive", origins=[], paths=100, progress=False)
    assert results["observed"]["deaths"].sum() == world["deaths"].sum()
