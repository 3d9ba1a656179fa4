"""One self-contained HTML page about a run, drawn from its stored results alone."""

import secrets
from pathlib import Path

from mortality.errors import StorageError
from mortality.report.page import render
from mortality.report.subject import ReportedRun
from mortality.store.folder import REPORT
from mortality.store.results import find_run, open_results, read_manifest


def write_report(run: Path, previous: Path | None = None) -> Path:
    """Draw the report of a run that was just written, and compare it with the run `previous`."""
    return _write(run, previous, verify=False)


def redraw(path: str | Path) -> Path:
    """Redraw the report of a results folder's latest run, or of the run named, and return its path."""
    run = find_run(path).resolve()
    previous = read_manifest(run).get("previous")
    try:
        return _write(run, run.parent / Path(previous).name if previous else None, verify=True)
    except OSError as error:
        raise StorageError(
            f"Cannot redraw {run / REPORT}: {error.strerror or error}. The earlier report is intact."
        ) from error


def _write(run: Path, previous: Path | None, verify: bool) -> Path:
    draft = run / f".{REPORT}.{secrets.token_hex(4)}"
    with open_results(run, verify=verify) as results:
        try:
            with draft.open("w", encoding="utf-8", newline="\n") as file:
                file.writelines(render(ReportedRun(results, read_manifest(run)), previous))
            return draft.replace(run / REPORT)
        finally:
            draft.unlink(missing_ok=True)
