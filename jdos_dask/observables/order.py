"""The user's own order parameter, o = Σ a σ / n, with an amplitude a on each node."""

import numpy as np

from jdos_dask.observables.declaration import Means, Observable, Snapshots, binder_cumulant, powers


def measure(snapshots: Snapshots) -> np.ndarray:
    weights = snapshots.amplitudes / n_counted(snapshots.amplitudes)
    if snapshots.site.is_ising:
        return powers(np.einsum("stn,n->st", snapshots.spins, weights))
    return powers(np.linalg.norm(np.tensordot(weights, snapshots.vectors, 1), axis=0))


def n_counted(amplitudes: np.ndarray) -> int:
    """N; but in a pattern of -1, 0 and +1, such as one sublattice's, the zeros are left out."""
    signs = np.sign(np.round(amplitudes))
    is_pattern = signs.any() and np.allclose(amplitudes, signs, rtol=0, atol=1e-9)
    return int(np.count_nonzero(signs)) if is_pattern else len(amplitudes)


def _susceptibility(o: Means) -> np.ndarray:
    return n_counted(o.amplitudes) * (o.values[..., 1] - o.values[..., 0] ** 2) / o.temperature


OBSERVABLES = (
    Observable(
        "abs_order",
        "order parameter ⟨|o|⟩",
        "⟨|o|⟩",
        lambda o: o.values[..., 0],
        relative=True,
        unit=lambda o: np.abs(o.amplitudes).max(),
    ),
    Observable(
        "order_susceptibility",
        "susceptibility of |o|, per spin",
        "n var(|o|) / T",
        _susceptibility,
        relative=True,
        unit=lambda o: np.abs(o.amplitudes).max() ** 2,
    ),
    Observable(
        "order_binder",
        "Binder cumulant of the order parameter",
        "1 − ⟨o⁴⟩ / (3⟨o²⟩²)",
        lambda o: binder_cumulant(o.values[..., 1], o.values[..., 2]),
    ),
)
