"""The correlation of the two spins of each edge."""

import numpy as np

from jdos_dask.observables.declaration import Observable, Snapshots


def measure(snapshots: Snapshots) -> np.ndarray:
    (a, b), spins, means = snapshots.ends.T, snapshots.vectors, snapshots.conditional_means
    return (means[a] * spins[b] + spins[a] * means[b]).sum(axis=1).transpose(1, 2, 0) / 2


OBSERVABLES = (
    Observable(
        "edge_correlation",
        "correlation along the edge ⟨σσ⟩",
        "⟨σᵢσⱼ⟩",
        lambda means: means.values,
        dims=("edge",),
    ),
)
