"""Moves of `LANES` chains at once, each at its own temperature, with any couplings and fields.

`spins` is [site, lane], of ±1. `rates` is [1, lane] and holds 2 / (T ln 2), so that a move that
costs the energy 2x has the Boltzmann factor 2^(−rate·x).
"""

from typing import Any, NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from jdos_dask.kernels.jit import inlined, kernel
from jdos_dask.kernels.lane_random import exponential, load_state, save_state, words
from jdos_dask.kernels.lanes import LANES, cast, load, multiply_add, packed, store, where, zeros

ENERGY, MOMENT, PATTERN, EXTRAS = range(4)
"""The rows of `measures`. The pattern is a fixed random sum over the bonds' states.

Sites with more states than two have further rows.
"""
RATE_PER_BETA = 2 / np.log(2)

# A flip that costs nothing is refused one time in ten, or sweeps in order could fall into a cycle.
_HESITATION = 0.15


class Bonds(NamedTuple):
    """H = −Σ w σσ − Σ b σ in compressed rows. A site's earlier neighbours come first.

    A site's sums are taken in the precision of the weights.
    """

    starts: np.ndarray
    earlier_ends: np.ndarray
    neighbours: np.ndarray
    weights: np.ndarray
    fields: np.ndarray
    pattern: np.ndarray


@inlined
def local_field(bonds: Bonds, spins: np.ndarray, site: int) -> Any:
    field = zeros(bonds.weights.dtype) + bonds.fields[site]
    for entry in range(bonds.starts[site], bonds.starts[site + 1]):
        other = cast(load(spins, bonds.neighbours[entry]), bonds.weights.dtype)
        field = multiply_add(other, bonds.weights[entry], field)
    return field


@inlined
def accepts(cost: Any, rate: Any, draw: Any) -> Any:
    """Metropolis's rule for the factor 2^(−rate·cost), given an `exponential` draw."""
    return draw > multiply_add(where(cost > 0.0, cost, 0.0), rate, _HESITATION)


@kernel
def sweep(
    bonds: Bonds,
    spins: np.ndarray,
    rates: np.ndarray,
    count: int,
    seeds: np.ndarray,
    measures: np.ndarray,
) -> None:
    """Metropolis sweeps, which keep the energy and the moment up to date."""
    state, rate, real = load_state(seeds), load(rates, 0), bonds.weights.dtype
    gained, moment = zeros(real), zeros(np.int32)
    for _ in range(count):
        moment = zeros(np.int32)
        for site in range(len(spins)):
            spin = cast(load(spins, site), np.int32)
            cost = local_field(bonds, spins, site) * cast(spin, real)
            state, draw = exponential(state)
            flips = accepts(cast(cost, np.float32), rate, draw)
            spin = where(flips, 0 - spin, spin)
            store(spins, site, spin)
            gained = where(flips, gained + cost, gained)
            moment = moment + spin
    save_state(seeds, state)
    store(measures, ENERGY, load(measures, ENERGY) + cast(gained, np.float64) * 2.0)
    store(measures, MOMENT, moment)


@kernel
def measure(bonds: Bonds, spins: np.ndarray, measures: np.ndarray) -> None:
    """Compute `measures` afresh. The sites' energies are added in double precision."""
    starts, ends, real = bonds.starts, bonds.earlier_ends, bonds.weights.dtype
    energy, moment, pattern = zeros(np.float64), zeros(real), zeros(real)
    for site in range(len(spins)):
        field, mark = zeros(real) + bonds.fields[site], zeros(real)
        for entry in range(starts[site], ends[site]):
            other = cast(load(spins, bonds.neighbours[entry]), real)
            field = multiply_add(other, bonds.weights[entry], field)
            mark = multiply_add(other, bonds.pattern[entry], mark)
        spin = cast(load(spins, site), real)
        energy = energy - cast(field * spin, np.float64)
        moment, pattern = moment + spin, multiply_add(mark, spin, pattern)
    store(measures, ENERGY, energy)
    store(measures, MOMENT, moment)
    store(measures, PATTERN, pattern)


