"""The checks and the gate on real data: false alarms, faults that are caught, and what the checks cost.

`python -m benchmarks.gate [FOLDER [PART...]]` runs some parts alone: updates, faults, sensitivity, incidents,
blend, levels or cost.
"""

import shutil
import sys
import time
import warnings
from collections import Counter
from pathlib import Path
from typing import Any
from unittest.mock import patch

import pandas as pd
import xarray as xr

import mortality as mt
from benchmarks.harness import real_zip, work_folder
from mortality.checks.data import check_data
from mortality.execution.outcome import Outcome
from mortality.execution.run import open_run
from mortality.fitting import forecast_findings
from mortality.messages.rendering import lines
from mortality.models.credibility.model import Credibility
from mortality.panel.dataset import as_panel
from mortality.planning import selection
from mortality.planning.plan import make_plan
from mortality.publication.gate import judge
from mortality.settings import load_settings
from mortality.store.folder import ResultsFolder
from mortality.store.history import Trigger, read_history
from tests.corruptions import CORRUPTIONS, scaled

# The gate looks at central forecasts, which need no backtests and few paths.
_QUICK = {"models": "credibility", "origins": [], "paths": 100, "gate": True}
_NORDIC = ["DNK", "FIN", "NOR", "SWE"]
# The eight smallest populations that are whole countries or provinces, and twelve others.
_TWENTY = (
    *("ISL", "LUX", "NZL_MA", "EST", "GBR_NIR", "LVA", "SVN", "LTU", "IRL", "NOR"),
    *("BGR", "CHL", "DEUTE", "HKG", "ISR", "JPN", "POL", "RUS", "SWE", "USA"),
)


def refresh(panel: xr.Dataset, out: Path, trigger: Trigger = "refresh", **settings: Any) -> Outcome:
    with open_run(make_plan(load_settings(out=out, **_QUICK | settings), panel), trigger=trigger) as run:
        return run.execute(report=False)


def replay(hmd: xr.Dataset, out: Path, years: range, **settings: Any) -> None:
    """Add one year at a time. A held update is accepted, as its owner would accept a real move."""
    refresh(hmd.sel(year=slice(years[0] - 1)), out, **settings | {"gate": False})
    held = 0
    for year in years:
        outcome = refresh(hmd.sel(year=slice(year)), out, **settings)
        moves = outcome.manifest["publication"]["moves"]
        largest = {move["measure"][:7]: move for move in reversed(moves)}.values()
        shown = "; ".join(f"{m['measure']} {m['country']} {m['sex']} {m['change']:+.3f}" for m in largest)
        print(
            year,
            "HELD" if outcome.hold_reasons else "published",
            shown,
            *lines(outcome.hold_reasons),
            flush=True,
        )
        held += bool(outcome.hold_reasons)
        ResultsFolder(out).point_at(outcome.folder)
    print(f"{held} of {len(years)} updates held")


def updates(hmd: xr.Dataset, folder: Path) -> None:
    print("Mark: at most 2 of 19 held, each for a real break or move.")
    replay(hmd, folder / "updates", range(2005, 2024))


def faults(hmd: xr.Dataset, folder: Path) -> None:
    """Each country alone, with a fault in its own last year, which is a shock year for over half of them."""
    held: Counter[str] = Counter()
    for country in _TWENTY:
        panel = hmd.sel(country=[country]).dropna("year", how="all")
        year = int(panel["year"][-1])
        out = folder / "faults" / country
        refresh(panel.sel(year=slice(year - 1)), out, gate=False)
        baseline = ResultsFolder(out).latest()
        cases = {name: corrupt(panel, country, year) for name, (corrupt, _) in CORRUPTIONS.items()}
        for name, data in (cases | {"none": panel}).items():
            is_held = bool(refresh(data, out).hold_reasons)
            held[name] += is_held
            if is_held == (name == "none"):
                print(f"  {country} {year}, {name}: {'held' if is_held else 'published'}", flush=True)
            ResultsFolder(out).point_at(baseline)
    print(f"Held, of {len(_TWENTY)} (mark: 95% of the first six, and all at x10):", dict(held))


def sensitivity(hmd: xr.Dataset, folder: Path) -> None:
    """The share of faults that the checks of the data alone call an error, over all countries and several years."""
    cases = {name: corrupt for name, (corrupt, _) in CORRUPTIONS.items()}
    cases |= {f"exposure x{factor}": scaled("exposure", factor) for factor in (0.95, 1.05, 1.1)}
    cases |= {f"deaths x{factor}": scaled("deaths", factor) for factor in (0.92, 0.83, 1.1, 1.25)}
    rows = []
    for country in hmd["country"].values:
        for year in (2007, 2013, 2019, 2021):
            panel = hmd.sel(country=[country], sex=["female", "male"], age=slice(99), year=slice(1990, year))
            if panel["rate"].sel(year=year).isnull().all():
                continue
            for name, corrupt in cases.items():
                found = {
                    each.severity
                    for each in check_data(as_panel(corrupt(panel, country, year)))
                    if each.year == year
                }
                rows.append((name, "shock" if year == 2021 else "normal", "error" in found, bool(found)))
    table = pd.DataFrame(rows, columns=["fault", "year", "error", "any finding"])
    print(table.groupby(["fault", "year"], sort=False).mean().unstack().round(2).to_string())


