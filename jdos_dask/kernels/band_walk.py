"""Metropolis sweeps of `LANES` independent chains in lockstep, with tallies of possible flips.

All chains try the same site at once, so a graph's shape costs no branches. A chain's position is
row * stride + k, and its cell in the band's flat tables is that >> shift. The first and the last
row are walls of weight -inf.
"""

from typing import NamedTuple

import numpy as np

from jdos_dask.kernels.jit import inlined, kernel
from jdos_dask.kernels.lanes import LANES, cast, gather, load, store, where, zeros
from jdos_dask.kernels.metropolis import allowed_drop, rung, rungs_of
from jdos_dask.kernels.random import below

MOST_NODES = 2**16 - 1

_SWEEPS_PER_SHUFFLE = 8
_MOST_COUNTED = 127  # at a time, which the narrowest lanes hold


class Couplings(NamedTuple):
    """The symmetric coupling matrix in CSR form."""

    starts: np.ndarray
    neighbours: np.ndarray
    weights: np.ndarray
    """Their type holds twice any Δk. A narrow one is faster."""
    sums: np.ndarray
    """Σw at each site."""
    by_strength: np.ndarray
    """The sites by the parity of their Σ|w|, and then by its size."""


class SpinClusters(NamedTuple):
    """Sets of sites that flip together, and the edges (site, site, w) that leave each set."""

    member_starts: np.ndarray
    members: np.ndarray
    edge_starts: np.ndarray
    edges: np.ndarray


class Layout(NamedTuple):
    stride: int
    shift: int
    middle: int
    """Positions past this have v > N/2, and are tallied as their mirror images."""
    mirror: int
    """Row r is the mirror image of row `mirror` - r. Zero if the tables hold no such rows."""
    zone: np.ndarray
    """Per cell, -1 or +1 at the two ends between which crossings are counted."""


class Chains(NamedTuple):
    """Arrays [row, lane]."""

    spins: np.ndarray
    """A row for each site: -1, which has every bit set, for up, and 0 for down."""
    position: np.ndarray
    multipliers: np.ndarray
    scratch: np.ndarray
    deltas: np.ndarray
    """For each site, k with it up less k with it down, in the couplings' type. Set by `walk`."""
    codes: np.ndarray
    """More scratch, of the same shape and type."""
    pairs: np.ndarray
    """And one row of int64."""
    last_zone: np.ndarray
    """[lane]"""


class Tallies(NamedTuple):
    deltas: np.ndarray
    """By class, the Δk of the flips that it counts, where they enlarge the minority."""
    candidates: np.ndarray
    """[class, 2]: the stretch of `by_strength` whose flips can have that Δk."""
    slot: np.ndarray
    """Where each cell is tallied."""
    visits: np.ndarray
    counts: np.ndarray
    """[slot, class]: the majority spins that could flip, plus 2^32 times the minority spins."""


class Weights(NamedTuple):
    """Per cell. A visit takes `gain` off `ln_weight`, and then multiplies `gain` by `decay`."""

    ln_weight: np.ndarray
    gain: np.ndarray
    decay: float
    attempts_per_update: int


@kernel
def walk(
    couplings: Couplings,
    clusters: SpinClusters,
    layout: Layout,
    weights: Weights,
    chains: Chains,
    tallies: Tallies,
    seed: np.uint64,
    sweeps: int,
    attempts_per_tally: int,
) -> tuple[int, int]:
    """Advance the chains in place, and return their flips and their crossings between zones."""
    n = len(chains.spins)
    order = np.arange(n + 1).astype(np.uint32)
    rungs = rungs_of(weights.ln_weight)
    _find_deltas(couplings, chains)
    flips = crossings = until_tally = 0
    for sweep in range(sweeps):
        if sweep % _SWEEPS_PER_SHUFFLE == 0:
            for last in range(n - 1, 0, -1):
                seed, other = below(seed, last + 1)
                order[last], order[other] = order[other], order[last]
            for lane in range(LANES):
                here = layout.zone[np.uint32(chains.position[0, lane] >> layout.shift)]
                before = chains.last_zone[lane]
                crossings += here * before < 0
                chains.last_zone[lane] = here + before * (here == 0)
        # One more site at random, so that no cycle of certain flips can repeat for ever.
        seed, extra = below(seed, n)
        order[n] = extra
        done = 0
        while done <= n:
            end = min(done + until_tally, n + 1)
            sites = order[done:end]
            seed, flipped = _sweep_sites(couplings, layout, weights, rungs, sites, chains, seed)
            flips, until_tally, done = flips + flipped, until_tally - len(sites), end
            if not until_tally:
                _tally(couplings.by_strength, layout, chains, tallies)
                until_tally = attempts_per_tally
        if len(clusters.members):
            seed = _sweep_clusters(clusters, layout, rungs, chains, seed)
            _find_deltas(couplings, chains)
    return flips, crossings


@kernel
def _find_deltas(couplings: Couplings, chains: Chains) -> None:
    starts, neighbours, bonds, sums, _ = couplings
    for site in range(len(sums)):
        up = zeros(bonds.dtype)
        for edge in range(starts[site], starts[site + 1]):
            up = up + (cast(load(chains.spins, neighbours[edge]), bonds.dtype) & bonds[edge])
        store(chains.deltas, site, sums[site] - up - up)


