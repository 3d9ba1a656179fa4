"""When a folder's latest run was last known to be up to date. A refresh that changes nothing leaves no run to tell."""

import json
from datetime import UTC, datetime

from mortality.errors import InputError
from mortality.store.atomic import replacing
from mortality.store.folder import ResultsFolder
from mortality.store.history import latest_run, read_history

_RECORD = "refreshed.json"


def last_good_refresh(folder: ResultsFolder) -> datetime | None:
    """The recorded time; or that of the latest run, if there is no record or no deployment made the run."""
    latest = latest_run(read_history(folder))
    if latest is None:
        return None
    made = datetime.strptime(latest.id.rpartition("-")[0], "%Y%m%dT%H%M%S-%f").replace(tzinfo=UTC)
    if not has_record(folder):
        return made
    return max(filter(None, [_recorded(folder), made if latest.trigger == "run" else None]), default=None)


def has_record(folder: ResultsFolder) -> bool:
    return (folder.root / _RECORD).exists()


def start_record(folder: ResultsFolder) -> None:
    """From now on, a deployment's run counts only if it is recorded. Call this with the folder's lock."""
    if not has_record(folder):
        _write(folder, last_good_refresh(folder))


def record_good_refresh(folder: ResultsFolder) -> None:
    _write(folder, datetime.now(UTC))


def _write(folder: ResultsFolder, time: datetime | None) -> None:
    with replacing(folder.root / _RECORD) as draft:
        draft.write_text(
            json.dumps({"last_good_refresh": time.isoformat() if time else None}), encoding="utf-8"
        )


def _recorded(folder: ResultsFolder) -> datetime | None:
    path = folder.root / _RECORD
    try:
        time = json.loads(path.read_text(encoding="utf-8"))["last_good_refresh"]
        return None if time is None else datetime.fromisoformat(time).astimezone(UTC)
    except (OSError, ValueError, TypeError, KeyError) as error:
        raise InputError(f"Cannot read {path}: {error}. The next good refresh writes it again.") from error
