"""League tables from stored backtest scores. Models are compared only on the cases that all of them cover.

A league table ranks the models by a mean score. A case is one population's backtest from one origin, which is the
last training year.
"""

import json
from itertools import compress, product

import numpy as np
import pandas as pd
import xarray as xr

from mortality.errors import InputError, unknown
from mortality.panel.parts import counted_once
from mortality.scores.metrics import CELL_METRICS, METRICS, SKIP_ZEROS, Metric

BENCHMARK = "lc_svd"
COLUMNS = ("mean", "median", "wins", "skill", "e65_error", "coverage_95", "seconds", "cases")
_MAX_ZERO_SHARE = 0.1
_CASE = ("origin", "country", "sex")


def league_table(
    results: xr.DataTree, metric: str = "mse_log", origin: int | None = None, from_age: int | None = None
) -> pd.DataFrame:
    """Rank the models, best first, at one origin or over all origins. The table is empty without backtests.

    `skill` is the relative reduction of the mean error from that of `lc_svd`, and `seconds` is the model's
    fitting time in the entire run. `e65_error` is on the same cases as the ranking. A coverage is ranked by
    its distance from the nominal level.
    """
    cases = comparable_scores(results, metric, origin, from_age)
    if cases.empty:
        return pd.DataFrame(columns=list(COLUMNS), index=pd.Index([], name="model"))
    target = METRICS[metric].target
    values = cases.to_numpy()
    loss = values if target is None else np.abs(values - target)
    coverage = comparable_scores(results, "coverage_95", origin, from_age, ranked_by=metric)
    mean = cases.mean()
    seconds = results["status"].to_dataset()["seconds"]
    total_seconds = np.nansum(seconds.values, axis=(1, 2, 3))
    has_skill = BENCHMARK in cases and target is None
    columns = {
        "mean": mean,
        "median": np.median(values, axis=0),
        "wins": (loss == loss.min(axis=1, keepdims=True)).sum(axis=0),
        "skill": 1 - mean / mean[BENCHMARK] if has_skill else np.nan,
        "e65_error": _mean_on_cases(results, "e65_error", cases),
        "coverage_95": coverage.mean(),
        "seconds": total_seconds[seconds.indexes["model"].get_indexer(mean.index)],
        "cases": len(cases),
    }
    return pd.DataFrame(columns).iloc[np.argsort(np.abs(mean.to_numpy() - (target or 0.0)), kind="stable")]


def stored_metrics(results: xr.DataTree) -> dict[str, Metric]:
    """Return the metrics that the results hold. A run by an earlier release lacks the newer ones."""
    stored = results.children["scores"].variables
    return {name: metric for name, metric in METRICS.items() if name in stored}


def stored_wholes(results: xr.DataTree) -> dict[str, str]:
    """Return the whole of each part in the results. A run by an earlier release has only the default ones."""
    return json.loads(results.children["scores"].attrs.get("wholes", "{}"))


def log_score_leader(results: xr.DataTree) -> str | None:
    """Return the best model by the log score if many cells have no deaths, and otherwise None.

    The error of log rates skips those cells, so it then favours forecasts that are too high.
    """
    scores = results["scores"]
    if (
        "log_score" not in stored_metrics(results)
        or not scores["zero_cells"].sum() > _MAX_ZERO_SHARE * scores["cells"].sum()
    ):
        return None
    return next(iter(league_table(results, "log_score").index), None)


def _mean_on_cases(results: xr.DataTree, metric: str, cases: pd.DataFrame) -> pd.Series:
    """Return another metric's mean by model, over the `cases` that are complete for the models that have it."""
    if metric not in stored_metrics(results):
        return pd.Series(np.nan, cases.columns)
    node = results.children["scores"]
    values = node.variables[metric].values[:, *cases.index.codes]
    scores = pd.DataFrame(values.T, columns=node.xindexes["model"].to_pandas_index())[cases.columns]
    return scores.dropna(axis=1, how="all").dropna().mean().reindex(cases.columns)


