"""Parallel tempering with one bit for a spin, where all couplings have one size and no field acts.

A lane is a rung, and the 32 bits of its word are clones of the system. They share a random number,
but each is given its own part of it, so each clone alone is an exact Metropolis chain.

`bits` is [copy, (site, block), lane]. After the sites come a row that marks the chains on their
way down from the hottest rung, and a row of zeros.
"""

from typing import Any, NamedTuple

import numpy as np

from jdos_dask.kernels.canonical import ENERGY, EXTRAS, MOMENT, PATTERN
from jdos_dask.kernels.jit import inlined, kernel
from jdos_dask.kernels.lane_random import exponential, load_state, save_state, words
from jdos_dask.kernels.lanes import LANES, cast, exchanged, load, store, where, zeros
from jdos_dask.kernels.tallies import Cells, Tallies, tally

CLONES = 32
MOST_NEIGHBOURS = 6
FRACTION_BITS = 23


class Links(NamedTuple):
    """Sites are given by their first rows in `bits`."""

    degrees: np.ndarray
    neighbours: np.ndarray
    """[(site, place), 2]: a site, and -1 if the bond favours unlike spins or else 0. A site fills
    its spare places itself."""
    sums: tuple[np.ndarray, np.ndarray, np.ndarray]
    """For the energy, the moment and the pattern, [term, 3]: two sites and such a sign."""
    strength: float


class Odds(NamedTuple):
    flips: np.ndarray
    """[(cost, block, 3), lane], for flips that cost 2|w| times 0, 1, 2 and so on: a word with a bit
    for each clone that may flip, one with a bit more, and the chance of that one."""
    swaps: np.ndarray
    """[parity, block, lane]: log2 of the odds against handing one broken bond to the next rung.
    It is 0 where a lane is not the hotter one of a pair."""


@kernel
def temper_bits(
    links: Links,
    odds: Odds,
    bits: np.ndarray,
    pace: tuple[int, int, int],
    cells: Cells,
    tallies: Tallies,
    watched: np.ndarray,
    snapshots: np.ndarray,
    seeds: np.ndarray,
) -> None:
    """Run until `snapshots` [copy, (snapshot, clone), watched rung, site] is full.

    `pace` is the sweeps between swaps, the swaps between tallies and the tallies between snapshots.
    """
    n, blocks = len(links.degrees), odds.swaps.shape[1]
    rungs = blocks * LANES
    counts = np.zeros((3, CLONES, blocks + 1, LANES), np.int32)
    planes, masks = np.empty((64, LANES), np.int32), np.empty((blocks, LANES), np.int32)
    for copy in range(len(bits)):
        own, by_rung, parity = bits[copy], bits[copy].reshape(n + 2, rungs), 0
        for first in range(0, snapshots.shape[1], CLONES):
            _turn_over(own, blocks, seeds)
            for step in range(1, pace[1] * pace[2] + 1):
                for _ in range(pace[0]):
                    _sweep(links, odds.flips, own, blocks, seeds)
                is_tallied = step % pace[1] == 0
                for which in range(3 if is_tallied else 1):
                    for block in range(blocks):
                        _count(own, links.sums[which], block, planes, counts[which])
                if is_tallied:
                    _tally(links, by_rung, counts, cells, tallies)
                _swap(own, counts[ENERGY], odds.swaps[parity], parity, masks, seeds)
                parity = 1 - parity
                by_rung[n, 0] = -1
                tallies.passages[0] += by_rung[n, -1] & 1
                by_rung[n, -1] = 0
            for place, rung in enumerate(watched):
                column = by_rung[:n, rung].copy()
                for clone in range(CLONES):
                    into = snapshots[copy, first + clone, place]
                    for site in range(n):
                        into[site] = 2 * (column[site] >> clone & 1) - 1


