"""The band method on the shared task graph."""

import threading
from collections.abc import Callable, Mapping
from functools import cache, cached_property, partial
from typing import Any, ClassVar

import numpy as np
from dask.delayed import Delayed

from jdos_dask.engine.method import (
    MOST_WINDOWS,
    Arrays,
    Description,
    Plan,
    Schedule,
    Segment,
    Settings,
    States,
    Summary,
    Walker,
)
from jdos_dask.engine.schedule import plan_forks
from jdos_dask.errors import InputError
from jdos_dask.graphs.graph import Graph
from jdos_dask.grids import as_whole
from jdos_dask.ising.band.plan import BandPlan
from jdos_dask.ising.band.steering import first_guide
from jdos_dask.ising.band.stitch import stitch_graph
from jdos_dask.ising.band.tallies import BandState
from jdos_dask.ising.band.tuning import BandTuning
from jdos_dask.ising.band.walk_tables import WalkTables
from jdos_dask.ising.band.walker import forked_state, walk_band
from jdos_dask.ising.forecast import TARGETED_ADVICE, band_bytes, table_bytes
from jdos_dask.ising.table import IsingMethod
from jdos_dask.kernels.band.tables import MOST_NODES
from jdos_dask.kernels.lanes import LANES
from jdos_dask.text import counted

_MOST_CELLS = 2**30
_MEMORY_MARGIN = 1.15  # for the walkers beside a stitch, and the allocator's slack
_MAKING_TABLES = threading.Lock()  # or all threads would make the same ones at once


class BandMethod(IsingMethod[BandState]):
    """A walker's v is its band's first row. Its window only tells it from others like it."""

    defaults: ClassVar[Mapping[str, Any]] = {"windows": 1}
    tuning: BandTuning = BandTuning()

    def __init__(self, graph: Graph, settings: Settings) -> None:
        super().__init__(graph, settings)
        self._first_windows = as_whole(self.options["windows"], "windows", 1, MOST_WINDOWS)
        cells = (graph.n_nodes + 1) * (graph.total_coupling + 1)
        if cells > _MOST_CELLS or graph.n_nodes > MOST_NODES:
            raise InputError(
                f"{graph.name} is too large: its table has {graph.n_nodes + 1:,} x "
                f"{graph.total_coupling + 1:,} cells, and the limits are {_MOST_CELLS:,} cells "
                f"and {MOST_NODES:,} nodes. {TARGETED_ADVICE}"
            )
        self.band_plan = BandPlan(graph, settings.replicas, self.tuning, settings.plan)
        self._last_tables: tuple[tuple[int, ...], WalkTables | None] = (), None
        self._links = sum(band.levels * band.classes for band in self.band_plan.bands.values())

    def make_plan(self) -> Plan:
        plan, tuning, replicas = self.band_plan, self.tuning, self.settings.replicas
        bands = plan.bands.values()
        learning = tuning.first_sweeps * sum(b.levels * plan.sweep_seconds(b) for b in bands)
        learning *= max(plan.n / tuning.quick_nodes, 1) ** tuning.slowness
        stitching = tuning.stitch_seconds_per_link * self._links / replicas
        first = max(max(learning, stitching) / len(bands), tuning.first_round_seconds)
        # Large checkpoints earn longer segments.
        saving = tuning.save_seconds_per_link * self._links / len(bands)
        segment = min(max(tuning.segment_seconds, 20 * saving), tuning.longest_segment_seconds)
        forks = plan_forks(
            len(bands) * replicas * self._first_windows,
            tuning.most_walkers,
            tuning.learning_rounds + 1,
            lambda round: first * self._growth(round) / tuning.fork_seconds,
        )
        values, arrays = plan.to_store()
        rounds = {"first_round_seconds": first, "segment_seconds": segment, "forks": forks}
        return Plan({**values, **rounds}, arrays)

    @cached_property
    def schedule(self) -> Schedule:
        values = self.plan.values
        counts = [0, *(self._first_windows << n for n in range(len(values["forks"]) + 1))]
        walkers = [
            Walker(first, window, replica)
            for windows in map(range, counts, counts[1:])
            for first in self.band_plan.bands
            for window in windows
            for replica in range(self.settings.replicas)
        ]
        return Schedule(
            walkers,
            cache(lambda round: values["first_round_seconds"] * self._growth(round)),
            values["segment_seconds"],
            forks=values["forks"],
            # While the weights change a lot, a round is worth less than the wait for a stitch.
            waiting_rounds=self.tuning.waiting_rounds,
        )

    def working_bytes(self) -> int:
        levels = int(self.band_plan.row_levels.sum())
        held = band_bytes(self.graph, levels, self._links, self.settings.replicas)
        return int(_MEMORY_MARGIN * held) - table_bytes(self.graph)

    def walk(
        self, walker: Walker, state: BandState | None, guide: Arrays, segment: Segment
    ) -> BandState:
        plan = self.band_plan
        if state is None and segment.round:
            state = forked_state(plan, walker, guide)
        with _MAKING_TABLES:
            key, tables = self._last_tables
            if tables is None or key != (walker.v, segment.round):
                tables = WalkTables(plan, plan.bands[walker.v], guide or self._first_guide)
                self._last_tables = (walker.v, segment.round), tables
        return walk_band(plan, tables, state, segment)

    def stitch(self, states: States[BandState], previous: Delayed, round: int) -> Delayed:
        guides_a_fork = round in map(self.schedule.guiding_round, self.schedule.forks)
        with_plan = partial(states.on_worker, self._with_plan)
        search = self.schedule.seconds(round), (self.settings.seed, round)
        plan = self.band_plan
        return stitch_graph(plan, with_plan, states, previous, round, guides_a_fork, search)

    def describe(self, summary: Summary) -> Description:
        bands = counted(len(self.band_plan.bands), "band")
        widened = summary["checks"].get("widened_levels", 0)  # only in formats 1 and 2
        caveat = (
            f"The walkers mixed too slowly at {widened:,.0f} of {summary['levels']:,} levels: "
            "the errors there were widened, and may still be too small."
        )
        return Description(
            "ln g is the transition-matrix (broad-histogram) estimate from multicanonical "
            f"Metropolis walks, begun as {LANES * self.schedule.walkers_in(0)} chains in {bands} "
            "of magnetisation. They counted the possible spin flips at each level under fixed "
            "weights, and each row was scaled to C(N, v).",
            caveats=[caveat] * bool(widened),
        )

    @cached_property
    def _first_guide(self) -> Arrays:
        return first_guide(self.band_plan)

    def _with_plan(self, function: Callable[..., Any], *arguments: Any) -> Any:
        return function(self.band_plan, *arguments)

    def _growth(self, round: int) -> float:
        tuning = self.tuning
        extra = np.interp(self._links, tuning.extra_growth_links, (1, tuning.extra_growth))
        return tuning.round_growth**round * float(extra ** max(round - tuning.learning_rounds, 0))
