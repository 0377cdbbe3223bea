"""The moves of `canonical` for sites with more than two states, under flat-histogram weights.

`spins` holds 2s for spin-S, and the state's number for Potts. A rung samples exp(−βH − B(X)),
where the bias B is a table over bins of one of the `measures`, X.
"""

from typing import Any, NamedTuple

import numpy as np

from jdos_dask.kernels.canonical import (
    ENERGY,
    EXTRAS,
    MOMENT,
    PATTERN,
    Bonds,
    flip_clusters,
    join_clusters,
    local_field,
    measure,
    reflected,
    spread_marks,
)
from jdos_dask.kernels.jit import inlined, kernel
from jdos_dask.kernels.lane_random import exponential, load_state, minus_log2, save_state, words
from jdos_dask.kernels.lanes import (
    LANES,
    cast,
    floats_of,
    gather,
    load,
    multiply_add,
    store,
    where,
    zeros,
)

_MOST_COPIED = 32


class Sites(NamedTuple):
    n_states: int
    is_potts: bool
    attracts: bool
    """Whether no coupling or field is negative."""
    anisotropy: float
    coordinate: int
    """The row of `measures` that is X."""
    origin: float
    bins_per_unit: float
    is_biased: bool
    biases: np.ndarray
    """[rung, bin]: B / ln 2, in single precision."""
    visits: np.ndarray
    """[rung, bin, 2]: the number of tallies, and the sum of their energies."""


@kernel
def sweep_states(
    bonds: Bonds,
    sites: Sites,
    spins: np.ndarray,
    rates: np.ndarray,
    rungs: np.ndarray,
    count: int,
    seeds: np.ndarray,
    measures: np.ndarray,
) -> None:
    """Metropolis-Hastings sweeps, which keep all but the pattern up to date."""
    state, rate, real = load_state(seeds), load(rates, 0) * 0.5, bonds.weights.dtype
    table, firsts = sites.biases.ravel().view(np.int32), load(rungs, 0) * sites.biases.shape[1]
    place, gained = _places(sites, measures), zeros(real)
    bias = floats_of(gather(table, firsts + cast(place, np.int32)))
    for _ in range(count):
        for site in range(len(spins)):
            old = load(spins, site)
            if sites.is_potts:
                state, new, cost, odds = _offer_state(bonds, sites, spins, site, state)
                moved = cast(cost, np.float32)
            else:
                state, new, cost, squares = _offer_spin(bonds, sites, spins, site, state)
                moved = cast(cost, np.float32) if sites.coordinate == ENERGY else squares
                odds = zeros(np.float32) + 1.0
            price, next_place, next_bias = cast(cost, np.float32) * rate, place, bias
            if sites.is_biased:
                next_place = multiply_add(moved, sites.bins_per_unit, place)
                next_bias = floats_of(gather(table, firsts + cast(next_place, np.int32)))
                price = price + (next_bias - bias)
            state, word = words(state)
            # One site in 32 rests, or sweeps of two states could fall into a cycle.
            draw = minus_log2(cast((word >> 1) | 1, np.float32) * odds)
            taken = (draw > price) & ((word & 31) != 0)
            store(spins, site, where(taken, new, old))
            gained = where(taken, gained + cost, gained)
            place, bias = where(taken, next_place, place), where(taken, next_bias, bias)
    save_state(seeds, state)
    store(measures, ENERGY, load(measures, ENERGY) + cast(gained, np.float64))
    _count_states(sites, spins, measures)


@inlined
def _offer_spin(bonds: Bonds, sites: Sites, spins: np.ndarray, site: int, state: Any) -> Any:
    """Any other value, or as often a next one. Returns the changes of H and of Σs² too."""
    q, real, old = sites.n_states, bonds.weights.dtype, cast(load(spins, site), np.int32)
    state, word = words(state)
    near = where((word & 16) == 0, 1, q - 1)
    new = old + (where((word & 32) == 0, near, _below(word, q - 1) + 1) << 1)
    new = where(new > q - 1, new - 2 * q, new)
    change = cast(new - old, real)
    squares = change * cast(new + old, real) * 0.25
    cost = squares * sites.anisotropy - change * local_field(bonds, spins, site)
    return state, cast(new, np.int8), cost, cast(squares, np.float32)


