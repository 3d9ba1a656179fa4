"""The report's page: its templates, JavaScript and data, streamed as text.

A block is a piece of compressed data that is embedded in the page (see `blocks`). The page's JavaScript unpacks a
block when the reader opens its view.
"""

from collections.abc import Iterator
from dataclasses import asdict
from importlib.resources import files
from itertools import chain
from pathlib import Path
from typing import Any
from urllib.parse import urlencode

from jinja2 import Environment, PackageLoader, StrictUndefined

from mortality.messages.lists import listed
from mortality.report import wording
from mortality.report.blocks import LOG_FLOOR, SIGNED_UNIT, pack, pack_text
from mortality.report.changes import find_changes
from mortality.report.colours import DIVERGING, INK, SMOOTHING, pens
from mortality.report.comparison import Comparison
from mortality.report.detail import Detail, choose_detail
from mortality.report.diagnostics import find_diagnostics
from mortality.report.joint import joint_table
from mortality.report.menus import menus
from mortality.report.overview import Overview
from mortality.report.populations import normal_quantile_ratios, population_blocks, population_curves
from mortality.report.regions import region_blocks
from mortality.report.subject import ReportedRun
from mortality.scores.league import BENCHMARK

# The scripts share one scope, in this order.
_SCRIPTS = (
    *("blocks", "format", "findings", "tables", "charts", "fans", "overview", "comparison"),
    *("population", "portfolio", "regions", "improvements", "parameters", "diagnostics", "router"),
)
_STYLES = ("page", "print")


def render(subject: ReportedRun, previous: Path | None) -> Iterator[str]:
    """Yield the page in pieces. Blocks are made as they are written, so few countries are in memory."""
    comparison = Comparison(subject)
    detail = choose_detail(subject)
    diagnostics = find_diagnostics(subject)
    plotly = files("plotly").joinpath("package_data", "plotly.min.js").read_text(encoding="utf-8")
    deferred = {
        "plotly": pack_text(plotly),
        "diagnostics": pack(diagnostics),
        "findings": subject.findings.block(),
    }
    template = environment().get_template("report.html")
    return template.generate(
        subject=subject,
        about=subject.results.attrs,
        run=_for_javascript(subject, detail),
        detail=detail,
        menus=menus(subject, detail),
        overview=Overview(subject),
        comparison=comparison,
        joint=joint_table(subject),
        findings=subject.findings,
        diagnostics=diagnostics,
        changes=find_changes(subject, previous),
        blocks=chain(
            deferred.items(),
            comparison.blocks(),
            region_blocks(subject, detail),
            population_blocks(subject, detail),
        ),
        styles=styles(),
        scripts="\n".join(_static(f"{name}.js") for name in _SCRIPTS),
    )


def styles() -> str:
    return "\n".join(_static(f"{name}.css") for name in _STYLES)


def environment() -> Environment:
    templates = Environment(
        loader=PackageLoader("mortality.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.globals.update(
        zip=zip,
        listed=listed,
        counted=wording.counted,
        year_list=wording.year_list,
        expectancy_label=wording.expectancy_label,
        link=lambda country, sex: "#population?" + urlencode({"country": country, "sex": sex}),
    )
    return templates


def _static(name: str) -> str:
    return files("mortality.report").joinpath("static", name).read_text(encoding="utf-8")


def _for_javascript(subject: ReportedRun, detail: Detail) -> dict[str, Any]:
    """The labels and constants that the JavaScript needs to read the blocks."""
    nodes = subject.nodes
    widths = subject.observed["age_width"].values
    bands = nodes["scores_by_age"]["age_band"].values
    return {
        "models": [
            {"name": name, **asdict(pen), "curves": _curve_labels(subject, name)}
            for name, pen in pens(subject.models).items()
        ],
        "lead": subject.models.index(subject.lead.model),
        "benchmark": BENCHMARK,
        "countries": [
            {"code": code, "label": label, "sexes": present, "whole": subject.ranked_within.get(code)}
            for code, label, present in zip(
                subject.countries, subject.labels, subject.present.tolist(), strict=True
            )
        ],
        "sexes": subject.sexes,
        "ages": subject.ages.tolist(),
        "ageLabels": list(map(wording.age_label, subject.ages.tolist(), widths)),
        "bands": bands.tolist(),
        "bandLabels": subject.band_labels,
        "atAges": subject.at_ages,
        "annuityAge": subject.forecast.attrs["annuity_age"],
        "kept": {part: getattr(detail, part).tolist() for part in ("lead", "others", "backtest")},
        "years": {node: nodes[node]["year"].values.tolist() for node in ("observed", "forecast", "backtest")}
        | {"gaps": detail.gap_years.tolist()},
        "origins": subject.origins,
        "shocks": wording.spans(subject.shock_years),
        "normalRatios": normal_quantile_ratios(subject.forecast["quantile"].values).tolist(),
        "metrics": {name: asdict(metric) for name, metric in subject.metrics.items()},
        "causes": subject.findings.labels(),
        "ink": INK,
        "diverging": DIVERGING,
        "smoothing": SMOOTHING,
        "logFloor": LOG_FLOOR,
        "signedUnit": SIGNED_UNIT,
    }


def _curve_labels(subject: ReportedRun, model: str) -> dict[str, Any]:
    return {
        name: {
            "title": curve.attrs["long_name"],
            "along": curve.dims[-1],
            "x": curve[curve.dims[-1]].values.tolist(),
            "line": curve.dims[2] if curve.ndim == 4 else "line",
        }
        for name, curve in population_curves(subject.parameters(model)).items()
    }
