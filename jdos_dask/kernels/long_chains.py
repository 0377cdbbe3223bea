"""The moves of `canonical` for graphs that outgrow the caches.

`spins` has one word for each site, with a bit for each lane that is set where the spin is down.
The weights and fields of `Bonds` may be small integers, which fill fewer registers.
"""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.cpython.unsafe.numbers import trailing_zeros
from numba.extending import intrinsic

from jdos_dask.kernels.canonical import ENERGY, MOMENT, PATTERN, RATE_PER_BETA, Bonds, join_trees
from jdos_dask.kernels.jit import inlined, kernel
from jdos_dask.kernels.lane_random import exponential_of, lane_seeds, load_state, words
from jdos_dask.kernels.lanes import (
    LANES,
    Lanes,
    cast,
    gather,
    load,
    multiply_add,
    packed,
    prefetch,
    store,
    where,
    zeros,
)
from jdos_dask.kernels.random import bits, seed_from

GROUPS = 256
"""The clusters are dealt into so many, by the highest byte of their labels."""

_instruction: Any = intrinsic  # callers leave out the first argument, which mypy cannot see
_LANE = np.arange(LANES, dtype=np.int32)
_HESITATION = 0.15  # as in `canonical`
_STRETCH = 96  # sites whose draws fit the first cache, and whose count fits a byte
_AHEAD = 24
_CLASHES = 2048


class Draws(NamedTuple):
    """The randomness of one call.

    The lanes share a random word for each decision, and each multiplies it by an odd number of its
    own. So every lane's draws are exactly uniform, and those of two lanes all but uncorrelated.
    """

    seed: np.uint64
    multipliers: np.ndarray
    lane_seeds: np.ndarray

    @classmethod
    def of(cls, rng: np.random.Generator) -> "Draws":
        return cls(seed_from(rng), lane_seeds(rng) | 1, lane_seeds(rng))


class Odds(NamedTuple):
    """How to draw energies that pass x ≥ 0 with the chance exp(−2βx), in the weights' type."""

    values: np.ndarray
    limits: np.ndarray
    """[value, lane]: a word below this gives at least that value. If there are none, then"""
    line: np.ndarray
    """[3, lane]: the scale, offset and ceiling of an exponential draw."""

    @classmethod
    def of(cls, betas: np.ndarray, levels: np.ndarray, for_flips: bool) -> "Odds":
        """`levels` are all the x that can occur, if they are few.

        A flip needs an energy above its cost, and a bond is left open by one that equals its own.
        """
        rates, is_whole = np.maximum(RATE_PER_BETA * betas, 1e-30), levels.dtype.kind == "i"
        hesitation, above = _HESITATION * for_flips, int(for_flips and is_whole)
        chances = np.exp2(-np.outer(levels, rates) - hesitation)
        limits = np.minimum(np.rint(chances * 2**32), 2**32 - 1) - 2**31
        most = np.full(LANES, np.iinfo(levels.dtype).max if is_whole else np.inf)
        line = np.array([1 / rates, above - hesitation / rates, most], np.float32)
        return cls(levels + above, limits.astype(np.int32), line)


@_instruction
def _unpacked(typing: Any, word: Any) -> Any:
    """The reverse of `packed`."""
    mask = ir.VectorType(ir.IntType(1), LANES)
    return Lanes(types.boolean)(types.uint32), lambda _, b, __, args: b.bitcast(args[0], mask)


