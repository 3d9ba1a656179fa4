"""A hash of all that a plan is made from, which is known without reading the data or planning."""

import hashlib
import json
import os
from collections.abc import Mapping
from datetime import date
from pathlib import Path

from mortality.estimates.model_source import source_digest
from mortality.fingerprint import environment, package_code
from mortality.model_api.base import Model
from mortality.settings import Settings

# The settings that say where and how to compute and publish. They change no number.
EXECUTION_SETTINGS = {
    "data",
    "out",
    "publish_to",
    "workers",
    "scheduler",
    "fresh",
    "gate",
    "max_annuity_move",
    "max_e65_move",
}


def input_hash(settings: Settings, models: Mapping[str, Model]) -> str | None:
    """A hash of the data files, the settings, the models and the software. Equal hashes mean equal plans.

    It is None unless each path of the data is a readable file. Only the reader knows which of a folder's files are
    data, and it is the reader that says what is wrong with a path.
    """
    paths = [Path(each).expanduser() if each.startswith("~/") else Path(each) for each in settings.data]
    if not all(os.access(path, os.R_OK) and path.is_file() for path in paths):
        return None
    description = [
        package_code(),
        environment(),
        # The reader treats the years after this one as projections.
        date.today().year,
        # The name of a file, or of a folder above it, can give the country, the sex or the quantity.
        [settings.data, [(str(path.absolute()), _checksum(path)) for path in paths]],
        settings.model_dump(exclude=EXECUTION_SETTINGS),
        [
            (name, model.name, model.model_dump_json(), source_digest(type(model)))
            for name, model in models.items()
        ],
    ]
    # The keys are not sorted, since the order of the read options can matter.
    return hashlib.sha256(json.dumps(description, default=str).encode()).hexdigest()


def _checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