@inlined
def _offer_state(bonds: Bonds, sites: Sites, spins: np.ndarray, site: int, state: Any) -> Any:
    """A neighbour's Potts state if that differs, and else any other.

    Returns the change of H too, and the chance of this offer over that of the way back.
    """
    q, real, old = sites.n_states, bonds.weights.dtype, load(spins, site)
    first, end = np.int64(bonds.starts[site]), np.int64(bonds.starts[site + 1])
    copied = min(int(end - first), _MOST_COPIED) if sites.attracts else 0
    free = copied // 2 + 1
    state, word = words(state)
    pick, new = cast(_below(word, copied + free), np.int8), old
    for k in range(copied):
        new = where(pick == k, load(spins, bonds.neighbours[np.uint64(first + k)]), new)
    state, word = words(state)
    other = old + cast(_below(word, q - 1) + 1, np.int8)
    new = where(new == old, where(other > q - 1, other - q, other), new)
    none = like_old = like_new = zeros(np.int8)
    one = none + 1
    cost = cast(where(old == 0, one, none) - where(new == 0, one, none), real) * bonds.fields[site]
    for k in range(end - first):
        entry = np.uint64(first + k)
        near = load(spins, bonds.neighbours[entry])
        was, becomes = where(near == old, one, none), where(near == new, one, none)
        cost = multiply_add(cast(was - becomes, real), bonds.weights[entry], cost)
        if k < copied:
            like_old, like_new = like_old + was, like_new + becomes
    there = multiply_add(cast(like_new, np.float32), q - 1, cast(like_old + free, np.float32))
    back = multiply_add(cast(like_old, np.float32), q - 1, cast(like_new + free, np.float32))
    return state, new, cost, there / back


@inlined
def _below(word: Any, count: int) -> Any:
    """Even to one part in 2^25 / count, which is below 64."""
    return ((word >> 7) * count) >> 25


@inlined
def _places(sites: Sites, measures: np.ndarray) -> Any:
    return cast((load(measures, sites.coordinate) - sites.origin) * sites.bins_per_unit, np.float32)


@kernel
def _count_states(sites: Sites, spins: np.ndarray, measures: np.ndarray) -> None:
    """The moment, and after it Σs², or the first, second and fourth powers of Potts's N |m|."""
    q, n, none = sites.n_states, len(spins), zeros(np.int8)
    moment = squares = most = zeros(np.int32)
    for a in range(q):
        code, count = a if sites.is_potts else 2 * a - (q - 1), zeros(np.int32)
        for first in range(0, n, 127):
            part = none
            for site in range(first, min(first + 127, n)):
                part = where(load(spins, site) == code, part + 1, part)
            count = count + cast(part, np.int32)
        moment = moment + count * (2 * (a == 0) if sites.is_potts else code)
        squares, most = squares + count * (code * code), where(count > most, count, most)
    store(measures, MOMENT, moment - n * sites.is_potts)
    if sites.is_potts:
        size = cast(most * q - n, np.float64) * (1 / (q - 1))
        store(measures, EXTRAS, size)
        store(measures, EXTRAS + 1, size * size)
        store(measures, EXTRAS + 2, size * size * size * size)
    else:
        store(measures, EXTRAS, cast(squares, np.float64) * 0.25)


@kernel
def measure_states(bonds: Bonds, sites: Sites, spins: np.ndarray, measures: np.ndarray) -> None:
    """Compute `measures` afresh."""
    _count_states(sites, spins, measures)
    if not sites.is_potts:
        measure(bonds, spins, measures)
        store(measures, ENERGY, load(measures, ENERGY) + load(measures, EXTRAS) * sites.anisotropy)
        return
    energy, none = zeros(np.float64), zeros(bonds.weights.dtype)
    pattern = none
    for site in range(len(spins)):
        own = load(spins, site)
        gain = where(own == 0, none + bonds.fields[site], none)
        for entry in range(bonds.starts[site], bonds.earlier_ends[site]):
            is_like = load(spins, bonds.neighbours[entry]) == own
            gain = where(is_like, gain + bonds.weights[entry], gain)
            pattern = where(is_like, pattern + bonds.pattern[entry], pattern)
        energy = energy - cast(gain, np.float64)
    store(measures, ENERGY, energy)
    store(measures, PATTERN, pattern)