@kernel
def flip_clusters(
    bonds: Bonds,
    spins: np.ndarray,
    rates: np.ndarray,
    seeds: np.ndarray,
    parents: np.ndarray,
    clashes: np.ndarray,
    signs: np.ndarray,
) -> None:
    """A Swendsen-Wang step. Fields are bonds to a ghost spin, whose cluster stays as it is.

    `parents` and `signs` are [1 + site, lane], with the ghost in row 0, and `parents` holds flat
    indices into itself. `clashes` has room for three words for each edge and one more.
    """
    join_clusters(bonds, spins, rates, seeds, parents, clashes, 0, 0)
    state = load_state(seeds)
    signs[0] = 1
    for row in range(1, len(signs)):
        state, word = words(state)
        store(signs, row, where(word > -1, 1, -1))
    save_state(seeds, state)
    spread_marks(parents, signs)
    for site in range(len(spins)):
        store(spins, site, load(spins, site) * load(signs, site + 1))


@inlined
def spread_marks(parents: np.ndarray, marks: np.ndarray) -> None:
    """From the roots. A parent comes before its child, so one pass does it."""
    parent, mark = parents.ravel(), marks.ravel()
    for cell in range(len(mark)):
        mark[cell] = mark[np.uint32(parent[cell])]


@inlined
def join_clusters(
    bonds: Bonds,
    spins: np.ndarray,
    rates: np.ndarray,
    seeds: np.ndarray,
    parents: np.ndarray,
    clashes: np.ndarray,
    q: int,
    mirror: int,
) -> None:
    """Freeze bonds against a flip or, if there are `q` Potts states, against their reflection.

    Each site hangs on the tree of its first frozen bond, in all lanes at once. That leaves the slow
    union-find only the few bonds that join two trees.
    """
    starts, ends, neighbours = bonds.starts, bonds.earlier_ends, bonds.neighbours
    state, rate, count = load_state(seeds), load(rates, 0), 0
    for lane in range(LANES):
        parents[0, lane] = lane
    ghost = load(parents, 0)
    for site in range(len(spins)):
        own = tree = ghost + LANES * (site + 1)
        spin = load(spins, site)
        pull, image = rate * 0.5 if q else rate * cast(spin, np.float32), reflected(spin, q, mirror)
        if bonds.fields[site] != 0:
            state, draw = exponential(state)
            hold = _hold(q, spin, image, zeros(np.int8) + (0 if q else 1))
            tree = where(pull * hold * bonds.fields[site] > draw, ghost, own)
        for entry in range(starts[site], ends[site]):
            other = neighbours[entry]
            state, draw = exponential(state)
            frozen = pull * _hold(q, spin, image, load(spins, other)) * bonds.weights[entry] > draw
            other_tree = load(parents, other + 1)
            tree = where(frozen & (tree == own), other_tree, tree)
            lanes = packed(frozen & (tree != other_tree))
            clashes[count, 0], clashes[count, 1] = LANES * (site + 1), LANES * (other + 1)
            clashes[count, 2] = lanes
            count += lanes != 0
        store(parents, site + 1, tree)
    save_state(seeds, state)
    parent = parents.ravel()
    for clash in range(count):
        lanes = clashes[clash, 2]
        while lanes:
            first = np.uint32(trailing_zeros(lanes))  # type: ignore[call-arg]
            lanes &= lanes - np.uint32(1)
            join_trees(parent, clashes[clash, 0] + first, clashes[clash, 1] + first)


@inlined
def reflected(states: Any, q: int, mirror: int) -> Any:
    """A `mirror` of −2q gives no state at all."""
    return where(states > mirror, mirror + q - states, mirror - states)


@inlined
def _hold(q: int, own: Any, image: Any, other: Any) -> Any:
    """The neighbour's factor in what a bond loses if its site turns alone."""
    if q:
        none = zeros(np.int8)
        other = where(other == own, none + 1, none) - where(other == image, none + 1, none)
    return cast(other, np.float32)


@inlined
def join_trees(parent: np.ndarray, first: int, second: int) -> None:
    """The earlier root stays one, so a parent always comes before its child."""
    a, b = _root(parent, first), _root(parent, second)
    parent[np.uint32(max(a, b))] = min(a, b)


@inlined
def _root(parent: np.ndarray, cell: int) -> np.int32:
    node = np.uint32(parent[np.uint32(cell)])
    above = np.uint32(parent[node])
    while True:  # two steps at a time, as a mispredicted branch costs more than a load
        top = np.uint32(parent[above])
        parent[node] = top
        if top == above:
            return np.int32(top)
        node, above = top, np.uint32(parent[top])
