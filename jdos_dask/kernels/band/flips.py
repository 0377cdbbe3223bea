"""The moves of a band's chains: single flips, blocks of them, and flips of whole clusters.

All chains try the same sites at once, so a graph's shape costs no branches. Each move takes the
chains' positions, rungs and flips so far, and leaves them up to date.
"""

from typing import Any

import numpy as np

from jdos_dask.kernels.band.draws import (
    MOST_DRAWS,
    RUNGS_PER_NAT,
    Draws,
    take_drops,
    take_normals,
)
from jdos_dask.kernels.band.tables import (
    BONDS_AT_ONCE,
    STEPS_PER_SPREAD,
    Chains,
    Chart,
    Couplings,
    Layout,
    Slopes,
    SpinClusters,
    row_of,
)
from jdos_dask.kernels.jit import borrowing, inlined
from jdos_dask.kernels.lanes import LANES, cast, gather, load, store, where, window, zeros


@borrowing
def find_deltas(
    couplings: Couplings, first: int, end: int, spins: np.ndarray, deltas: np.ndarray
) -> None:
    starts, neighbours, bonds, sums = couplings[:4]
    edge = np.uint64(starts[first])
    for site in range(np.uint64(first), np.uint64(end)):
        up, last = zeros(bonds.dtype), starts[site + np.uint64(1)]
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
            target = at - back + ((cast(load(deltas, site), np.int32) + layout.stride) ^ back)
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
    slopes: Slopes,
    chains: Chains,
    draws: Draws,
) -> None:
    """Try sites of one colour, a block at a time.

    Looking up a weight is most of a single flip's cost. A block's sites flip by the Metropolis rule
    for a plane, which needs no look-up, and one more Metropolis test corrects the whole block. The
    plane must not depend on which way the block goes, so it is that of an anchor: a point drawn
    from a Gaussian round the chain's level, whose density enters the test.
    """
    spins, position, _, turns = chains[:4]
    at, here, flips = load(position, 0), load(position, 1), load(position, 2)
    row, (_, chart, block) = row_of(at, layout.stride), slopes
    x, y = _charted_lanes(chart, row, at - row * layout.stride)
    stop = first
    while stop < end:
        # A short rest would cost as much as a block, so the last two share theirs.
        start, stop = stop, stop + block
        stop = end if stop >= end else min(stop, (start + end + 1) >> 1)
        draw = take_normals(draws, 2)
        off_x, off_y = window(draws.normals, draw), window(draws.normals, draw + LANES)
        k_fall, row_fall = _falls_at(slopes.falls, x + off_x, y + off_y)
        dk, dv, turned = _propose(start, stop, k_fall, row_fall, chains, draws)

        target, new_row = at + dv * layout.stride + dk, row + dv
        there = _rung_or_wall(rungs, layout.shift, target)
        new_x, new_y = _charted_lanes(chart, new_row, target - new_row * layout.stride)
        dx, dy = new_x - x, new_y - y
        # Rounding towards zero keeps the anchor's pull on the way back equal and opposite.
        pull = cast((dx * (off_x - dx * 0.5) + dy * (off_y - dy * 0.5)) * RUNGS_PER_NAT, np.int32)
        paid = cast(k_fall, np.int32) * dk + cast(row_fall, np.int32) * dv
        accept = there > here - _drop(draws) - paid - pull
        at, here = where(accept, target, at), where(accept, there, here)
        row, x, y = where(accept, new_row, row), where(accept, new_x, x), where(accept, new_y, y)
        flips, kept = where(accept, flips + turned, flips), cast(where(accept, -1, 0), np.int8)
        for site in range(start, stop):
            store(spins, site, load(spins, site) ^ (load(turns, site - start) & kept))
    store(position, 0, at)
    store(position, 1, here)
    store(position, 2, flips)


@inlined
def _propose(first: int, end: int, k_fall: Any, row_fall: Any, chains: Chains, draws: Draws) -> Any:
    """Note the flips that the plane allows in `turns`. Returns their Δk, Δv and number."""
    spins, _, deltas, turns = chains[:4]
    draw = take_drops(draws, end - first)
    dk, turned, downs = zeros(np.int16), zeros(np.int8), zeros(np.int8)
    for site in range(first, end):
        spin = load(spins, site)
        sign = cast(spin, np.int16) | 1
        change = cast(load(deltas, site), np.int16) * sign
        flip = window(draws.drops, draw) > change * k_fall + sign * row_fall
        dk, draw = where(flip, dk + change, dk), draw + LANES
        turn = where(flip, zeros(np.int8) - 1, 0)
        turned, downs = turned - turn, downs - (turn & spin)
        store(turns, site - first, turn)
    return cast(dk, np.int32), cast(turned - downs - downs, np.int32), cast(turned, np.int32)


@inlined
def charted(chart: Chart, row: Any, k: Any) -> Any:
    x = (row - chart.middle) * chart.per_row
    narrowing = x * chart.taper
    return x, (k - chart.k0) * chart.per_k / (1.0 - narrowing * narrowing) + chart.y0


@inlined
def _charted_lanes(chart: Chart, row: Any, k: Any) -> Any:
    return charted(chart, cast(row, np.float32), cast(k, np.float32))


@inlined
def _falls_at(falls: np.ndarray, x: Any, y: Any) -> Any:
    """Exactly mirrored about N/2, or chains could not be folded there without a bias."""
    side = where(x > 0, -1, 1)
    i = _within(0 - cast(x * STEPS_PER_SPREAD, np.int32) * side, falls.shape[0] - 1)
    j = _within(cast(y * STEPS_PER_SPREAD, np.int32), falls.shape[1] - 1)
    both = gather(falls, i * falls.shape[1] + j)
    return cast(both, np.int16), cast((both >> 16) * side, np.int16)


@borrowing
def flip_clusters(
    clusters: SpinClusters, layout: Layout, rungs: np.ndarray, chains: Chains, draws: Draws
) -> None:
    """The clusters do not depend on the state, so the plain Metropolis rule is exact for them."""
    member_starts, members, edge_starts, edges = clusters
    spins, position = chains[:2]
    at, here = load(position, 0), load(position, 1)
    for cluster in range(len(member_starts) - 1):
        first, end = member_starts[cluster], member_starts[cluster + 1]
        downs, cut, whole = zeros(np.int32) + (end - first), zeros(np.int32), 0
        for member in range(first, end):
            downs = downs + cast(load(spins, members[member]), np.int32)
        for edge in range(edge_starts[cluster], edge_starts[cluster + 1]):
            apart = load(spins, edges[edge, 0]) ^ load(spins, edges[edge, 1])
            cut, whole = cut + (cast(apart, np.int32) & edges[edge, 2]), whole + edges[edge, 2]
        target = at + (whole - cut - cut + (downs + downs - (end - first)) * layout.stride)
        there = _rung_or_wall(rungs, layout.shift, target)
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
def _rung_or_wall(rungs: np.ndarray, shift: int, position: Any) -> Any:
    return gather(rungs, _within(position, (len(rungs) - 1) << shift) >> shift)


@inlined
def _within(values: Any, last: int) -> Any:
    values = where(values > 0, values, 0)
    return where(values > last, last, values)
