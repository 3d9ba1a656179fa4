"""A run's findings, to and from the store's node `findings`.

Many findings share a message, so the node holds each distinct message once, and each finding refers to it.
"""

import json
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence

import numpy as np
import xarray as xr

from mortality.forecasting.long_term import long_term_findings
from mortality.messages.attributes import attached_findings
from mortality.messages.finding import Finding, distinct, from_json
from mortality.messages.rendering import Extent
from mortality.scores.league_findings import league_findings
from mortality.scores.plausibility import IMPLAUSIBLE_TEXT
from mortality.store.results import HOLD_REASONS, assumptions, observed_coverage

NODE = "findings"
_NO_YEAR = -1
SIMULATED = Finding.note("simulated_data", "The data is simulated. No figure describes real people.")
UNCALIBRATED = Finding.warning(
    "uncalibrated", "The prediction intervals are not calibrated on backtests, and as a rule are too narrow."
)
_HELD = Finding.warning(
    "held",
    "The gate held this run when it was made. `mortality status` shows whether it has been promoted since.",
)

_MESSAGE_FIELDS = {
    "severity": "error, warning or note",
    "code": "stable name of the kind of finding",
    "text": "the cause and any remedy",
    "detail": "the figures of this case",
    "source": "the file, member or reference that the finding was made on",
}
_LABEL_FIELDS = ("model", "country", "sex")
_YEAR_FIELDS = ("origin", "year")


def findings_node(findings: Iterable[Finding], pool_only: Sequence[str] = ()) -> xr.Dataset:
    """`pool_only` are the countries of the pool that the run does not forecast."""
    rows = distinct(findings)
    positions: dict[tuple[str, ...], int] = {}
    for each in rows:
        positions.setdefault(_message(each), len(positions))
    columns = {
        name: ("message", np.array([message[i] for message in positions], dtype=str), long_name)
        for i, (name, long_name) in enumerate(_MESSAGE_FIELDS.items())
    }
    indexes = np.array([positions[_message(each)] for each in rows], np.int64)
    columns["message_index"] = "finding", indexes, "position of the finding's message"
    for name in _LABEL_FIELDS:
        labels = np.array([getattr(each, name) for each in rows], dtype=str)
        columns[name] = "finding", labels, f"the {name} concerned, or empty for all"
    for name in _YEAR_FIELDS:
        years = np.array([getattr(each, name) or _NO_YEAR for each in rows], np.int64)
        columns[name] = "finding", years, f"the {name} concerned, or {_NO_YEAR} for all"
    variables = {
        name: (dim, values, {"long_name": about, "units": "1"})
        for name, (dim, values, about) in columns.items()
    }
    return xr.Dataset(variables, attrs={"pool_only": json.dumps(list(pool_only))})


def stored_findings(
    results: xr.DataTree, chosen: Mapping[str, Collection[str]] | None = None
) -> list[Finding]:
    """The run's findings, with any reasons for which the gate held it.

    `chosen` may name the models, countries and sexes that they must concern.
    """
    status = results["status"].to_dataset()
    # The user may have selected from the results, which leaves the findings as they are.
    labels = {dim: {"", *np.ravel(status[dim].values).tolist()} for dim in _LABEL_FIELDS}
    if NODE in results.children:
        found = list(_from_node(results[NODE].to_dataset()))
        labels["country"] |= {*json.loads(results[NODE].attrs["pool_only"])}
    else:
        found = list(_from_status(results))
    reasons = from_json(results.attrs.get(HOLD_REASONS, "[]"))
    if reasons:
        found.insert(0, _HELD)
    # A population that was lost is a reason, though it is not among the labels.
    for dim in ("country", "sex"):
        labels[dim] |= {getattr(each, dim) for each in reasons if each.code == "lost_population"}
    labels |= {dim: {"", *names} for dim, names in (chosen or {}).items()}
    return [
        each for each in distinct(found, reasons) if all(getattr(each, dim) in labels[dim] for dim in labels)
    ]


def stored_extent(results: xr.DataTree) -> Extent:
    """The run's models, and its populations that have data."""
    models = results["status"].dataset["model"].values.tolist()
    return Extent(models, list(observed_coverage(results)), int(results.attrs["last_year"]))


def _message(finding: Finding) -> tuple[str, ...]:
    return tuple(getattr(finding, name) for name in _MESSAGE_FIELDS)


def _from_node(node: xr.Dataset) -> Iterator[Finding]:
    messages = [
        Finding(*fields)
        for fields in zip(*(node[name].values.tolist() for name in _MESSAGE_FIELDS), strict=True)
    ]
    columns = (node[name].values.tolist() for name in ("message_index", *_LABEL_FIELDS, *_YEAR_FIELDS))
    for index, model, country, sex, *years in zip(*columns, strict=True):
        origin, year = (None if each == _NO_YEAR else each for each in years)
        yield messages[index].scoped(model=model, origin=origin, country=country, sex=sex, year=year)


def _from_status(results: xr.DataTree) -> Iterator[Finding]:
    """Releases before 1.2 stored flags and text. A `reason` of theirs is one finding, whatever it holds."""
    if results.attrs["simulated"]:
        yield SIMULATED
    yield from attached_findings(results.attrs)
    yield from long_term_findings(assumptions(results))
    extent = stored_extent(results)
    present = set(extent.populations)
    status = results["status"].to_dataset().to_dataframe(["model", "origin", "country", "sex"])
    columns = status[["state", "reason", "calibrated", "implausible"]]
    for index, state, reason, calibrated, implausible in columns.itertuples():
        model, origin, country, sex = index
        if (country, sex) not in present:
            continue
        is_forecast = origin == extent.last_origin
        found = []
        if state == "failed":
            found.append(Finding.error("fit_failed", reason))
        elif state == "skipped":
            found.append(Finding.warning("fit_skipped", reason))
        elif reason:
            found.append(Finding.warning("caveat", reason))
        if implausible:
            found.append(Finding("error" if is_forecast else "warning", "implausible", IMPLAUSIBLE_TEXT))
        if state == "ok" and is_forecast and not calibrated:
            found.append(UNCALIBRATED)
        yield from (each.scoped(model=model, origin=int(origin), country=country, sex=sex) for each in found)
    yield from league_findings(results)
