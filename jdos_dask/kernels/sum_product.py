"""Runs a tree of products and sums over tables, for several models at once in a vector's lanes.

`kind` is a tuple of `semirings` whose every field has one number for each lane: its type selects
the arithmetic. `forward` can keep each term's share of its sum, which is the chance of a site's
state given the sites that are summed after it. `backward` and `draw` need nothing else.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.core.cgutils import alloca_once, for_range
from numba.extending import intrinsic

from jdos_dask.kernels.jit import inlined, kernel
from jdos_dask.kernels.random import uniform
from jdos_dask.kernels.semirings import EXPONENT_OF_ZERO
from jdos_dask.kernels.tracing import Traced, Vectors

OUT, SETTINGS, TERMS, NODE, LEFT, RIGHT, LEFT_STEP, RIGHT_STEP = range(8)
DIGITS, WIDTH, SHARES, LENGTH, LEFT_LENGTH, COLUMNS = range(8, 14)
"""The columns of a step.

Its table starts at the entry OUT, and has LENGTH entries for each of its SETTINGS. Each is the sum
of TERMS products, one for each state of NODE, of the tables at LEFT and RIGHT. A leaf has no terms:
it copies the cells from LEFT on, moved by the two steps times the states of NODE and RIGHT.
"""

_MOST_TABULATED = 1024
_instruction: Any = intrinsic  # callers leave out the first argument, which mypy cannot see


class Program(NamedTuple):
    steps: np.ndarray
    digits: np.ndarray
    """For each step's free sites, the fastest first: the node, and its stride in each factor."""
    n_states: int


@kernel
def forward(
    kind: Any,
    scaled: Any,
    convolves: Any,
    program: Program,
    begin: int,
    end: int,
    cells: np.ndarray,
    tallies: np.ndarray,
    rows: np.ndarray,
    fixed: np.ndarray,
    tables: np.ndarray,
    shares: np.ndarray,
) -> None:
    """Take the steps before `end`, and keep the shares of those from `begin` on.

    `scaled` and `convolves` are True or None, so that what is not needed is not compiled: the
    entries' exponents, and products of polynomials. A lane's model is `cells[rows[lane]]`, and
    `fixed[lane]` has the states of its slice. Entry 0 of `tables` is 1, and the next `n_states` are
    scratch. Shares that are not kept go to the start of `shares`.
    """
    offsets = np.empty((_MOST_TABULATED, 2), np.int64)
    for index in range(end):
        step = program.steps[index]
        if not step[TERMS]:
            _copy_leaf(step, cells, tallies, rows, fixed, tables)
            continue
        out, terms = step[OUT], step[TERMS]
        di, dj, inner = step[LEFT_STEP], step[RIGHT_STEP], _tabulate(program, step, offsets)
        kept, at = (terms - 1, _first_share(program, begin, index)) if index >= begin else (0, 0)
        for first in range(0, step[SETTINGS], inner):
            left, right = _offsets_of(program, step, first)
            if convolves is not None:
                for s in range(inner):
                    i, j = left + offsets[s, 0], right + offsets[s, 1]
                    _convolve(kind, tables, shares, step, (out, i, j))
                    out += step[LENGTH]
            elif terms == 2:  # spelt out, so that the loop over the terms unrolls
                for s in range(inner):
                    i, j = left + offsets[s, 0], right + offsets[s, 1]
                    _sum(kind, scaled, tables, shares, (out, at, i, j, di, dj, 2))
                    out, at = out + 1, at + kept
            else:
                for s in range(inner):
                    i, j = left + offsets[s, 0], right + offsets[s, 1]
                    _sum(kind, scaled, tables, shares, (out, at, i, j, di, dj, terms))
                    out, at = out + 1, at + kept


@kernel
def _convolve(
    kind: Any, tables: np.ndarray, shares: np.ndarray, step: np.ndarray, at: tuple
) -> None:
    """One setting of a step whose tables hold polynomials."""
    (out, left, right), length, size = at, step[LENGTH], step[LEFT_LENGTH]
    for power in range(length):
        low, high = max(0, power - length + size), min(power, size - 1)
        for x in range(step[TERMS]):
            i, j = left + x * step[LEFT_STEP] + low, right + x * step[RIGHT_STEP] + power - low
            _sum(kind, True, tables, shares, (1 + x, 0, i, j, 1, -1, high - low + 1))
        _sum(kind, True, tables, shares, (out + power, 0, 1, 0, 1, 0, step[TERMS]))


