"""A spin glass's correlation length, from χ(k) = ⟨|Σ σσ′ exp(ik·r)|²⟩ / N of two copies."""

from typing import Any

import numpy as np

from jdos_dask.lattice import Lattice
from jdos_dask.observables import structure
from jdos_dask.observables.declaration import Observable, Snapshots

COPIES = 2
check = structure.check


def measure(snapshots: Snapshots) -> np.ndarray:
    waves = _waves(snapshots.lattice)
    first, second = np.split(snapshots.lattice_vectors, len(snapshots.copies), axis=2)[:2]
    parts = np.stack([waves.real, waves.imag]).astype(first.dtype)
    sums: Any = sum(
        (np.tensordot(parts, component * second, 1) ** 2).sum(axis=(0, 2), dtype=float)
        for component in np.split(first, first.shape[1], axis=1)
    )
    return _moments(snapshots.lattice, np.moveaxis(sums, 0, -1))


def from_correlations(correlation: np.ndarray, graph: Any) -> np.ndarray:
    waves = _waves(graph.lattice)
    return _moments(graph.lattice, ((waves @ correlation**2) * waves.conj()).real.sum(axis=-1))


def _waves(lattice: Lattice) -> np.ndarray:
    """exp(ik·r) as [k, node], for k = 0 and the shortest along each axis."""
    vectors = lattice.wave_vectors(np.vstack([0 * lattice.steps[0], lattice.steps]))
    return np.exp(1j * vectors @ lattice.positions.T)


def _moments(lattice: Lattice, sums: np.ndarray) -> np.ndarray:
    return structure.second_moment(lattice, sums[..., 0], sums[..., 1:]) / lattice.n_nodes


OBSERVABLES = (
    Observable(
        "overlap_spread",
        "second moment of the overlap's correlation",
        "(χ(0) − χ(k)) / (2 sin(k/2))²",
        lambda means: means.values[..., 0],
        bounded=False,
    ),
    Observable(
        "overlap_at_k",
        "spin-glass susceptibility χ(k)",
        "⟨|Σ σσ′ exp(ik·r)|²⟩ / N",
        lambda means: means.values[..., 1],
        relative=True,
    ),
    Observable(
        "overlap_length",
        "spin-glass correlation length ξ",
        "√(χ(0) / χ(k) − 1) / (2 sin(k/2))",
        lambda means: structure.length_tables(means.values),
        bounded=False,
        unit=lambda means: structure.one_flip(means, means.values[0]),
        of_disorder_means=(structure.length, ("overlap_spread", "overlap_at_k")),
    ),
)
