import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import jdos_dask as jd
from jdos_dask.engine.method import Segment
from jdos_dask.ising.band.plan import BandPlan
from jdos_dask.ising.band.tuning import BandTuning
from jdos_dask.ising.band.walker import WalkTables, walk_band
from tests.enumeration import graph_of


def walked(graph):
    plan = BandPlan(graph, 8, BandTuning(ample_classes=10**6, most_tallies=2**40))
    segment = Segment(0, 0, 1, 0.003, np.random.default_rng(0))
    return plan, walk_band(plan, WalkTables(plan, plan.bands[0], {}), None, segment)


def checksum():
    state = walked(jd.load_graph("cayley:3,4"))[1]
    return int(state["cells"] @ state["counts"].sum(axis=(1, 2), dtype=np.int64))


@pytest.mark.parametrize(("scale", "kind"), [(1, np.int8), (31, np.int8), (32, np.int16)])
def test_the_counts_add_up_to_the_spins_and_to_k_at_every_level(scale, kind):
    """More sites than 8-bit lanes can count, and couplings on either side of what they hold."""
    n = 140
    ring = {(i, i + 1): scale for i in range(n - 1)} | {(0, n - 1): -1}
    plan, state = walked(graph_of(n, ring))
    assert plan.couplings.weights.dtype == kind
    band, (v, k) = plan.bands[0], plan.level_of(state["cells"])
    means = state["counts"] / state["visits"][:, None, None]
    np.testing.assert_allclose(means.sum(axis=1), np.c_[n - v, v], rtol=1e-5)
    delta = plan.deltas(band)
    all_flips = (means[..., 0] - means[..., 1]) @ delta
    np.testing.assert_allclose(all_flips, 2 * (plan.graph.total_coupling - 2 * k), atol=0.05)


@pytest.mark.slow
def test_a_generic_processor_gives_the_same_walk(tmp_path):
    plain = {"NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": str(tmp_path)}
    code = "from tests.ising.band.test_kernel import checksum; print(checksum())"
    printed = subprocess.check_output(
        [sys.executable, "-c", code], cwd=Path(__file__).parents[3], env=os.environ | plain
    )
    assert int(printed) == checksum()
