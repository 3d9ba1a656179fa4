"""The models side by side, for each metric, origin and range of ages.

The league ranks the models by their mean backtest score over cases, each a population at an origin (the last
training year). Its leader is the best of them, and need not be `lead`, the model that the report shows first. A
block is a piece of compressed data that is embedded in the page (see `blocks`).
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from mortality.arrays import Floats
from mortality.messages.lists import listed
from mortality.report.blocks import grids, pack
from mortality.report.margin import MIN_COUNTRIES, margin_intervals
from mortality.report.subject import ReportedRun
from mortality.scores.league import (
    BENCHMARK,
    comparable_scores,
    league_table,
    log_score_leader,
    old_age_ranking_start,
)
from mortality.scores.metrics import CELL_METRICS, METRICS

_CHART_STEP = 0.0002  # to which the logs of the heat map's scores are rounded
_MODELS_DRAWN = 4  # the best ones, until the reader chooses others


class Comparison:
    def __init__(self, subject: ReportedRun) -> None:
        self._subject = subject
        self._tables = subject.tables
        self.from_age = old_age_ranking_start(self._tables)

    @cached_property
    def standing(self) -> dict[str, Any] | None:
        """The default league's leader, the place of the model that the report leads with, and the verdict."""
        table = league_table(self._tables)
        if table.empty:
            return None
        cases = comparable_scores(self._tables, "mse_log")[table.index]
        lead = self._subject.lead.model
        skill = table["skill"].iloc[0]
        return {
            "leader": table.index[0],
            "ranked": len(table),
            "best": [*table.index[:_MODELS_DRAWN], lead, BENCHMARK],
            "skill": None if np.isnan(skill) else skill,
            "by_log_score": log_score_leader(self._tables),
            "e65": _errors_at_65(table, lead),
            "place": table.index.get_loc(lead) + 1 if lead in table.index else None,
            "verdict": _verdict(cases, margin_intervals(cases, table.index[0])),
        }

    def blocks(self) -> Iterator[tuple[str, str]]:
        """A block for each metric, which holds a view by "<origin>/<first age>"; either may be "all"."""
        origins = self._subject.origins
        if not origins:
            return
        for metric in self._subject.metrics:
            by_horizon = self._subject.nodes["scores_by_horizon"][metric].values
            scopes = [None, self.from_age] if self.from_age is not None and metric in CELL_METRICS else [None]
            views = {
                f"{origin or 'all'}/{from_age or 'all'}": self._view(metric, origin, from_age, by_horizon)
                for origin in ([None, *origins] if len(origins) > 1 else [None])
                for from_age in scopes
            }
            yield f"comparison-{metric}", pack(views)

    def _view(
        self, metric: str, origin: int | None, from_age: int | None, by_horizon: Floats
    ) -> dict[str, Any] | None:
        """Every figure of a view uses the league's cases, and has a row for each model in the league's order."""
        subject, tables = self._subject, self._tables
        table = league_table(tables, metric, origin, from_age)
        if table.empty:
            return None
        cases = comparable_scores(tables, metric, origin, from_age)[table.index]
        margins = margin_intervals(cases, table.index[0], METRICS[metric].target)
        models = np.array([subject.models.index(name) for name in table.index])
        labels: list[list[Any]] = [subject.origins, subject.countries, subject.sexes]
        levels = zip(labels, cases.index.levels, cases.index.codes, strict=True)
        # Each case's position in the stored arrays, along origin, country and sex.
        places = []
        for order, level, codes in levels:
            positions = np.array([order.index(label) for label in level])
            places.append(positions[codes])
        _, country_places, _ = places
        chosen = (models[:, None], *places)
        by_country = cases.groupby(country_places).mean()
        coverage_80 = comparable_scores(tables, "coverage_80", origin, from_age, ranked_by=metric)[
            table.index
        ]
        view = {
            "models": models,
            "league": {column: table[column].to_numpy() for column in table},
            "margins": margins,
            "verdict": _verdict(cases, margins),
            "coverage_80": coverage_80.mean().to_numpy(),
            "uncalibrated": (~subject.status["calibrated"].values[chosen]).sum(axis=1),
            "countries": by_country.index.to_numpy(),
            "by_country": grids(by_country.to_numpy()[None], _CHART_STEP, "log")[0],
        }
        if from_age is None:
            view["by_horizon"] = _common_mean(by_horizon[chosen])
        if metric in CELL_METRICS:
            by_age = tables["scores_by_age"].to_dataset()[metric]
            older = by_age["age_band"].values >= (from_age or 0)
            view["by_age"] = np.where(older, _common_mean(by_age.values[chosen]), np.nan)
        return view


def _errors_at_65(table: pd.DataFrame, lead: str) -> dict[str, float]:
    """The errors in e65 of the leading model, the league's leader, the best at 65 and the benchmark."""
    errors = table["e65_error"].dropna()
    shown = [lead, table.index[0], *errors.nsmallest(1).index, BENCHMARK]
    return {name: float(errors[name]) for name in shown if name in errors}


def _common_mean(scores: Floats) -> Floats:
    """(model, case, point) to (model, point), over the cases that every model has at that point."""
    shared = np.isfinite(scores).all(axis=0)
    count = np.where(shared.any(axis=0), shared.sum(axis=0), np.nan)
    return np.where(shared, scores, 0.0).sum(axis=1) / count


def _verdict(cases: pd.DataFrame, margins: Floats | None) -> str:
    """Say whether the leader's lead is significant. `cases` has the models in rank order."""
    leader, *others = cases.columns
    if not others:
        return f"Only {leader} is ranked, so there is no margin to test."
    if margins is None:
        countries = cases.index.get_level_values("country").nunique()
        return f"Testing a lead takes {MIN_COUNTRIES} countries, and this ranking has {countries}."
    close = [name for name, (low, _) in zip(others, margins[1:], strict=True) if not low > 0]
    if not close:
        return f"The lead of {leader} over every other model is statistically significant."
    rest = "; over the rest it is significant" if len(close) < len(others) else ""
    return f"The lead of {leader} over {listed(close, 4)} is not statistically significant{rest}."
