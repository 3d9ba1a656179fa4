"""What a run records about itself: in the store's attributes, and in manifest.json."""

import json
import platform
from collections.abc import Mapping
from datetime import UTC, datetime
from importlib.metadata import version
from typing import Any

from mortality import __version__
from mortality.fingerprint import package_code
from mortality.messages.rendering import plain_lines
from mortality.planning.plan import Plan
from mortality.settings import Settings
from mortality.store.schema import FORMAT_VERSION

_PACKAGES = (
    *("numpy", "pandas", "scipy", "statsmodels", "scikit-learn", "torch"),
    *("xarray", "zarr", "dask", "distributed", "prefect"),
)


def store_attributes(plan: Plan) -> dict[str, Any]:
    """The attributes of the store's root. They are text and numbers only, so that they can be saved as netCDF."""
    return {
        **_about_data(plan),
        "mortality_version": __version__,
        "shock_years": ",".join(map(str, sorted(set(plan.settings.shock_years)))),
        "last_year": plan.inputs.final,
        "notes": "\n".join(plain_lines(plan.findings)),
        "models": json.dumps(_about_models(plan)),
    }


def manifest(plan: Plan, fitted: int, failed: int) -> dict[str, Any]:
    """The manifest, without the entries that only the stored run can give. `fitted` and `failed` count units."""
    files = json.loads(plan.inputs.panel.attrs.get("files", "[]"))
    ensembles = [request for request in plan.requests.values() if request.unit.model.ensemble_size() > 1]
    return {
        "format_version": FORMAT_VERSION,
        **_about_run(plan.settings, len(plan.requests), fitted, failed),
        "origins": plan.inputs.backtests,
        "models": _about_models(plan),
        "data": {
            **_about_data(plan),
            "last_year": plan.inputs.final,
            "sha256": plan.data_hash,
            "pool_only": plan.pool_only,
            "files": files,
        },
        "notes": plain_lines(plan.findings),
        "versions": {
            "mortality": __version__,
            "mortality_code": package_code(),
            "python": platform.python_version(),
            **{package: version(package) for package in _PACKAGES},
        },
        "seeds": {
            "run": plan.settings.seed,
            **{f"{request.unit.model.name} {request.label}": request.seed for request in ensembles},
        },
        "signature": plan.signature,
        "input_sha256": plan.input_hash,
        "unit_keys": list(plan.requests),
    }


def repeated_manifest(earlier: Mapping[str, Any], settings: Settings) -> dict[str, Any]:
    """The same for a run that has the inputs of an earlier one, and so its plan."""
    planned = {name: entry for name, entry in earlier.items() if name not in ("publication", "timings")}
    return planned | _about_run(settings, len(earlier["unit_keys"]), fitted=0, failed=0)


def _about_run(settings: Settings, units: int, fitted: int, failed: int) -> dict[str, Any]:
    return {
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "units": {"fitted": fitted, "reused": units - fitted, "failed": failed},
        "settings": settings.model_dump(mode="json"),
    }


def _about_data(plan: Plan) -> dict[str, Any]:
    attrs = plan.inputs.panel.attrs
    return {name: str(attrs.get(name, "")) for name in ("source", "vintage", "credit")} | {
        "simulated": int(plan.simulated)
    }


def _about_models(plan: Plan) -> dict[str, Any]:
    return {
        name: {"model": model.name, "scope": model.scope, "options": model.model_dump(mode="json")}
        for name, model in plan.models.items()
    }
