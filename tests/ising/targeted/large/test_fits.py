"""The regression through the rungs, on made-up data whose curve is known."""

import numpy as np
import pytest

from jdos_dask.ising.targeted.cells import leave_each_out
from jdos_dask.ising.targeted.large.fits import Points, local_fit
from jdos_dask.stats import jackknife_error

X = np.linspace(0, 1, 80)
NONE = np.zeros(len(X), bool)


def measured(values, noise, rng):
    replicas = values + noise * np.sqrt(8) * rng.normal(size=(8, len(X)))
    return Points(leave_each_out(replicas) / np.r_[8, [7] * 8][:, None], np.full(len(X), noise))


def slopes_and_errors(curve, slope, seeds=12):
    found = []
    for rng in map(np.random.default_rng, range(seeds)):
        fit = local_fit(X, measured(curve, 2e-4, rng), NONE, measured(slope, 0.2, rng))
        found.append([fit.terms[0, :, 1], jackknife_error(fit.terms[1:, :, 1], 0), fit.reach])
    return np.moveaxis(found, 1, 0)


def test_a_smooth_slope_is_precise_and_its_errors_hold():
    found, errors, _ = slopes_and_errors(np.sin(3 * X) / 3, slope := np.cos(3 * X))
    assert 0.9 < np.mean(np.abs(found - slope) < 2.365 * errors) < 0.99
    assert np.median(errors) < 0.005


def test_no_window_passes_across_a_kink_and_the_errors_there_widen():
    found, errors, reach = slopes_and_errors(np.abs(X - 0.5), slope := np.sign(X - 0.5))
    near = np.abs(X - 0.5) < 0.02
    assert not reach[:, near].any()
    assert np.mean((np.abs(found - slope) < 2.365 * errors)[:, near]) > 0.85
    assert reach[:, np.abs(X - 0.5) > 0.15].all()


def test_a_poor_rung_does_not_move_its_neighbours():
    points, poor = measured(X, 1e-3, np.random.default_rng(0)), np.arange(len(X)) == 40
    points.tables[:, 40] += 0.5
    values = local_fit(X, points, poor).terms[0, :, 0]
    assert values[~poor] == pytest.approx(X[~poor], abs=3e-3)
    assert values[40] == points.tables[0, 40]
