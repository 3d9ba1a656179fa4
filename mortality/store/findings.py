"""A run's findings, to and from the store's node `findings`.

Many findings share a message, so the node holds each distinct message once, and each finding refers to it.
"""

from collections.abc import Collection, Iterable, Iterator, Mapping

import numpy as np
import xarray as xr

from mortality.forecasting.long_term import long_term_findings
from mortality.messages.attributes import attached_findings
from mortality.messages.finding import Finding
from mortality.messages.rendering import Extent
from mortality.scores.league_findings import league_findings
from mortality.scores.plausibility import IMPLAUSIBLE_TEXT
from mortality.store.results import assumptions

NODE = "findings"
NO_ORIGIN = -1
SIMULATED = Finding.note("simulated_data", "The data is simulated. No figure describes real people.")
UNCALIBRATED = Finding.warning(
    "uncalibrated", "The prediction intervals are not calibrated on backtests, and as a rule are too narrow."
)

_MESSAGE_FIELDS = {
    "severity": "error, warning or note",
    "code": "stable name of the kind of finding",
    "text": "the cause and any remedy",
    "detail": "the figures of this case",
    "source": "the file, member or reference that the finding was made on",
}
_SCOPE_FIELDS = ("model", "country", "sex")


def findings_node(findings: Iterable[Finding]) -> xr.Dataset:
    rows = list(dict.fromkeys(findings))
    messages: dict[tuple[str, ...], int] = {}
    numbers = [
        messages.setdefault(tuple(getattr(each, name) for name in _MESSAGE_FIELDS), len(messages))
        for each in rows
    ]
    origins = [NO_ORIGIN if each.origin is None else each.origin for each in rows]
    columns = {
        name: ("message", np.array([message[i] for message in messages], dtype=str), long_name)
        for i, (name, long_name) in enumerate(_MESSAGE_FIELDS.items())
    }
    for name in _SCOPE_FIELDS:
        values = np.array([getattr(each, name) for each in rows], dtype=str)
        columns[name] = "finding", values, f"the {name} concerned, or empty for all"
    columns["origin"] = (
        "finding",
        np.array(origins, np.int64),
        f"the origin concerned, or {NO_ORIGIN} for all",
    )
    columns["message_index"] = "finding", np.array(numbers, np.int64), "position of the finding's message"
    return xr.Dataset(
        {
            name: (dim, values, {"long_name": about, "units": "1"})
            for name, (dim, values, about) in columns.items()
        }
    )


def stored_findings(
    results: xr.DataTree, chosen: Mapping[str, Collection[str]] | None = None
) -> list[Finding]:
    """The run's findings. `chosen` may name the models, countries and sexes that they must concern."""
    found = _from_node(results[NODE].to_dataset()) if NODE in results.children else _from_status(results)
    status = results["status"].to_dataset()
    # The user may have selected from the results, which leaves this node as it is.
    labels = {dim: {"", *np.ravel(status[dim].values).tolist()} for dim in _SCOPE_FIELDS}
    labels |= {dim: {"", *names} for dim, names in (chosen or {}).items()}
    return [each for each in found if all(getattr(each, dim) in names for dim, names in labels.items())]


def stored_extent(results: xr.DataTree) -> Extent:
    """The run's models, and its populations that have data."""
    rate = results["observed"].dataset["rate"]
    populations = [
        (country, sex)
        for country, by_sex in zip(rate["country"].values.tolist(), _has_data(rate), strict=True)
        for sex, has_data in zip(rate["sex"].values.tolist(), by_sex, strict=True)
        if has_data
    ]
    return Extent(
        results["status"].dataset["model"].values.tolist(), populations, int(results.attrs["last_year"])
    )


def _has_data(rate: xr.DataArray) -> np.ndarray:
    return np.asarray(np.isfinite(rate.values).any(axis=(2, 3)))


def _from_node(node: xr.Dataset) -> Iterator[Finding]:
    messages = list(zip(*(node[name].values.tolist() for name in _MESSAGE_FIELDS), strict=True))
    columns = (node[name].values.tolist() for name in ("message_index", "origin", *_SCOPE_FIELDS))
    for number, origin, model, country, sex in zip(*columns, strict=True):
        message = Finding(*messages[number])
        yield message.scoped(
            model=model, origin=None if origin == NO_ORIGIN else origin, country=country, sex=sex
        )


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
