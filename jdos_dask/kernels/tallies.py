"""What a targeted run counts of its chains: cells of energy and magnetisation, and probes."""

from typing import NamedTuple

import numpy as np

from jdos_dask.kernels.canonical import ENERGY, EXTRAS, MOMENT, PATTERN
from jdos_dask.kernels.jit import inlined, kernel
from jdos_dask.kernels.lanes import LANES

PROBES = ("energy", "size of the magnetisation", "magnetisation", "bond pattern")


class Cells(NamedTuple):
    """A grid over energy and magnetisation."""

    energy_edges: np.ndarray
    """The lower edge of each bin. The first and last bins are open."""
    resolved_bins: int
    """Hotter bins serve only to anchor ln Z, and have one row."""
    row_of: np.ndarray
    """For each v. The moment rises by 2 with each."""
    row_moments: np.ndarray
    """The least moment of each row."""
    folds: bool
    """Whether to tally the moment's size, as its sign is even."""


class Tallies(NamedTuple):
    sums: np.ndarray
    """[bin, row, column]: the sums of 1, x, y, x², xy and y², from the cell's corner in H and the
    moment, and then of z and xz for each further measure z."""
    probes: np.ndarray
    """[rung, probe, 3]: the count, the sum and the sum of squares."""
    passages: np.ndarray
    """[1]: how often a chain came from the hottest rung to the coldest."""
    descents: np.ndarray
    """[rung]: how often its chain was on that way."""
    lowest_energy: np.ndarray
    """[1]"""
    lowest_state: np.ndarray


@kernel
def tally(
    chain_at: np.ndarray,
    measures: np.ndarray,
    weights: np.ndarray,
    cells: Cells,
    tallies: Tallies,
    bins: np.ndarray,
) -> int:
    """Count each rung's chain with that rung's weight. Returns one that is a new lowest, or -1."""
    edges, sums, probes = cells.energy_edges, tallies.sums, tallies.probes
    most, lowest = len(cells.row_of) - 1, -1
    _find_bins(edges, measures, bins)
    for rung in range(len(chain_at)):
        block, lane = divmod(np.uint64(chain_at[rung]), np.uint64(LANES))
        energy, moment = measures[block, ENERGY, lane], measures[block, MOMENT, lane]
        values, weight = (
            (energy, abs(moment), moment, measures[block, PATTERN, lane]),
            weights[rung],
        )
        for probe in range(len(PROBES)):
            probes[rung, probe, 0] += weight
            probes[rung, probe, 1] += weight * values[probe]
            probes[rung, probe, 2] += weight * values[probe] * values[probe]
        if energy < tallies.lowest_energy[0]:
            tallies.lowest_energy[0], lowest = energy, chain_at[rung]
        moment = abs(moment) if cells.folds else moment
        bin = bins[block, lane]
        row = np.uint32(cells.row_of[np.uint64((moment + most) / 2)] * (bin < cells.resolved_bins))
        x, y = energy - edges[bin], moment - cells.row_moments[row]
        for column, term in enumerate((1.0, x, y, x * x, x * y, y * y)):
            sums[bin, row, column] += weight * term
        for extra in range(measures.shape[1] - EXTRAS):
            z = weight * measures[block, EXTRAS + extra, lane]
            sums[bin, row, 6 + 2 * extra] += z
            sums[bin, row, 7 + 2 * extra] += z * x
    return lowest


@inlined
def _find_bins(edges: np.ndarray, measures: np.ndarray, bins: np.ndarray) -> None:
    """A bisection without branches, for all lanes together so that their loads overlap."""
    for block in range(len(bins)):
        for lane in range(LANES):
            bins[block, lane] = 0
        size = len(edges)
        while size > 1:
            half = np.uint64(size // 2)
            for lane in range(LANES):
                above = measures[block, ENERGY, lane] >= edges[bins[block, lane] + half]
                bins[block, lane] += half * np.uint64(above)
            size -= size // 2
