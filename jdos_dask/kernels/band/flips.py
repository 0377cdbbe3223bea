"""The moves of a band's chains: single flips, blocks of them, and flips of whole clusters.

All chains try the same sites at once, so a graph's shape costs no branches. Each move takes the
chains' positions, rungs and flips so far, and leaves them up to date.
"""

from typing import Any

import numpy as np

from jdos_dask.kernels.band.draws import MOST_DRAWS, Draws, take_drops
from jdos_dask.kernels.band.planes import draw_plane, falls_of, ln_density
from jdos_dask.kernels.band.tables import (
    BONDS_AT_ONCE,
    Chains,
    Couplings,
    Layout,
    Planes,
    SpinClusters,
)
from jdos_dask.kernels.jit import borrowing, inlined
from jdos_dask.kernels.lanes import LANES, cast, gather, load, store, where, window, zeros

_SITES_PER_PLANE = 128


@borrowing
def find_deltas(
    couplings: Couplings, first: int, end: int, spins: np.ndarray, deltas: np.ndarray
) -> None:
    starts, neighbours, bonds, are_ones, sums = couplings[:5]
    edge = np.uint64(starts[first])
    for site in range(np.uint64(first), np.uint64(end)):
        up, last = zeros(bonds.dtype), starts[site + np.uint64(1)]
        while are_ones and edge < last:  # which halves the loads
            for _ in range(BONDS_AT_ONCE):
                up = up - cast(window(spins, neighbours[edge]), bonds.dtype)
                edge += np.uint64(1)
        while edge < last:
            for _ in range(BONDS_AT_ONCE):
                up = up + (cast(window(spins, neighbours[edge]), bonds.dtype) & bonds[edge])
                edge += np.uint64(1)
        store(deltas, site, sums[site] - up - up)


@borrowing
def flip_sites(
    first: int,
    end: int,
    skipped: int,
    layout: Layout,
    rungs: np.ndarray,
    chains: Chains,
    draws: Draws,
) -> None:
    """Try each site by the Metropolis rule."""
    spins, position, deltas = chains[:3]
    at, here, flips = load(position, 0), load(position, 1), load(position, 2)
    for start in range(first, end, MOST_DRAWS):
        stop = min(start + MOST_DRAWS, end)
        draw = take_drops(draws, stop - start)
        for site in range(start, stop):
            if site == skipped:
                continue
            spin = load(spins, site)
            back = cast(spin, np.int32)
            target = at + (((cast(load(deltas, site), np.int32) + layout.stride) ^ back) - back)
            there = gather(rungs, target >> layout.shift)
            accept = there > here - cast(window(draws.drops, draw), np.int32)
            at, here = where(accept, target, at), where(accept, there, here)
            flips, draw = where(accept, flips + 1, flips), draw + LANES
            store(spins, site, where(accept, spin ^ -1, spin))
    store(position, 0, at)
    store(position, 1, here)
    store(position, 2, flips)


@borrowing
def flip_blocks(
    first: int,
    end: int,
    layout: Layout,
    rungs: np.ndarray,
    planes: Planes,
    chains: Chains,
    draws: Draws,
) -> None:
    """Try sites of one colour, a block at a time.

    Looking up a weight is most of a single flip's cost. A block's sites flip by the Metropolis rule
    for a plane, which needs no look-up, and one more Metropolis test corrects the whole block.
    """
    spins, position, _, turns = chains[:4]
    at, here, flips = load(position, 0), load(position, 1), load(position, 2)
    spans, stop = (end - first - 1) // _SITES_PER_PLANE + 1, first
    for span in range(spans, 0, -1):
        # Equal parts, as a short rest would cost as much as a whole one.
        span_end = stop + part_of(end - stop, span)
        record = gather(planes.records, at >> layout.shift)
        plane = draw_plane(record, draws)
        (k_fall, row_fall), drawn = falls_of(plane, planes.strength), ln_density(record, plane)
        for block in range(part_of(span_end - stop - 1, planes.block) + 1, 0, -1):
            start, stop = stop, stop + part_of(span_end - stop, block)
            dk, dv, turned = _propose(start, stop, k_fall, row_fall, chains, draws)
            target = at + (dv * layout.stride + dk)
            cell = _cell_or_wall(rungs, layout.shift, target)
            redrawn, there = ln_density(gather(planes.records, cell), plane), gather(rungs, cell)
            paid = cast(k_fall, np.int32) * dk + cast(row_fall, np.int32) * dv
            accept = there + redrawn > here + drawn - _drop(draws) - paid
            at, here = where(accept, target, at), where(accept, there, here)
            drawn, flips = where(accept, redrawn, drawn), where(accept, flips + turned, flips)
            kept = cast(where(accept, -1, 0), np.int8)
            for site in range(start, stop):
                store(spins, site, load(spins, site) ^ (load(turns, site - start) & kept))
    store(position, 0, at)
    store(position, 1, here)
    store(position, 2, flips)


