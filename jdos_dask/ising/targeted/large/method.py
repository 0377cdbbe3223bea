"""The scheme as a client of the engine. A walker's `v` numbers its field, and it has one window."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, ClassVar

import numpy as np
import xarray as xr
from dask.delayed import Delayed

from jdos_dask import observables
from jdos_dask.engine import method
from jdos_dask.engine.method import Arrays, Estimate, Plan, Segment, Summary, Walker
from jdos_dask.graphs import Graph
from jdos_dask.ising.targeted.forecast import large_bytes
from jdos_dask.ising.targeted.groups import NO_GROUPS
from jdos_dask.ising.targeted.large import stitch
from jdos_dask.ising.targeted.large.cost import Cycle
from jdos_dask.ising.targeted.large.curves import CURVES
from jdos_dask.ising.targeted.large.moves import Moves
from jdos_dask.ising.targeted.large.steering import first_rungs
from jdos_dask.ising.targeted.large.walker import Guide, Sampler
from jdos_dask.ising.targeted.local import Observer
from jdos_dask.ising.targeted.model import Model, site_order
from jdos_dask.ising.targeted.region import Region
from jdos_dask.ising.targeted.result import precision_in_words, targeted_dataset
from jdos_dask.ising.targeted.search import low_states

_CACHED_FIELDS = 2
_SLOW_ROUNDS = 3  # which grow by the first one's length

_RUNGS = {
    "rung_beta": "1/T of the rung",
    "rung_field": "field at which the rung was sampled",
    "rung_poor": "sampled by chains that the verdict doubts",
    "rung_unresolved": "the curves bend too sharply to be followed to the next rung",
}


@dataclass(frozen=True)
class LargeTuning(method.Tuning):
    round_growth: float = 1.2
    segment_cycles: int = 16
    """A checkpoint of long chains is dear, so a segment may be lengthened to hold this many."""


class Large(method.Method[Arrays]):
    """`Targeted` gives way to this for a large graph."""

    kind = "targeted"
    defaults: ClassVar[Mapping[str, Any]] = {}
    tuning: LargeTuning = LargeTuning()
    default_tolerance = 0.01
    subject = "thermodynamics"

    def __init__(self, graph: Graph, settings: method.Settings) -> None:
        super().__init__(graph, settings)
        self.region = Region(graph, self.options)
        self._sampler = lru_cache(_CACHED_FIELDS)(self._make_sampler)

    def make_plan(self) -> Plan:
        arrays, cycles = {"site_order": site_order(self.graph)}, []
        models = (self._model(v, arrays) for v in range(len(self.region.sampled_fields)))
        for v, model in enumerate(models):
            cycles.append(Cycle.of(model))
            betas = first_rungs(model, self.region.betas)
            each = max(int(self.tuning.first_round_seconds / len(betas) / cycles[0].seconds), 1)
            none = np.zeros(len(betas), int)
            arrays |= Guide(betas, none, none + each, none).of_field(v)
            arrays[f"starts_{v}"] = np.packbits(self._starts(model) > 0, axis=-1)
        values = {
            "scheme": "large",
            "sweeps": [cycle.sweeps for cycle in cycles],
            "cycle_seconds": max(x.seconds for x in cycles)
            * observables.copies(self.region.observe),
            "first_cycles": each * len(betas),
        }
        return Plan(values, arrays)

    @cached_property
    def schedule(self) -> method.Schedule:
        seconds, tuning = self.plan.values["cycle_seconds"], self.tuning
        fields, replicas = len(self.region.sampled_fields), self.settings.replicas
        return method.Schedule(
            [Walker(v, 0, replica) for v in range(fields) for replica in range(replicas)],
            lambda round: self._cycles(round) * seconds,
            max(tuning.segment_seconds, tuning.segment_cycles * seconds),
            waiting_rounds=np.inf,
        )

    def needs(self) -> method.Needs:
        size = large_bytes(self.graph, self.region)
        return method.Needs(size, advice="Observe less, or at fewer points")

    def walk(self, walker: Walker, state: Arrays | None, guide: Arrays, segment: Segment) -> Arrays:
        sampler, own = self._sampler(walker.v), Guide.read(guide or self.plan.arrays, walker.v)
        state = state or sampler.first_state(len(own.betas), walker.replica, segment.rng)
        return sampler.walk(own, state, segment)

    def stitch(self, states: method.States, previous: Delayed, round: int) -> Delayed:
        fields = [
            states.reduced(
                f"join-replicas-{v}",
                [walker for walker in states if walker.v == v],
                states.on_worker(self._join, v),
                previous,
            )
            for v in range(len(self.region.sampled_fields))
        ]
        return states.task("conclude", states.on_worker(self._conclude, round), fields, previous)

    def dataset(self, arrays: Arrays) -> xr.Dataset:
        result = targeted_dataset(self.graph, self.region, arrays)
        if not arrays:
            return result
        variables: dict[str, tuple] = {
            name: ("rung", arrays[name], {"long_name": x}) for name, x in _RUNGS.items()
        }
        for name, tables in zip(CURVES, arrays["rung_terms"].transpose(2, 1, 0, 3), strict=True):
            meaning = {"long_name": f"{name} as a polynomial in β less the rung's"}
            variables[f"curve_{name}"] = ("rung", "power"), tables[0], meaning
            variables[f"curve_{name}_jackknife"] = ("replica", "rung", "power"), tables[1:], {}
        return result.assign(variables)

    def describe(self, summary: Summary) -> method.Description:
        region, checks = self.region, summary["checks"]
        caveats = [
            f"At T = {checks[name]:.3g} and below, the result assumes that this frustrated model "
            "has no state far deeper than those found, which no run can prove."
            for name in checks.keys() & {"deeper_state_matters_below"}
        ]
        return method.Description(
            f"Temperatures from {region.temperature.min():g} to {region.temperature.max():g}, at "
            f"J = {region.coupling:g} and fields from {region.field.min():g} to "
            f"{region.field.max():g}, were sampled with Metropolis and Swendsen-Wang moves on "
            f"{checks.get('rungs', 0):.0f} rungs that reach infinite temperature. Local polynomial "
            "regression joined the rungs, and thermodynamic integration gave ln Z.",
            levels_name="rungs",
            caveats=caveats,
            **precision_in_words(checks),
        )

    def _cycles(self, round: int) -> int:
        growth = self.tuning.round_growth ** max(round + 1 - _SLOW_ROUNDS, 0)
        return int(self.plan.values["first_cycles"] * min(round + 1, _SLOW_ROUNDS) * growth)

    def _model(self, v: int, arrays: Mapping[str, np.ndarray]) -> Model:
        region, field = self.region, float(self.region.sampled_fields[v])
        return Model(self.graph, region.coupling, field, arrays["site_order"], region.betas[-1])

    def _starts(self, model: Model) -> np.ndarray:
        """The lowest state, and then the user's, or else the low one that is least like it."""
        given = self.settings.inputs.get("start", np.empty((0, model.n), np.int8))[:, model.order]
        if model.ordered_state is not None:
            return np.vstack([model.ordered_state, given])
        found = low_states(model, NO_GROUPS, given, np.random.default_rng(0))
        unlike = found[[(found != found[0]).sum(axis=1).argmax()]]
        return np.vstack([found[0], given if len(given) else unlike])

    def _make_sampler(self, v: int) -> Sampler:
        model, up = self._model(v, self.plan.arrays), self.plan.arrays[f"starts_{v}"]
        starts = np.unpackbits(up, axis=-1, count=model.n).view(np.int8) * 2 - 1
        moves = Moves(model, self.plan.values["sweeps"][v], starts[0])
        observer = Observer.of(self.graph, model, self.region, self.settings)
        return Sampler(moves, observer, starts, observables.copies(self.region.observe))

    def _join(self, v: int, states: Iterable[Arrays], previous: Estimate | None) -> Any:
        guide = Guide.read((previous and previous.guide) or self.plan.arrays, v)
        given = self._sampler(v), self.region.betas, guide, self.settings.replicas
        return stitch.join_replicas(*given, states)

    def _conclude(self, round: int, fields: list, previous: Estimate | None) -> Estimate:
        return stitch.conclude(self.region, self._cycles(round + 1), fields, previous)
