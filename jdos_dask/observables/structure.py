"""A lattice's structure factor, and the second-moment correlation length about its highest peak."""

from typing import Any

import numpy as np
from scipy.fft import fftn

from jdos_dask.errors import InputError
from jdos_dask.lattice import Lattice
from jdos_dask.observables.declaration import Means, Observable, Snapshots
from jdos_dask.stats import jackknife_error


def check(graph: Any) -> None:
    if graph.lattice is None or not len(graph.lattice.steps):
        raise InputError(
            f"{graph.name} has no wave vectors, as it is no lattice of two cells or more: give a "
            "spec such as square:8x8, or a model from jdos_dask.crystal"
        )


def measure(snapshots: Snapshots) -> np.ndarray:
    vectors = snapshots.lattice_vectors
    total = [_intensity(snapshots.lattice, x) for x in np.moveaxis(vectors, -1, 0)]
    return np.array([total]) / vectors.shape[2]


def from_correlations(correlation: np.ndarray, graph: Any) -> np.ndarray:
    """Any matrix's rows are transformed as states are, and its columns by the opposite phases."""
    lattice, n = graph.lattice, graph.n_nodes
    back = np.exp(1j * lattice.wave_vectors(lattice.waves) @ lattice.positions.T)
    found = [(_transform(lattice, x) * back).sum(axis=1) for x in correlation.reshape(-1, n, n)]
    return np.real(found).reshape(*correlation.shape[:-2], -1) / n


def _intensity(lattice: Lattice, vectors: np.ndarray) -> np.ndarray:
    amplitudes = _transform(lattice, vectors.reshape(len(vectors), -1))
    parts = amplitudes.view(amplitudes.real.dtype)
    return np.einsum("qx,qx->q", parts, parts).astype(float) / len(vectors)


def _transform(lattice: Lattice, values: np.ndarray) -> np.ndarray:
    """Σ values exp(-iq·r), from [node, column] to [wave vector, column]."""
    by_cell = values.reshape(*lattice.shape, len(lattice.basis), -1)
    waves = fftn(by_cell, axes=range(len(lattice.shape))).reshape(-1, *by_cell.shape[-2:])
    phases, places = lattice.phases
    return (phases.astype(waves.dtype) @ waves).reshape(len(places), -1)[places]


def second_moment(lattice: Lattice, peak: np.ndarray, beside: np.ndarray) -> np.ndarray:
    """[..., 2]: the two numbers whose ratio is ξ², from S at a peak and [..., step] beside it."""
    turns = np.pi / (lattice.steps @ lattice.shape)
    squares = (lattice.wave_vectors(lattice.steps) ** 2).sum(axis=1) * (np.sin(turns) / turns) ** 2
    return np.stack([((peak[..., None] - beside) / squares).mean(axis=-1), beside.mean(-1)], -1)


def length(spread: Any, beside: Any) -> Any:
    return np.sqrt(np.maximum(spread / beside, 0))


def length_tables(moments: np.ndarray) -> np.ndarray:
    """ξ from a `second_moment` [table, temperature, 2].

    Where ξ² is within its error of 0 the root has no slope, so the tables follow a chord of it.
    """
    found = length(moments[..., 0], moments[..., 1])
    if len(found) < 3:
        return found
    shifts = moments[..., 0] / moments[..., 1]
    shifts -= shifts[0]
    chord = np.sqrt(4 * found[0] ** 2 + jackknife_error(shifts[1:], axis=0))
    return found[0] + np.divide(shifts, chord, out=np.zeros_like(shifts), where=chord > 0)


def one_flip(means: Means, moments: np.ndarray) -> np.ndarray:
    """How far a snapshot with one spin turned over moves ξ. In a frozen lattice, that is far."""
    spread, beside = moments.T
    with np.errstate(divide="ignore", invalid="ignore"):
        return 2 * length(spread, beside) / (means.n * beside)


def _about_the_peak(means: Means) -> np.ndarray:
    lattice, tables, replicas = means.lattice, means.values, len(means.values) - 1
    if replicas < 3:
        return _read_at(lattice, tables, tables)

    def cross_read(own: np.ndarray) -> np.ndarray:
        """Each replica is read at the peak of the others, as its own is partly noise."""
        return _read_at(lattice, own, own.sum(axis=0) - own).mean(axis=0)

    own = replicas * tables[0] - (replicas - 1) * tables[1:]
    return np.array([cross_read(own), *(cross_read(np.delete(own, r, 0)) for r in range(replicas))])


def _read_at(lattice: Lattice, factors: np.ndarray, guides: np.ndarray) -> np.ndarray:
    """The `second_moment` of each structure factor, about the highest point of its guide."""
    counts, lowest = np.multiply(lattice.zones, lattice.shape), lattice.waves[0]
    # Where S(q) does not repeat, a point on the rim has no neighbour beyond it.
    is_rim = (lattice.waves == lowest) | (lattice.waves == lattice.waves[-1])
    is_barred = (is_rim & ~lattice.repeats).any(axis=1)
    peak = np.where(is_barred, -np.inf, guides).argmax(axis=-1)[..., None]

    def beside(steps: np.ndarray) -> np.ndarray:
        waves = np.moveaxis(lattice.waves[peak] - lowest + steps, -1, 0)
        return np.take_along_axis(factors, np.ravel_multi_index(tuple(waves), counts, "wrap"), -1)

    highest = np.take_along_axis(factors, peak, -1)[..., 0]
    return second_moment(lattice, highest, (beside(lattice.steps) + beside(-lattice.steps)) / 2)


OBSERVABLES = (
    Observable(
        "structure_factor",
        "structure factor S(q)",
        "⟨|Σ σ exp(iq·r)|²⟩ / N",
        lambda means: means.values,
        dims=("wave_vector",),
        relative=True,
        unit=lambda means: means.site.correlation.max(),
    ),
    Observable(
        "correlation_length",
        "correlation length ξ",
        "√(S(Q) / S(Q + k) − 1) / (2 sin(k/2))",
        lambda means: length_tables(_about_the_peak(means)),
        bounded=False,
        unit=lambda means: one_flip(
            means, _read_at(means.lattice, means.values[0], means.values[0])
        ),
    ),
)
