"""Targeted runs as a client of the engine.

A walker's `v` numbers its field, which sets the magnetisations that it meets, and its window is a
stretch of that field's ladder of temperatures, and so of the energy.
"""

import math
from collections import defaultdict
from collections.abc import Mapping
from functools import cached_property, lru_cache, partial
from inspect import signature
from pkgutil import resolve_name
from typing import Any, ClassVar

import numpy as np
import xarray as xr
from dask.delayed import Delayed

from jdos_dask import observables
from jdos_dask.engine.method import (
    Arrays,
    Description,
    Estimate,
    Method,
    Needs,
    Plan,
    Schedule,
    Segment,
    Settings,
    States,
    Summary,
    Walker,
)
from jdos_dask.graphs import Graph
from jdos_dask.ising.targeted import plan, stitch
from jdos_dask.ising.targeted.clones import can_clone
from jdos_dask.ising.targeted.forecast import PROCESS_BYTES, forecast
from jdos_dask.ising.targeted.guide import Guide
from jdos_dask.ising.targeted.landscape import Landscape
from jdos_dask.ising.targeted.large.cost import is_large
from jdos_dask.ising.targeted.local import Observer
from jdos_dask.ising.targeted.model import Model, site_order
from jdos_dask.ising.targeted.region import Region, check_scales, targeted_inputs
from jdos_dask.ising.targeted.result import precision_in_words, targeted_dataset
from jdos_dask.ising.targeted.rungs import Profile, place_rungs
from jdos_dask.ising.targeted.walker import CHAIN_STATE, Ladder, first_chains

_CACHED_NODES = 30_000  # over all the fields whose search and phases a process keeps