@inlined
def part_of(whole: int, parts: int) -> Any:
    """Narrow division is quicker."""
    return np.int64(np.uint32(whole) // np.uint32(parts))


@inlined
def _propose(first: int, end: int, k_fall: Any, row_fall: Any, chains: Chains, draws: Draws) -> Any:
    """Note the flips that the plane allows in `turns`. Returns their Δk, Δv and number."""
    spins, _, deltas, turns = chains[:4]
    draw = take_drops(draws, end - first)
    dk, turned, downs = zeros(np.int16), zeros(np.int8), zeros(np.int8)
    for site in range(first, end):
        spin = load(spins, site)
        sign, delta = cast(spin, np.int16) | 1, cast(load(deltas, site), np.int16)
        flip = window(draws.drops, draw) > (delta * k_fall + row_fall) * sign
        dk, draw = where(flip, dk + delta * sign, dk), draw + LANES
        turn = where(flip, zeros(np.int8) - 1, 0)
        turned, downs = turned - turn, downs - (turn & spin)
        store(turns, site - first, turn)
    return cast(dk, np.int32), cast(turned - downs - downs, np.int32), cast(turned, np.int32)


@borrowing
def flip_clusters(
    clusters: SpinClusters,
    least: int,
    layout: Layout,
    rungs: np.ndarray,
    chains: Chains,
    draws: Draws,
) -> None:
    """Try those of at least so many sites. They are fixed, so the Metropolis rule is exact."""
    member_starts, members, edge_starts, edges = clusters
    spins, position = chains[:2]
    at, here = load(position, 0), load(position, 1)
    for cluster in range(len(member_starts) - 1):
        first, end = member_starts[cluster], member_starts[cluster + 1]
        if end - first < least:
            continue
        downs, cut, whole = zeros(np.int32) + (end - first), zeros(np.int32), 0
        for member in range(first, end):
            downs = downs + cast(load(spins, members[member]), np.int32)
        for edge in range(edge_starts[cluster], edge_starts[cluster + 1]):
            apart = load(spins, edges[edge, 0]) ^ load(spins, edges[edge, 1])
            cut, whole = cut + (cast(apart, np.int32) & edges[edge, 2]), whole + edges[edge, 2]
        target = at + (whole - cut - cut + (downs + downs - (end - first)) * layout.stride)
        there = gather(rungs, _cell_or_wall(rungs, layout.shift, target))
        accept = there > here - _drop(draws)
        turned = cast(where(accept, -1, 0), np.int8)
        for member in range(first, end):
            store(spins, members[member], load(spins, members[member]) ^ turned)
        at, here = where(accept, target, at), where(accept, there, here)
    store(position, 0, at)
    store(position, 1, here)


@inlined
def _drop(draws: Draws) -> Any:
    return cast(window(draws.drops, take_drops(draws, 1)), np.int32)


@inlined
def _cell_or_wall(rungs: np.ndarray, shift: int, position: Any) -> Any:
    cell = where(position > 0, position, 0) >> shift
    return where(cell > len(rungs) - 1, len(rungs) - 1, cell)
