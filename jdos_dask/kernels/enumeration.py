"""Visits every state of a small model."""

import numpy as np

from jdos_dask.kernels.jit import kernel

POWERS = 8
_DROPPED_BITS = 44  # of a double's 52, which leaves 256 bins to an octave
_FIRST_BIN = 1023 << 52 - _DROPPED_BITS


@kernel
def count_states(
    counts: np.ndarray,
    inner: np.ndarray,
    cross: np.ndarray,
    alone: np.ndarray,
    pairs: np.ndarray,
    begin: int,
    end: int,
) -> None:
    """Add blocks `begin` to `end` of states to the flat table `counts`, in Gray-code order.

    A block holds every setting of the inner spins, and `inner` lists their cells while all the
    outer spins are down. Raising outer spin i moves these by `cross[i]`, by `alone[i]`, and by
    `pairs[i, j]` for each other outer spin j that is up.
    """
    cells = inner.copy()
    up = np.zeros(len(alone), np.int32)
    for block in range(begin, end):
        code = block ^ (block >> 1)
        for i in range(len(alone)):
            sign = np.int32((code >> i & 1) - up[i])
            if sign:
                move = alone[i]
                for j in range(len(alone)):
                    move += pairs[i, j] * up[j]
                up[i] += sign
                for state in range(len(cells)):
                    cells[state] += sign * np.int32(move + cross[i, state])
        for cell in cells:
            counts[np.uint32(cell)] += 1


@kernel
def lower_floors(
    energies: np.ndarray, rows: np.ndarray, columns: np.ndarray, floors: np.ndarray
) -> None:
    """Keep the least energy of each class. That of state [i, j] is `rows[i] + columns[j]`."""
    for i in range(len(rows)):
        for j in range(len(columns)):
            group = np.uint64(rows[i] + columns[j])
            if energies[i, j] < floors[group]:
                floors[group] = energies[i, j]


@kernel
def bin_energies(
    energies: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    floors: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Add to `sums[class, bin, k]` the k-th power of each energy's height above its bin's edge.

    The bins are the leading bits of 1 + energy - floor, so they widen with the height.
    """
    for i in range(len(rows)):
        for j in range(len(columns)):
            group = np.uint64(rows[i] + columns[j])
            height = energies[i, j] - floors[group]
            leading = np.float64(height + 1).view(np.int64) >> _DROPPED_BITS
            x = height - (np.int64(leading << _DROPPED_BITS).view(np.float64) - 1)
            place, square = np.uint64(leading - _FIRST_BIN), x * x
            low, fourth = (1.0, x, square, x * square), square * square
            for k in range(4):
                sums[group, place, k] += low[k]
            for k in range(4):
                sums[group, place, 4 + k] += low[k] * fourth


def bin_edges(height: float) -> np.ndarray:
    """Of all the bins up to this height."""
    last = np.float64(height + 1).view(np.int64) >> _DROPPED_BITS
    return (np.arange(_FIRST_BIN, last + 1) << _DROPPED_BITS).view(np.float64) - 1