@kernel
def backward(
    lanes: tuple,
    program: Program,
    begin: int,
    end: int,
    fixed: np.ndarray,
    shares: np.ndarray,
    chances: np.ndarray,
    marginals: np.ndarray,
) -> None:
    """Hand the chance of each setting down the tree, from step `end` - 1 to `begin`.

    `chances` is laid out as the tables were. `marginals[lane]` gets the chance of each cell.
    """
    offsets, width = np.empty((_MOST_TABULATED, 2), np.int64), len(lanes)
    for index in range(end - 1, begin - 1, -1):
        step = program.steps[index]
        out, terms, di, dj = step[OUT], step[TERMS], step[LEFT_STEP], step[RIGHT_STEP]
        if not terms:
            for lane in range(width):
                cell = _first_cell(step, fixed, lane)
                for s in range(step[SETTINGS]):
                    marginals[lane, cell + s] = chances[(out + s) * width + lane]
            continue
        last = _offsets_of(program, step, step[SETTINGS] - 1)
        chances[step[LEFT] * width : (last[0] + (terms - 1) * di + 1) * width] = 0
        chances[step[RIGHT] * width : (last[1] + (terms - 1) * dj + 1) * width] = 0
        at, inner = _first_share(program, begin, index), _tabulate(program, step, offsets)
        for first in range(0, step[SETTINGS], inner):
            left, right = _offsets_of(program, step, first)
            if terms == 2:
                for s in range(inner):
                    i, j = left + offsets[s, 0], right + offsets[s, 1]
                    _split(lanes, chances, shares, (out, at, i, j, di, dj, 2))
                    out, at = out + 1, at + 1
                continue
            for s in range(inner):
                i, j = left + offsets[s, 0], right + offsets[s, 1]
                _split(lanes, chances, shares, (out, at, i, j, di, dj, terms))
                out, at = out + 1, at + terms - 1


@kernel
def draw(
    program: Program,
    begin: int,
    end: int,
    shares: np.ndarray,
    lane: int,
    states: np.ndarray,
    seed: np.uint64,
) -> None:
    """Fill in `states` [draw, node] for the sites that these steps sum, from `shares[:, lane]`."""
    for state in states:
        for index in range(end - 1, begin - 1, -1):
            step = program.steps[index]
            x = step[TERMS] - 1
            if x > 0:
                setting = 0
                for digit in range(step[DIGITS] + step[WIDTH] - 1, step[DIGITS] - 1, -1):
                    setting = setting * program.n_states + state[program.digits[digit, 0]]
                at = _first_share(program, begin, index) + setting * x - 1
                while x:
                    seed, chance = uniform(seed)
                    if chance < shares[at + x, lane]:
                        break
                    x -= 1
                state[step[NODE]] = x


@kernel
def _copy_leaf(
    step: np.ndarray,
    cells: np.ndarray,
    tallies: np.ndarray,
    rows: np.ndarray,
    fixed: np.ndarray,
    tables: np.ndarray,
) -> None:
    """In a polynomial, a cell is the coefficient of the power that `tallies` gives it."""
    lanes, parts = len(rows), cells.shape[2]
    for lane in range(lanes):
        row, first, at = (
            rows[lane],
            _first_cell(step, fixed, lane),
            step[OUT] * parts * lanes + lane,
        )
        for cell in range(first, first + step[SETTINGS]):
            for power in range(step[LENGTH]):
                for part in range(parts):
                    tables[at + part * lanes] = cells[row, cell, part]
                if power != tallies[cell]:
                    tables[at + lanes] = EXPONENT_OF_ZERO
                at += parts * lanes


@inlined
def _first_cell(step: np.ndarray, fixed: np.ndarray, lane: int) -> int:
    moved = step[LEFT_STEP] * fixed[lane, step[NODE]] + step[RIGHT_STEP] * fixed[lane, step[RIGHT]]
    return step[LEFT] + moved


@inlined
def _first_share(program: Program, begin: int, index: int) -> int:
    return program.n_states + program.steps[index, SHARES] - program.steps[begin, SHARES]


