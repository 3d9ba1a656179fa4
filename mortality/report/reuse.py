"""Reusing the previous run's page for a run with the same results, since drawing one takes seconds.

The two pages then differ only in the parts that name the run, which `report.html` puts between comments. A page ends
with a seal: a checksum of its text together with all that the rest of it was drawn from.
"""

import hashlib
import json
import re
from collections.abc import Iterable, Iterator, Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any

from mortality.fingerprint import report_code
from mortality.report.changes import unchanged_since
from mortality.report.page import environment
from mortality.store.folder import REPORT

# Text from the data is escaped, so it cannot imitate these comments.
_RUN_PART = re.compile(r"(<!--part (\S+)-->).*?(<!--end part-->)", re.DOTALL)
_SEAL = "\n<!--sha256 {}-->\n"
_SEAL_LENGTH = len(_SEAL.format(hashlib.sha256().hexdigest()))


def sealed(page: Iterable[str], manifest: Mapping[str, Any]) -> Iterator[str]:
    """Yield the pieces of the run's page, and then its seal."""
    hashed = hashlib.sha256(_drawn_from(manifest))
    for piece in page:
        hashed.update(piece.encode())
        yield piece
    yield _SEAL.format(hashed.hexdigest())


def reused_page(manifest: Mapping[str, Any], previous: Path) -> str | None:
    """The run's page, made from that of the run `previous`. It is None if that is missing, damaged or different."""
    if not (previous / REPORT).is_file():
        return None
    try:
        content = (previous / REPORT).read_bytes()
    except OSError:  # the page is then drawn anew
        return None
    page = memoryview(content)[:-_SEAL_LENGTH]
    hashed = hashlib.sha256(_drawn_from(manifest))
    hashed.update(page)
    if not content.endswith(_SEAL.format(hashed.hexdigest()).encode()):
        return None
    templates = environment()

    def renewed(part: re.Match[str]) -> str:
        start, name, end = part.groups()
        text = templates.get_template(name).render(manifest=manifest, changes=unchanged_since(previous))
        return start + text + end

    return _RUN_PART.sub(renewed, str(page, "utf-8"))


def _drawn_from(manifest: Mapping[str, Any]) -> bytes:
    """All that the page depends on, outside the parts that name the run."""
    publication = manifest.get("publication", {})
    sources = [
        report_code(),
        version("plotly"),
        manifest["store_sha256"],
        manifest["data"].get("files"),
        publication.get("state"),
        publication.get("reasons", []),
    ]
    return json.dumps(sources, sort_keys=True).encode()
