"""The correlation of every pair of nodes, linked or not."""

from typing import Any

import numpy as np

from jdos_dask.errors import InputError
from jdos_dask.observables.declaration import Observable, Snapshots

MAX_NODES = 4096


def check(graph: Any) -> None:
    if graph.n_nodes > MAX_NODES:
        raise InputError(
            f"--observe pairs takes at most {MAX_NODES:,} nodes, not {graph.n_nodes:,}; on a "
            "lattice, --observe structure has no such limit"
        )


def measure(snapshots: Snapshots) -> np.ndarray:
    n, _, count, temperatures = snapshots.vectors.shape
    spins, means = (
        np.moveaxis(x, -1, 0).reshape(temperatures, n, -1).astype(np.float32, order="C")
        for x in (snapshots.vectors, snapshots.conditional_means)
    )
    products = means @ spins.swapaxes(1, 2)
    products = products + products.swapaxes(1, 2)
    products[:, range(n), range(n)] = 2 * (spins**2).sum(axis=-1)
    return products[None] / (2 * count)


def from_correlations(correlation: np.ndarray, graph: Any) -> np.ndarray:
    return correlation


OBSERVABLES = (
    Observable(
        "correlation",
        "correlation ⟨σσ⟩",
        "⟨σᵢσⱼ⟩",
        lambda means: means.values,
        dims=("node", "other"),
    ),
)