@kernel
def _tabulate(program: Program, step: np.ndarray, offsets: np.ndarray) -> int:
    """Where the first settings lie in the two factors, from their starts. Returns how many."""
    count, offsets[0, 0], offsets[0, 1] = 1, 0, 0
    for digit in range(step[DIGITS], step[DIGITS] + step[WIDTH]):
        if count * program.n_states > len(offsets) or count * count > 64 * step[SETTINGS]:
            break
        for s in range(count, count * program.n_states):
            offsets[s, 0] = offsets[s - count, 0] + program.digits[digit, 1]
            offsets[s, 1] = offsets[s - count, 1] + program.digits[digit, 2]
        count *= program.n_states
    return count


@kernel
def _offsets_of(program: Program, step: np.ndarray, setting: int) -> tuple[int, int]:
    left, right, digit = step[LEFT], step[RIGHT], step[DIGITS]
    while setting:
        setting, x = divmod(setting, program.n_states)
        left, right = left + x * program.digits[digit, 1], right + x * program.digits[digit, 2]
        digit += 1
    return left, right


@_instruction
def _sum(typing: Any, kind: Any, scaled: Any, tables: Any, shares: Any, run: Any) -> Any:
    """Entry `out` = Σ_x entry (i + x di) · entry (j + x dj). Shares of x > 0 go from `at` on."""
    semiring, lanes, is_scaled = kind.instance_class, kind.dtype.count, scaled != types.none
    parts = kind.count - (not is_scaled)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        entries, kept, run = _unpacked(context, builder, signature, args, lanes, parts)
        out, at, i, j, di, dj, terms = run
        room = alloca_once(builder, entries.first.type.pointee, kind.count)
        total, zero, one = Vectors(builder, room, lanes, kind.count), out.type(0), out.type(1)

        def completed(first: Traced, *rest: Traced) -> Any:
            return semiring(first, *[Traced.zero(builder, lanes)] * (not is_scaled), *rest)

        def stored(entry: Any) -> list[Traced]:
            return [entry[0], *entry[1 + (not is_scaled) :]]

        total[zero] = completed(*entries[i]).times(completed(*entries[j]))
        with for_range(builder, terms, one) as loop:
            a, b = (builder.add(k, builder.mul(loop.index, dk)) for k, dk in ((i, di), (j, dj)))
            term = completed(*entries[a]).times(completed(*entries[b]))
            total[zero], share = completed(*stored(total[zero])).plus(term)
            kept[builder.add(at, builder.sub(loop.index, one))] = [share]
        entries[out] = semiring(*total[zero]).normalised() if is_scaled else stored(total[zero])

    return types.void(kind, scaled, tables, shares, run), emit


@_instruction
def _split(typing: Any, lanes: Any, chances: Any, shares: Any, run: Any) -> Any:
    """The reverse of `_sum`: add each term's part of the chance at `out` to its two factors."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        entries, kept, (out, at, i, j, di, dj, terms) = _unpacked(
            context, builder, signature, args, lanes.count, 1
        )
        rest = Vectors(builder, alloca_once(builder, entries.first.type.pointee), lanes.count)
        zero, one = out.type(0), out.type(1)

        def add(x: Any, chance: Any) -> None:
            for k, dk in (i, di), (j, dj):
                entry = builder.add(k, builder.mul(x, dk))
                entries[entry] = [entries[entry][0] + chance]

        rest[zero] = entries[out]
        with for_range(builder, terms, one) as loop:
            x = builder.sub(terms, loop.index)
            (chance,), (share,) = rest[zero], kept[builder.add(at, builder.sub(x, one))]
            add(x, chance * share)
            rest[zero] = [chance * (1 - share)]
        add(zero, rest[zero][0])

    return types.void(lanes, chances, shares, run), emit


def _unpacked(context: Any, builder: Any, signature: Any, args: Any, lanes: int, parts: int) -> Any:
    entries, shares = (
        context.make_array(signature.args[k])(context, builder, args[k]).data for k in (-3, -2)
    )
    run = [builder.extract_value(args[-1], k) for k in range(signature.args[-1].count)]
    return Vectors(builder, entries, lanes, parts), Vectors(builder, shares, lanes), run
