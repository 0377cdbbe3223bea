"""A rough ln g for the first round's weights, by thermodynamic integration along a few rows.

Along a row, the slope of ln g in k is the β at which k has that mean. Cooling lags behind
equilibrium and heating lags the other way, so their mean is good to a few units of ln g.
"""

import numpy as np

from jdos_dask.ising.band.plan import BandPlan
from jdos_dask.kernels.band.anneal import anneal
from jdos_dask.kernels.band.draws import Draws, new_draws
from jdos_dask.kernels.lanes import LANES
from jdos_dask.stats import ln_binomial

_STEPS = 100  # of β, for each sign
_LEAST_SWEEPS, _SWEEPS_PER_SITE = 10, 0.08  # at each step
# A stiff spring conserves v locally, and a quick creep makes it swing. Both bias the mean k.
_STIFFNESS_TIMES_SITES, _MOST_STIFFNESS, _CREEP = 60.0, 0.3, 0.08
_CROWDING = 1.5  # of the annealed rows towards v = 0, where the table changes fastest
# ln g falls faster at a row's very end than any β shows. Too low a guess is soon mended by the
# visits that it draws, and finds the row's extremes; too high a one would hide them.
_END_DISCOUNT, _END_COLUMNS = 10.0, 4


def rough_ln_g(plan: BandPlan) -> np.ndarray:
    """[row, column], with NaN past the k that the anneals reached."""
    rows = np.ceil((plan.rows - 1) * np.linspace(0, 1, LANES + 1)[1:] ** _CROWDING).astype(int)
    betas, mean_k = _mean_k(plan, rows)
    rows, lanes = np.unique(np.r_[0, rows], return_index=True)
    mean_k = np.column_stack([np.full(len(betas), plan.moments[0][0]), mean_k])[:, lanes]
    by_row = np.transpose([np.interp(np.arange(plan.rows), rows, means) for means in mean_k])
    ln_g = np.full((plan.rows, plan.columns), np.nan, np.float32)
    ln_sums = ln_binomial(plan.n, np.arange(plan.rows))
    for v, means in enumerate(np.sort(by_row)):
        first, last = np.round(means[[0, -1]]).astype(int) >> plan.shift
        k = plan.k_in_row(v)[first : last + 1]
        row = np.cumsum(np.interp(k - 2**plan.shift / 2, means, betas)) * 2**plan.shift
        row = np.maximum(row + ln_sums[v] - np.logaddexp.reduce(row), 0)
        discount = _END_DISCOUNT * np.exp(-np.arange(len(row)) / _END_COLUMNS)
        ln_g[v, first : last + 1] = row - np.maximum(discount, discount[::-1])
    return ln_g


def _mean_k(plan: BandPlan, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Falling values of β, and [β, lane] the mean k. It is the same in every run."""
    rng = np.random.default_rng(0)
    ramp = plan.betas(_STEPS)
    there_and_back = np.r_[ramp, ramp[::-1], -ramp, -ramp[::-1]]
    up = plan.random_spins(rows, rng)
    sweeps = _LEAST_SWEEPS + int(_SWEEPS_PER_SITE * plan.n)
    rises = annealed(plan, up, there_and_back, sweeps, new_draws(rng))[1]
    legs = (plan.k_of(up) + rises).reshape(4, _STEPS, LANES)
    means = np.concatenate([legs[0, ::-1] + legs[1], legs[2] + legs[3, ::-1]]) / 2
    return np.r_[ramp[::-1], -ramp], means


def annealed(
    plan: BandPlan,
    up: np.ndarray,
    betas: np.ndarray,
    sweeps: int,
    draws: Draws,
    fields: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """The states [site, lane] that these end in, and [β, lane] the mean rise of k.

    Without `fields` that hold the chains near their rows, the spring must find them.
    """
    (spins, deltas), rises = plan.swept(up), np.zeros((len(betas), LANES))
    known = np.zeros((1, LANES), np.float32) + (0 if fields is None else np.float32(fields))
    spring = min(_STIFFNESS_TIMES_SITES / plan.n, _MOST_STIFFNESS), _CREEP * (fields is None)
    anneal(plan.couplings, spins, deltas, draws, betas, known, sweeps, *spring, rises)
    return plan.unswept(spins), rises / sweeps