class Targeted(Method[Arrays]):
    kind = "targeted"
    defaults: ClassVar[Mapping[str, Any]] = dict.fromkeys(
        ("temperature", "field", "coupling", "observe", "draws", "levels")
    )
    tuning: plan.TargetedTuning = plan.TargetedTuning()
    default_tolerance = 0.01
    subject = "thermodynamics"

    @classmethod
    def accept(cls, graph: Graph, asked: Mapping[str, Any]) -> tuple[Mapping[str, Any], Arrays]:
        own = asked.keys() & signature(targeted_inputs).parameters
        options, inputs = targeted_inputs(graph, **{name: asked[name] for name in own})
        check_scales(graph, Region(graph, options))
        return options | {name: asked[name] for name in asked.keys() - own}, inputs

    def __new__(cls, graph: Graph, settings: Settings) -> Any:
        """A large graph has a scheme of its own. A store keeps the one that it began with."""
        plan = settings.plan
        if plan.values.get("scheme") == "large" if plan else is_large(graph, settings.options):
            return resolve_name("jdos_dask.ising.targeted.large.method:Large")(graph, settings)
        return super().__new__(cls)

    def __init__(self, graph: Graph, settings: Settings) -> None:
        super().__init__(graph, settings)
        self.region = Region(graph, self.options)
        kept = max(_CACHED_NODES // (graph.n_nodes + graph.n_edges // 10), 4)
        self._landscape = lru_cache(kept)(self._find_landscape)

    def make_plan(self) -> Plan:
        region, order = self.region, site_order(self.graph)
        arrays, layouts, seconds = {"site_order": order}, [], 0.0
        cloned: list[int] = []
        for v, field in enumerate(region.sampled_fields):
            model = Model(self.graph, region.coupling, field, order, region.betas[-1])
            layouts.append(layout := plan.Layout.of(model, region, self.tuning))
            profile = Profile.guessed(model, region.betas)
            betas = place_rungs(profile, layout.rungs, region.betas, None, bool(region.observe))
            efforts = np.ones(layout.windows)
            arrays |= Guide.placed(0, model, profile, betas, region.betas[0], efforts).arrays(v)
            cloned += [v] * (clones := can_clone(model, layout.rungs))
            seconds = max(seconds, plan.first_round_seconds(model, layout, self.tuning, clones))
        values = {
            "layouts": [list(layout) for layout in layouts],
            "cloned": cloned,
            "first_round_seconds": seconds,
            "fork_rounds": plan.fork_rounds(seconds, layouts, self.settings.replicas, self.tuning),
        }
        return Plan(values, arrays)

    @cached_property
    def layouts(self) -> list[plan.Layout]:
        return [plan.Layout(*layout) for layout in self.plan.values["layouts"]]

    @cached_property
    def schedule(self) -> Schedule:
        """The forks of replica r are numbered r + R, r + 2R and so on."""
        values, tuning = self.plan.values, self.tuning
        walkers = [
            Walker(v, window, chain)
            for chain in range(self.settings.replicas * 2 ** len(values["fork_rounds"]))
            for v, layout in enumerate(self.layouts)
            for window in reversed(range(layout.windows))
        ]
        return Schedule(
            walkers,
            lambda round: values["first_round_seconds"] * tuning.round_growth**round,
            tuning.segment_seconds,
            forks=values["fork_rounds"],
            waiting_rounds=math.inf,
        )

    def needs(self) -> Needs:
        size = forecast(self.graph, self.options).bytes - PROCESS_BYTES
        return Needs(size, advice="Observe less, or at fewer points")

    def walk(self, walker: Walker, state: Arrays | None, guide: Arrays, segment: Segment) -> Arrays:
        ladder = self._ladder(walker.v, guide)
        if not state and segment.round:
            parent = walker.replica % self.settings.replicas
            key = f"{walker.v}_{walker.window}"
            state = {name: guide[f"{name}_{key}"][parent] for name in CHAIN_STATE}
        elif not state:
            copies = max(observables.copies(self.region.observe), 1 + ladder.model.suits_houdayer)
            blocks = self.layouts[walker.v].blocks
            state = first_chains(ladder.landscape, copies, blocks, walker.replica, segment.rng)
        return ladder.walk(walker.window, state, segment)

    def stitch(self, states: States, previous: Delayed, round: int) -> Delayed:
        replicas, forks_next = self.settings.replicas, round + 1 in self.plan.values["fork_rounds"]
        members, fields = defaultdict(list), []
        for walker in states:
            members[walker.v, walker.window, walker.replica % replicas].append(walker)
        for v, layout in enumerate(self.layouts):
            families = [
                members[v, window, replica]
                for window in range(layout.windows)
                for replica in range(replicas)
            ]
            # A task costs more than a small read, so only forks are read side by side.
            forked = max(map(len, families)) > 1
            batches = families if forked else [[w for family in families for w in family]]
            parts = [
                states.reduced(
                    f"merge-{v}-{number}",
                    batch,
                    partial(stitch.merge_forks, [(w.window, w.replica % replicas) for w in batch]),
                )
                for number, batch in enumerate(batches)
                if batch
            ]
            join = states.on_worker(self._join, v, forks_next)
            fields.append(states.task("join-windows", join, parts, previous))
        conclude = states.on_worker(self._conclude, round)
        return states.task("conclude", conclude, fields, previous)

    def dataset(self, arrays: Arrays) -> xr.Dataset:
        return targeted_dataset(self.graph, self.region, arrays)

    def describe(self, summary: Summary) -> Description:
        region, rungs = self.region, sum(layout.rungs for layout in self.layouts)
        further = ""
        if "barrier" in summary["checks"]:
            further = " Multicanonical weights carried the chains across a first-order transition."
        elif self.graph.site.is_ising and any(layout.frustrated for layout in self.layouts):
            further = (
                " Chains also flipped communities and constrained pairs of spins, and jumped "
                "between cluster mean-field phases, by the Metropolis-Hastings rule."
            )
        return Description(
            f"Temperatures from {region.temperature.min():g} to {region.temperature.max():g}, at "
            f"J = {region.coupling:g} and fields from {region.field.min():g} to "
            f"{region.field.max():g}, were sampled by parallel tempering with Metropolis and "
            f"Swendsen-Wang moves on {rungs} rungs that reach infinite temperature, and joined by "
            f"multiple-histogram reweighting (WHAM).{further}",
            **precision_in_words(summary["checks"]),
            caveats=stitch.assumptions(summary["checks"], self.settings.replicas),
        )

    def _find_landscape(self, v: int) -> Landscape:
        region, order = self.region, self.plan.arrays["site_order"]
        field = float(region.sampled_fields[v])
        model = Model(self.graph, region.coupling, field, order, region.betas[-1])
        starts = self.settings.inputs.get("start", np.empty((0, model.n), np.int8))
        starts = starts if model.site.is_ising else model.codes[starts]
        return Landscape(model, starts[:, order])

    def _ladder(self, v: int, guide: Arrays) -> Ladder:
        landscape = self._landscape(v)
        observer = Observer.of(self.graph, landscape.model, self.region, self.settings)
        may_clone = v in self.plan.values.get("cloned", ())
        return Ladder(landscape, Guide.read(guide or self.plan.arrays, v), observer, may_clone)

    def _join(self, v: int, forks_next: bool, parts: list, previous: Estimate | None) -> Any:
        ladder = self._ladder(v, previous.guide if previous else {})
        return stitch.join_windows(self.region, self.settings.replicas, forks_next, ladder, parts)

    def _conclude(self, round: int, fields: list, previous: Estimate | None) -> Estimate:
        ladders = [self._ladder(v, previous.guide if previous else {}) for v in range(len(fields))]
        return stitch.conclude(self.region, self.tuning, round, ladders, fields, previous)