def comparable_scores(
    results: xr.DataTree,
    metric: str,
    origin: int | None = None,
    from_age: int | None = None,
    ranked_by: str | None = None,
) -> pd.DataFrame:
    """Return a column of scores for each model, on the (origin, country, sex) cases that all models cover.

    Overlapping populations count once. A model is not ranked if it has no score, or omits some of the ages.
    `from_age`, the first age of a band, restricts the comparison to the older ages. With `ranked_by`, that
    metric determines the models and cases.
    """
    valid = [name for name in stored_metrics(results) if from_age is None or name in CELL_METRICS]
    if metric in METRICS and metric not in stored_metrics(results):
        raise InputError(f"These results are from a release without the score {metric}. Run again to get it.")
    if metric not in valid:
        raise unknown("metric", metric, valid)
    node = results.children["scores" if from_age is None else "scores_by_age"]
    labels = [node.xindexes[dim].to_pandas_index() for dim in _CASE]
    if origin is not None and origin not in labels[0]:
        raise unknown("origin", str(origin), map(str, labels[0]))
    if from_age is not None:
        bands = node.variables["age_band"].values.tolist()
        if from_age not in bands:
            raise InputError(
                f"from_age must be the first age of a band: {', '.join(map(str, bands))}; got {from_age!r}."
            )
    if not labels[0].size:
        return pd.DataFrame()
    values = _scores(node, metric, from_age)
    ranking_scores = _scores(node, ranked_by or metric, from_age)
    cells = _scores(node, "cells", from_age)
    selected = np.full(labels[0].size, True) if origin is None else labels[0] == origin
    known = ~np.isnan(ranking_scores) & selected[:, None, None]
    lacks_ages = (cells > 0) & (cells < np.fmax.reduce(cells)) & selected[:, None, None]
    ranked = known.any(axis=(1, 2, 3)) & ~lacks_ages.any(axis=(1, 2, 3))
    covered = known[ranked].all(axis=0) & selected[:, None, None]
    keys = list(product(labels[1].tolist(), labels[2].tolist()))
    whole_of = stored_wholes(results)
    for at_origin in covered:
        counted = counted_once(list(compress(keys, at_origin.ravel())), whole_of)
        at_origin &= np.reshape([key in counted for key in keys], at_origin.shape)
    rows = pd.MultiIndex(labels, np.nonzero(covered), names=_CASE, verify_integrity=False)
    return pd.DataFrame(values[ranked][:, covered].T, rows, node.xindexes["model"].to_pandas_index()[ranked])


def old_age_ranking_start(results: xr.DataTree) -> int | None:
    """Return the age from which old-age models can be ranked with the rest, or None if there are none."""
    cells = results["scores_by_age"].to_dataset()["cells"]
    if not cells.size:
        return None
    short = (cells < cells.max("model")) & (cells.sum("age_band") > 0)
    incomplete = np.flatnonzero(short.any(["model", "origin", "country", "sex"]).values)
    if not incomplete.size or incomplete[-1] + 1 == cells.sizes["age_band"]:
        return None
    return int(cells["age_band"][incomplete[-1] + 1])


def _scores(node: xr.DataTree, name: str, from_age: int | None) -> np.ndarray:
    """Return scores as (model, origin, country, sex), over all ages or over the bands from `from_age`."""
    if from_age is None:
        return node.variables[name].values
    older = node.variables["age_band"].values >= from_age
    score, cells, zeros = (node.variables[each].values[..., older] for each in (name, "cells", "zero_cells"))
    if name == "cells":
        return np.nansum(cells, axis=-1)
    weight = np.where(np.isnan(score), 0.0, np.nan_to_num(cells - (zeros if name in SKIP_ZEROS else 0)))
    total = weight.sum(axis=-1, dtype=float)
    return np.nansum(score * weight, axis=-1) / np.where(total > 0, total, np.nan)