@kernel
def turn_clusters(
    bonds: Bonds,
    sites: Sites,
    spins: np.ndarray,
    rates: np.ndarray,
    rungs: np.ndarray,
    seeds: np.ndarray,
    parents: np.ndarray,
    clashes: np.ndarray,
    marks: np.ndarray,
    measures: np.ndarray,
) -> None:
    """A Swendsen-Wang step, which for spin-S turns signs. It is offered to the bias as a whole."""
    before, place = spins.copy() if sites.is_biased else spins, _places(sites, measures)
    measured = measures.copy()
    if sites.is_potts:
        _turn_potts(bonds, sites, spins, rates, seeds, parents, clashes, marks)
    else:
        flip_clusters(bonds, spins, rates, seeds, parents, clashes, marks)
    measure_states(bonds, sites, spins, measures)
    if not sites.is_biased:
        return
    table, firsts = sites.biases.ravel().view(np.int32), load(rungs, 0) * sites.biases.shape[1]
    price = floats_of(gather(table, firsts + cast(_places(sites, measures), np.int32)))
    state, draw = exponential(load_state(seeds))
    taken = draw > price - floats_of(gather(table, firsts + cast(place, np.int32))) - 1e-6
    save_state(seeds, state)
    for site in range(len(spins)):
        store(spins, site, where(taken, load(spins, site), load(before, site)))
    for row in range(len(measures)):
        store(measures, row, where(taken, load(measures, row), load(measured, row)))


@kernel
def _turn_potts(
    bonds: Bonds,
    sites: Sites,
    spins: np.ndarray,
    rates: np.ndarray,
    seeds: np.ndarray,
    parents: np.ndarray,
    clashes: np.ndarray,
    marks: np.ndarray,
) -> None:
    """A ferromagnet's clusters take any state. Others are reflected or not (Wolff's embedding)."""
    q = sites.n_states
    state, word = words(load_state(seeds))
    save_state(seeds, state)
    store(marks, 0, _below(word, q))
    mirror = -2 * q if sites.attracts else marks[0, 0]
    join_clusters(bonds, spins, rates, seeds, parents, clashes, q, mirror)
    state = load_state(seeds)
    marks[0] = 0
    for row in range(1, len(marks)):
        state, word = words(state)
        store(marks, row, _below(word, q if sites.attracts else 2))
    save_state(seeds, state)
    spread_marks(parents, marks)
    for site in range(len(spins)):
        own, mark = load(spins, site), load(marks, site + 1)
        if sites.attracts:
            store(spins, site, where(own + mark > q - 1, own + mark - q, own + mark))
        else:
            store(spins, site, where(mark == 0, own, reflected(own, q, mirror)))


@kernel
def weigh_rungs(
    sites: Sites, chain_at: np.ndarray, measures: np.ndarray, weights: np.ndarray, odds: np.ndarray
) -> None:
    """Count the visits. Fill in the weight that takes each rung's bias out of its tallies, and
    what the biases add to ln of the odds of its swap with the next."""
    last, biases = 0, sites.biases
    for rung, chain in enumerate(chain_at):
        own, lane = measures[chain // LANES], chain % LANES
        bin = int(np.float32((own[sites.coordinate, lane] - sites.origin) * sites.bins_per_unit))
        sites.visits[rung, bin, 0] += 1
        sites.visits[rung, bin, 1] += own[ENERGY, lane]
        if sites.is_biased:
            weights[rung] = 2.0 ** biases[rung, bin]
            if rung:
                kept = biases[rung - 1, last] + biases[rung, bin]
                odds[rung - 1] = np.log(2) * (kept - biases[rung - 1, bin] - biases[rung, last])
        last = bin
