"""Tallies by cell of energy and magnetisation, and the point masses that stand for them.

A cell keeps its count and its first and second moments. Up to four points match those, so a
cell's width enters an average only at the fourth order, and a cell with one level is exact.
"""

from collections.abc import Sequence

import numpy as np

Cells = tuple[np.ndarray, np.ndarray]
"""Sorted keys, and [6, cell]: the count and the sums of x, y, x², xy and y², and then of z
and xz for each further measure z."""


def add_cells(parts: Sequence[Cells]) -> Cells:
    keys, where = np.unique(np.concatenate([keys for keys, _ in parts]), return_inverse=True)
    sums = np.concatenate([sums for _, sums in parts], axis=1)
    return keys, np.array([np.bincount(where, row, len(keys)) for row in sums])


def leave_each_out(by_replica: np.ndarray) -> np.ndarray:
    """[table, ...]: the sum over the replicas, and then the sums with each of them left out."""
    total = by_replica.sum(axis=0, keepdims=True)
    return np.concatenate([total, total - by_replica])


def as_points(sums: np.ndarray, rounding: float) -> tuple[np.ndarray, ...]:
    """From [table, row, cell]: each point's cell, and its count, x, y and any z as [table, point].

    The first table settles how many points a cell needs. Where another has no samples, its points
    lie where the first's do. A spread in x below `rounding` is none.
    """
    counts = sums[:, 0]
    known = np.where(counts[:, None] > 0, sums, sums[:1])
    x, y, xx, xy, yy, *more = np.moveaxis(known[:, 1:] / known[:, :1], 1, 0)
    spread = np.sqrt(np.maximum(xx - x * x, 0))
    spread[spread < rounding + 1e-5 * np.abs(x)] = 0  # the subtraction leaves noise too
    spread[:, spread[0] == 0] = 0
    slope, *slopes = (
        np.divide(xz - x * z, spread, out=np.zeros_like(spread), where=spread > 0)
        for z, xz in zip([y, *more[::2]], [xy, *more[1::2]], strict=True)
    )
    rest = np.sqrt(np.maximum(yy - y * y - slope * slope, 0))
    splits_x, splits_y = spread[0] > 0, rest[0] > 1e-4
    needed = np.column_stack([np.ones_like(splits_x), splits_x, splits_y, splits_x & splits_y])
    cell, corner = np.nonzero(needed)
    along_x, along_y = 2 * (corner % 2) - 1, (2 * (corner // 2) - 1) * splits_y[cell]
    return (
        cell,
        counts[:, cell] / needed.sum(axis=1)[cell],
        x[:, cell] + along_x * spread[:, cell],
        y[:, cell] + along_x * slope[:, cell] + along_y * rest[:, cell],
        *(z[:, cell] + along_x * rise[:, cell] for z, rise in zip(more[::2], slopes, strict=True)),
    )