@kernel
def _sweep(
    links: Links, flips: np.ndarray, bits: np.ndarray, blocks: int, seeds: np.ndarray
) -> None:
    """A flip is free once half of its bonds are broken, so no more are counted."""
    state, degrees, neighbours = load_state(seeds), links.degrees, links.neighbours
    is_narrow = degrees.max() <= 4
    for site in range(len(degrees)):
        degree, first = degrees[site], site * MOST_NEIGHBOURS
        for block in range(blocks):
            state, word = words(state)
            own = load(bits, site * blocks + block)
            odd, pair = _add(
                own ^ _spin(bits, neighbours, first, block),
                own ^ _spin(bits, neighbours, first + 1, block),
                own ^ _spin(bits, neighbours, first + 2, block),
            )
            other_odd = own ^ _spin(bits, neighbours, first + 3, block)
            if is_narrow:
                flipped = pair | (odd & other_odd)
            else:
                other_odd, other_pair = _add(
                    other_odd,
                    own ^ _spin(bits, neighbours, first + 4, block),
                    own ^ _spin(bits, neighbours, first + 5, block),
                )
                two, four = _add(pair, other_pair, odd & other_odd)
                may = (odd ^ other_odd) | _allowed(flips, degree - 4, blocks, block, word)
                flipped = four | (two & may)
            flipped = flipped | (
                (odd | other_odd) & _allowed(flips, degree - 2, blocks, block, word)
            )
            flipped = flipped | _allowed(flips, degree, blocks, block, word)
            # One site in 16 rests, or sweeps in order could fall into a cycle.
            store(bits, site * blocks + block, where((word & 15) == 0, own, own ^ flipped))
    save_state(seeds, state)


@inlined
def _spin(bits: np.ndarray, listed: np.ndarray, entry: int, block: int) -> Any:
    return load(bits, listed[np.uint64(entry), 0] + block) ^ listed[np.uint64(entry), 1]


@inlined
def _allowed(flips: np.ndarray, cost: int, blocks: int, block: int, word: Any) -> Any:
    row, turn = 3 * (max(cost, 0) * blocks + block), (word >> 4) & 31
    is_more = load(flips, row + 2) > (word >> (32 - FRACTION_BITS))
    chosen = where(is_more, load(flips, row + 1), load(flips, row))
    return (chosen << turn) | (chosen >> ((0 - turn) & 31))


@kernel
def _turn_over(bits: np.ndarray, blocks: int, seeds: np.ndarray) -> None:
    """All spins of about half of the clones."""
    state = load_state(seeds)
    for block in range(blocks):
        state, word = words(state)
        for row in range(block, len(bits) - 2 * blocks, blocks):
            store(bits, row, load(bits, row) ^ word)
    save_state(seeds, state)


@kernel
def _count(
    bits: np.ndarray, terms: np.ndarray, block: int, planes: np.ndarray, counts: np.ndarray
) -> None:
    """The broken terms of each clone, by carry-save addition (Harley and Seal).

    There are four terms to a group. Row 2l of `planes` has weight 2^l, and so has row 2l + 1, a
    carry that waits for its partner.
    """
    groups, depth = len(terms) // 4, 2
    while groups >> depth - 2:
        store(planes, 2 * depth, zeros(np.int32))
        depth += 1
    ones = twos = zeros(np.int32)
    for group in range(groups):
        at = 4 * group
        ones, a = _add(ones, _term(bits, terms, at, block), _term(bits, terms, at + 1, block))
        ones, b = _add(ones, _term(bits, terms, at + 2, block), _term(bits, terms, at + 3, block))
        twos, carry = _add(twos, a, b)
        level = 2
        while group >> level - 2 & 1:
            total, carry = _add(load(planes, 2 * level), load(planes, 2 * level + 1), carry)
            store(planes, 2 * level, total)
            level += 1
        store(planes, 2 * level + 1, carry)
    store(planes, 0, ones)
    store(planes, 2, twos)
    carry = zeros(np.int32)
    for level in range(2, depth):
        waiting = load(planes, 2 * level + 1) & -(groups >> level - 2 & 1)
        total, carry = _add(load(planes, 2 * level), waiting, carry)
        store(planes, 2 * level, total)
    flat = counts.reshape(-1, LANES)
    for clone in range(CLONES):
        count = zeros(np.int32)
        for level in range(depth - 1, -1, -1):
            count = count + count + ((load(planes, 2 * level) >> clone) & 1)
        store(flat, clone * counts.shape[1] + block, count)


