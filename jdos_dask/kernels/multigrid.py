"""Multigrid steps on a graph Laplacian, for vectors [node] or [node, SIDES].

scipy's versions need several copies of the matrix, which is most of a large run's memory.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.extending import intrinsic

from jdos_dask.kernels.jit import borrowing, inlined, kernel
from jdos_dask.kernels.lanes import Lanes

SIDES = 8

_STRONG = 0.25
_ISLAND = 0.05
_ONE = np.uint64(1)  # unsigned indices spare numba a test for negative ones
_instruction: Any = intrinsic  # callers leave out the first argument, which mypy cannot see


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
            matrix.diagonal[row] += weights[link]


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


def _pointer(context: Any, builder: Any, kind: Any, array: Any, row: Any) -> Any:
    data, value = context.make_array(kind)(context, builder, array).data, _value_of(kind)
    return builder.gep(builder.bitcast(data, context.get_value_type(value).as_pointer()), [row])


def _value_of(vector: Any) -> Any:
    return types.float64 if vector.ndim == 1 else Lanes(types.float64, SIDES)


@_instruction
def _get(typing: Any, x: Any, row: Any) -> Any:
    """`x[row]`: a number, or all the sides in one register."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_pointer(context, builder, x, *args), align=8)

    return _value_of(x)(x, types.intp), emit


@_instruction
def _put(typing: Any, x: Any, row: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _pointer(context, builder, x, *args[:2]), align=8)

    return types.void(x, types.intp, _value_of(x)), emit


@inlined
def _pushed(matrix: Matrix, x: np.ndarray, row: Any) -> Any:
    """What the row's links carry away. Differences keep faint links beside strong ones."""
    here = _get(x, row)
    total = here * matrix.ground[row]
    for entry in range(matrix.starts[row], matrix.starts[row + _ONE]):
        total = total + (here - _get(x, matrix.neighbours[entry])) * matrix.weights[entry]
    return total


@borrowing
def multiply(matrix: Matrix, x: np.ndarray, product: np.ndarray) -> None:
    for row in range(np.uint64(len(x))):
        _put(product, row, _pushed(matrix, x, row))


@borrowing
def restrict_residual(
    matrix: Matrix, x: np.ndarray, b: np.ndarray, aggregate: np.ndarray, coarse: np.ndarray
) -> None:
    for row in range(np.uint64(len(x))):
        residual = _get(b, row) - _pushed(matrix, x, row)
        _put(coarse, aggregate[row], _get(coarse, aggregate[row]) + residual)


@borrowing
def prolong(coarse: np.ndarray, aggregate: np.ndarray, x: np.ndarray) -> None:
    for row in range(np.uint64(len(x))):
        _put(x, row, _get(x, row) + _get(coarse, aggregate[row]))


@borrowing
def gauss_seidel(matrix: Matrix, x: np.ndarray, b: np.ndarray, backward: bool) -> None:
    """One sweep, improving `x` in place."""
    for step in range(len(x)):
        row = np.uint64(len(x) - 1 - step if backward else step)
        residual = _get(b, row) - _pushed(matrix, x, row)
        _put(x, row, _get(x, row) + residual * (1 / matrix.diagonal[row]))


@borrowing
def add_scaled(total: np.ndarray, factors: np.ndarray, x: np.ndarray) -> None:
    """`factors` has one row."""
    for row in range(len(x)):
        _put(total, row, _get(total, row) + _get(factors, 0) * _get(x, row))


@borrowing
def add_products(a: np.ndarray, b: np.ndarray, sums: np.ndarray) -> None:
    """Side by side, to the one row of `sums`. BLAS's sums depend on its number of threads."""
    total = _get(sums, 0)
    for row in range(len(a)):
        total = total + _get(a, row) * _get(b, row)
    _put(sums, 0, total)
