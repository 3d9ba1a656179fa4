"""What becomes of a finished run: it is published, held by the gate, or kept as a what-if."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import asdict
from typing import Any

import xarray as xr

from mortality.messages.finding import Finding, to_rows
from mortality.publication.gate import baseline_id, judge
from mortality.settings import GATE_LIMITS
from mortality.store.history import Promotion, StoredRun, Trigger

# The manifest keeps all the moves beyond their limits among the reasons, and this many of the largest besides.
_MAX_MOVES = 50


def decide(
    results: xr.DataTree,
    manifest: Mapping[str, Any],
    history: Sequence[StoredRun],
    trigger: Trigger,
    withdrawn: str | None,
) -> dict[str, Any]:
    """The manifest's entry `publication`. `withdrawn` is the id of a rolled-back run with the same results."""
    if trigger == "what-if":
        return {"state": "what-if", "trigger": trigger}
    if not manifest["settings"]["gate"]:
        return {"state": "published", "trigger": trigger}
    verdict = judge(results, manifest, history)
    reasons = list(verdict.reasons)
    if withdrawn:
        reasons.append(
            Finding.warning(
                "rolled_back", "A run with the same data or results was rolled back.", detail=withdrawn
            )
        )
    return {
        "state": "held" if reasons else "published",
        "trigger": trigger,
        "baseline": verdict.baseline,
        "reasons": to_rows(reasons),
        "moves": [asdict(move) for move in verdict.moves[:_MAX_MOVES]],
    }


def held_already(
    signature: str, settings: Mapping[str, Any], history: Sequence[StoredRun]
) -> StoredRun | None:
    """The run with these results that the gate held, if the limits are the same and its baseline has not changed."""
    for run in reversed(history):
        same_limits = all(run.settings.get(name) == settings[name] for name in GATE_LIMITS)
        if run.state == "held" and run.manifest["signature"] == signature and same_limits:
            return run if run.publication["baseline"] == baseline_id(settings, history) else None
    return None


def rolled_back(hashes: Collection[str], promotions: Sequence[Promotion]) -> str | None:
    """The id of a rolled-back run with any of these hashes, unless a run with that hash was promoted since."""
    withdrawn: dict[str, str] = {}
    for promotion in promotions:
        withdrawn = {each: run for each, run in withdrawn.items() if each not in promotion.hashes}
        withdrawn |= {each: run for run, own in promotion.withdrawn.items() for each in own}
    return next((withdrawn[each] for each in hashes if each in withdrawn), None)
