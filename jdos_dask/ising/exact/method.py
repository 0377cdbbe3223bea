"""The exact table as a method of the shared engine, with its tasks, checkpoints and result."""

import math
import zlib
from collections.abc import Iterable
from functools import cached_property, reduce
from itertools import count

import numpy as np
import xarray as xr
from dask.delayed import Delayed
from dask.system import CPU_COUNT

from jdos_dask.engine.method import (
    Arrays,
    Description,
    Estimate,
    Plan,
    Schedule,
    Segment,
    Settings,
    States,
    Summary,
    Walker,
)
from jdos_dask.errors import InputError, RunError
from jdos_dask.graphs.graph import Graph
from jdos_dask.ising.exact.cost import (
    DIVIDED_DIFFERENTLY,
    cheapest_route,
    cost_of,
    refusal,
    stored_route,
)
from jdos_dask.ising.exact.route import Count
from jdos_dask.ising.exact.scheme import ExactTuning
from jdos_dask.ising.forecast import table_bytes
from jdos_dask.ising.table import IsingMethod, Levels
from jdos_dask.stats import ln_binomial

_ROW_SUM_TOLERANCE = 1e-9


class Exact(IsingMethod[Count]):
    """Each walker works through its own share of a route's slices, in a single round."""

    finds_every_level = True
    tuning: ExactTuning = ExactTuning()

    def __init__(self, graph: Graph, settings: Settings) -> None:
        super().__init__(graph, settings)
        values = self.plan.values
        self.route = stored_route(graph, values["route"], values["its_plan"])
        self.fingerprint = zlib.crc32(self.route.fingerprint().encode())
        self.stages_per_walker = self.route.slices // values["walkers"] * self.route.stages

    def make_plan(self) -> Plan:
        route, tuning = cheapest_route(self.graph, self.tuning), self.tuning
        if not cost_of(route).feasible:
            raise InputError(refusal(self.graph))
        most = min(
            route.slices,
            route.seconds / tuning.walker_seconds,
            tuning.most_checkpoint_bytes / (8 * math.prod(route.shape)),
            tuning.most_walkers,
        )
        # A power of two, as the number of slices is, so that the shares are equal.
        walkers = 2 ** int(math.log2(max(most, 1)))
        segments = min(
            math.ceil(route.seconds / walkers / tuning.segment_seconds),
            route.slices // walkers * route.stages,
            tuning.most_segments // walkers,
        )
        shares = {"walkers": walkers, "segments": segments}
        return Plan({"route": route.name, "its_plan": route.to_plan(), **shares}, {})

    @cached_property
    def schedule(self) -> Schedule:
        walkers = [Walker(0, window) for window in range(self.plan.values["walkers"])]
        seconds = self.route.seconds / len(walkers)
        return Schedule.calculation(walkers, seconds, self.plan.values["segments"])

    def working_bytes(self) -> int:
        other_tasks = min(self.plan.values["walkers"], CPU_COUNT) - 1
        return cost_of(self.route).bytes + other_tasks * self.route.bytes - table_bytes(self.graph)

    def walk(self, walker: Walker, state: Count | None, guide: Arrays, segment: Segment) -> Count:
        share = self.stages_per_walker
        begin = walker.window * share + share * segment.index // segment.count
        end = walker.window * share + share * (segment.index + 1) // segment.count
        state = self._checked(state, begin) if state else Count()
        self.route.advance(state, range(begin, end))
        state["position"] = np.array([self.fingerprint, end])
        return state

    def stitch(self, states: States[Count], previous: Delayed, round: int) -> Delayed:
        """The tables are added as they are read, since a few can fill the memory."""
        return states.reduced("add-tables", list(states), states.on_worker(self._add_tables))

    def _add_tables(self, states: Iterable[Count]) -> Estimate:
        ends = count(self.stages_per_walker, self.stages_per_walker)
        tables = (state["ln_g"] for state in map(self._checked, states, ends))
        return exact_estimate(reduce(np.logaddexp, tables))

    def _checked(self, state: Count, next_stage: int) -> Count:
        if tuple(state["position"]) != (self.fingerprint, next_stage):
            raise RunError(DIVIDED_DIFFERENTLY)
        return state

    def describe(self, summary: Summary) -> Description:
        return Description(
            "The joint density of states was computed exactly, by "
            f"{self.route.describe()}, with rounding errors in ln g below 1e-9."
        )


def exact_table(graph: Graph, most_seconds: float) -> xr.Dataset:
    """Counted in this thread, for an analysis that needs it."""
    method, state = Exact(graph, Settings("exact", seed=0)), Count()
    if method.route.seconds > most_seconds:
        raise InputError(
            f"this needs the whole table g(k, v), which takes {cost_of(method.route)}: make a "
            "run without --temperature"
        )
    method.route.advance(state, range(method.route.slices * method.route.stages))
    return method.dataset(exact_estimate(state["ln_g"]).arrays)


def exact_estimate(half: np.ndarray) -> Estimate:
    """Add the mirror images of the states that were counted, and check that none is missing."""
    n_nodes = len(half) - 1
    ln_g = np.logaddexp(half, half[::-1])
    expected = ln_binomial(n_nodes, np.arange(n_nodes + 1))
    error = float(np.abs(np.log(np.exp(ln_g - expected[:, None]).sum(axis=1))).max())
    if not error <= _ROW_SUM_TOLERANCE:
        raise RunError(f"the exact table's rows miss their sums C(N, v) by {error:.1e} in the log")
    levels = Levels.exact(ln_g)
    return Estimate(levels.arrays(), 0.0, levels.count(n_nodes), checks={"row_sum_error": error})