@inlined
def _term(bits: np.ndarray, terms: np.ndarray, term: int, block: int) -> Any:
    at = np.uint64(term)
    return load(bits, terms[at, 0] + block) ^ load(bits, terms[at, 1] + block) ^ terms[at, 2]


@inlined
def _add(a: Any, b: Any, c: Any) -> tuple[Any, Any]:
    odd = a ^ b
    return odd ^ c, (a & b) | (odd & c)


@kernel
def _tally(
    links: Links, by_rung: np.ndarray, counts: np.ndarray, cells: Cells, tallies: Tallies
) -> None:
    n, blocks, bonds = len(by_rung) - 2, counts.shape[2] - 1, links.degrees.sum() // 2
    rungs, weights = np.arange(blocks * LANES), np.ones(blocks * LANES)
    measures, bins = np.empty((blocks, EXTRAS, LANES)), np.empty((blocks, LANES), np.uint64)
    for clone in range(CLONES):
        for block in range(blocks):
            for lane in range(LANES):
                broken = counts[ENERGY, clone, block, lane]
                measures[block, ENERGY, lane] = links.strength * (2 * broken - bonds)
                measures[block, MOMENT, lane] = 2 * counts[MOMENT, clone, block, lane] - n
                measures[block, PATTERN, lane] = bonds - 2 * counts[PATTERN, clone, block, lane]
        lowest = tally(rungs, measures, weights, cells, tallies, bins)
        for site in range(n if lowest >= 0 else 0):
            tallies.lowest_state[site] = 2 * (by_rung[site, lowest] >> clone & 1) - 1
    for rung in rungs:
        tallies.descents[rung] += by_rung[n, rung] & 1


@kernel
def _swap(
    bits: np.ndarray,
    broken: np.ndarray,
    swaps: np.ndarray,
    parity: int,
    masks: np.ndarray,
    seeds: np.ndarray,
) -> None:
    """Here states change places. Rows that begin one lane later bring the odd pairs together."""
    state, blocks, shifted = load_state(seeds), len(masks), bits.ravel()[parity:]
    counts = broken.ravel()[parity:]
    for block in range(blocks):
        state, draw = exponential(state)
        mask, odds = zeros(np.int32), load(swaps, block)
        for clone in range(CLONES):
            own = load(counts, (CLONES - 1 - clone) * (blocks + 1) + block)
            mask = mask + mask + where(draw > cast(own - exchanged(own), np.float32) * odds, 1, 0)
        mask = where(odds > 0.0, mask, 0)
        store(masks, block, mask | exchanged(mask))
    save_state(seeds, state)
    for first in range(0, len(bits) - blocks, blocks):
        for block in range(blocks):
            own = load(shifted, first + block)
            store(shifted, first + block, own ^ ((own ^ exchanged(own)) & load(masks, block)))


@kernel
def exchange_clone(bits: np.ndarray, clone: int, spins: np.ndarray, chain_at: np.ndarray) -> None:
    """Swap one clone with the chains `spins` [copy, block, site, lane]."""
    n, rungs = spins.shape[2], chain_at.shape[1]
    for copy in range(len(bits)):
        by_rung, flat = bits[copy].reshape(n + 2, rungs), spins[copy].ravel()
        firsts = (chain_at[copy] // LANES * n * LANES + chain_at[copy] % LANES).astype(np.uint64)
        for site in range(n):
            for rung in range(rungs):
                word, at = by_rung[site, rung], firsts[rung] + np.uint64(site * LANES)
                up = word >> clone & 1
                by_rung[site, rung] = word ^ (up ^ (flat[at] > 0)) << clone
                flat[at] = 2 * up - 1
