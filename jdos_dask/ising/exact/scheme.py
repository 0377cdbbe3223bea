"""A variable elimination for the whole table, with its predicted time and memory."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from jdos_dask.engine.tuning import Tuning
from jdos_dask.graphs.graph import Graph
from jdos_dask.ising.bounds import k_lattice
from jdos_dask.ising.exact.orders import Step, candidate_orders, elimination_steps, neighbours_of
from jdos_dask.ising.exact.search import CostModel, Sliced, cheapest

MAX_UNSCALED_SPINS = 1020
"""The states of more spins than this can overflow a double."""

_SCALED_SLOWDOWN = 3
_SPARE_MEMORY = 1.25

# The search is charged by the size of the graph for each order that it tries.
_MIN_CANDIDATES = 5
_CANDIDATE_SECONDS, _CANDIDATE_SECONDS_PER_ITEM = 1e-3, 8e-6


@dataclass(frozen=True)
class ExactTuning(Tuning):
    # Measured CPU-seconds. Of an elimination: a step, a pair of rows, an inner loop, one turn of
    # it, a new cell and a cell of the result. Of an enumeration: a state.
    step_seconds: float = 6e-5
    row_pair_seconds: float = 2e-8
    loop_seconds: float = 4e-9
    turn_seconds: float = 1.2e-10
    cell_seconds: float = 1.5e-9
    final_cell_seconds: float = 4e-8
    state_seconds: float = 6e-10

    search_seconds: float = 0.6
    """The most nominal time for trying orders of elimination."""
    slice_bytes: int = 2**26
    slice_seconds: float = 0.25
    """More spins are fixed while a slice is larger, unless that wastes more than `most_waste`."""
    most_waste: float = 1.15
    slice_spins: int = 26
    """The free spins in a slice of an enumeration."""
    stage_seconds: float = 5.0
    """A checkpoint within a slice holds whole factors, so it is taken only now and then."""
    walker_seconds: float = 0.25
    most_walkers: int = 512
    most_segments: int = 2**14
    most_checkpoint_bytes: int = 2**28
    """Of all the walkers together."""


@dataclass(frozen=True)
class Scheme(Sliced):
    """The first fixed spin stays down. The states with it up follow by symmetry."""

    steps: list[Step]
    sweep: bool
    fixed: tuple[int, ...]
    step_seconds: np.ndarray
    bytes: int

    @property
    def slices(self) -> int:
        return 2 ** (len(self.fixed) - 1)


def best_scheme(
    graph: Graph, tuning: ExactTuning, seconds_to_beat: float = math.inf
) -> Scheme | None:
    """The quickest found, or None. The search stops before it costs more than it can save."""
    neighbours = neighbours_of(graph)
    spacing = k_lattice(graph)[0]
    charge = _CANDIDATE_SECONDS + _CANDIDATE_SECONDS_PER_ITEM * (2 * graph.n_nodes + graph.n_edges)

    def price(candidate: tuple[list[int], bool]) -> Scheme:
        steps = elimination_steps(neighbours, *candidate)
        model = _TableCosts(steps, candidate[1], graph.n_nodes, spacing, tuning)
        first = model.fix_another(model.fixing(()))
        return model.sliced(first, tuning.slice_bytes, tuning.slice_seconds, tuning.most_waste)

    def is_enough(tried: int, burden: float) -> bool:
        return tried >= _MIN_CANDIDATES and tried * charge > min(burden / 2, tuning.search_seconds)

    return cheapest(candidate_orders(graph.coupling_matrix()), price, is_enough, seconds_to_beat)


class _TableCosts(CostModel[Scheme]):
    def __init__(
        self, steps: list[Step], sweep: bool, n_nodes: int, spacing: int, tuning: ExactTuning
    ) -> None:
        self.steps, self.sweep, self.tuning = steps, sweep, tuning
        members = [node for step in steps for node in step.scope]
        ends = np.cumsum([0, *(len(step.scope) for step in steps)])
        self.scopes = sparse.csr_array(
            (np.ones(len(members)), members, ends), (len(steps), n_nodes)
        )
        left, right = np.array([(step.left, step.right) for step in steps]).T
        self.last_use = np.arange(len(steps))
        self.last_use[left] = self.last_use[right] = np.arange(len(steps))

        rows = np.array([step.summed + 1.0 for step in steps])
        length = np.array([_row_length(step, spacing) for step in steps])
        terms = np.array([1 if step.node is None else 2 for step in steps])
        scaled = rows > MAX_UNSCALED_SPINS + 1
        slowdown = np.where(scaled, _SCALED_SLOWDOWN, 1)
        loop = tuning.loop_seconds + tuning.turn_seconds * slowdown * length[left]
        row_pair = tuning.row_pair_seconds + length[right] * loop
        self.seconds_per_setting = terms * rows[left] * rows[right] * row_pair
        self.seconds_per_setting += tuning.cell_seconds * slowdown * rows * length
        self.seconds_per_setting[-1] += tuning.final_cell_seconds * rows[-1] * length[-1]
        self.bytes_per_setting = rows * (16 + np.where(scaled, 12, 8) * length) + 48

    def fixing(self, fixed: tuple[int, ...]) -> Scheme:
        settings = 2.0 ** self.widths(fixed)
        size = settings * self.bytes_per_setting
        freed = np.bincount(self.last_use + 1, size)[:-1]
        peak = int(_SPARE_MEMORY * np.cumsum(size - freed).max())
        seconds = self.tuning.step_seconds + settings * self.seconds_per_setting
        return Scheme(self.steps, self.sweep, fixed, seconds, peak)


def _row_length(step: Step, spacing: int) -> float:
    """About how many cells a row spans: 2^n states reach some √n deviations from the mean k."""
    # Edges to a single spin of the scope move a row without spreading it much.
    spread = step.inside + 0.5 * (sum(step.scope.values()) - max(step.scope.values(), default=0))
    return 1 + 0.62 * (step.summed * spread) ** 0.5 / spacing
