"""A plan as a graph of jobs, over blocks of countries.

    load a block -> fit -> split a fit that spans blocks -> sample -> learn -> summarise a block

A fit from the cache has no job: its records ride in the jobs that need them.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial

from mortality.calibration.sample import witnesses
from mortality.execution.cache import Cache
from mortality.execution.fit_jobs import batches, fit_job, step_on_loaded_data
from mortality.execution.jobs import Job, Step
from mortality.execution.summary import FitList, Sources, learning_step, summary_step
from mortality.panel.population import Key
from mortality.planning.plan import Plan
from mortality.planning.records import DATA, EVERYONE, Address, pick
from mortality.planning.requests import FitRequest
from mortality.store.writer import COUNTRIES_A_CHUNK

_SUMMARY_SECONDS = 0.03  # roughly, for each population

Block = tuple[str, ...]


def run_graph(plan: Plan, cache: Cache, to_fit: Collection[str]) -> list[Job]:
    """In order of priority: slow models first, and each summed up, which frees its fits, before the next is fitted."""
    graph, waiting = (
        _Graph(plan, cache, set(to_fit)),
        [name for name in plan.models if name not in plan.steps],
    )
    for name in sorted(plan.steps, key=lambda name: -plan.models[name].cost):
        graph.add_fits(name)
        graph.add_results(name)
        for combination in [each for each in waiting if graph.learned.keys() >= {*plan.sources(each)}]:
            waiting.remove(combination)
            graph.add_results(combination)
    return graph.jobs


class _Graph:
    def __init__(self, plan: Plan, cache: Cache, to_fit: set[str]) -> None:
        self._plan, self._cache, self._to_fit = plan, cache, to_fit
        self._inputs, own, world = plan.inputs, plan.inputs.countries, plan.world[0]
        self._own_blocks = _blocks(own)
        blocks = [*self._own_blocks, *_blocks(sorted({*world} - {*own}))]
        self._block_of = {country: block for block in blocks for country in block}
        self.jobs: list[Job] = []
        self.learned: dict[str, Job] = {}
        self._loads = {block: self._load(block) for block in blocks}
        # The job that gives a unit's records for a block.
        self._makers: dict[tuple[str, Block], Job] = {}
        # By model and block.
        self._fits: dict[str, dict[Block, dict[int, FitList]]] = {}

    def add_fits(self, name: str) -> None:
        self._fits[name] = self._fit_lists(name)
        origins: dict[str, int] = {}
        spans: dict[tuple[Block, ...], list[FitRequest]] = defaultdict(list)
        for origin, step in reversed(self._plan.steps[name].items()):
            for request in step.requests:
                span, first = tuple(self._by_block(request.pooled)), self._block_of[request.keys[0][0]]
                # A unit can come twice: under a second name, or at two origins after its data's end.
                known = request.key in origins or (request.key, first) in self._makers
                if request.key in self._to_fit and not known:
                    origins[request.key] = origin
                    spans[span].append(request)
        shock_years = self._plan.settings.shock_years
        for span, requests in spans.items():
            for batch in batches(requests):
                steps = [step_on_loaded_data(request, origins[request.key], shock_years) for request in batch]
                loads = [self._loads[block] for block in span]
                self._add_fit(replace(fit_job(name, batch, steps), needs=loads, wanted=len(span) == 1), batch)

    def add_results(self, name: str) -> None:
        model, inputs, learning = self._plan.models[name], self._inputs, self._learn(name)
        self.learned[name] = learning
        for block in self._own_blocks:
            own = inputs.among(block)
            sources = {source: self._fits[source][block] for source in self._plan.sources(name)}
            if guests := {*own.references.values()} - {*block}:
                sources = {source: _among(self._whole(source), {*block, *guests}) for source in sources}
            makers, cached = self._supply(sources)
            loads = dict.fromkeys(self._loads[self._block_of[each]] for each in (block[0], *sorted(guests)))
            step, needs = summary_step(name, model, own, sources), [learning, *loads, *makers]
            carries = partial(self._cache.get, cached)
            cost = _SUMMARY_SECONDS * len(block) * len(inputs.sexes)
            self._add(Job("summarise", name, _span(block), [step], needs, carries, cost))

    def _load(self, block: Block) -> Job:
        picking = partial(pick, [(DATA, key) for key in self._keys(block)])
        step, carries = Step(picking), partial(picking, self._plan.data)
        return self._add(Job("load", "data", _span(block), [step], carries=carries, wanted=False))

    def _add_fit(self, fit: Job, batch: Sequence[FitRequest]) -> None:
        self._add(fit)
        parts: dict[Block, list[Address]] = defaultdict(list)
        for request in batch:
            for block, keys in self._by_block(request.keys).items():
                parts[block] += [(request.key, key) for key in (EVERYONE, *keys)]
        for block, addresses in parts.items():
            maker = fit
            if not fit.wanted:
                maker = self._add(
                    Job("split", fit.name, _span(block), [Step(partial(pick, addresses))], [fit])
                )
            self._makers |= {(request.key, block): maker for request in batch}

    def _learn(self, name: str) -> Job:
        names, heard = self._plan.sources(name), self._witnesses(name)
        needs, cached = [self.learned[names[0]]] if names[0] != name else [], list[Address]()
        for block in dict.fromkeys(self._block_of[country] for country in heard):
            sources = {source: _among(self._fits[source][block].items(), heard) for source in names}
            makers, from_cache = self._supply(sources)
            cached += from_cache
            givers = [self._loads[block], *makers]
            if len(sample := [country for country in block if country in heard]) < len(block):
                fresh = [each for each in _addresses(sources) if each[0] in self._to_fit]
                step = Step(partial(pick, [*((DATA, key) for key in self._keys(sample)), *fresh]))
                givers = [self._add(Job("sample", name, _span(block), [step], givers, wanted=False))]
            needs += givers
        sources = {source: _among(self._whole(source), heard) for source in names}
        step = learning_step(
            name, self._plan.models[name], self._inputs, sources, self._keys(heard), self._plan.world
        )
        return self._add(Job("learn", name, "", [step], needs, partial(self._cache.get, cached), cost=1.0))

    def _witnesses(self, name: str) -> list[str]:
        """Those of every origin. A model that applies to nobody still needs the data's labels."""
        base = self._plan.sources(name)[0]
        steps, portfolios = self._plan.steps[base], self._plan.settings.references
        heard = {
            country
            for step in steps.values()
            for country in witnesses(
                key for request in step.requests for key in request.keys if key[0] not in portfolios
            )
        }
        return sorted(heard or witnesses(steps[self._inputs.final].problems))

    def _supply(self, sources: Sources) -> tuple[list[Job], list[Address]]:
        """The jobs that give these fits, and the records that the cache gives."""
        addresses = _addresses(sources)
        makers = (
            self._makers[unit_key, self._block_of[key[0]]]
            for unit_key, key in addresses
            if unit_key in self._to_fit and key != EVERYONE
        )
        return list(dict.fromkeys(makers)), [each for each in addresses if each[0] not in self._to_fit]

    def _whole(self, name: str) -> Iterator[tuple[int, FitList]]:
        for origin, step in self._plan.steps[name].items():
            yield origin, FitList({request.key: request.keys for request in step.requests}, step.problems)

    def _fit_lists(self, name: str) -> dict[Block, dict[int, FitList]]:
        lists = {block: {origin: FitList({}, {}) for origin in self._inputs.origins} for block in self._loads}
        for origin, whole in self._whole(name):
            for unit_key, everyone in whole.units.items():
                for block, keys in self._by_block(everyone).items():
                    lists[block][origin].units[unit_key] = keys
            for key, problem in whole.problems.items():
                lists[self._block_of[key[0]]][origin].problems[key] = problem
        return lists

    def _by_block(self, keys: Iterable[Key]) -> dict[Block, list[Key]]:
        found = defaultdict(list)
        for key in keys:
            found[self._block_of[key[0]]].append(key)
        return found

    def _keys(self, countries: Iterable[str]) -> list[Key]:
        return [(country, sex) for country in countries for sex in self._plan.world[1]]

    def _add(self, job: Job) -> Job:
        self.jobs.append(job)
        return job


def _blocks(countries: Sequence[str]) -> list[Block]:
    """Each fills one chunk of the store."""
    return [tuple(countries[i : i + COUNTRIES_A_CHUNK]) for i in range(0, len(countries), COUNTRIES_A_CHUNK)]


def _span(block: Block) -> str:
    return " to ".join(dict.fromkeys([block[0], block[-1]]))


def _addresses(sources: Sources) -> list[Address]:
    return [
        address for by_origin in sources.values() for fits in by_origin.values() for address in fits.addresses
    ]


def _among(lists: Iterable[tuple[int, FitList]], countries: Collection[str]) -> dict[int, FitList]:
    chosen = set(countries)
    return {origin: fits.among(chosen) for origin, fits in lists}
