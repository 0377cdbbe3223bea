"""Counts the flips that each chain's state allows, by their change of k."""

from typing import Any

import numpy as np

from jdos_dask.kernels.band.tables import Chains, Layout, Tallies, row_of
from jdos_dask.kernels.jit import borrowing, inlined
from jdos_dask.kernels.lanes import LANES, cast, gather, load, prefetch, store, where, zeros

_CACHED_COUNTS = 2**15
_NIBBLE, _BYTE = 15, 120  # the sites that each can count


@borrowing
def tally(
    by_strength: np.ndarray, layout: Layout, chains: Chains, tallies: Tallies, coin: int
) -> None:
    """Add each chain's counts to those of its level. All `deltas` must be fresh.

    A chain past N/2 counts as its mirror image. At N/2 the `coin` decides: folded chains come there
    mostly from one side, and their two kinds of spin differ.
    """
    spins, position, deltas, _, scratch = chains[:5]
    counted, groups, candidates, row_slots, visits, counts, fresh = tallies
    at, last_slot = load(position, 0), len(visits) - 1
    row = row_of(at, layout.stride)
    is_mirrored = row + row + coin > layout.mirror
    slots = gather(row_slots, row) + (at - row * layout.stride >> layout.shift)
    store(scratch, 0, where(slots > last_slot, last_slot, slots))
    # The counting hides the wait for a table that is too large for the cache.
    for lane in range(LANES * (counts.size > _CACHED_COUNTS)):
        prefetch(visits, scratch[0, lane])
        prefetch(counts, scratch[0, lane] * len(counted))
        prefetch(counts, (scratch[0, lane] + 1) * len(counted) - 1)
    # Times this, a site's delta is k with it in the minority less k with it in the majority.
    sign = cast(where(is_mirrored, -1, 1), deltas.dtype)
    for kind in range(len(fresh)):
        store(fresh, kind, zeros(np.int64))
    for group in range(len(groups)):
        a, b, c, d, e = groups[group]
        wanted = sign * counted[a], sign * counted[b], sign * counted[c], sign * counted[d]
        last, end = sign * counted[e], candidates[group, 1]
        for start in range(candidates[group, 0], end, _BYTE):
            in_a = in_b = in_c = in_d = in_e = zeros(np.int8), zeros(np.int8)
            for first in range(start, min(start + _BYTE, end), _NIBBLE):
                of_a = of_b = of_c = of_d = of_e = zeros(np.int8)
                for rank in range(np.uint64(first), np.uint64(min(first + _NIBBLE, end))):
                    site = by_strength[rank]
                    # A spin that is down counts in a byte's low half, one that is up in the high.
                    delta, one = load(deltas, site), (load(spins, site) & _NIBBLE) + 1
                    of_a = where(delta == wanted[0], of_a + one, of_a)
                    of_b = where(delta == wanted[1], of_b + one, of_b)
                    of_c = where(delta == wanted[2], of_c + one, of_c)
                    of_d = where(delta == wanted[3], of_d + one, of_d)
                    of_e = where(delta == last, of_e + one, of_e)
                in_a, in_b, in_c = _carry(in_a, of_a), _carry(in_b, of_b), _carry(in_c, of_c)
                in_d, in_e = _carry(in_d, of_d), _carry(in_e, of_e)
            _keep(fresh, a, in_a, is_mirrored)
            _keep(fresh, b, in_b, is_mirrored)
            _keep(fresh, c, in_c, is_mirrored)
            _keep(fresh, d, in_d, is_mirrored)
            _keep(fresh, e, in_e, is_mirrored)
    for lane in range(LANES):
        visits[np.uint32(scratch[0, lane])] += 1
    for kind in range(np.uint64(len(counted))):
        for lane in range(LANES):
            counts[np.uint32(scratch[0, lane]), kind] += fresh[kind, lane]


@inlined
def _carry(counters: Any, nibbles: Any) -> Any:
    downs, ups = counters
    return downs + (nibbles & _NIBBLE), ups + (nibbles >> 4)


@inlined
def _keep(fresh: np.ndarray, kind: int, counters: Any, is_mirrored: Any) -> None:
    downs, ups = counters
    majors, minors = where(is_mirrored, ups, downs), where(is_mirrored, downs, ups)
    row = kind if kind >= 0 else len(fresh) - 1
    store(fresh, row, load(fresh, row) + cast(majors, np.int64) + (cast(minors, np.int64) << 32))
