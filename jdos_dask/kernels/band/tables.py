"""What the kernels of a band's walk work on.

A chain's position is row * stride + k, and its cell in the band's flat tables is that >> shift. The
first and the last row are walls of weight -inf.
"""

from typing import Any, NamedTuple

import numpy as np

from jdos_dask.kernels.jit import inlined
from jdos_dask.kernels.lanes import cast

MOST_NODES = 2**16 - 1
BONDS_AT_ONCE = 4
CLASSES_AT_ONCE = 5
"""Their counters just fit in AVX2's registers."""
STEPS_PER_SPREAD = 4


class Couplings(NamedTuple):
    """The symmetric coupling matrix in CSR form, with zeros that fill a row's last bonds.

    The kernels number the sites in the order of a sweep, colour by colour. Flips within a colour
    change none of its Δk.
    """

    starts: np.ndarray
    neighbours: np.ndarray
    """Times `LANES`, which is where their spins begin."""
    weights: np.ndarray
    """Their type holds twice any Δk. A narrow one is faster."""
    sums: np.ndarray
    """Σw at each site."""
    by_strength: np.ndarray
    """The sites by the parity of their Σ|w|, and then by its size."""
    colour_starts: np.ndarray
    block_ends: np.ndarray
    """For each colour, the end of its first sites, which are weak enough to flip in blocks."""
    middle_colour: int
    """The one that begins a sweep's second half."""


class SpinClusters(NamedTuple):
    """Sets of sites that flip together, and the edges (site, site, w) that leave each set."""

    member_starts: np.ndarray
    members: np.ndarray
    edge_starts: np.ndarray
    edges: np.ndarray


class Layout(NamedTuple):
    stride: int
    shift: int
    mirror: int
    """Row r is the mirror image of row `mirror` - r, which the tables need not reach."""
    zone: np.ndarray
    """Per cell, -1 or +1 at the two ends between which crossings are counted."""
    melted: np.ndarray
    """Per cell, whether its states are so disordered that a chain forgets its past there."""


@inlined
def row_of(position: Any, stride: int) -> Any:
    """There is no vector division of integers."""
    return cast((cast(position, np.float64) + 0.5) * (1 / stride), np.int32)


class Chains(NamedTuple):
    """Arrays [row, lane]."""

    spins: np.ndarray
    """A row for each site: -1, which has every bit set, for up, and 0 for down."""
    position: np.ndarray
    """And two rows that `walk` sets: the rung of the weight there, and the flips so far."""
    deltas: np.ndarray
    """For each site, k with it up less k with it down, in the couplings' type. Often stale."""
    turns: np.ndarray
    """Scratch, with a row for each site of a block."""
    scratch: np.ndarray
    """And one row of int32."""
    last_zone: np.ndarray
    """[lane]: the end that it touched last."""
    frozen: np.ndarray
    """[2, lane]: the sweeps since it was last melted, and the most so far."""


class Tallies(NamedTuple):
    deltas: np.ndarray
    """By class, the Δk of the flips that it counts, where they enlarge the minority."""
    groups: np.ndarray
    """[group, CLASSES_AT_ONCE]: the classes that are counted together. -1 fills a group."""
    candidates: np.ndarray
    """[group, 2]: the stretch of `by_strength` whose flips can be in one of its classes."""
    row_slots: np.ndarray
    """Where each row's first cell is tallied. The last slot takes all that would lie past it."""
    visits: np.ndarray
    counts: np.ndarray
    """[slot, class]: the majority spins that could flip, plus 2^32 times the minority spins."""
    fresh: np.ndarray
    """[class, lane]: scratch for one tally's `counts`, with a last row for a group's filling."""


class Weights(NamedTuple):
    """Per cell. A visit takes `gain` off `ln_weight`, and then multiplies `gain` by `decay`."""

    ln_weight: np.ndarray
    gain: np.ndarray
    decay: float
    attempts_per_update: int


class Chart(NamedTuple):
    """Coordinates in which a block's anchor is a standard Gaussian round the chain's level.

    They are x = (row - `middle`) `per_row` and y = (k - `k0`) `per_k` / (1 - (`taper` x)²) + `y0`.
    The table tapers likewise from N/2, so a chain that runs along its side keeps its y.
    """

    middle: np.float32
    per_row: np.float32
    taper: np.float32
    k0: np.float32
    per_k: np.float32
    y0: np.float32


class Slopes(NamedTuple):
    """Planes that follow the weights, on a grid of `STEPS_PER_SPREAD` steps to a unit."""

    falls: np.ndarray
    """[|x|, y]: the rungs lost for a unit of k, and in the high half for a row towards N/2."""
    chart: Chart
    block: int
    """The most sites in a block. Zero for no blocks."""
