"""A plan as a graph of jobs, over blocks of countries.

    load a block -> fit -> split a fit that spans blocks -> sample -> learn (calibrate) -> summarise a block

A cached fit has no job: its records are carried by the jobs that need them.

A block is the countries of one chunk of the store. A unit is one fit of one model to one group of populations. A
record is one population's encoded data or fit, and its address is its key in a dictionary of records. A model's
sources are the models whose fits it needs: itself, or the members of a combination.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial

from mortality.calibration.sample import sample_countries
from mortality.execution.cache import Cache
from mortality.execution.fit_jobs import batches, fit_job, step_on_loaded_data
from mortality.execution.jobs import Job, Step
from mortality.execution.summary import Sources, calibration_step, summary_step
from mortality.panel.population import Key
from mortality.planning.plan import Plan
from mortality.planning.records import DATA, SHARED, Address, pick
from mortality.planning.requests import FitRequest, OriginPlan
from mortality.portfolios.gaps import Gaps
from mortality.store.schema import COUNTRIES_PER_CHUNK

_SUMMARY_SECONDS = 0.03  # roughly, for each population

# The countries that fill one chunk of the store.
Block = tuple[str, ...]


def run_graph(plan: Plan, cache: Cache, to_fit: Collection[str]) -> list[Job]:
    """The jobs in order of priority.

    Slow models come first. Each is summarised before the next is fitted, which frees the memory of its fits. Only
    the base of a combination goes before them: `credibility` takes the most memory, and after a network torch's would
    be added to it.
    """
    graph = _Graph(plan, cache, set(to_fit))
    combinations = [name for name in plan.models if name not in plan.origin_plans]
    bases = {plan.sources(name)[0] for name in combinations}
    if Gaps.name in plan.origin_plans:
        graph.add_fits(Gaps.name)
    fitted = [name for name in plan.models if name not in combinations]
    for name in sorted(fitted, key=lambda name: (name not in bases, -plan.models[name].cost)):
        graph.add_fits(name)
        graph.add_results(name)
        for ready in [each for each in combinations if graph.calibrations.keys() >= {*plan.sources(each)}]:
            combinations.remove(ready)
            graph.add_results(ready)
    return graph.jobs


class _Graph:
    def __init__(self, plan: Plan, cache: Cache, to_fit: set[str]) -> None:
        self._plan = plan
        self._inputs = plan.inputs
        self._cache = cache
        self._to_fit = to_fit
        self._forecast_blocks = _blocks(plan.inputs.countries)
        pool_blocks = _blocks(plan.pool_only)
        blocks = [*self._forecast_blocks, *pool_blocks]
        self._block_of = {country: block for block in blocks for country in block}
        self.jobs: list[Job] = []
        # The job that calibrates each model.
        self.calibrations: dict[str, Job] = {}
        self._loads = {block: self._load(block) for block in blocks}
        # The job that gives a unit's records for a block.
        self._producers: dict[tuple[str, Block], Job] = {}
        # By model, block and origin.
        self._block_plans: dict[str, dict[Block, dict[int, OriginPlan]]] = {}

    def add_fits(self, name: str) -> None:
        self._block_plans[name] = self._plans_by_block(name)
        origins: dict[str, int] = {}
        # By the blocks whose data they need.
        requests: dict[tuple[Block, ...], list[FitRequest]] = defaultdict(list)
        for origin, origin_plan in reversed(self._plan.origin_plans[name].items()):
            for unit_key, keys in origin_plan.units.items():
                # A unit can come twice: under a second name, or at two origins after its data's end.
                repeated = unit_key in origins or (unit_key, self._block_of[keys[0][0]]) in self._producers
                if unit_key in self._to_fit and not repeated:
                    request = self._plan.requests[unit_key]
                    origins[unit_key] = origin
                    requests[tuple(self._by_block(request.pooled))].append(request)
        shock_years = self._plan.settings.shock_years
        for blocks, of_these_blocks in requests.items():
            for batch in batches(of_these_blocks):
                steps = [step_on_loaded_data(request, origins[request.key], shock_years) for request in batch]
                loads = [self._loads[block] for block in blocks]
                self._add_fit(
                    replace(fit_job(name, batch, steps), needs=loads, wanted=len(blocks) == 1), batch
                )

    def add_results(self, name: str) -> None:
        self.calibrations[name] = self._calibrate(name)
        for block in self._forecast_blocks:
            inputs = self._inputs.among(block)
            names = [*self._plan.sources(name), *([Gaps.name] if self._plan.follows_wholes(name) else [])]
            outside = sorted(inputs.with_followed() - {*block})
            sources = {source: self._with_others(source, block, outside) for source in names}
            producers, cached = self._records_of(sources)
            blocks = dict.fromkeys([block, *(self._block_of[each] for each in outside)])
            needs = [self.calibrations[name], *(self._loads[each] for each in blocks), *producers]
            step = summary_step(name, self._plan.models[name], inputs, sources)
            cost = _SUMMARY_SECONDS * len(block) * len(inputs.sexes)
            self._add(
                Job("summarise", name, _span(block), [step], needs, partial(self._cache.get, cached), cost)
            )

    def _with_others(self, source: str, block: Block, others: Sequence[str]) -> dict[int, OriginPlan]:
        """One model's fits of a block and of some other countries."""
        if not others:
            return self._block_plans[source][block]
        return _among(self._plan.origin_plans[source], {*block, *others})

    def _load(self, block: Block) -> Job:
        select = partial(pick, [(DATA, key) for key in self._keys(block)])
        carries = partial(select, self._plan.data)
        return self._add(Job("load", "data", _span(block), [Step(select)], carries=carries, wanted=False))

    def _add_fit(self, fit: Job, batch: Sequence[FitRequest]) -> None:
        self._add(fit)
        parts: dict[Block, list[Address]] = defaultdict(list)
        for request in batch:
            for block, keys in self._by_block(request.keys).items():
                parts[block] += [(request.key, key) for key in (SHARED, *keys)]
        for block, addresses in parts.items():
            producer = fit
            if not fit.wanted:
                producer = self._add(
                    Job("split", fit.name, _span(block), [Step(partial(pick, addresses))], [fit])
                )
            self._producers |= {(request.key, block): producer for request in batch}

    def _calibrate(self, name: str) -> Job:
        names = self._plan.sources(name)
        sample = self._calibration_sample(name)
        # A combination needs the calibration of its base member.
        needs = [self.calibrations[names[0]]] if names[0] != name else []
        cached: list[Address] = []
        for block in dict.fromkeys(self._block_of[country] for country in sample):
            sources = {source: _among(self._block_plans[source][block], sample) for source in names}
            producers, from_cache = self._records_of(sources)
            cached += from_cache
            jobs = [self._loads[block], *producers]
            sampled = [country for country in block if country in sample]
            if len(sampled) <= len(block) / 2:  # otherwise the extra job costs more than it saves
                new_fits = [each for each in _addresses(sources) if each[0] in self._to_fit]
                step = Step(partial(pick, [*((DATA, key) for key in self._keys(sampled)), *new_fits]))
                jobs = [self._add(Job("sample", name, _span(block), [step], jobs, wanted=False))]
            needs += jobs
        model, sources = self._plan.models[name], self._sources_among(name, sample)
        step = calibration_step(name, model, self._inputs, sources, self._keys(sample), self._plan.world)
        return self._add(Job("learn", name, "", [step], needs, partial(self._cache.get, cached), cost=1.0))

    def _calibration_sample(self, name: str) -> list[str]:
        """The sample's countries over all origins. A model that applies to none still needs the data's labels."""
        by_origin = self._plan.origin_plans[self._plan.sources(name)[0]]
        portfolios = self._plan.settings.references
        parts = self._inputs.whole_of
        countries: set[str] = set()
        for origin_plan in by_origin.values():
            fitted = [key for keys in origin_plan.units.values() for key in keys if key[0] not in portfolios]
            # A part counts as a country at an origin before its whole's data begins.
            wholes = {key[0] for key in fitted}
            countries |= sample_countries(key for key in fitted if parts.get(key[0]) not in wholes)
        return sorted(countries or sample_countries(by_origin[self._inputs.final].unfitted))

    def _sources_among(self, name: str, countries: Collection[str]) -> dict[str, dict[int, OriginPlan]]:
        return {
            source: _among(self._plan.origin_plans[source], countries) for source in self._plan.sources(name)
        }

    def _records_of(self, sources: Sources) -> tuple[list[Job], list[Address]]:
        """The jobs that produce these fits, and the addresses of those that the cache has."""
        addresses = _addresses(sources)
        producers = (
            self._producers[unit_key, self._block_of[key[0]]]
            for unit_key, key in addresses
            if unit_key in self._to_fit and key != SHARED
        )
        return list(dict.fromkeys(producers)), [each for each in addresses if each[0] not in self._to_fit]

    def _plans_by_block(self, name: str) -> dict[Block, dict[int, OriginPlan]]:
        plans = {
            block: {origin: OriginPlan({}, {}) for origin in self._inputs.origins} for block in self._loads
        }
        for origin, origin_plan in self._plan.origin_plans[name].items():
            for unit_key, unit_populations in origin_plan.units.items():
                for block, keys in self._by_block(unit_populations).items():
                    plans[block][origin].units[unit_key] = keys
            for key, finding in origin_plan.unfitted.items():
                plans[self._block_of[key[0]]][origin].unfitted[key] = finding
        return plans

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
    return [
        tuple(countries[i : i + COUNTRIES_PER_CHUNK]) for i in range(0, len(countries), COUNTRIES_PER_CHUNK)
    ]


def _span(block: Block) -> str:
    return " to ".join(dict.fromkeys([block[0], block[-1]]))


def _addresses(sources: Sources) -> list[Address]:
    return [
        address for by_origin in sources.values() for fits in by_origin.values() for address in fits.addresses
    ]


def _among(plans: Mapping[int, OriginPlan], countries: Collection[str]) -> dict[int, OriginPlan]:
    chosen = set(countries)
    return {origin: origin_plan.among(chosen) for origin, origin_plan in plans.items()}
