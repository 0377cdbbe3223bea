"""The band method on the shared task graph."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
from dask.delayed import Delayed

from jdos_dask.engine.forks import copies_in, joining_round, plan_forks
from jdos_dask.engine.method import MOST_WINDOWS, Arrays, Plan, Segment, Settings, States, Walker
from jdos_dask.errors import InputError
from jdos_dask.graphs.graph import Graph
from jdos_dask.grids import as_whole
from jdos_dask.ising.band.plan import BandPlan
from jdos_dask.ising.band.stitch import stitch_graph
from jdos_dask.ising.band.tuning import BandTuning
from jdos_dask.ising.band.walker import forked_state, walk_band
from jdos_dask.ising.forecast import band_bytes
from jdos_dask.ising.table import IsingMethod
from jdos_dask.kernels.band_walk import MOST_NODES
from jdos_dask.kernels.lanes import LANES
from jdos_dask.text import counted

_MOST_CELLS = 2**30
_MEMORY_MARGIN = 1.15  # for the walkers beside a stitch, and the allocator's slack


class BandMethod(IsingMethod):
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
                f"and {MOST_NODES:,} nodes{self.if_too_large}"
            )
        self.band_plan = BandPlan(graph, settings.replicas, self.tuning, settings.plan)
        self._links = sum(band.levels * band.classes for band in self.band_plan.bands.values())
        self._forks: Sequence[int] = self.plan.values["forks"]
        # The first walkers come first, so that their numbers do not depend on the forks.
        counts = [0, *(self._first_windows << n for n in range(len(self._forks) + 1))]
        self.walkers = [
            Walker(first, window, replica)
            for windows in map(range, counts, counts[1:])
            for first in self.band_plan.bands
            for window in windows
            for replica in range(settings.replicas)
        ]

    def make_plan(self) -> Plan:
        plan, tuning, replicas = self.band_plan, self.tuning, self.settings.replicas
        bands = plan.bands.values()
        learning = tuning.first_sweeps * sum(b.levels * plan.sweep_seconds(b) for b in bands)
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

    def first_round(self, walker: Walker) -> int:
        return joining_round(self._forks, walker.window // self._first_windows)

    def round_seconds(self, round: int) -> float:
        whole = self.plan.values["first_round_seconds"] * self._growth(round)
        return whole / copies_in(self._forks, round)

    def segments(self, round: int) -> int:
        return math.ceil(self.round_seconds(round) / self.plan.values["segment_seconds"])

    def guiding_round(self, round: int) -> int:
        """While the weights change a lot, a round is worth less than the wait for a stitch."""
        return round - 1 if round <= self.tuning.waiting_rounds else round - 2

    def memory_bytes(self) -> int:
        levels = int(self.band_plan.row_levels.sum())
        held = band_bytes(self.graph, levels, self._links, self.settings.replicas)
        return int(_MEMORY_MARGIN * held)

    def walk(self, walker: Walker, state: Arrays, guide: Arrays, segment: Segment) -> Arrays:
        plan = self.band_plan
        if not state and self.first_round(walker):
            state = forked_state(plan, walker, guide)
        band = plan.bands[walker.v]
        return walk_band(plan, band, state, guide, segment, self.segments(segment.round))

    def stitch(self, states: States, previous: Delayed, round: int) -> Delayed:
        guides_a_fork = round in map(self.guiding_round, self._forks)
        return stitch_graph(self.band_plan, states, previous, round, guides_a_fork)

    def describe(self) -> str:
        bands = counted(len(self.band_plan.bands), "band")
        chains = LANES * sum(not self.first_round(walker) for walker in self.walkers)
        return (
            f"Multicanonical Metropolis walks, begun as {chains} chains in "
            f"{bands} of magnetisation, counted the possible spin flips "
            "at each level under fixed weights. ln g solves the balance of those counts, with each "
            "row scaled to C(N, v)."
        )

    def caveats(self, summary: Mapping[str, Any]) -> list[str]:
        caveats = list(super().caveats(summary))
        if widened := summary["checks"].get("widened_levels"):
            caveats.append(
                f"The walkers mixed too slowly at {widened:,.0f} of {summary['levels']:,} levels: "
                "the errors there were widened, and may still be too small."
            )
        return caveats

    def _growth(self, round: int) -> float:
        tuning = self.tuning
        extra = np.interp(self._links, tuning.extra_growth_links, (1, tuning.extra_growth))
        return tuning.round_growth**round * float(extra ** max(round - tuning.learning_rounds, 0))
