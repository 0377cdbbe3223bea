"""Each node's mean spin."""

import numpy as np

from jdos_dask.observables.declaration import Observable, Snapshots


def measure(snapshots: Snapshots) -> np.ndarray:
    return snapshots.conditional_means[:, 0].transpose(1, 2, 0)


OBSERVABLES = (
    Observable(
        "node_magnetization",
        "magnetisation of the node ⟨σ⟩",
        "⟨σᵢ⟩",
        lambda means: means.values,
        dims=("node",),
        odd=True,
    ),
)