@_instruction
def _truncated(typing: Any, floats: Any, kind: Any) -> Any:
    """`cast`, which here also makes integers of floats."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = context.get_value_type(signature.return_type)
        convert = builder.fptosi if isinstance(kind.dtype, types.Integer) else builder.fpext
        return args[0] if vector == args[0].type else convert(args[0], vector)

    return Lanes(kind.dtype)(floats, kind), emit


@inlined
def _signed(word: int, values: Any) -> Any:
    """Negated in the lanes whose bit is set."""
    return where(_unpacked(word), 0 - values, values)


@kernel
def _draw_energies(state: np.uint64, draws: Draws, odds: Odds, into: np.ndarray) -> np.uint64:
    shared, multipliers = np.empty(_STRETCH, np.int32), load(draws.multipliers, 0)
    for row in range(_STRETCH):
        state, shared[row] = bits(state)
    if len(odds.values):
        into[:] = 0
        for level, value in enumerate(odds.values):
            limit = load(odds.limits, level)
            for row in range(_STRETCH):
                store(into, row, where(limit > multipliers * shared[row], value, load(into, row)))
        return state
    scale, offset, most = load(odds.line, 0), load(odds.line, 1), load(odds.line, 2)
    for row in range(_STRETCH):
        energy = multiply_add(exponential_of(multipliers * shared[row]), scale, offset)
        energy = where(energy > 0.0, energy, 0.0)
        store(into, row, _truncated(where(most > energy, energy, most), into.dtype))
    return state


@inlined
def _sum_of_rows(rows: np.ndarray, count: int, wide: Any) -> Any:
    total = zeros(wide)
    for row in range(count):
        total = total + cast(load(rows, row), wide)
    return cast(total, np.float64)


@kernel
def _moment(spins: np.ndarray, into: np.ndarray) -> None:
    total = zeros(np.int32)
    for first in range(0, len(spins), _STRETCH):
        part = zeros(np.int8)
        for word in spins[first : first + _STRETCH]:
            part = part + _signed(word, zeros(np.int8) + 1)
        total = total + cast(part, np.int32)
    store(into, MOMENT, total)


@kernel
def sweep(
    bonds: Bonds, spins: np.ndarray, odds: Odds, draws: Draws, series: np.ndarray, wide: Any
) -> None:
    """Metropolis sweeps. `series` is [sweep, 2, lane], for the rise in energy and the moment.

    `wide` is the type in which the energies of a stretch of sites are added.
    """
    starts, _, neighbours, weights, _, _ = bonds
    kind = weights.dtype
    state, energies = draws.seed, np.empty((_STRETCH, LANES), kind)
    for measures in series:
        measures[ENERGY] = 0
        for first in range(0, len(spins), _STRETCH):
            state = _draw_energies(state, draws, odds, energies)
            count = min(_STRETCH, len(spins) - first)
            for row in range(count):
                site = np.uint32(first + row)
                field = zeros(kind) + bonds.fields[site]
                for entry in range(starts[site], starts[site + 1]):
                    field = field + _signed(spins[neighbours[entry]], zeros(kind) + weights[entry])
                cost = _signed(spins[site], field)
                flips = load(energies, row) > where(cost > 0, cost, 0)
                store(energies, row, where(flips, cost, 0))
                spins[site] ^= packed(flips)
            risen = _sum_of_rows(energies, count, wide) * 2.0
            store(measures, ENERGY, load(measures, ENERGY) + risen)
        _moment(spins, measures)


@kernel
def measure(bonds: Bonds, spins: np.ndarray, measures: np.ndarray, wide: Any) -> None:
    """As `canonical.measure`."""
    kind = bonds.weights.dtype
    bindings, marks = np.empty((2, _STRETCH, LANES), kind)
    measures[:] = 0
    for first in range(0, len(spins), _STRETCH):
        count = min(_STRETCH, len(spins) - first)
        for row in range(count):
            site = np.uint32(first + row)
            field, mark = zeros(kind) + bonds.fields[site], zeros(kind)
            for entry in range(bonds.starts[site], bonds.earlier_ends[site]):
                other = spins[bonds.neighbours[entry]]
                field = field + _signed(other, zeros(kind) + bonds.weights[entry])
                mark = mark + _signed(other, zeros(kind) + bonds.pattern[entry])
            store(bindings, row, _signed(spins[site], field))
            store(marks, row, _signed(spins[site], mark))
        store(measures, ENERGY, load(measures, ENERGY) - _sum_of_rows(bindings, count, wide))
        store(measures, PATTERN, load(measures, PATTERN) + _sum_of_rows(marks, count, wide))
    _moment(spins, measures)


@kernel
def grow_clusters(
    bonds: Bonds, spins: np.ndarray, odds: Odds, draws: Draws, parents: np.ndarray
) -> None:
    """Swendsen and Wang's clusters, as trees in `parents` [1 + site, lane]. Row 0 is the ghost.

    Each site hangs on the tree of its first frozen bond, and its other bonds join trees.
    """
    starts, ends, neighbours, weights, fields, _ = bonds
    kind = weights.dtype
    state, energies, used = draws.seed, np.empty((_STRETCH, LANES), kind), _STRETCH
    parent, ghost, last = parents.ravel(), load(_LANE, 0), len(spins) - 1
    trees, count = np.empty((2, LANES), np.int32), np.uint64(0)
    clashes = np.zeros((_CLASHES + LANES + _AHEAD, 2), np.uint32)
    store(parents, 0, ghost)
    for site in range(np.uint32(len(spins))):
        coming = np.uint32(min(site + _AHEAD // 2, last))
        for entry in range(starts[coming], ends[coming]):
            prefetch(parent, LANES * (neighbours[entry] + 1))
            prefetch(parent, LANES * (neighbours[entry] + 1) + LANES // 2)
        tree, hung = ghost + LANES * (site + 1), np.uint32(0)
        # A field is a bond to the ghost, and comes first.
        for entry in range(np.int64(starts[site]) - (fields[site] != 0), ends[site]):
            row, unlike, weight = np.uint32(0), spins[site], fields[site]
            if entry >= starts[site]:
                other, weight = neighbours[np.uint32(entry)], weights[np.uint32(entry)]
                row, unlike = np.uint32(other + 1), unlike ^ spins[other]
            if used == _STRETCH:
                state, used = _draw_energies(state, draws, odds, energies), 0
            frozen = packed(_signed(unlike, zeros(kind) + weight) > load(energies, used))
            other_tree = load(parents, row)
            tree = where(_unpacked(frozen & ~hung), other_tree, tree)
            lanes = frozen & hung
            used, hung = used + 1, hung | frozen
            if not lanes:
                continue
            lanes &= packed(tree != other_tree)
            store(trees, 0, tree)
            store(trees, 1, other_tree)
            while lanes:
                lane = np.uint32(trailing_zeros(lanes))  # type: ignore[call-arg]
                lanes &= lanes - np.uint32(1)
                clashes[count, 0], clashes[count, 1] = trees[0, lane], trees[1, lane]
                count += np.uint64(1)
            if count >= _CLASHES:
                _join_all(parent, clashes, count)
                count = np.uint64(0)
        store(parents, site + 1, tree)
    _join_all(parent, clashes, count)


@kernel
def _join_all(parent: np.ndarray, clashes: np.ndarray, count: int) -> None:
    """The clashes past the count are old, and harmless to load."""
    far, near = clashes[_AHEAD:], clashes[_AHEAD // 2 :]
    for clash in range(count):
        for end in range(2):
            prefetch(parent, far[clash, end])
            prefetch(parent, parent[near[clash, end]])
        join_trees(parent, clashes[clash, 0], clashes[clash, 1])


@kernel
def flip_clusters(spins: np.ndarray, draws: Draws, parents: np.ndarray) -> None:
    """Give each cluster a random label in place of its `parents`, and flip it by one bit of that.

    The ghost's label is 0. A parent comes before its child, so one pass spreads the labels.
    """
    labels, state, lane = parents.ravel(), load_state(draws.lane_seeds), load(_LANE, 0)
    parents[0] = 0
    for site in range(len(spins)):
        state, fresh = words(state)
        parent = load(parents, site + 1)
        label = where(parent == lane + LANES * (site + 1), fresh, gather(labels, parent))
        store(parents, site + 1, label)
        spins[site] ^= packed((label & 2**23) != 0)


@kernel
def group_moments(spins: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Σσ of each [group, lane], from the labels of `flip_clusters`. The ghost is in group 0."""
    moments, terms = np.zeros((GROUPS, LANES), np.int32), np.empty((2, LANES), np.int32)
    totals, lane = moments.ravel(), load(_LANE, 0)
    for site in range(len(spins)):
        store(terms, 0, (load(labels, site + 1) >> 24) * LANES + lane)
        store(terms, 1, _signed(spins[site], zeros(np.int32) + 1))
        for each in range(LANES):
            totals[np.uint32(terms[0, each])] += terms[1, each]
    return moments
