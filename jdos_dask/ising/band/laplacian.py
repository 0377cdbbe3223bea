"""Solves a weighted graph Laplacian for several right-hand sides, the same way every time.

This is Notay's multigrid: pairwise aggregation, with two Krylov steps on each coarser level.
Classical multigrid, as in pyamg, fills in on the wide stencils of graphs with hubs, and takes one
right-hand side at a time.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from jdos_dask.kernels import multigrid
from jdos_dask.kernels.multigrid import SIDES, Matrix

_Test = Callable[[np.ndarray, np.ndarray], bool]

_DIRECT_SIZE = 30_000  # entries
# Each level is visited twice as often as the one above, so it must be well under half its size.
_COARSENING = 3.0
_MOST_PAIRINGS = 4
_MOST_ITERATIONS = 200


class Laplacian:
    """`ground` links nodes to a fixed zero. A piece without any is left at zero on one node."""

    def __init__(
        self,
        n: int,
        lower: np.ndarray,
        upper: np.ndarray,
        weights: np.ndarray,
        ground: np.ndarray | float = 0.0,
    ) -> None:
        self.piece = multigrid.find_pieces(n, lower, upper, weights > 0)
        matrix = _assemble(n, lower, upper, weights)
        self.strength = matrix.diagonal.copy()
        """The weight of all of a node's links."""
        matrix.ground[:] = ground
        heaviest = np.zeros(n)
        np.maximum.at(heaviest, self.piece, self.strength)
        is_loose = np.bincount(self.piece, matrix.ground, n) == 0
        pins = np.flatnonzero(is_loose[self.piece] & (self.strength == heaviest[self.piece]))
        pins = pins[np.unique(self.piece[pins], return_index=True)[1]]
        matrix.ground[pins] = self.strength[pins] + 1
        matrix.diagonal[:] += matrix.ground
        self.finished = True
        """False once a solve has run out of iterations."""
        self._matrices = [matrix]
        self._aggregates: list[np.ndarray] = []
        while _entries(self._matrices[-1]) > _DIRECT_SIZE and self._coarsen():
            pass
        coarsest = _as_scipy(self._matrices[-1])
        self._factors = splu(coarsest, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0)

    def solve(self, b: np.ndarray, relative: float = 0.0, absolute: float = 0.0) -> np.ndarray:
        """For `b` [node] or [node, side].

        Stops when each side's last step is small: against its solution, or in its RMS.
        """

        def is_small(squared_step: np.ndarray, x: np.ndarray) -> bool:
            return bool((squared_step <= relative**2 * _dot(x, x) + absolute**2 * len(x)).all())

        if b.ndim == 1:
            return self._solve(0, b.astype(float), _MOST_ITERATIONS, is_small)
        x = np.empty_like(b)
        for first in range(0, b.shape[1], SIDES):
            sides, padded = x[:, first : first + SIDES], np.zeros((len(b), SIDES))
            padded[:, : sides.shape[1]] = b[:, first : first + SIDES]
            sides[:] = self._solve(0, padded, _MOST_ITERATIONS, is_small)[:, : sides.shape[1]]
        return x

    def coarsest(self) -> tuple[np.ndarray, tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """The coarsest node that each node is part of, and the links between those."""
        aggregate = np.arange(len(self.piece), dtype=np.int32)
        for coarser in self._aggregates:
            aggregate = coarser[aggregate]
        rows, columns, weights = _links(self._matrices[-1])
        once = rows < columns
        return aggregate, (rows[once], columns[once], weights[once])

    def _coarsen(self) -> bool:
        fine = coarse = self._matrices[-1]
        aggregate, mass = np.arange(len(fine.ground)), fine.diagonal
        for _ in range(_MOST_PAIRINGS):
            pairs = multigrid.pair_up(coarse, mass)
            coarse, mass = _contracted(coarse, pairs), np.bincount(pairs, mass)
            aggregate = pairs[aggregate]
            if _entries(coarse) * _COARSENING <= _entries(fine):
                self._matrices.append(coarse)
                self._aggregates.append(aggregate)
                return True
        return False  # mostly loose pieces, which a direct solve handles easily

    def _solve(
        self, depth: int, residual: np.ndarray, steps: int, is_small: _Test | None = None
    ) -> np.ndarray:
        """Flexible conjugate gradients. Uses up `residual`."""
        if depth == len(self._aggregates):
            return np.ascontiguousarray(self._factors.solve(residual))
        x, direction = np.zeros(residual.shape), self._cycle(depth, residual)
        pushed = np.empty_like(x)
        for step in range(1, steps + 1):
            multigrid.multiply(self._matrices[depth], direction, pushed)
            energy = _dot(direction, pushed) + 1e-300
            length = _dot(direction, residual) / energy
            multigrid.add_scaled(x, length, direction)
            if is_small and is_small(length**2 * _dot(direction, direction), x):
                break
            if step == steps:
                self.finished &= is_small is None
                break
            multigrid.add_scaled(residual, -length, pushed)
            following = self._cycle(depth, residual)
            multigrid.add_scaled(following, -_dot(following, pushed) / energy, direction)
            direction = following
        return x

    def _cycle(self, depth: int, b: np.ndarray) -> np.ndarray:
        matrix, aggregate = self._matrices[depth], self._aggregates[depth]
        x = np.zeros(b.shape)
        coarse = np.zeros((len(self._matrices[depth + 1].ground), *b.shape[1:]))
        multigrid.gauss_seidel(matrix, x, b, False)
        multigrid.restrict_residual(matrix, x, b, aggregate, coarse)
        multigrid.prolong(self._solve(depth + 1, coarse, 2), aggregate, x)
        multigrid.gauss_seidel(matrix, x, b, True)
        return x


def _blank(n: int, entries: int) -> Matrix:
    """Entries that are never written take no memory."""
    links = np.empty(entries, np.uint32), np.empty(entries, np.float32)
    return Matrix(np.zeros(n + 1, np.uint64), *links, np.zeros(n), np.zeros(n))


def _assemble(n: int, lower: np.ndarray, upper: np.ndarray, weights: np.ndarray) -> Matrix:
    listed = _blank(n, 2 * len(weights))
    listed.starts[1:] = np.cumsum(np.bincount(lower, minlength=n) + np.bincount(upper, minlength=n))
    multigrid.fill_rows(lower, upper, weights, listed.starts.astype(np.int64), listed)
    return listed


def _contracted(fine: Matrix, aggregate: np.ndarray) -> Matrix:
    coarse = _blank(aggregate.max(initial=-1) + 1, int(fine.starts[-1]))
    multigrid.contract(fine, aggregate, np.argsort(aggregate, kind="stable"), coarse)
    return coarse


def _entries(matrix: Matrix) -> int:
    return int(matrix.starts[-1]) + len(matrix.ground)


def _links(matrix: Matrix) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The row, the column and the weight of each, from both its ends."""
    counts, used = np.diff(matrix.starts).astype(np.intp), int(matrix.starts[-1])
    rows = np.repeat(np.arange(len(counts), dtype=np.int32), counts)
    return rows, matrix.neighbours[:used].astype(np.int32), matrix.weights[:used]


def _as_scipy(matrix: Matrix) -> sparse.csc_array:
    """Made in one go, since each of scipy's objects costs more than a small solve."""
    (rows, columns, weights), n = _links(matrix), len(matrix.ground)
    nodes = np.arange(n, dtype=np.int32)
    values = np.concatenate([-weights, np.bincount(rows, weights, n) + matrix.ground])
    rows, columns = np.concatenate([rows, nodes]), np.concatenate([columns, nodes])
    order = np.lexsort((rows, columns))
    starts = np.searchsorted(columns[order], np.arange(n + 1)).astype(np.int32)
    return sparse.csc_array((values[order], rows[order], starts), shape=(n, n))


def _dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    sums = np.zeros((1, *a.shape[1:]))
    multigrid.add_products(a, b, sums)
    return sums
