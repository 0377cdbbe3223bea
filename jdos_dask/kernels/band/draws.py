"""The random numbers of a band's chains, for the price of one load.

Any weights are valid, so they are rounded down to a fine ladder, and the Metropolis rule compares
integers. The draws lie in a pool, which the lanes read `LANES` times, each time one place further
on. No chain meets a number twice, so each is exact. Only replicas need to be independent.
"""

from typing import Any, NamedTuple

import numpy as np

from jdos_dask.kernels.jit import borrowing, inlined, kernel
from jdos_dask.kernels.lane_random import lane_seeds, load_state, save_state, words
from jdos_dask.kernels.lanes import LANES, aligned, bits_of, cast, floats_of, root, store, where

RUNGS_PER_BIT = 256
RUNGS_PER_NAT = np.float32(RUNGS_PER_BIT / np.log(2))
MOST_DRAWS = 120
"""That a lane may take at once. So many flips also fit in a byte."""

_WALL = np.float32(-(2**30))
_DROP_ROWS, _NORMAL_ROWS = 280, 64
_HALVINGS = 4
_SMALL_ANGLE = 2 * np.pi / 2 ** (32 + _HALVINGS)


class Draws(NamedTuple):
    drops: np.ndarray
    """Numbers of rungs, which exceed d with the chance of a fall of d rungs, for any d from 0."""
    normals: np.ndarray
    cursors: np.ndarray
    """The next place in each of the two."""
    seeds: np.ndarray


def new_draws(rng: np.random.Generator) -> Draws:
    drops = aligned(np.zeros((_DROP_ROWS, LANES), np.int16))
    normals = aligned(np.zeros((_NORMAL_ROWS, LANES), np.float32))
    return Draws(drops, normals, np.array([drops.size, normals.size]) - 1, lane_seeds(rng))


@inlined
def rung(ln_weight: float) -> np.int32:
    return np.int32(np.floor(max(ln_weight * RUNGS_PER_NAT, _WALL)))


@kernel
def rungs_of(ln_weight: np.ndarray) -> np.ndarray:
    rungs = np.empty(len(ln_weight), np.int32)
    for cell in range(len(rungs)):
        rungs[cell] = rung(ln_weight[cell])
    return rungs


@inlined
def take_drops(draws: Draws, count: int) -> int:
    """The place of the first. Each of the others lies `LANES` further on."""
    first = _place(draws.cursors, 0, count, _DROP_ROWS)
    if first == 0:
        _fill_drops(draws)
    return first


@inlined
def take_normals(draws: Draws, count: int) -> int:
    first = _place(draws.cursors, 1, count, _NORMAL_ROWS)
    if first == 0:
        _fill_normals(draws)
    return first


@inlined
def _place(cursors: np.ndarray, pool: int, count: int, rows: int) -> int:
    """Each reading starts a row later too. At a steady lag, chains could copy each other."""
    first = cursors[pool]
    if first + count * LANES > (rows - 1) * LANES:
        first = (first + 1) % LANES * (LANES + 1)
    cursors[pool] = first + count * LANES
    return first


@inlined
def log2(values: Any) -> Any:
    """With no fused multiply-add, so that every processor gets the same bits."""
    bits = bits_of(values)
    mantissa = floats_of((bits & 0x7FFFFF) | (127 << 23))
    x = (mantissa - 2**0.5) / (mantissa + 2**0.5)
    atanh = x * (1 + x * x * (1 / 3 + x * x * (1 / 5 + x * x * (1 / 7))))
    return cast((bits >> 23) - 127, np.float32) + 0.5 + atanh * (2 / np.log(2))


@inlined
def _exponential(state: Any) -> Any:
    """−log2 of a uniform number."""
    state, word = words(state)
    return state, 0.0 - log2(cast((word >> 1) | 1, np.float32) * 2.0**-31)


@borrowing
def _fill_drops(draws: Draws) -> None:
    state = load_state(draws.seeds)
    for row in range(_DROP_ROWS):
        state, bits = _exponential(state)
        store(draws.drops, row, cast(bits * RUNGS_PER_BIT, np.int32) + 1)
    save_state(draws.seeds, state)


@borrowing
def _fill_normals(draws: Draws) -> None:
    """By Box and Muller, with the sine and cosine from doubling a small angle."""
    state = load_state(draws.seeds)
    for row in range(0, _NORMAL_ROWS, 2):
        state, bits = _exponential(state)
        state, word = words(state)
        radius = root(where(bits > 0, bits, 0) * (2 * np.log(2)))
        angle = cast(word, np.float32) * _SMALL_ANGLE
        square = angle * angle
        sine = angle - angle * square * (1 / 6 - square * (1 / 120))
        cosine = 1.0 - square * (1 / 2 - square * (1 / 24 - square * (1 / 720)))
        for _ in range(_HALVINGS):
            sine, cosine = (sine + sine) * cosine, cosine * cosine - sine * sine
        store(draws.normals, row, radius * sine)
        store(draws.normals, row + 1, radius * cosine)
    save_state(draws.seeds, state)
