"""Exact answers at given points as a method of the shared engine."""

import math
import zlib
from collections.abc import Mapping
from functools import cached_property
from inspect import signature
from typing import Any, ClassVar

import numpy as np
import xarray as xr
from dask.system import CPU_COUNT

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
    Summary,
    Walker,
)
from jdos_dask.errors import InputError, RunError
from jdos_dask.graphs.graph import Graph
from jdos_dask.ising.exact.cost import DIVIDED_DIFFERENTLY
from jdos_dask.ising.exact.points.circuit import Circuit
from jdos_dask.ising.exact.points.planning import circuit_for, stored_circuit
from jdos_dask.ising.exact.points.sums import Part, merged
from jdos_dask.ising.exact.points.work import SUMS, Work
from jdos_dask.ising.exact.scheme import ExactTuning
from jdos_dask.ising.targeted.region import Region, targeted_inputs
from jdos_dask.ising.targeted.result import SIGN_CONVENTION

# Tasks that each need much memory are not run side by side to save only a little time.
_BYTES_PER_SECOND_SAVED = 2e7
_LARGEST = 1e50  # so that no variance of an energy overflows


class ExactPoints(Method[Arrays]):
    """Each segment of each walker takes its share of every question's jobs, in a single round."""

    kind = "exact"
    subject = "thermodynamics"
    defaults: ClassVar[Mapping[str, Any]] = dict.fromkeys(
        ("temperature", "field", "coupling", "observe", "draws")
    )
    tuning: ExactTuning = ExactTuning()

    @classmethod
    def accept(cls, graph: Graph, asked: Mapping[str, Any]) -> tuple[Mapping[str, Any], Arrays]:
        own = asked.keys() & signature(targeted_inputs).parameters
        options, inputs = targeted_inputs(graph, **{name: asked[name] for name in own})
        terms = options["coupling"] * np.r_[graph.couplings, graph.fields, graph.constant]
        sizes = np.abs([*options["temperature"], *options["field"], np.abs(terms).max()])
        if sizes.max() > _LARGEST or min(options["temperature"]) < 1 / _LARGEST:
            raise InputError(
                f"an exact run needs temperatures from {1 / _LARGEST:g}, and those, couplings and "
                f"fields up to {_LARGEST:g}: choose a unit near the couplings' size"
            )
        return options | {name: asked[name] for name in asked.keys() - own}, inputs

    @cached_property
    def work(self) -> Work:
        self._circuits: dict[int, Circuit] = {}
        return Work(self.graph, self.options, self.settings.inputs, self._find_circuit)

    def _find_circuit(self, n_nodes: int, links: np.ndarray, q: int) -> Circuit | None:
        if (plan := self.settings.plan) is None:
            if circuit := circuit_for(n_nodes, links, q):
                self._circuits[q] = circuit
            return circuit
        if f"order_{q}" not in plan.arrays:
            return None
        return stored_circuit(links, q, plan.arrays[f"order_{q}"], plan.values[f"fixed_{q}"])

    def make_plan(self) -> Plan:
        work, tuning = self.work, self.tuning
        work.require_reach()
        jobs = max((it.sum for it in work.questions.values()), key=lambda it: it.seconds).jobs
        least = max(tuning.walker_seconds, work.bytes / _BYTES_PER_SECOND_SAVED)
        walkers = max(int(min(jobs, work.seconds / least, tuning.most_walkers)), 1)
        segments = math.ceil(work.seconds / walkers / tuning.segment_seconds)
        segments = min(segments, jobs // walkers, tuning.most_segments // walkers)
        values: dict[str, Any] = {"walkers": walkers, "segments": segments, "seconds": work.seconds}
        values |= {"bytes": work.bytes, "route": work.route, "fingerprint": self._fingerprint}
        values |= {f"fixed_{q}": list(it.fixed) for q, it in self._circuits.items()}
        return Plan(values, {f"order_{q}": it.tree.order for q, it in self._circuits.items()})

    @cached_property
    def _fingerprint(self) -> int:
        facts = {name: it.sum.fingerprint for name, it in self.work.questions.items()}
        return zlib.crc32(repr(facts).encode())

    @cached_property
    def schedule(self) -> Schedule:
        values = self.plan.values
        walkers = [Walker(0, window) for window in range(values["walkers"])]
        return Schedule.calculation(walkers, values["seconds"] / len(walkers), values["segments"])

    def needs(self) -> Needs:
        size = self.plan.values["bytes"] * min(self.plan.values["walkers"], CPU_COUNT)
        return Needs(size, advice="Observe less, or use --method targeted")

    def walk(self, walker: Walker, state: Arrays | None, guide: Arrays, segment: Segment) -> Arrays:
        if self._fingerprint != self.plan.values["fingerprint"]:
            raise RunError(DIVIDED_DIFFERENTLY)
        state, pieces = state or {}, self.plan.values["walkers"] * segment.count
        piece = walker.window * segment.count + segment.index
        for name, (total, _) in self.work.questions.items():
            if jobs := range(total.jobs * piece // pieces, total.jobs * (piece + 1) // pieces):
                parts = [*_parts(name, [state]), total.part(jobs, segment.rng)]
                part = merged(total.semiring, parts, segment.rng)
                state |= {f"{name}_{field}": array for field, array in part._asdict().items()}
        return state

    def pool(self, states: dict[Walker, Arrays], previous: Estimate | None) -> Estimate:
        rng, held = np.random.default_rng(self.settings.seed), list(states.values())
        answers = {
            name: read(merged(total.semiring, _parts(name, held), rng))
            for name, (total, read) in self.work.questions.items()
        }
        return Estimate(self.work.variables(answers), 0.0, self.work.points.size)

    def dataset(self, arrays: Arrays) -> xr.Dataset:
        """It holds the model too, from which `thermodynamics` answers at any other point."""
        graph, region = self.graph, Region(self.graph, self.options)
        grid = {"temperature": region.temperature, "field": region.field}
        variables: dict[str, tuple] = {
            "edge_nodes": (("edge", "end"), graph.edges, {"long_name": "places along node"}),
            "edge_coupling": ("edge", graph.couplings, {"long_name": "coupling w"}),
            "node_field": ("node", graph.fields, {"long_name": "local field b"}),
        }
        declared = observables.measured_observables()
        for name, values in arrays.items():
            values = values.reshape(*map(len, grid.values()), *values.shape[1:])
            if name in SUMS:
                variables[f"total_{name}"] = tuple(grid), values, {"long_name": SUMS[name]}
                continue
            dims = *grid, *(it := declared[name]).dims
            variables[name] = dims, values, it.attributes()
            if it.estimator:
                variables[f"{name}_error"] = dims, np.zeros(values.shape), it.attributes("_error")
        coords = grid | observables.coordinates(["nodes", *region.observe], graph)
        attrs = {"sign_convention": SIGN_CONVENTION, "coupling": region.coupling}
        return xr.Dataset(
            variables, coords, attrs | graph.attributes | {"constant": graph.constant}
        )

    def describe(self, summary: Summary) -> Description:
        how = f"It is exact, by {self.plan.values['route']}, apart from rounding errors."
        return Description(how, levels_name="points")


def _parts(name: str, states: list[Arrays]) -> list[Part]:
    held = (state for state in states if f"{name}_rows" in state)
    return [Part(*(state[f"{name}_{field}"] for field in Part._fields)) for state in held]
