"""The commands that start no server, and bad input to those that do."""

import os
import re
import shutil
import subprocess
import sys

import pandas as pd
import pytest
import typer

import mortality as mt
from mortality.model_api.registry import REGISTRY
from mortality.store.folder import ResultsFolder
from mortality.store.freshness import record_good_refresh, start_record
from mortality.store.results import find_run
from mortality_cluster.child import Child
from mortality_flows.cli import app, main
from mortality_flows.cli.flags import as_settings
from tests.flows.processes import ROOT, environment
from tests.valuation import tables


@pytest.fixture
def cli(monkeypatch, capsys, tmp_path):
    """Calls the command in this process, where starting a server or cluster fails the test."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(os, "environ", environment())
    monkeypatch.setattr(Child, "__init__", lambda *_, **__: pytest.fail("a server or cluster was started"))

    def call(*arguments, status=0):
        monkeypatch.setattr(sys, "argv", ["mortality", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            main()
        output = "".join(capsys.readouterr())
        assert ended.value.code == status, output
        return output

    return call


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("run [red]missing.zip", "[red]missing.zip"),
        ("run --models lc_svn", "Did you mean lc_svd"),
        ("run --models naive --countries [/x]", "Unknown country '[/x]'"),
        ("run --models naive --origins 1800", "Origin 1800 is outside the data"),
        ("run --ages 90-10", "ages"),
        ("run --workers 0", "workers"),
        ("run --long-term-rate 1.5", "0.015 for 1.5%"),
        ("run --long-term-taper 90-120", "only with a long_term_rate"),
        ("run --horizon soon", "--horizon"),
        ("run --colour", "No such option"),
        ("run --config none.toml", "Cannot read the settings file"),
        ("run --column deaths", "ROLE=NAME"),
        ("run --quantity deaths --quantity rate", "Give one"),
        ("run --data-sex both", "read.sex"),
        ("serve --models lc_svn", "Did you mean lc_svd"),
        ("serve --fetch hdm", "Did you mean hmd"),
        ("serve --fetch hmd", "HMD_USERNAME"),
        ("fetch hmd --to data", "HMD_USERNAME"),
        ("fetch hmd --to data --secret-block login", "PREFECT_API_URL"),
        ("models lc_svn", "Did you mean lc_svd"),
        ("check missing.csv", "missing.csv"),
        ("report nowhere", "does not exist"),
        ("export nowhere --to a.csv", "does not exist"),
        ("prune nowhere", "not a results folder"),
        ("prune nowhere --max-size 20", "with a unit"),
        ("reproduce hainot data.zip --out tables", "Did you mean hainaut"),
    ],
)
def test_bad_input_gets_one_message_and_changes_nothing(cli, tmp_path, arguments, message):
    assert message in cli(*arguments.split(), status=2)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("arguments", "unwanted"),
    [(["--help"], {"numpy", "pydantic", "prefect", "distributed"}), (["models"], {"torch", "prefect"})],
)
def test_light_commands_load_nothing_heavy(arguments, unwanted):
    command = [sys.executable, "-X", "importtime", "-m", "flows", *arguments]
    done = subprocess.run(command, env=environment(), capture_output=True, text=True, check=True)
    loaded = set(re.findall(r"(?m)\| +(\w+)$", done.stderr))
    assert "typer" in loaded and not loaded & unwanted


def test_check_on_a_terminal_without_accents(tmp_path):
    (tmp_path / "a.csv").write_text("Année,Âge,Décès\n2019,65,12\n", encoding="utf-8")
    command = [sys.executable, "-m", "flows", "check", tmp_path / "a.csv"]
    plain = environment() | {"PYTHONIOENCODING": "ascii"}
    assert rb"age = \xc2ge" in subprocess.run(command, env=plain, capture_output=True, check=True).stdout


def test_version_and_models(cli):
    assert cli("--version") == f"mortality {mt.__version__}\n"
    listing = cli("models")
    assert re.findall(r"(?m)^(\w+) \(scope", listing) == list(REGISTRY)
    assert 'kernel = "rbf"' in listing


def test_reading_flags_become_the_readers_options(cli, case, tmp_path):
    flags = {"quantity": ["a=b.csv=deaths", "exposure"], "column": ["age=x=y"], "data_sex": "male", "seed": 0}
    read = {"quantity": {"a=b.csv": "deaths", "*": "exposure"}, "columns": {"age": "x=y"}, "sex": "male"}
    assert as_settings(flags) == {"seed": 0, "read": read}
    table = pd.read_csv(case.data).query("country == 'A' and sex == 'male'").drop(columns=["country", "sex"])
    table.rename(columns={"deaths": "gone"}).to_csv(tmp_path / "own.csv", index=False)
    output = cli("check", "own.csv", "--column=deaths=gone", "--data-country=[b]Plan", "--data-sex=male")
    assert "[b]Plan" in output and "male" in output and "cannot be forecast" not in output


def test_an_unchanged_run_report_export_and_prune(cli, case, tmp_path):
    shutil.copytree(case.reference, "out")
    assert "Nothing has changed" in cli(*case.run("out"))
    report = find_run("out") / "report.html"
    report.unlink()
    assert str(report) in cli("report", "out") and report.exists()
    cli("export", "out", "--to=rates.csv", "--models=naive", "--countries=A, C", "--sexes=male")
    rates = pd.read_csv("rates.csv", comment="#")
    assert set(zip(rates.model, rates.country, rates.sex, strict=True)) == {
        ("naive", c, "male") for c in "AC"
    }
    assert "Removed 1 runs and 0 finished fits" in cli("prune", "out", "--keep=1", "--max-size=1GB")
    case.assert_same_numbers("out")


def test_the_manual_names_every_command_and_flag():
    manual = (ROOT / "docs" / "usage.md").read_text()
    for name, command in typer.main.get_command(app).commands.items():
        flags = [flag for each in command.params for flag in each.opts if flag.startswith("--")]
        assert not [
            word for word in [f"mortality {name}", *flags] if not re.search(rf"{word}(?![\w-])", manual)
        ]


def test_scenarios_are_written_with_what_they_rest_on(cli, run_here, world, tmp_path):
    run_here(world, tmp_path / "results", models="lc_svd", origins="none", long_term_rate=0.01)
    asked = "--countries AVE --ages 60-64 --horizon 3 --paths 7 --seed 2 --shocks --shock-chance 0.5"
    said = cli("scenarios", "results", "--to", "paths.parquet", *asked.split())
    assert all(
        words in said for words in ("50% of years", "only four pandemics", "1% a year", "uncalibrated")
    )
    with pytest.warns(mt.FitWarning):
        paths = mt.scenarios("results", horizon=3, paths=7, seed=2, shocks=True, shock_chance=0.5)
    expected = paths.sel(country="AVE", age=slice(60, 64)).to_series().dropna()
    assert (
        pd.read_parquet("paths.parquet").sort_values(list(paths.dims[1:]))["rate"].tolist()
        == expected.tolist()
    )
    assert "no age group" in cli("scenarios", "results", "--to", "a.nc", "--ages", "0-5", status=2)


def test_a_book_is_valued_and_a_bad_one_leaves_nothing(cli, run_here, tmp_path):
    assert as_settings({"reference": ["FUND=AVE"]}) == {"references": ["FUND=AVE"]}
    world = mt.simulated_world(1, ages=(50, 99), years=(2000, 2019), fund=2000)
    run_here(world, tmp_path / "results", models="relational", references=["FUND=AVE"], origins="none")
    book = mt.simulated_members(40)
    book.assign(age=book.age.where(book.index != 5, 170)).to_csv("bad.csv", index=False)
    assert "line 7: the age is impossible" in cli("value", "results", "bad.csv", "--to=out.xlsx", status=2)
    assert not list(tmp_path.glob("out.*"))
    book.to_csv("book.csv", index=False)
    said = cli(
        "value", "results", "book.csv", "--interest=0.02", "--frequency=12", "--paths=50", "--to=out.xlsx"
    )
    with pytest.warns(mt.FitWarning):
        best = mt.value("results", book, 0.02, frequency=12, paths=20).best_estimate.item()
    assert all(
        words in said for words in (f"{best:,.0f}", "Solvency II", "uncalibrated", "too few", "out.html")
    )
    assert sorted(path.name for path in tmp_path.glob("out.*")) == ["out.html", "out.xlsx"]


def test_max_age_goes_by_the_last_publication_in_a_folder_without_a_service(cli, earlier):
    assert "Last good refresh: 20" in cli("status", earlier, "--max-age", "1d")
    assert "no good refresh in the last 0.001s" in cli("status", earlier, "--max-age=0.001s", status=1)
    shutil.rmtree(find_run(earlier))
    assert "Last good refresh: none" in cli("status", earlier, "--max-age", "1d", status=1)


def test_max_age_goes_by_the_record_of_refreshes(cli, earlier):
    old = find_run(earlier).rename(earlier / "runs" / "20200101T000000-000-abcd")
    (earlier / "latest").write_text(old.name)
    start_record(ResultsFolder(earlier))
    assert "2020-01-01 00:00:00 UTC" in cli("status", earlier, "--max-age", "8d", status=1)
    record_good_refresh(ResultsFolder(earlier))
    cli("status", earlier, "--max-age", "1h")
    (earlier / "refreshed.json").write_text("{")
    assert "refreshed.json" in cli("status", earlier, "--max-age", "1h", status=2)


@pytest.mark.parametrize("duration", ["8", "0d", "-1d", "soon", "", "1M", "nand", "9" * 400 + "w"])
def test_a_bad_duration_is_an_input_error(cli, earlier, duration):
    assert "such as 2h or 8d" in cli("status", earlier, f"--max-age={duration}", status=2)
    assert "--timeout" in cli("serve", f"--timeout={duration}", status=2)


def test_a_book_is_valued_on_the_users_basis_without_a_run(cli, tmp_path):
    tables.PAIR.assign(section=["A", "B"]).to_csv("book.csv", index=False)
    for sex in tables.Q:
        tables.xtbml(tmp_path / f"{sex}.xml", tables.Q[sex], title=sex)
    (100 * tables.SCALE).to_csv("scale.csv")
    flags = ["--base-table=female=female.xml", "--base-table=male=male.xml", "--improvements=scale.csv"]
    flags += [
        "--base-year=2012",
        "--multiplier=0.9",
        "--interest=0.03",
        "--valuation-date=2020-01-01",
        "--paths=20",
    ]
    assert "give --scale-rates-per 100" in cli("value", "book.csv", *flags, status=2)
    flags += ["--scale-rates-per=100", "--by=section"]
    assert "--to" in cli("value", "book.csv", *flags, "--per-member", status=2)
    assert "once for each sex" in cli("value", "book.csv", *flags, "--base-table=other.xml", status=2)
    with pytest.warns(mt.FitWarning):
        expected = tables.on_basis(multiplier=0.9, per_member=True)
    said = cli("value", "none", "book.csv", *flags, "--per-member", "--to=out.xlsx")
    assert f"{expected.best_estimate.item():.3f}" in said and "Subtotals by section" in said
    written = pd.read_excel("out.xlsx", "members", engine="openpyxl")
    assert written["best_estimate"].tolist() == pytest.approx(expected.member_value.values)
