"""Storing the jobs' results as they arrive: fits in the cache, and summaries in the run's store.

A summary is one model's finished arrays for a block, which is the countries of one chunk of the store. A job of the
kind "learn" gives a model's calibration. Results arrive as records: see `planning.records`.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import chain
from pathlib import Path

import xarray as xr

from mortality.calibration.model import ModelCalibration
from mortality.calibration.sample import sample_countries
from mortality.execution.cache import Cache
from mortality.execution.jobs import Job
from mortality.execution.summary import SHARED_PARAMETERS, SUMMARY, BlockSummary, calibration_address
from mortality.messages.finding import Finding
from mortality.outputs.layout import calibration_node, joint_node, node_labels, observed_node
from mortality.outputs.manifest import store_attributes
from mortality.panel.population import Key
from mortality.planning.plan import Plan
from mortality.planning.records import Records
from mortality.scores.joint import JointCase
from mortality.store.writer import StoreWriter

_MAX_JOINT_PARTS = 100


class ResultCollector:
    """Give `keep` each job's result, and then call `close`."""

    def __init__(self, store: Path, plan: Plan, cache: Cache, jobs: Sequence[Job]) -> None:
        self._plan = plan
        self._inputs = plan.inputs
        self._cache = cache
        labels = node_labels(plan.inputs, list(plan.models))
        observed = observed_node(plan.inputs.filled(plan.data), plan.imputed)
        self._writer = StoreWriter(store, store_attributes(plan), observed, labels)
        self._pending_jobs = Counter(job.name for job in jobs if job.kind in ("learn", "summarise"))
        self._calibration_records: dict[str, Records] = {}
        # By model, and by the position of the block's first country.
        self._parameters: dict[str, dict[int, xr.Dataset]] = defaultdict(dict)
        self._findings: dict[str, dict[int, Sequence[Finding]]] = defaultdict(dict)
        # By model and origin. Of many countries, only a sample is scored jointly.
        self._joint: dict[str, dict[int, dict[Key, JointCase]]] = defaultdict(lambda: defaultdict(dict))
        parts = plan.inputs.whole_of
        self._joint_sample = sample_countries(
            (country, "") for country in plan.inputs.countries if country not in plan.inputs.followed
        )
        # Siblings are compared with each other, so the sample of parts takes whole families in turn.
        self._joint_sample |= {*sorted(parts, key=lambda part: (parts[part], part))[:_MAX_JOINT_PARTS]}

    def keep(self, job: Job, records: Records) -> None:
        if job.kind == "learn":
            self._calibration_records[job.name] = records
        elif job.kind == "summarise":
            self._add_block(job.name, records[SUMMARY])
        else:
            self._cache.keep(records)
            return
        self._pending_jobs[job.name] -= 1
        if not self._pending_jobs[job.name]:
            self._finish(job.name)

    def close(self) -> None:
        # The order depends neither on the blocks, nor on when their jobs happened to end.
        positions = {country: i for i, country in enumerate(self._inputs.countries)}
        on_fits = [
            finding.scoped(model=name)
            for name in self._plan.models
            for finding in sorted(
                chain.from_iterable(findings for _, findings in sorted(self._findings[name].items())),
                key=lambda each: (each.origin or 0, positions.get(each.country, -1)),
            )
        ]
        self._writer.close([*self._plan.findings, *on_fits], self._plan.pool_only)

    def _add_block(self, name: str, summary: BlockSummary) -> None:
        first = self._inputs.panel.indexes["country"].get_loc(summary.countries[0])
        self._writer.add(name, slice(first, first + len(summary.countries)), summary.values)
        self._findings[name][first] = summary.findings
        if summary.parameters is not None:
            self._parameters[name][first] = summary.parameters
        for (origin, key), case in summary.joint.items():
            if key[0] in self._joint_sample:
                self._joint[name][origin][key] = case

    def _finish(self, name: str) -> None:
        records = self._calibration_records.pop(name)
        calibration = records[calibration_address(name)]
        if not isinstance(calibration, ModelCalibration):
            calibration = None
        pooled = {
            "calibration": calibration_node(self._inputs, calibration),
            "joint_scores": joint_node(self._inputs, self._joint.pop(name, {})),
        }
        self._writer.add(name, slice(None), pooled)
        self._writer.finish(name, self._all_parameters(name, records.get(SHARED_PARAMETERS)))

    def _all_parameters(self, name: str, shared: xr.Dataset | None) -> xr.Dataset | None:
        blocks = self._parameters.pop(name, {})
        if not blocks or shared is None:
            return None
        # A block without a portfolio lacks some parameters, and their dimensions.
        by_population = xr.concat(
            [blocks[first] for first in sorted(blocks)], "country", coords="minimal", join="outer"
        )
        labels = {dim: self._inputs.panel[dim].values for dim in ("country", "sex")}
        return xr.merge(
            [each.reindex(labels) for each in (by_population, shared)], join="outer", compat="override"
        )
