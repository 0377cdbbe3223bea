import dataclasses
import math
from functools import partial

import numpy as np
import pytest

import jdos_dask as jd
from jdos_dask.engine import verdict
from jdos_dask.engine.method import Settings
from jdos_dask.engine.verdict import judge
from jdos_dask.ising.checks import table_doubts
from jdos_dask.ising.table import Levels
from jdos_dask.registry import method_class
from jdos_dask.stats import jackknife_error
from tests.enumeration import brute_force, logs

BAND = method_class("band")(jd.load_graph("ring:4"), Settings("band", 1))


def summary(error, doubts=(), levels=10, **checks):
    return dict(rms_error=error, doubts=doubts, levels=levels, learning=False, checks=checks)  # noqa: C408


@pytest.mark.parametrize(
    ("estimate", "converged", "words"),
    [
        (summary(0.01), True, "within the tolerance"),
        (summary(0.0), True, "no sampling error"),
        (summary(0.04), False, "about 4.0 times the work"),
        (summary(0.01, ["Levels are still being found."]), False, "still being found"),
        (summary(0.04, widened_levels=3), False, "3 of 10 levels"),
        (summary(0.01, widened_levels=3), True, "3 of 10 levels: the errors there were widened"),
        (summary(0.02003), False, "is 0.02003, above the tolerance of 0.02. Resume the run"),
        (summary(0.02003), False, "about 1% more than the work"),
        (summary(1e9), False, "about 2.5e+21 times"),
        (summary(math.inf), False, "no error bars yet"),
        (summary(math.nan), False, "approximation"),
        (None, False, "no result yet"),
    ],
)
def test_judge_says_why(estimate, converged, words):
    found = judge(estimate, None, BAND)
    assert found.converged == converged
    assert words in found.text


def test_a_run_stalls_only_when_its_error_stops_falling():
    has_stalled = partial(verdict.has_stalled, growth=1.35)
    assert not has_stalled([summary(1.35 ** (-r / 2)) for r in range(25)], 0.001)
    assert has_stalled([summary(0.1)] * 12, 0.02)
    assert not has_stalled([summary(0.1)] * 6, 0.02)
    assert has_stalled([summary(0.1)] * 6, 0.02, growth=2)
    assert not has_stalled([summary(0.1, levels=r) for r in range(12)], 0.02)
    assert has_stalled([summary(0.1, levels=r) for r in range(16)], 0.02)
    assert has_stalled([summary(0.02 / (r + 2), ["A doubt."]) for r in range(16)], 0.02)


@pytest.fixture
def noisy_torus():
    graph = jd.load_graph("square:4x4")
    exact = Levels.exact(logs(brute_force(graph)))
    replicas = np.random.default_rng(0).normal(0, 0.002, (len(exact.v), 8))
    shift = (replicas.mean(axis=1, keepdims=True) - replicas) / 7
    ln_g = exact.ln_g + replicas.mean(axis=1)
    return graph, Levels(exact.v, exact.k, ln_g, jackknife_error(shift), shift)


def test_checks_pass_honest_noise(noisy_torus):
    assert table_doubts(*noisy_torus)[0] == []


def test_checks_catch_a_bias_that_all_replicas_share(noisy_torus):
    graph, levels = noisy_torus
    doubts, _ = table_doubts(graph, dataclasses.replace(levels, ln_g=levels.ln_g + 1e-3 * levels.k))
    assert any("means of k" in doubt for doubt in doubts)
    assert any("bipartite" in doubt for doubt in doubts)


def test_checks_catch_a_missing_level(noisy_torus):
    graph, levels = noisy_torus
    without_checkerboard = Levels(*(array[:-1] for array in levels.arrays().values()))
    assert any("mirror image" in doubt for doubt in table_doubts(graph, without_checkerboard)[0])
