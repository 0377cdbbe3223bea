import numpy as np
import pytest
from scipy import stats

from jdos_dask.kernels.band.draws import RUNGS_PER_NAT, new_draws, take_drops, take_normals
from jdos_dask.kernels.jit import kernel
from jdos_dask.kernels.lanes import LANES, store, window

RUN, ROWS = 50, 400_000


@kernel
def draw(draws, drops, normals):
    for first in range(0, len(drops), RUN):
        place = take_drops(draws, RUN)
        for row in range(RUN):
            store(drops, first + row, window(draws.drops, place + row * LANES))
            store(normals, first + row, window(draws.normals, take_normals(draws, 1)))


@pytest.fixture(scope="module")
def drawn():
    drops, normals = np.empty((ROWS, LANES), np.int16), np.empty((ROWS, LANES), np.float32)
    draw(new_draws(np.random.default_rng(0)), drops, normals)
    return drops.astype(int), normals.astype(float)


@pytest.mark.parametrize("lane", [0, 13, 31])
def test_a_fall_of_d_rungs_is_allowed_with_the_metropolis_chance(drawn, lane):
    drops = drawn[0][:, lane]
    found = np.bincount(drops.clip(1, 1500))[1:]
    chances = -np.diff(np.exp(-np.arange(1500) / float(RUNGS_PER_NAT)), append=0)
    assert stats.chisquare(found, chances * ROWS).pvalue > 0.003
    assert drops.min() == 1


@pytest.mark.parametrize("lane", [0, 13, 31])
def test_a_lanes_normals_are_gaussian_and_none_comes_twice(drawn, lane):
    normals = drawn[1][:, lane]
    assert stats.kstest(normals, "norm").pvalue > 0.003
    assert len(np.unique(normals[:2500])) == 2500


@pytest.mark.parametrize("kind", [0, 1])
def test_a_lanes_draws_are_uncorrelated_at_every_lag(drawn, kind):
    values = stats.zscore(drawn[kind][:, 5])
    correlations = np.fft.irfft(abs(np.fft.rfft(values)) ** 2)[1:20_000] / ROWS
    assert abs(correlations).max() < 5.5 / ROWS**0.5
