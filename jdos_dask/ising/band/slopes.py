"""Planes that follow a band's weights, by which its chains propose blocks of flips."""

import numpy as np
from scipy.ndimage import distance_transform_edt, gaussian_filter

from jdos_dask.ising.band.plan import BandPlan
from jdos_dask.ising.bounds import aligned_k
from jdos_dask.kernels.band.draws import RUNGS_PER_NAT
from jdos_dask.kernels.band.flips import charted
from jdos_dask.kernels.band.tables import STEPS_PER_SPREAD, Chart, Slopes

# In standard deviations over all states.
_K_SPREAD, _PADDING = 1.2, 3.0
_BLUR = 0.5  # in steps of the grid
_LEAST_LEVELS = 0.5
_RIDGE = 0.01
_MOST_FALL = 2**15 - 1


def fit_slopes(plan: BandPlan, first_v: int, ln_weight: np.ndarray) -> Slopes:
    """For the table [row, column] from that v on, with NaN at its unknown levels.

    Near a row's end the fit leans on the levels further in, and so is too flat. That wastes some
    blocks, whereas a plane that is too steep would slow the chains.
    """
    row, column = np.nonzero(~np.isnan(ln_weight))
    if not plan.block or not len(row):
        return Slopes(np.zeros((1, 1), np.int32), Chart(*np.ones(6, np.float32)), 0)
    v_spread, k_spread = plan.spreads
    chart = Chart(
        np.float32(plan.n / 2 - first_v + 1),
        np.float32(1 / v_spread),
        np.float32(v_spread / (plan.n / 2 + _PADDING * v_spread)),
        np.float32(aligned_k(plan.graph) // plan.unit),
        np.float32(1 / (_K_SPREAD * k_spread)),
        np.float32(0),
    )
    x, y = charted.py_func(chart, row + 1, column << plan.shift)
    steps = (STEPS_PER_SPREAD * np.array([abs(x), y - y.min()])).astype(int)
    falls = -RUNGS_PER_NAT * _gradients(steps, column << plan.shift, row, ln_weight[row, column])
    falls /= np.maximum((plan.block_strength * abs(falls[0]) + abs(falls[1])) / _MOST_FALL, 1)
    packed = np.stack(falls, axis=-1).astype("<i2").view("<i4")[..., 0]
    return Slopes(np.ascontiguousarray(packed), chart._replace(y0=np.float32(-y.min())), plan.block)


def _gradients(steps: np.ndarray, x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
    """[2, *grid]: those of the least-squares planes z(x, y) through the points near each step."""
    shape = tuple(steps.max(axis=1) + 1)
    places = np.ravel_multi_index(tuple(steps), shape)

    def blurred(values: np.ndarray | None) -> np.ndarray:
        sums = np.bincount(places, values, shape[0] * shape[1]).reshape(shape)
        return gaussian_filter(sums, _BLUR, output=float, mode="constant")

    points = blurred(None)
    is_empty = points < min(_LEAST_LEVELS, points.max())
    nearest = tuple(distance_transform_edt(is_empty, return_distances=False, return_indices=True))

    def mean(values: np.ndarray) -> np.ndarray:
        return blurred(values)[nearest] / points[nearest]

    mean_x, mean_y, mean_z = mean(x), mean(y), mean(z)
    xx, yy = mean(x * x) - mean_x**2 + _RIDGE, mean(y * y) - mean_y**2 + _RIDGE
    xy = mean(x * y) - mean_x * mean_y
    xz, yz = mean(x * z) - mean_x * mean_z, mean(y * z) - mean_y * mean_z
    return np.array([yy * xz - xy * yz, xx * yz - xy * xz]) / (xx * yy - xy * xy)
