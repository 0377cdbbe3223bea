"""How a walker divides its time between the moves, and what they cost."""

import math
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from jdos_dask.ising.targeted.model import Model

# Nanoseconds on a 2.8 GHz Xeon for one block of lanes: for each site, edge and call.
_SWEEP = 12.0, 4.0, 100.0
_CLUSTER_MOVE = 50.0, 32.0, 1000.0
_CROSSING = 10.0, 3.0, 100.0  # of Houdayer's move, for each step
_TALLY_AND_SWAPS = 1200.0
# For a block of lanes again, in a jump: for each site, and for each site and phase.
_DRAW, _WEIGH = 300.0, 60.0
# The same for one state that is looked at.
_COPY, _NEIGHBOURS, _PAIRS = (2.5, 0.0, 30.0), (7.0, 1.5, 0.0), (0.0, 5.0, 0.0)
_PER_SITE, _ALL_PAIRS = {"structure": 25.0, "overlap_length": 5.0}, 0.15

_SWEEPS_PER_CYCLE = 6
# Clusters span a frustrated graph, so they seldom help. They still turn its hubs and branches.
_FRUSTRATED_SWEEPS_PER_CYCLE = 48
_SNAPSHOT_SHARE = 0.5
_DOUBLE_PRECISION, _SPIN_SWEEP, _POTTS_SWEEP = 1.6, 2.0, 3.0


class Cycle(NamedTuple):
    """A cluster move, then steps of some sweeps, a tally and the swaps."""

    sweeps_per_step: int
    steps: int
    seconds: float
    """For one block of lanes."""
    snapshot_seconds: float
    """For one rung."""
    sweep_seconds: float

    @classmethod
    def of(cls, model: Model, observe: Collection[str]) -> "Cycle":
        sweep, move, crossing, snapshot, neighbours, pairs = (
            site * model.n + edge * len(model.ends) + call
            for site, edge, call in (_SWEEP, _CLUSTER_MOVE, _CROSSING, _COPY, _NEIGHBOURS, _PAIRS)
        )
        snapshot += neighbours * bool({"nodes", "edges", "pairs"} & {*observe})
        snapshot += sum(_PER_SITE.get(name, 0) for name in observe) * model.n
        snapshot += _ALL_PAIRS * model.n**2 * ("pairs" in observe)
        snapshot += pairs * ("edges" in observe)
        sweep *= _DOUBLE_PRECISION if model.real is np.float64 else 1
        sweeps = _FRUSTRATED_SWEEPS_PER_CYCLE if model.frustrated else _SWEEPS_PER_CYCLE
        if not model.site.is_ising:
            sweep *= _POTTS_SWEEP if model.site.is_potts else _SPIN_SWEEP
            snapshot *= model.site.n_states
            sweeps //= 3
        per_step = min(math.ceil(_TALLY_AND_SWAPS / sweep), 2)
        steps = sweeps // per_step
        nanoseconds = move + steps * (per_step * sweep + _TALLY_AND_SWAPS)
        nanoseconds += steps * crossing * model.suits_houdayer
        return cls(per_step, steps, nanoseconds * 1e-9, snapshot * 1e-9, sweep * 1e-9)

    def with_flips(self, sweeps: float) -> "Cycle":
        """With further moves that cost as much as so many sweeps."""
        return self._replace(seconds=self.seconds + sweeps * self.sweep_seconds)

    def jump_seconds(
        self, sizes: np.ndarray, choices: np.ndarray, sweeps: np.ndarray, nodes: int
    ) -> np.ndarray:
        """For communities of these sizes, with so many phases [community, rung] to choose from."""
        drawing = ((choices > 1) * (_DRAW + _WEIGH * choices)).mean(axis=1) * 1e-9
        return sizes * (drawing + (1 + 2.5 * sweeps) * self.sweep_seconds / nodes)

    def per_snapshot(self, blocks: int, watched: int) -> int:
        """Enough cycles that looking at the states takes no more than its share."""
        looking = watched * self.snapshot_seconds
        return max(math.ceil(looking / _SNAPSHOT_SHARE / (blocks * self.seconds)), 1)
