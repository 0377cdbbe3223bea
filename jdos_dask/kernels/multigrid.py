"""Multigrid steps on a graph Laplacian, for vectors [node, side].

scipy's versions need several copies of the matrix, which is most of a large run's memory.
"""

from typing import Any, NamedTuple

import numpy as np

from jdos_dask.kernels.jit import inlined, kernel

_STRONG = 0.25
_ISLAND = 0.05
_ONE, _TWO = np.uint64(1), np.uint64(2)  # unsigned indices spare numba a test for negative ones


class Matrix(NamedTuple):
    """Each node's links in CSR form, and the weight of its link to a fixed zero."""

    starts: np.ndarray
    neighbours: np.ndarray
    weights: np.ndarray
    ground: np.ndarray
    diagonal: np.ndarray


@kernel
def find_pieces(n: int, lower: np.ndarray, upper: np.ndarray, used: np.ndarray) -> np.ndarray:
    """Label each node with the first node that the used links join it to."""
    root = np.empty(n, np.int32)
    for node in range(n):
        root[node] = node
    for link in range(len(used)):
        if used[link]:
            a, b = lower[link], upper[link]
            while root[a] != root[b]:
                if root[a] < root[b]:
                    a, b = b, a
                parent = root[a]
                root[a] = root[b]
                a = parent
    for node in range(n):
        root[node] = root[root[node]]
    return root


@kernel
def fill_rows(
    lower: np.ndarray, upper: np.ndarray, weights: np.ndarray, ends: np.ndarray, matrix: Matrix
) -> None:
    """Enter each link in both its rows, whose `ends` move on as they fill."""
    for link in range(len(weights)):
        for row, column in (lower[link], upper[link]), (upper[link], lower[link]):
            matrix.neighbours[ends[row]], matrix.weights[ends[row]] = column, weights[link]
            ends[row] += 1


@kernel
def contract(fine: Matrix, aggregate: np.ndarray, members: np.ndarray, coarse: Matrix) -> None:
    """Sum the links between aggregates into `coarse`. `members` are the nodes by aggregate."""
    place = np.full(len(coarse.ground), -1)
    end = 0
    for node in members:
        row = aggregate[node]
        coarse.ground[row] += fine.ground[node]
        coarse.diagonal[row] += fine.ground[node]
        for entry in range(fine.starts[node], fine.starts[node + 1]):
            column, weight = aggregate[fine.neighbours[entry]], fine.weights[entry]
            if column == row or weight == 0:
                continue
            if place[column] < coarse.starts[row]:
                place[column], coarse.neighbours[end], coarse.weights[end] = end, column, 0
                end += 1
            coarse.weights[place[column]] += weight
            coarse.diagonal[row] += weight
        coarse.starts[row + 1] = end


@kernel
def pair_up(matrix: Matrix, mass: np.ndarray) -> np.ndarray:
    """Number the aggregates: pairs of nodes with a strong link.

    A node whose strong neighbours are all taken joins the strongest one's aggregate. `mass` is the
    diagonal of the finer nodes inside each node. Where that dwarfs its outward links, they move as
    one, which only a coarse node of their own can correct.
    """
    aggregate = np.full(len(mass), -1, dtype=np.int32)
    count = 0
    for row in range(len(aggregate)):
        if aggregate[row] >= 0:
            continue
        best = best_free = row
        weight = free_weight = 0.0
        if matrix.diagonal[row] > _ISLAND * mass[row]:
            for entry in range(matrix.starts[row], matrix.starts[row + 1]):
                column, link = int(np.int64(matrix.neighbours[entry])), matrix.weights[entry]
                if link > weight:
                    best, weight = column, link
                if link > free_weight and aggregate[column] < 0:
                    best_free, free_weight = column, link
        if free_weight >= _STRONG * weight:
            aggregate[row] = aggregate[best_free] = count
            count += 1
        else:
            aggregate[row] = aggregate[best]
    return aggregate


@inlined
def _push(starts: Any, neighbours: Any, weights: Any, x: Any, row: Any, pushed: Any) -> None:
    """Set `pushed` to what the row's links carry away, three sides at a time for speed."""
    first, end, side = starts[row], starts[row + _ONE], np.uint64(0)
    while side + _TWO < len(pushed):
        a = b = c = 0.0
        for entry in range(first, end):
            other, weight = neighbours[entry], np.float64(weights[entry])
            a += weight * (x[row, side] - x[other, side])
            b += weight * (x[row, side + _ONE] - x[other, side + _ONE])
            c += weight * (x[row, side + _TWO] - x[other, side + _TWO])
        pushed[side], pushed[side + _ONE], pushed[side + _TWO] = a, b, c
        side += _ONE + _TWO
    while side < len(pushed):
        a = 0.0
        for entry in range(first, end):
            a += weights[entry] * (x[row, side] - x[neighbours[entry], side])
        pushed[side] = a
        side += _ONE


@kernel
def multiply(matrix: Matrix, x: np.ndarray) -> np.ndarray:
    starts, neighbours, weights, ground, _ = matrix
    product, pushed = np.empty_like(x), np.empty(x.shape[1])
    for row in range(np.uint64(len(x))):
        _push(starts, neighbours, weights, x, row, pushed)
        for side in range(len(pushed)):
            product[row, side] = pushed[side] + ground[row] * x[row, side]
    return product


@kernel
def restrict_residual(
    matrix: Matrix, x: np.ndarray, b: np.ndarray, aggregate: np.ndarray, coarse: np.ndarray
) -> None:
    starts, neighbours, weights, ground, _ = matrix
    pushed = np.empty(x.shape[1])
    for row in range(np.uint64(len(x))):
        _push(starts, neighbours, weights, x, row, pushed)
        for side in range(len(pushed)):
            coarse[aggregate[row], side] += b[row, side] - pushed[side] - ground[row] * x[row, side]


@kernel
def prolong(coarse: np.ndarray, aggregate: np.ndarray, x: np.ndarray) -> None:
    for row in range(len(x)):
        for side in range(x.shape[1]):
            x[row, side] += coarse[aggregate[row], side]


@kernel
def gauss_seidel(matrix: Matrix, x: np.ndarray, b: np.ndarray, backward: bool) -> None:
    """One sweep, improving `x` in place."""
    starts, neighbours, weights, ground, diagonal = matrix
    pushed = np.empty(x.shape[1])
    for step in range(len(x)):
        row = np.uint64(len(x) - 1 - step if backward else step)
        _push(starts, neighbours, weights, x, row, pushed)
        scale = 1 / diagonal[row]
        for side in range(len(pushed)):
            x[row, side] += (b[row, side] - pushed[side] - ground[row] * x[row, side]) * scale


@kernel
def add_scaled(total: np.ndarray, factors: np.ndarray, x: np.ndarray) -> None:
    for row in range(len(x)):
        for side in range(x.shape[1]):
            total[row, side] += factors[side] * x[row, side]
