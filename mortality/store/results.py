"""Opening stored results."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import xarray as xr

from mortality.arrays import Ints
from mortality.errors import InputError
from mortality.forecasting.long_term import LongTerm
from mortality.lifetables.closing import OPEN_AGE
from mortality.messages.advice import option
from mortality.panel.population import Key
from mortality.store.folder import MANIFEST, STORE, ResultsFolder, tree_digest
from mortality.store.schema import COUNTRIES_PER_CHUNK, FORMAT_VERSION
from mortality.store.urls import is_url, refuse_url

if TYPE_CHECKING:
    from mortality.store.remote_run import RemoteRun

# The gate judges a run after its store is written, so its reasons are in the manifest, and are added on opening.
HOLD_REASONS = "hold_reasons"


class ObservedCoverage(NamedTuple):
    """The first and last of a population's `ages`, and its `years` with data."""

    ages: tuple[int, int]
    years: Ints


def open_results(path: str | Path, *, verify: bool = True) -> xr.DataTree:
    """Open the results of a stored run. Arrays are loaded when they are used.

    Parameters
    ----------
    path : path or URL
        A results folder, which gives its latest run, or the folder of one run in its `runs`. Either may be at a
        URL: that of `mortality serve`, as in "http://user:password@host:port", or any that fsspec reads, such
        as "s3://bucket/mortality". Only the files that are used are fetched.
    verify : bool, default True
        Whether to check the files against the manifest's hash first. Zarr reads a missing file as NaN, so a
        run that was only partly copied would otherwise look complete. At a URL, each file is checked when it is
        read.

    Returns
    -------
    xarray.DataTree
        The results, as `run` describes them.

    Raises
    ------
    InputError
        If the folder holds no complete run, the run is damaged, or its format is newer than this version reads.
        Also if a URL cannot be reached, or refuses the login.

    Examples
    --------
    >>> import mortality as mt
    >>> _ = mt.run(mt.simulated_world(1), models="lc_svd", origins=[2009], out="results", progress=False)
    >>> mt.open_results("results")["forecast"]["annuity_factor"].dims
    ('model', 'country', 'sex')
    """
    return open_run_results(locate_run(path), verify=verify)


def locate_run(path: str | Path) -> "Path | RemoteRun":
    """The run that a path or a URL means."""
    if not is_url(path):
        return find_run(path)
    # Imported here, so that local results load no network library.
    from mortality.store.remote_run import RemoteRun

    return RemoteRun.find(str(path))


def open_run_results(run: "Path | RemoteRun", *, verify: bool = True) -> xr.DataTree:
    manifest = read_manifest(run) if isinstance(run, Path) else run.manifest
    if manifest["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{run} has format {manifest['format_version']}, and this version of mortality reads up to "
            f"{FORMAT_VERSION}. Upgrade the package."
        )
    store: dict[str, Any]
    if not isinstance(run, Path):
        store = {"filename_or_obj": run.store(verify), "consolidated": True, "zarr_format": 2}
    elif not verify or is_intact(run):
        store = {"filename_or_obj": run / STORE}
    else:
        raise InputError(
            f"{run / STORE} is damaged: its files differ from those written. Copy it again or rerun; "
            "`open_results(path, verify=False)` opens what is left."
        )
    results = xr.open_datatree(**store, engine="zarr", chunks=None, decode_timedelta=False)
    if reasons := manifest.get("publication", {}).get("reasons"):
        results.attrs[HOLD_REASONS] = json.dumps(reasons, ensure_ascii=False)
    return results


def as_results(source: object) -> xr.DataTree:
    """Stored results, given open or by their folder or its URL."""
    results = open_results(source) if isinstance(source, str | Path) else source
    if not isinstance(results, xr.DataTree) or "format_version" not in results.attrs:
        raise InputError(f"Expected stored results or their folder; got {type(source).__name__}.")
    return results


def assumptions(results: xr.DataTree) -> dict[str, LongTerm]:
    """The long-term improvement rate of each model whose forecast assumes one."""
    options = {name: about["options"] for name, about in json.loads(results.attrs["models"]).items()}
    return {
        name: LongTerm(each["long_term_rate"], each["long_term_years"], tuple(each["long_term_taper"]))
        for name, each in options.items()
        if each.get("long_term_rate") is not None
    }


def observed_coverage(results: xr.DataTree) -> dict[Key, ObservedCoverage]:
    """What the data covers of each population that has any. Few countries' rates are in memory at a time."""
    observed = results["observed"].dataset
    countries, sexes = observed["country"].values.tolist(), observed["sex"].values.tolist()
    ages, years = observed["age"].values, observed["year"].values
    last_ages = np.minimum(ages + observed["age_width"].values - 1, OPEN_AGE)
    coverage = {}
    for first in range(0, len(countries), COUNTRIES_PER_CHUNK):
        has_rate = np.isfinite(observed["rate"][first : first + COUNTRIES_PER_CHUNK].values)
        for i, j in np.argwhere(has_rate.any(axis=(2, 3))).tolist():
            youngest, oldest = np.flatnonzero(has_rate[i, j].any(axis=1))[[0, -1]]
            span = int(ages[youngest]), int(last_ages[oldest])
            coverage[countries[first + i], sexes[j]] = ObservedCoverage(
                span, years[has_rate[i, j].any(axis=0)]
            )
    return coverage


def find_run(path: str | Path) -> Path:
    """The folder of the run that `path` means: a results folder, a run's folder or its store."""
    refuse_url(path)
    path = Path(path).expanduser()
    run = path.parent if path.name == STORE else ResultsFolder(path).latest() or path
    if not (run / MANIFEST).is_file():
        if ResultsFolder(path).run_folders() and not ResultsFolder(path).latest():
            raise InputError(
                f"{path} has no published run: each was held, or is a what-if. `mortality status` lists them. To "
                "open one, name its folder in runs/."
            )
        cause = "holds no complete run" if path.exists() else "does not exist"
        raise InputError(
            f"{path} {cause}. Name the folder that a run was given as {option(out=...)}, or a folder in its runs/."
        )
    return run


def read_manifest(run: Path) -> dict[str, Any]:
    try:
        return json.loads((run / MANIFEST).read_text(encoding="utf-8"))
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {run / MANIFEST}: {error}") from error


def is_intact(run: Path) -> bool:
    return tree_digest(run / STORE) == read_manifest(run)["store_sha256"]


def models_of_kind(results: xr.DataTree, kind: str) -> list[str]:
    """The names under which the run stores that model, which may have a second name and its own options."""
    about = json.loads(results.attrs["models"])
    names = [
        name for name in results["status"].dataset["model"].values.tolist() if about[name]["model"] == kind
    ]
    return sorted(names, key=lambda name: name != kind)
