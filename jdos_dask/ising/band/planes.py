"""The slopes and the curvature of a band's weights, from which its blocks draw their planes.

Weights are rough, so they are not differenced. Each row is read as a density of states, whose free
energy F and mean of k are smooth functions of β. A level takes the β at which it is that mean.
"""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from jdos_dask.ising.band.plan import BandPlan
from jdos_dask.kernels.band.planes import as_records
from jdos_dask.stats import ln_binomial

_BETAS = 25  # of each sign
# In standard deviations of v over all states.
_ROW_STEP, _BLUR = 0.25, 0.5
_LEAST_CURVATURE = 0.1  # along v, over that at a row's peak
# In the steps that k takes.
_LEAST_VARIANCE, _INSET = 0.2, 0.8


def fit_planes(plan: BandPlan, rows: range, ln_weight: np.ndarray) -> np.ndarray:
    """The records for a table [row, column] that has NaN at its unknown levels."""
    ramp, step = plan.betas(_BETAS), 1 << plan.shift
    betas = np.r_[ramp[:0:-1], -ramp]
    free, mean, variance = _smoothed(plan, rows, _canonical(plan, rows, ln_weight, betas))
    free += ln_binomial(plan.n, np.array(rows))[:, None]
    row_fall, shear = _derivative(plan, rows, free, 1), _derivative(plan, rows, mean, 1)
    curvature = np.abs(_derivative(plan, rows, row_fall, -1)) + _LEAST_CURVATURE * 4 / plan.n
    k_width = (variance.clip(0) + _LEAST_VARIANCE * step**2) ** -0.5
    by_beta = np.broadcast_arrays(betas, row_fall, k_width, curvature**0.5, shear)

    by_level = np.empty((len(by_beta), *ln_weight.shape), np.float32)
    for row, means in enumerate(np.maximum.accumulate(mean, axis=1)):
        # No finite β has a row's very end as its mean.
        inset = min(_INSET * step, (means[-1] - means[0]) / 2)
        k = plan.k_in_row(rows[row]).clip(means[0] + inset, means[-1] - inset)
        for values, table in zip(by_beta, by_level, strict=True):
            table[row] = np.interp(k, means, values[row])
    return as_records(*by_level)


def _canonical(plan: BandPlan, rows: range, ln_weight: np.ndarray, betas: np.ndarray) -> np.ndarray:
    """[row, 3, β]: F less ln C(N, v), and the mean and the variance of k. Few rows are summed."""
    known = np.flatnonzero(~np.isnan(ln_weight).all(axis=1))
    count = 2 + int(len(known) / (_ROW_STEP * plan.n**0.5 / 2))
    summed, sums = np.unique(known[np.linspace(0, len(known) - 1, count).astype(int)]), []
    for row in summed:
        is_known = ~np.isnan(ln_weight[row])
        k = plan.k_in_row(rows[row])[is_known]
        terms = np.float32(-betas[:, None] * k) - ln_weight[row, is_known]
        peak = terms.max(axis=1)
        chances = np.exp((terms - peak[:, None]).clip(-60))
        total, first, second = (np.einsum("bk,k->b", chances, k ** float(n)) for n in range(3))
        sums.append([peak + np.log(total), first / total, second / total - (first / total) ** 2])
    table = np.array(sums)
    table[:, 0] -= ln_binomial(plan.n, rows.start + summed)[:, None]
    share, before = np.modf(np.interp(np.arange(len(rows)), summed, np.arange(len(summed))))
    steps = np.diff(table, axis=0, append=table[-1:])
    return table[before.astype(int)] + share[:, None, None] * steps[before.astype(int)]


def _smoothed(plan: BandPlan, rows: range, table: np.ndarray) -> np.ndarray:
    """Along v, with the first two axes swapped."""
    blur = _BLUR * plan.n**0.5 / 2
    reach = int(4 * blur) + 1
    blurred = gaussian_filter1d(_continued(plan, rows, table, reach, 1), blur, axis=0)
    return blurred[reach:-reach].swapaxes(0, 1)


def _derivative(plan: BandPlan, rows: range, table: np.ndarray, parity: int) -> np.ndarray:
    table = _continued(plan, rows, table, 1, parity)
    return (table[2:] - table[:-2]) / 2


def _continued(
    plan: BandPlan, rows: range, table: np.ndarray, reach: int, parity: int
) -> np.ndarray:
    """By so many rows each way: straight on, or past N/2 as the mirror image times `parity`."""
    if rows.stop == plan.rows:
        table = np.concatenate([table, parity * table[::-1][1 - plan.n % 2 :][:reach]])
    widths = [(reach, reach)] + [(0, 0)] * (table.ndim - 1)
    return np.pad(table, widths, "reflect", reflect_type="odd")[: len(rows) + 2 * reach]
