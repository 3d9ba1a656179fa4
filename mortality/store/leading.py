"""The leading model of a run: the one whose forecast is shown first."""

from dataclasses import dataclass

import xarray as xr

from mortality.constants import RECOMMENDED_MODEL
from mortality.scores.league import league_table, log_score_leader
from mortality.store.results import models_of_kind


@dataclass(frozen=True)
class Lead:
    """The leading model's name, and a sentence that says why it leads."""

    model: str
    why: str


def leading_model(results: xr.DataTree) -> Lead:
    """Choose the blend, or else the best model in the backtests, or else the first one listed.

    A model that gave no forecast for any population leads only if no model gave one.
    """
    state = results["status"].dataset["state"].isel(origin=-1)
    models: list[str] = state["model"].values.tolist()
    has_forecast = (state == "ok").any(["country", "sex"]).to_series()
    blends = models_of_kind(results, RECOMMENDED_MODEL)
    for name in blends:
        if has_forecast[name]:
            return Lead(name, "It is the recommended forecast, a combination of other models.")
    if len(models) == 1:
        return Lead(models[0], "It is the only model in this run.")
    no_blend = "The blend gave no forecast" if blends else "The blend was not run"
    by_log_score = log_score_leader(results)
    if by_log_score and has_forecast[by_log_score]:
        return Lead(by_log_score, f"{no_blend}, and this model has the best log score in the backtests.")
    for name in league_table(results).index:
        if has_forecast[name]:
            return Lead(name, f"{no_blend}, and this model has the lowest backtest error in log rates.")
    first = next((name for name in models if has_forecast[name]), models[0])
    return Lead(first, f"{no_blend} and no backtest ranks the models, so it is merely the first listed.")
