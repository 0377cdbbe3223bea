"""Counts the flips that each chain's state allows, by their change of k."""

from typing import Any

import numpy as np

from jdos_dask.kernels.band.tables import Chains, Layout, Tallies, row_of
from jdos_dask.kernels.jit import borrowing, inlined
from jdos_dask.kernels.lanes import (
    LANES,
    cast,
    gather,
    halves,
    joined,
    load,
    prefetch,
    scatter_add,
    store,
    where,
    zeros,
)

_CACHED_COUNTS = 2**16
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
    counted, candidates, row_slots, visits, counts = tallies
    at, last_slot, width = load(position, 0), len(visits) - 1, 2 * counted.size
    row = row_of(at, layout.stride)
    is_mirrored = at > ((layout.mirror - coin) // 2 + 1) * layout.stride - 1
    slots = gather(row_slots, row) + (at - row * layout.stride >> layout.shift)
    slots = where(slots > last_slot, last_slot, slots)
    store(scratch, 0, slots)
    # The counting hides the wait for a table that is too large for the cache.
    for lane in range(LANES * (counts.size > _CACHED_COUNTS)):
        prefetch(counts, scratch[0, lane] * width)
        prefetch(counts, (scratch[0, lane] + 1) * width - 1)
    # Times this, a site's delta is k with it in the minority less k with it in the majority.
    sign = cast(where(is_mirrored, -1, 1), deltas.dtype)
    sign, nought = joined(sign, sign), joined(zeros(np.int8), zeros(np.int8))
    for group in range(len(counted)):
        a, b, c, d, e = counted[group]
        wanted, end = (sign * a, sign * b, sign * c, sign * d, sign * e), candidates[group, 1]
        all_a = all_b = all_c = all_d = all_e = zeros(np.int16), zeros(np.int16)
        for start in range(candidates[group, 0], end, 2 * _BYTE):
            in_a = in_b = in_c = in_d = in_e = nought, nought
            for first in range(start, min(start + 2 * _BYTE, end), 2 * _NIBBLE):
                of_a = of_b = of_c = of_d = of_e = nought
                # Two sites at once. One past the candidates is in none of the classes.
                for pair in range(first, min(first + 2 * _NIBBLE, end), 2):
                    i, j = by_strength[np.uint64(pair)], by_strength[np.uint64(pair + 1)]
                    delta = joined(load(deltas, i), load(deltas, j))
                    # A spin that is down counts in a byte's low half, one that is up in the high.
                    one = (joined(load(spins, i), load(spins, j)) & _NIBBLE) + 1
                    of_a = where(delta == wanted[0], of_a + one, of_a)
                    of_b = where(delta == wanted[1], of_b + one, of_b)
                    of_c = where(delta == wanted[2], of_c + one, of_c)
                    of_d = where(delta == wanted[3], of_d + one, of_d)
                    of_e = where(delta == wanted[4], of_e + one, of_e)
                in_a, in_b, in_c = _carry(in_a, of_a), _carry(in_b, of_b), _carry(in_c, of_c)
                in_d, in_e = _carry(in_d, of_d), _carry(in_e, of_e)
            all_a, all_b = _add(all_a, in_a, is_mirrored), _add(all_b, in_b, is_mirrored)
            all_c, all_d = _add(all_c, in_c, is_mirrored), _add(all_d, in_d, is_mirrored)
            all_e = _add(all_e, in_e, is_mirrored)
        scatter_add(counts[:, group], slots, all_a + all_b + all_c + all_d + all_e)
    scatter_add(visits, slots, (zeros(np.int16) + 1,))


@inlined
def _carry(counters: Any, nibbles: Any) -> Any:
    downs, ups = counters
    return downs + (nibbles & _NIBBLE), ups + (nibbles >> 4)


@inlined
def _add(sides: Any, counters: Any, is_mirrored: Any) -> Any:
    """To the counts of the majority spins and of the minority spins."""
    downs, ups = _summed(counters[0]), _summed(counters[1])
    return sides[0] + where(is_mirrored, ups, downs), sides[1] + where(is_mirrored, downs, ups)


@inlined
def _summed(counter: Any) -> Any:
    low, high = halves(counter)
    return cast(low + high, np.int16) & 255
