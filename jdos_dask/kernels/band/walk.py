"""Metropolis sweeps of `LANES` independent chains in lockstep, with tallies of possible flips.

A sweep takes the sites colour by colour, as on a checkerboard. The Δk that a tally has found then
serve the next colour's flips too, and those of the last colour serve the tally.
"""

import numpy as np

from jdos_dask.kernels.band.counts import tally
from jdos_dask.kernels.band.draws import Draws, rung
from jdos_dask.kernels.band.flips import (
    find_deltas,
    flip_blocks,
    flip_clusters,
    flip_sites,
    part_of,
)
from jdos_dask.kernels.band.tables import (
    Chains,
    Couplings,
    Layout,
    Planes,
    SpinClusters,
    Tallies,
    Weights,
    row_of,
)
from jdos_dask.kernels.jit import borrowing
from jdos_dask.kernels.lanes import LANES, cast, gather, load, packed, store, where, zeros
from jdos_dask.kernels.random import below

_SWEEPS_PER_LOOK = 8  # at the zones
# Sweeps without blocks are dearer, but pass where the weights are too rough for any plane.
_SWEEPS_PER_PLAIN_SWEEP = 16
# Small clusters are many, and single flips turn them soon enough.
_LARGE_CLUSTER, _PERIODS_PER_SMALL_CLUSTER = 4, 3
_MEMBERS_PER_SITE = 4  # at which the clusters cost as much as the rest of a sweep


@borrowing
def walk(
    couplings: Couplings,
    clusters: SpinClusters,
    layout: Layout,
    weights: Weights,
    rungs: np.ndarray,
    planes: Planes,
    chains: Chains,
    tallies: Tallies,
    draws: Draws,
    seed: np.uint64,
    sweeps: int,
    stops_per_tally: int,
) -> int:
    """Advance the chains in place, and return their crossings between zones."""
    by_strength, colour_starts, block_ends, stops = couplings[-4:]
    spins, position, deltas = chains[:3]
    n, colours = len(spins) - 1, len(stops)
    crossings, period = 0, 1 + len(clusters.members) // (_MEMBERS_PER_SITE * n)
    until_update, until_tally = weights.stops_per_update, 1
    is_fresh = False
    store(position, 1, gather(rungs, load(position, 0) >> layout.shift))
    store(position, 2, zeros(np.int32))
    for sweep in range(sweeps):
        if sweep % _SWEEPS_PER_LOOK == 0:
            crossings += _look(layout, chains, min(_SWEEPS_PER_LOOK, sweeps - sweep))
            is_fresh &= not _fold(layout, chains)
        if len(clusters.members) and sweep % period == 0:
            least = _LARGE_CLUSTER * (sweep // period % _PERIODS_PER_SMALL_CLUSTER > 0)
            flip_clusters(clusters, least, layout, rungs, chains, draws)
            is_fresh = False
        in_blocks = planes.block > 0 and sweep % _SWEEPS_PER_PLAIN_SWEEP > 0
        # A site sits out now and then, so that no cycle of certain flips can repeat for ever.
        seed, skipped = below(seed, n + 1)
        for colour in range(colours):
            first, end = colour_starts[colour], colour_starts[colour + 1]
            block_end = block_ends[colour] if in_blocks else first
            if not is_fresh:
                find_deltas(couplings, first, end, spins, deltas)
            done = first
            for parts in range(max(stops[colour], 1), 0, -1):
                start, done = done, done + part_of(end - done, parts)
                weak = min(max(block_end, start), done)
                if start < weak:
                    flip_blocks(start, weak, layout, rungs, planes, chains, draws)
                if weak < done:
                    flip_sites(weak, done, skipped, layout, rungs, chains, draws)
                until_update -= stops[colour] > 0
                until_tally -= stops[colour] > 0
                if until_update == 0:
                    _update(layout, weights, rungs, position)
                    until_update = weights.stops_per_update
                is_fresh = until_tally == 0
                if is_fresh:
                    find_deltas(couplings, 0, first, spins, deltas)
                    find_deltas(couplings, end, n, spins, deltas)
                    seed, coin = below(seed, 2)
                    tally(by_strength, layout, chains, tallies, coin)
                    until_tally = stops_per_tally
    return crossings


@borrowing
def _look(layout: Layout, chains: Chains, sweeps: int) -> int:
    """Note the chains' zones, for the next `sweeps`. Returns their new crossings."""
    crossings, frozen = 0, chains.frozen
    for lane in range(LANES):
        cell = np.uint32(chains.position[0, lane] >> layout.shift)
        zone = layout.zone[cell]
        frozen[0, lane] = 0 if layout.melted[cell] else frozen[0, lane] + sweeps
        frozen[1, lane] = max(frozen[0, lane], frozen[1, lane])
        if zone:
            crossings += zone == -chains.last_zone[lane]
            chains.last_zone[lane] = zone
    return crossings


@borrowing
def _fold(layout: Layout, chains: Chains) -> bool:
    """Turn every spin of the chains past N/2, and say if there were any.

    The weights are symmetric, so this changes nothing but that half of them stay out of the cache.
    """
    spins, at = chains.spins, load(chains.position, 0)
    rows = layout.mirror - row_of(at, layout.stride) * 2
    is_past = 0 - rows > 0
    if not packed(is_past):
        return False
    store(chains.position, 0, where(is_past, at + rows * layout.stride, at))
    turn = cast(where(is_past, -1, 0), np.int8)
    for site in range(len(spins) - 1):
        store(spins, site, load(spins, site) ^ turn)
    return True


@borrowing
def _update(layout: Layout, weights: Weights, rungs: np.ndarray, position: np.ndarray) -> None:
    ln_weight, gain, decay, _ = weights
    columns = np.uint32(layout.stride >> layout.shift)
    has_changed = False
    for lane in range(LANES):
        cell = np.uint32(position[0, lane] >> layout.shift)
        if gain[cell]:
            has_changed = True
            twin = np.uint32(cell + (layout.mirror - 2 * (cell // columns)) * columns)
            twin = twin if twin < len(gain) else cell
            ln_weight[twin] = ln_weight[cell] = ln_weight[cell] - gain[cell]
            rungs[twin] = rungs[cell] = rung(ln_weight[cell])
            gain[twin] = gain[cell] = gain[cell] * decay
    if has_changed:
        store(position, 1, gather(rungs, load(position, 0) >> layout.shift))
