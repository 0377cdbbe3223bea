"""Metropolis sweeps of `LANES` independent chains in lockstep, with tallies of possible flips.

All chains try the same site at once, so a graph's shape costs no branches. A chain's position is
row * stride + k, and its cell in the band's flat tables is that >> shift. The first and the last
row are walls of weight -inf.

A sweep takes the sites colour by colour, as on a checkerboard. The Δk that a tally has found then
serve the next colour's flips too, and those of the last colour serve the tally.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.extending import intrinsic

from jdos_dask.kernels.jit import kernel
from jdos_dask.kernels.lanes import LANES, cast, gather, load, packed, store, where, zeros
from jdos_dask.kernels.metropolis import allowed_drop, rung, rungs_of
from jdos_dask.kernels.random import below

MOST_NODES = 2**16 - 1
BONDS_AT_ONCE = 4
TILE = 16
"""The cells in a cache line."""

_SWEEPS_PER_LOOK = 8  # at the zones
_MOST_COUNTED = 127  # at a time, which the narrowest lanes hold


class Couplings(NamedTuple):
    """The symmetric coupling matrix in CSR form, with zeros that fill a row's last bonds."""

    starts: np.ndarray
    neighbours: np.ndarray
    weights: np.ndarray
    """Their type holds twice any Δk. A narrow one is faster."""
    sums: np.ndarray
    """Σw at each site."""
    by_strength: np.ndarray
    """The sites by the parity of their Σ|w|, and then by its size."""
    order: np.ndarray
    """The sites of a sweep, colour by colour. Flips within a colour change none of its Δk."""
    colour_starts: np.ndarray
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
    middle: int
    """Positions past this have v > N/2, and are tallied as their mirror images."""
    mirror: int
    """Row r is the mirror image of row `mirror` - r. Zero if the tables hold no such rows."""
    zone: np.ndarray
    """Per cell, -1 or +1 at the two ends between which crossings are counted."""
    melted: np.ndarray
    """Per cell, whether its states are so disordered that a chain forgets its past there."""


class Chains(NamedTuple):
    """Arrays [row, lane]."""

    spins: np.ndarray
    """A row for each site: -1, which has every bit set, for up, and 0 for down."""
    position: np.ndarray
    """And in a second row, which `walk` sets, the rung of the weight there."""
    multipliers: np.ndarray
    scratch: np.ndarray
    deltas: np.ndarray
    """For each site, k with it up less k with it down, in the couplings' type. Often stale."""
    codes: np.ndarray
    """More scratch, of the same shape and type."""
    pairs: np.ndarray
    """And one row of int64."""
    last_zone: np.ndarray
    """[lane]: the end that it touched last."""
    frozen: np.ndarray
    """[2, lane]: the sweeps since it was last melted, and the most so far."""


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
    halves_per_tally: int,
) -> tuple[int, int]:
    """Advance the chains in place, and return their flips and their crossings between zones."""
    by_strength, order, colour_starts, middle = couplings[-4:]
    spins, position, _, _, deltas = chains[:5]
    n, colours, rungs = len(spins), len(colour_starts) - 1, rungs_of(weights.ln_weight)
    flips = crossings = 0
    until_update, until_tally = weights.attempts_per_update, 1
    is_fresh = False
    for sweep in range(sweeps):
        if sweep % _SWEEPS_PER_LOOK == 0:
            crossings += _look(layout, chains, min(_SWEEPS_PER_LOOK, sweeps - sweep))
        if len(clusters.members):
            seed, is_fresh = _sweep_clusters(clusters, layout, rungs, chains, seed), False
        store(position, 1, gather(rungs, load(position, 0) >> layout.shift))
        # A site sits out now and then, so that no cycle of certain flips can repeat for ever.
        seed, skipped = below(seed, n + 1)
        for colour in range(colours):
            first, end = colour_starts[colour], colour_starts[colour + 1]
            if not is_fresh:
                _find_deltas(couplings, first, end, spins, deltas)
            done = first + (first == skipped)
            while done < end:
                stop = min(end, done + until_update, skipped if done < skipped else n)
                seed, flipped = _attempt(order, done, stop, layout, rungs, chains, seed)
                flips, until_update = flips + flipped, until_update - (stop - done)
                done = stop + (stop == skipped)
                if not until_update:
                    _update(layout, weights, rungs, position)
                    until_update = weights.attempts_per_update
            until_tally -= colour + 1 in (middle, colours)
            is_fresh = until_tally == 0
            if is_fresh:
                _find_deltas(couplings, 0, first, spins, deltas)
                _find_deltas(couplings, end, n, spins, deltas)
                _tally(by_strength, layout, chains, tallies)
                until_tally = halves_per_tally
    return flips, crossings


