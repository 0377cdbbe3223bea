"""The spin glass's order parameter: the overlap q = Σ σσ′ / N of two independent copies."""

import numpy as np

from jdos_dask.observables.declaration import Observable, Snapshots, binder_cumulant, powers

COPIES = 2


def measure(snapshots: Snapshots) -> np.ndarray:
    first, second = snapshots.copies[:2]
    site, n = snapshots.site, first.shape[-1]
    if site.is_ising:
        return powers((first * second).sum(axis=-1, dtype=np.int32) / n)
    # The norm over all pairs of components, which no renaming of one copy's Potts states changes.
    products = site.vectors[first].swapaxes(-1, -2) @ site.vectors[second]
    return powers(np.linalg.norm(products, axis=(-1, -2)) / n)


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
