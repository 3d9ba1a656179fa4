"""One self-contained HTML page about a run, drawn from its stored results alone."""

import secrets
from collections.abc import Iterable
from pathlib import Path

from mortality.errors import StorageError
from mortality.report.page import render
from mortality.report.reuse import reused_page, sealed
from mortality.report.subject import ReportedRun
from mortality.store.folder import REPORT
from mortality.store.results import find_run, open_results, read_manifest


def write_report(run: Path, previous: Path | None = None) -> Path:
    """Draw the report of a run that was just written, and compare it with the run `previous`.

    If that run has the same results, its page is reused.
    """
    if previous and (page := reused_page(read_manifest(run), previous)):
        return _write(run, [page])
    return _draw(run, previous, verify=False)


def redraw(path: str | Path) -> Path:
    """Redraw the report of a results folder's latest run, or of the run named, and return its path."""
    run = find_run(path).resolve()
    previous = read_manifest(run).get("previous")
    try:
        return _draw(run, run.parent / Path(previous).name if previous else None, verify=True)
    except OSError as error:
        raise StorageError(
            f"Cannot redraw {run / REPORT}: {error.strerror or error}. The earlier report is intact."
        ) from error


def _draw(run: Path, previous: Path | None, verify: bool) -> Path:
    with open_results(run, verify=verify) as results:
        return _write(run, render(ReportedRun(results, read_manifest(run)), previous))


def _write(run: Path, page: Iterable[str]) -> Path:
    draft = run / f".{REPORT}.{secrets.token_hex(4)}"
    try:
        with draft.open("w", encoding="utf-8", newline="\n") as file:
            file.writelines(sealed(page, read_manifest(run)))
        return draft.replace(run / REPORT)
    finally:
        draft.unlink(missing_ok=True)