@inlined
def _sweep_sites(
    couplings: Couplings,
    layout: Layout,
    weights: Weights,
    rungs: np.ndarray,
    order: np.ndarray,
    chains: Chains,
    seed: np.uint64,
) -> tuple[np.uint64, int]:
    starts, neighbours, bonds = couplings[:3]
    ln_weight, gain, decay, attempts_per_update = weights
    spins, position, multipliers, scratch, deltas = chains[:5]
    stride, shift, mirror = layout.stride, layout.shift, layout.mirror
    at, scramble, flips = load(position, 0), load(multipliers, 0), zeros(np.int32)
    seed, next_drop = allowed_drop(seed, scramble)
    end = 0
    while end < len(order):  # a range with a step can raise, which makes numba count references
        first, end = end, min(end + attempts_per_update, len(order))
        here = gather(rungs, at >> shift)
        for turn in range(first, end):
            site = order[np.uint64(turn)]
            spin, turning_up = load(spins, site), cast(load(deltas, site), np.int32) + stride
            target = at + where(spin == 0, turning_up, 0 - turning_up)
            there = gather(rungs, target >> shift)
            accept = there > here - next_drop
            seed, next_drop = allowed_drop(seed, scramble)  # early, so that no flip waits for it
            at, here = where(accept, target, at), where(accept, there, here)
            flips = where(accept, flips + 1, flips)
            store(spins, site, where(accept, spin ^ -1, spin))
            is_down, none = cast(spin, bonds.dtype) != 0, zeros(bonds.dtype)
            for edge in range(starts[site], starts[site + np.uint32(1)]):
                other, twice = neighbours[edge], none + bonds[edge] + bonds[edge]
                delta = load(deltas, other)
                store(deltas, other, where(accept, delta + where(is_down, twice, 0 - twice), delta))
        store(position, 0, at)
        for lane in range(LANES):
            cell = twin = np.uint32(position[0, lane] >> shift)
            if gain[cell]:
                if mirror:
                    columns = np.uint32(stride >> shift)
                    twin = np.uint32(cell + (mirror - 2 * (cell // columns)) * columns)
                ln_weight[twin] = ln_weight[cell] = ln_weight[cell] - gain[cell]
                rungs[twin] = rungs[cell] = rung(ln_weight[cell])
                gain[twin] = gain[cell] = gain[cell] * decay
    store(scratch, 0, flips)
    total = 0
    for lane in range(LANES):
        total += scratch[0, lane]
    return seed, total


@kernel
def _sweep_clusters(
    clusters: SpinClusters, layout: Layout, rungs: np.ndarray, chains: Chains, seed: np.uint64
) -> np.uint64:
    """The clusters do not depend on the state, so the plain Metropolis rule is exact for them."""
    member_starts, members, edge_starts, edges = clusters
    spins, position, multipliers = chains[:3]
    at, last = load(position, 0), len(rungs) - 1
    here = gather(rungs, at >> layout.shift)
    for cluster in range(len(member_starts) - 1):
        first, end = member_starts[cluster], member_starts[cluster + 1]
        downs, cut, whole = zeros(np.int32) + (end - first), zeros(np.int32), 0
        for member in range(first, end):
            downs = downs + cast(load(spins, members[member]), np.int32)
        for edge in range(edge_starts[cluster], edge_starts[cluster + 1]):
            apart = load(spins, edges[edge, 0]) ^ load(spins, edges[edge, 1])
            cut, whole = cut + (cast(apart, np.int32) & edges[edge, 2]), whole + edges[edge, 2]
        target = at + (whole - cut - cut + (downs + downs - (end - first)) * layout.stride)
        cell = where(target > 0, target, 0) >> layout.shift
        there = gather(rungs, where(cell > last, last, cell))
        seed, drop = allowed_drop(seed, load(multipliers, 0))
        accept = there > here - drop
        turned = cast(where(accept, -1, 0), np.int8)
        for member in range(first, end):
            store(spins, members[member], load(spins, members[member]) ^ turned)
        at, here = where(accept, target, at), where(accept, there, here)
    store(position, 0, at)
    return seed


@inlined
def _tally(by_strength: np.ndarray, layout: Layout, chains: Chains, tallies: Tallies) -> None:
    spins, position, _, scratch, deltas, codes, pairs, _ = chains
    counted, candidates, slots, visits, counts = tallies
    majority = cast(where(load(position, 0) > layout.middle, -1, 0), codes.dtype)
    for rank in range(len(spins)):
        site = by_strength[rank]
        # Whichever way this spin points, this is k with it in the minority less k with it not.
        delta = (load(deltas, site) ^ majority) - majority
        store(codes, rank, delta + delta - (cast(load(spins, site), codes.dtype) ^ majority))
    for lane in range(LANES):
        slot = scratch[0, lane] = slots[np.uint32(position[0, lane] >> layout.shift)]
        visits[slot] += 1
    for kind in range(len(candidates)):
        code, end = 2 * counted[kind], candidates[kind, 1]
        pair = zeros(np.int64)
        for first in range(candidates[kind, 0], end, _MOST_COUNTED):
            majors, minors = zeros(codes.dtype), zeros(codes.dtype)
            for rank in range(first, min(first + _MOST_COUNTED, end)):
                found = load(codes, rank)
                majors = where(found == code, majors + 1, majors)
                minors = where(found == code + 1, minors + 1, minors)
            pair = pair + cast(majors, np.int64) + (cast(minors, np.int64) << 32)
        store(pairs, 0, pair)
        for lane in range(LANES):
            counts[np.uint32(scratch[0, lane]), np.uint64(kind)] += pairs[0, lane]
