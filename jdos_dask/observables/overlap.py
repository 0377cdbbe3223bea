"""The spin glass's order parameter: the overlap q = Σ σσ′ / N of two independent copies."""

import numpy as np

from jdos_dask.observables.declaration import Observable, Snapshots, binder_cumulant, powers

COPIES = 2
_PAIRED = 32


def measure(snapshots: Snapshots) -> np.ndarray:
    first, second = snapshots.copies[:2]
    site, n = snapshots.site, first.shape[-1]
    if site.is_ising and snapshots.are_apart:
        return _of_all_pairs(first, second)
    if site.is_ising:
        return powers((first * second).sum(axis=-1, dtype=np.int32) / n)
    # The norm over all pairs of components, which no renaming of one copy's Potts states changes.
    products = site.vectors[first].swapaxes(-1, -2) @ site.vectors[second]
    return powers(np.linalg.norm(products, axis=(-1, -2)) / n)


def _of_all_pairs(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Within groups of snapshots. Most of the noise of q² belongs to the pair, not its states."""
    count, temperatures, n = first.shape
    size = min(_PAIRED, count)
    a, b = (
        x[: count - count % size].reshape(-1, size, temperatures, n).astype(np.float32)
        for x in (first, second)
    )
    q = np.abs(a.transpose(0, 2, 1, 3) @ b.transpose(0, 2, 3, 1)).reshape(len(a), temperatures, -1)
    squares = np.square(q / np.float32(n))
    sums = q.sum(axis=-1) / n, squares.sum(axis=-1), np.square(squares).sum(axis=-1)
    return np.stack(sums, axis=-1) / size**2


OBSERVABLES = (
    Observable("overlap_squared", "overlap ⟨q²⟩", "⟨q²⟩", lambda q: q.values[..., 1]),
    Observable("overlap_fourth", "overlap ⟨q⁴⟩", "⟨q⁴⟩", lambda q: q.values[..., 2]),
    Observable(
        "overlap_binder",
        "Binder cumulant of the overlap",
        "1 − ⟨q⁴⟩ / (3⟨q²⟩²)",
        lambda q: binder_cumulant(q.values[..., 1], q.values[..., 2]),
        of_disorder_means=(binder_cumulant, ("overlap_squared", "overlap_fourth")),
    ),
)