def incidents(hmd: xr.Dataset, folder: Path) -> None:
    """Six things that once became the latest run of a service on four Nordic countries."""
    nordic = hmd.sel(country=_NORDIC)
    out = folder / "incidents"
    good = refresh(nordic, out).folder
    older = mt.read(real_zip().with_name("hmd_2018_rates.zip")).sel(country=_NORDIC)

    def failing() -> Outcome:
        with patch.object(Credibility, "estimate", side_effect=ArithmeticError("broken")):
            return refresh(nordic, out, fresh=True)

    cases = {
        "Sweden's exposure x10": lambda: refresh(scaled("exposure", 10)(nordic, "SWE", 2023), out),
        "fits fail": failing,
        "no data line": lambda: refresh(mt.simulated_world(), out),
        "a country is missing": lambda: refresh(nordic.drop_sel(country="FIN"), out),
        "the vintage of 2018": lambda: refresh(older, out),
        "a what-if at 6%": lambda: refresh(nordic, out, "what-if", countries="SWE", interest=0.06),
    }
    for name, case in cases.items():
        codes = sorted({reason.code for reason in case().hold_reasons})
        print(f"{name}: {'latest stays' if ResultsFolder(out).latest() == good else 'BECAME LATEST'}", *codes)


def blend(hmd: xr.Dataset, folder: Path) -> None:
    """The updates with the largest moves in `updates`, and then the two mildest faults, on the blend."""
    replay(hmd, folder / "blend-2006", range(2006, 2008), models="blend")
    replay(hmd, folder / "blend-2020", range(2020, 2022), models="blend")
    for name, country in (("exposure x1.25", "ISL"), ("sexes swapped", "LUX")):
        panel = CORRUPTIONS[name][0](hmd.sel(year=slice(2022)), country, 2022)
        outcome = refresh(panel, folder / "blend-2020", models="blend")
        print(
            f"{country}, {name}:", *sorted({reason.code for reason in outcome.hold_reasons}) or ["PUBLISHED"]
        )


def levels(hmd: xr.Dataset, folder: Path) -> None:
    data = real_zip().parent
    un = mt.read(data / "regions/wpp2019_countries.csv.gz")
    cases = {
        "UN, 201 countries": (un, "credibility"),
        "UN to 1990-95": (un.sel(year=slice(1992)), "credibility"),
        "Ingushetia": (mt.read(data / "field/ingushetia_female_death_rate.csv"), "blend"),
    }
    for name, (panel, model) in cases.items():
        found = mt.findings(mt.run(panel, models=model, progress=False))
        print(f"\n{name}, {model}:")
        shown = found[(found["severity"] == "error") | (found["code"] == "unnamed_crisis")]
        for (severity, code), rows in shown.groupby(["severity", "code"]):
            print(f"  {severity} {code}: {', '.join(rows['country'].unique())}")
    found = mt.findings(mt.read(data / "field/zero_deaths_open_group.csv"))
    print("The empty open group:", *found.loc[found["severity"] == "error", "code"])


def cost(hmd: xr.Dataset, folder: Path) -> None:
    """The default run in one process. The gate's time is that of judging the run against itself."""
    seconds: Counter[str] = Counter()

    def timed(module: Any, name: str) -> Any:
        function = getattr(module, name)

        def call(*arguments: Any) -> Any:
            started = time.process_time()
            result = list(function(*arguments))
            seconds[name] += time.process_time() - started
            return result

        return patch.object(module, name, call)

    shutil.rmtree(folder / "default", ignore_errors=True)
    started = time.process_time()
    with timed(selection, "check_data"), timed(forecast_findings, "level_findings"):
        results = mt.run(hmd, out=folder / "default", progress=False)
    total = time.process_time() - started
    parts = ", ".join(f"{name} {each:.2f} s" for name, each in seconds.items())
    print(f"{parts}: {sum(seconds.values()) / total:.1%} of {total:.0f} s of processor time (mark: under 3%)")
    history = read_history(ResultsFolder(folder / "default"))
    started = time.process_time()
    judge(results, history[-1].manifest, history)
    print(f"The gate, where it is on, adds {(time.process_time() - started) / total:.1%}")
    errors = mt.findings(results).query("severity == 'error'")
    print("Errors on the HMD, by model (mark: none on the data or blend):")
    print(errors[["model", "country", "sex", "text"]].to_csv(index=False))


def main() -> None:
    warnings.simplefilter("ignore", mt.FitWarning)
    parts = {part.__name__: part for part in (updates, faults, sensitivity, incidents, blend, levels, cost)}
    hmd = mt.read(real_zip())
    with work_folder() as folder:
        for name in sys.argv[2:] or parts:
            print(f"\n-- {name}", flush=True)
            parts[name](hmd, folder)


if __name__ == "__main__":
    main()
