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


class Couplings(NamedTuple):
    """The symmetric coupling matrix in CSR form, with blanks that fill a row's last bonds.

    The kernels number the sites in the order of a sweep, colour by colour. Flips within a colour
    change none of its Δk.
    """

    starts: np.ndarray
    neighbours: np.ndarray
    """Times `LANES`, which is where their spins begin."""
    weights: np.ndarray
    """Their type holds twice any Δk. A narrow one is faster."""
    are_ones: bool
    sums: np.ndarray
    """Σw at each site."""
    by_strength: np.ndarray
    """The sites by the parity of their Σ|w|, and then by its size. Last comes the blank row."""
    colour_starts: np.ndarray
    block_ends: np.ndarray
    """For each colour, the end of its first sites, which are weak enough to flip in blocks."""
    stops: np.ndarray
    """For each colour, the stops for tallies and updates. They end equal parts of it."""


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
    """A row for each site: -1, which has every bit set, for up, and 0 for down. And a blank one."""
    position: np.ndarray
    """And two rows that `walk` sets: the rung of the weight there, and the flips so far."""
    deltas: np.ndarray
    """For each site, k with it up less k with it down, in the couplings' type. Often stale.

    The blank row's is one that no flip has.
    """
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
    """[group, CLASSES_AT_ONCE]: the Δk of the flips to count, where they enlarge the minority."""
    candidates: np.ndarray
    """[group, 2]: the stretch of `by_strength` whose flips can be in one of its classes."""
    row_slots: np.ndarray
    """Where each row's first cell is tallied. The last slot takes all that would lie past it."""
    visits: np.ndarray
    counts: np.ndarray
    """[slot, group, class, side]: the majority spins that could flip, and the minority spins.

    It has a spare slot, as `scatter_add` needs.
    """


class Weights(NamedTuple):
    """Per cell. A visit takes `gain` off `ln_weight`, and then multiplies `gain` by `decay`."""

    ln_weight: np.ndarray
    gain: np.ndarray
    decay: float
    stops_per_update: int


class Planes(NamedTuple):
    """What blocks of flips are proposed by."""

    records: np.ndarray
    """Per cell, the Gaussian that a block's plane is drawn from. See `planes.RECORD`."""
    block: int
    """The most sites in a block. Zero for no blocks."""
    strength: int
    """The greatest Σ|w| among them."""