@kernel
def tile_sums(values: np.ndarray, counted: np.ndarray) -> np.ndarray:
    """Of each `TILE` cells, over those that are counted."""
    sums = np.zeros(len(values) // TILE)
    for cell in range(np.uint64(len(values))):
        if counted[cell]:
            sums[cell // np.uint64(TILE)] += values[cell]
    return sums


@kernel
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


@kernel
def _find_deltas(
    couplings: Couplings, first: int, end: int, spins: np.ndarray, deltas: np.ndarray
) -> None:
    starts, neighbours, bonds, sums, _, order, _, _ = couplings
    for turn in range(np.uint64(first), np.uint64(end)):
        site = order[turn]
        up, edge, last = zeros(bonds.dtype), np.uint64(starts[site]), starts[site + np.uint32(1)]
        while edge < last:
            for _ in range(BONDS_AT_ONCE):
                up = up + (cast(load(spins, neighbours[edge]), bonds.dtype) & bonds[edge])
                edge += np.uint64(1)
        store(deltas, site, sums[site] - up - up)


@intrinsic
def _count_ones(typing: Any, word: Any) -> Any:
    return types.uint32(types.uint32), lambda _, builder, __, args: builder.ctpop(args[0])


_ones: Any = _count_ones  # callers leave out the first argument, which mypy cannot see


@kernel
def _attempt(
    order: np.ndarray,
    first: int,
    end: int,
    layout: Layout,
    rungs: np.ndarray,
    chains: Chains,
    seed: np.uint64,
) -> tuple[np.uint64, int]:
    """The innermost loop, on its own so that it has the registers to itself."""
    spins, position, multipliers, _, deltas = chains[:5]
    at, here, flips = load(position, 0), load(position, 1), 0
    for turn in range(np.uint64(first), np.uint64(end)):
        site = order[turn]
        seed, drop = allowed_drop(seed, load(multipliers, 0))
        back = cast(load(spins, site), np.int32)
        target = at - back + ((cast(load(deltas, site), np.int32) + layout.stride) ^ back)
        there = gather(rungs, target >> layout.shift)
        accept = there > here - drop
        at, here = where(accept, target, at), where(accept, there, here)
        flips += _ones(packed(accept))
        spin = load(spins, site)
        store(spins, site, where(accept, spin ^ -1, spin))
    store(position, 0, at)
    store(position, 1, here)
    return seed, flips


@kernel
def _update(layout: Layout, weights: Weights, rungs: np.ndarray, position: np.ndarray) -> None:
    ln_weight, gain, decay, _ = weights
    for lane in range(LANES):
        cell = twin = np.uint32(position[0, lane] >> layout.shift)
        if gain[cell]:
            if layout.mirror:
                columns = np.uint32(layout.stride >> layout.shift)
                twin = np.uint32(cell + (layout.mirror - 2 * (cell // columns)) * columns)
            ln_weight[twin] = ln_weight[cell] = ln_weight[cell] - gain[cell]
            rungs[twin] = rungs[cell] = rung(ln_weight[cell])
            gain[twin] = gain[cell] = gain[cell] * decay
    store(position, 1, gather(rungs, load(position, 0) >> layout.shift))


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


@kernel
def _tally(by_strength: np.ndarray, layout: Layout, chains: Chains, tallies: Tallies) -> None:
    spins, position, _, scratch, deltas, codes, pairs = chains[:7]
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
