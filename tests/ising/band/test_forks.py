import numpy as np
import pytest
import xarray as xr

import jdos_dask as jd
from jdos_dask.engine.method import Settings, Walker
from jdos_dask.ising.band import laplacian
from jdos_dask.ising.band.method import BandMethod
from jdos_dask.ising.band.tallies import merge_tallies
from jdos_dask.ising.band.tuning import BandTuning
from jdos_dask.ising.band.walker import _first_state
from tests.enumeration import brute_force, logs
from tests.ising.band.runs import run_band


def test_forks_share_a_rounds_work_and_do_not_add_to_it():
    graph = jd.load_graph("square:32x32")
    forking, plain = (
        BandMethod(graph, Settings("band", 1, tuning=tuning)).schedule
        for tuning in ({}, {"most_walkers": 0})
    )
    assert len(plain.walkers) < 600 < len(forking.walkers)
    assert forking.walkers[: len(plain.walkers)] == plain.walkers
    for round in range(20):
        walkers = sum(forking.first_round(n) <= round for n in range(len(forking.walkers)))
        each = forking.segments(round) * forking.segment_seconds(round)
        assert walkers * each == pytest.approx(plain.work(round))


@pytest.mark.slow
def test_a_run_that_forks_is_right_and_resumes_to_the_bit(tmp_path, client, monkeypatch):
    early = BandTuning(first_round_seconds=0.003, fork_seconds=0.012, most_walkers=32)
    monkeypatch.setattr(BandMethod, "tuning", early)
    graph, options = jd.load_graph("square:4x4"), {"client": client, "progress": False}
    run = {"method": "band", "seed": 3, **options}
    rough = jd.estimate(graph, store=tmp_path, **run)
    tolerance = 0.25 * rough.rms_error
    result = jd.resume(tmp_path, tolerance=tolerance, **options)
    assert jd.status(tmp_path)["walkers"] == 32
    xr.testing.assert_equal(result, jd.estimate(graph, tolerance=tolerance, **run))
    exact = logs(brute_force(graph))
    occupied = np.isfinite(exact)
    misses = result.ln_g.values[occupied] - exact[occupied]
    assert 0.3 < np.sqrt(np.mean(misses**2)) / result.rms_error < 2.5


def test_more_windows_do_not_make_the_crossings_easier():
    plan = BandMethod(jd.load_graph("square:4x4"), Settings("band", 1, replicas=2)).band_plan
    walkers = [Walker(0, window, replica) for window in range(4) for replica in range(2)]
    state = _first_state(plan, plan.bands[0], np.random.default_rng(0)) | {
        "cells": 4 * plan.columns + np.array([4, 5]),
        "visits": np.ones(2, np.float32),
        "counts": np.zeros((2, plan.bands[0].classes, 2), np.float32),
        "crossings": np.array(3),
    }
    tallies, progress = merge_tallies(plan, plan.bands[0], walkers, [state] * len(walkers))
    assert (progress.crossings, tallies.visits.sum()) == (3, 16)


def test_an_unfinished_solve_reaches_the_verdict(monkeypatch):
    monkeypatch.setattr(laplacian, "_DIRECT_SIZE", 5)
    assert not any("solver" in it for it in run_band(jd.load_graph("square:4x4"), 1)[1].doubts)
    monkeypatch.setattr(laplacian, "_MOST_ITERATIONS", 1)
    assert any("solver" in it for it in run_band(jd.load_graph("square:4x4"), 1)[1].doubts)
