"""Taking the jobs' results as they come: fits into the cache, and summaries into the store."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from pathlib import Path

import xarray as xr

from mortality.calibration.sample import witnesses
from mortality.execution.cache import Cache
from mortality.execution.jobs import Job
from mortality.execution.summary import SUMMARY, Learned, lesson_of
from mortality.outputs.layout import calibration_node, joint_node, node_labels, observed_node
from mortality.outputs.manifest import store_attributes
from mortality.panel.population import Key
from mortality.planning.plan import Plan
from mortality.planning.records import Records
from mortality.scores.joint import JointCase
from mortality.store.writer import StoreWriter


class Storing:
    def __init__(self, store: Path, plan: Plan, cache: Cache, jobs: Sequence[Job]) -> None:
        self._inputs, self._cache = plan.inputs, cache
        labels = node_labels(plan.inputs, list(plan.models))
        observed = observed_node(plan.inputs.filled(plan.data), plan.imputed)
        self._writer = StoreWriter(store, store_attributes(plan), observed, labels)
        self._awaited = Counter(job.name for job in jobs if job.kind in ("learn", "summarise"))
        self._learned: dict[str, Learned] = {}
        self._parameters: dict[str, dict[int, xr.Dataset]] = defaultdict(dict)
        # By model and origin. Only a sample of a large world is scored jointly.
        self._joint: dict[str, dict[int, dict[Key, JointCase]]] = defaultdict(lambda: defaultdict(dict))
        self._witnesses = witnesses(
            (country, "") for country in plan.inputs.countries if country not in plan.settings.references
        )

    def keep(self, job: Job, records: Records) -> None:
        if job.kind == "learn":
            self._learned[job.name] = records[lesson_of(job.name)]
        elif job.kind == "summarise":
            summary = records[SUMMARY]
            first = self._inputs.panel.indexes["country"].get_loc(summary.countries[0])
            self._writer.add(job.name, slice(first, first + len(summary.countries)), summary.values)
            if summary.parameters is not None:
                self._parameters[job.name][first] = summary.parameters
            for (origin, key), case in summary.joint.items():
                if key[0] in self._witnesses:
                    self._joint[job.name][origin][key] = case
        else:
            self._cache.keep(records)
            return
        self._awaited[job.name] -= 1
        if not self._awaited[job.name]:
            self._finish(job.name)

    def close(self) -> None:
        self._writer.close()

    def _finish(self, name: str) -> None:
        learned, blocks, parameters = self._learned.pop(name), self._parameters.pop(name, {}), None
        pooled = {
            "calibration": calibration_node(self._inputs, learned.lesson),
            "joint_scores": joint_node(self._inputs, self._joint.pop(name, {})),
        }
        self._writer.add(name, slice(None), pooled)
        if blocks and learned.shared is not None:
            # A block without a portfolio lacks some parameters, and their dimensions.
            own = xr.concat(
                [blocks[first] for first in sorted(blocks)], "country", coords="minimal", join="outer"
            )
            labels = {dim: self._inputs.panel[dim].values for dim in ("country", "sex")}
            parameters = xr.merge(
                [each.reindex(labels) for each in (own, learned.shared)], join="outer", compat="override"
            )
        self._writer.finish(name, parameters)
