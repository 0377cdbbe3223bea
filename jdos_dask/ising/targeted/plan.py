"""How many rungs, windows and walkers a region gets, from the graph alone."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from jdos_dask.engine.schedule import plan_forks
from jdos_dask.engine.tuning import Tuning
from jdos_dask.ising.targeted.cost import Cycle
from jdos_dask.ising.targeted.model import Model
from jdos_dask.ising.targeted.region import Region
from jdos_dask.ising.targeted.rungs import longest_ladder

_LANES = 32  # as in kernels.lanes, which is slow to import
_GLASSY_FORKING = 0.75


@dataclass(frozen=True)
class TargetedTuning(Tuning):
    first_round_seconds: float = 0.04
    round_growth: float = 1.6
    first_cloning_seconds: float = 0.01
    """Where chains can be cloned, the rounds before that count for little, and are kept short."""
    first_round_cycles: int = 8
    """On a large graph, round 0 is lengthened to hold this many."""
    placing_rounds: int = 1
    """Each ends by placing the rungs anew, as does any later one that was still burn-in."""
    rungs_per_deviation: float = 1.5
    """Of the bound on the grid's length. Those beyond the real length go where the error is."""
    frustrated_rungs_per_deviation: float = 0.8
    """Fewer, as every rung lengthens the way from hot to cold."""
    least_effort: float = 0.1
    """The share of a round that the least needed window still walks."""
    fork_seconds: float = 16.0
    """Walkers double when their rounds pass this length, so that a long run fills a cluster."""
    most_walkers: int = 1024


class Layout(NamedTuple):
    """One field's ladder.

    Cluster moves bring an unfrustrated model to equilibrium at any temperature, so its windows are
    independent. A frustrated one needs states from infinite temperature, and so a single window.
    """

    frustrated: bool
    windows: int
    blocks: int
    """Of lanes, in each window."""

    @classmethod
    def of(cls, model: Model, region: Region, tuning: TargetedTuning) -> "Layout":
        frustrated = model.frustrated
        anchor, grid = longest_ladder(model, region.betas)
        density = (
            tuning.frustrated_rungs_per_deviation if frustrated else tuning.rungs_per_deviation
        )
        pins = len(region.betas) if region.observe else 1
        blocks = math.ceil((anchor + max(density * grid, pins + grid / 2) + 2) / _LANES)
        return cls(True, 1, blocks) if frustrated else cls(False, blocks, 1)

    @property
    def rungs(self) -> int:
        return self.windows * self.blocks * _LANES


def first_round_seconds(
    model: Model, layout: Layout, tuning: TargetedTuning, clones: bool
) -> float:
    cycle = layout.blocks * Cycle.of(model, ()).seconds
    wanted = min(tuning.first_round_seconds, tuning.first_cloning_seconds if clones else math.inf)
    return max(wanted, tuning.first_round_cycles * cycle)


def fork_rounds(
    first_seconds: float, layouts: list[Layout], replicas: int, tuning: TargetedTuning
) -> list[int]:
    """The rounds at which each replica's chains double.

    A glass needs long chains to reach equilibrium, so it forks later, and its rounds go on growing.
    """
    walkers = replicas * sum(layout.windows for layout in layouts)
    is_glassy = any(layout.frustrated for layout in layouts)

    def length(round: int) -> float:
        work = first_seconds * tuning.round_growth**round / tuning.fork_seconds
        return (work / 2) ** _GLASSY_FORKING if is_glassy else work

    return plan_forks(walkers, tuning.most_walkers, tuning.placing_rounds + 2, length)
