"""Joins the windows of one field into a density of states, by multiple-histogram reweighting."""

import numpy as np
import xarray as xr
from scipy.integrate import cumulative_trapezoid
from scipy.special import softmax

from jdos_dask.ising.targeted.cells import as_points, leave_each_out
from jdos_dask.ising.targeted.guide import Guide
from jdos_dask.ising.targeted.model import Model
from jdos_dask.ising.targeted.table import extras
from jdos_dask.kernels.reweighting import ln_mixture

_SOLVED = 1e-7
_MOST_STEPS = 60


def density_of_states(
    model: Model, guide: Guide, cells: np.ndarray, sums: np.ndarray, probes: np.ndarray
) -> tuple[xr.Dataset, np.ndarray, bool]:
    """The levels, ln Z as [table, rung], and whether every solve finished.

    The pooled table comes first. `sums` is [replica, row, cell], and `probes` is
    [replica, rung, 3] for the energy.
    """
    sums, visits = leave_each_out(sums), leave_each_out(probes[..., 0])
    bins, rows = np.divmod(cells, len(guide.row_starts))
    energy = probes[..., 1].sum(axis=0) / visits[0]
    start = model.n * np.log(model.site.n_states) - cumulative_trapezoid(
        energy, guide.betas, initial=0
    )
    ln_z, solved = _partition_functions(guide, bins, sums[:, :6], visits, start, model.rounding)

    resolved = bins < max(guide.resolved_bins[0], bins[0] + 1)
    cell, counts, x, y, *more = as_points(sums[..., resolved], model.rounding)
    bins, rows = bins[resolved][cell], rows[resolved][cell]
    energies = guide.energy_edges[bins] + x
    moments = model.zeeman_sum(2.0 * guide.row_starts[rows] - model.span + y)
    with np.errstate(divide="ignore"):
        mixtures = zip(energies, np.log(visits) - ln_z, strict=True)
        ln_g = np.log(counts) - [ln_mixture(e, guide.betas, offsets) for e, offsets in mixtures]
    ends = np.r_[guide.row_starts[1:], model.span + 1]
    table = ("table", "level")
    levels = {
        "ln_g": (table, ln_g),
        "level_energy": (table, energies + model.field * moments + model.constant),
        "level_moment": (table, moments),
        "level_field": ("level", np.full(len(cell), model.field)),
        "level_samples": ("level", counts[0]),
        "level_first_v": ("level", guide.row_starts[rows]),
        "level_last_v": ("level", ends[rows] - 1),
    }
    levels |= {name: (table, z) for name, z in zip(extras(model.site), more, strict=True)}
    return xr.Dataset(levels), ln_z, solved


def _partition_functions(
    guide: Guide,
    bins: np.ndarray,
    sums: np.ndarray,
    visits: np.ndarray,
    start: np.ndarray,
    rounding: float,
) -> tuple[np.ndarray, bool]:
    """ln Z as [table, rung], from the energies alone."""
    occupied, firsts = np.unique(bins, return_index=True)
    by_energy = np.add.reduceat(sums, firsts, axis=-1)
    by_energy[:, [2, 4, 5]] = 0
    cell, counts, x, _ = as_points(by_energy, rounding)
    energies = guide.energy_edges[occupied[cell]] + x
    found: list[tuple[np.ndarray, bool]] = []
    for table in range(len(sums)):
        guess = found[0][0] if found else start
        found.append(_solve(energies[table], counts[table], guide.betas, visits[table], guess))
    return np.array([ln_z for ln_z, _ in found]), all(solved for _, solved in found)


def _solve(
    energies: np.ndarray,
    counts: np.ndarray,
    betas: np.ndarray,
    visits: np.ndarray,
    ln_z: np.ndarray,
) -> tuple[np.ndarray, bool]:
    """Newton's method on the likelihood, with the first rung's Z = 2^N held."""
    ln_z, tilt = ln_z.copy(), np.log(visits) - np.outer(energies, betas)
    for _ in range(_MOST_STEPS):
        shares = softmax(tilt - ln_z, axis=1)
        shares[shares < 1e-30] = 0  # subnormal products are slow
        expected = counts @ shares
        curvature = np.diag(expected + 1e-12 * visits) - shares.T @ (counts[:, None] * shares)
        step = np.linalg.solve(curvature[1:, 1:], (expected - visits)[1:])
        # Only the differences between neighbours can overshoot.
        ln_z[1:] += np.cumsum(np.diff(step, prepend=0).clip(-1, 1))
        if np.abs(step).max() ** 2 < _SOLVED:
            return ln_z, True
    return ln_z, False
