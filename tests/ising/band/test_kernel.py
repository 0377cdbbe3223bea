import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import jdos_dask as jd
from jdos_dask.engine.method import Segment
from jdos_dask.ising.band.plan import BandPlan
from jdos_dask.ising.band.steering import first_guide
from jdos_dask.ising.band.tuning import BandTuning
from jdos_dask.ising.band.walk_tables import WalkTables
from jdos_dask.ising.band.walker import walk_band
from jdos_dask.kernels import clock
from tests.enumeration import brute_force, graph_of, logs
from tests.ising.exact.counting import exact_result

TALLIES = "cells", "visits", "counts"


def walked(graph):
    plan = BandPlan(graph, 8, BandTuning(ample_classes=10**6, most_tallies=2**40))
    segment = Segment(0, 0, 1, 0.003, np.random.default_rng(0))
    return plan, walk_band(plan, WalkTables(plan, plan.bands[0], first_guide(plan)), None, segment)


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


RUNGS = {(i, i + 8): 1 for i in range(8)}
RAILS = {(i + side, (i + 1) % 8 + side): 1 for i in range(7) for side in (0, 8)}
BLOCKED = {
    "even": graph_of(16, RUNGS | RAILS),
    "odd, signed and with a strong bond": graph_of(
        19, RUNGS | RAILS | {(0, 16): -2, (16, 17): 1, (17, 18): 30}
    ),
}


@pytest.mark.parametrize("name", BLOCKED)
def test_blocks_of_flips_visit_each_level_as_its_weight_asks(name, monkeypatch):
    """The weights are rough, so that the planes fit badly and the correction has work to do."""
    for constant, value in ("LEAST_NODES_FOR_BLOCKS", 0), ("LEAST_BLOCK", 1), ("MOST_BLOCK", 5):
        monkeypatch.setattr(f"jdos_dask.ising.band.plan._{constant}", value)
    plan, rng = BandPlan(BLOCKED[name], 8, BandTuning()), np.random.default_rng(0)
    assert (plan.couplings.block_ends > plan.couplings.colour_starts[:-1]).all()
    v, k = plan.level_of(np.arange(plan.rows * plan.columns))
    ln_g = logs(brute_force(plan.graph))[v, k]
    ln_share = rng.normal(0, 0.7, len(ln_g))
    ln_weight = np.where(np.isfinite(ln_g), ln_share - ln_g, np.nan).astype(np.float32)
    guide = {"ln_weight": ln_weight.reshape(plan.rows, -1), "effort": [1.0], "gain": 0.0}
    tables, shares, state = WalkTables(plan, plan.bands[0], guide), [], None
    for _ in range(13):
        start = state and {"spins": state["spins"]} | {name: state[name][:0] for name in TALLIES}
        state = walk_band(plan, tables, start, Segment(1, 0, 1, 0.1, rng))
        shares.append(np.bincount(state["cells"], state["visits"], len(ln_g)))
    wanted = np.exp(ln_share) * np.isfinite(ln_g) * np.where(2 * v == plan.n, 1, 2)
    ratios = np.array([it[wanted > 0] / it.sum() for it in shares[1:]]) * wanted.sum()
    ratios /= wanted[wanted > 0]
    assert np.sqrt(np.mean((ratios.mean(axis=0) - 1) ** 2)) < 0.012
    assert np.sqrt(np.mean(stats.ttest_1samp(ratios, 1).statistic ** 2)) < 1.5


@pytest.mark.parametrize("spec", ["square:4x32", "cayley:3,6", "square:4x26,couplings=pm,seed=1"])
def test_blocks_make_nearly_as_many_flips_as_single_attempts(spec):
    graph, flips = jd.load_graph(spec), []
    exact = exact_result(graph).ln_g.values
    for has_blocks in False, True:
        plan = BandPlan(graph, 8, BandTuning(block_saving=0))
        plan.block *= has_blocks
        ln_g = exact[plan.level_of(np.arange(plan.rows * plan.columns))].reshape(plan.rows, -1)
        ln_weight = np.where(np.isfinite(ln_g), -ln_g, np.nan).astype(np.float32)
        guide = {"ln_weight": ln_weight, "effort": [1.0], "gain": 0.0}
        before, segment = clock.totals.flips, Segment(1, 0, 1, 0.03, np.random.default_rng(0))
        state = walk_band(plan, WalkTables(plan, plan.bands[0], guide), None, segment)
        flips.append((clock.totals.flips - before) / state["sweeps"])
    assert 0.85 < flips[1] / flips[0] < 1


@pytest.mark.slow
def test_a_generic_processor_gives_the_same_walk(tmp_path):
    plain = {"NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": str(tmp_path)}
    code = "from tests.ising.band.test_kernel import checksum; print(checksum())"
    printed = subprocess.check_output(
        [sys.executable, "-c", code], cwd=Path(__file__).parents[3], env=os.environ | plain
    )
    assert int(printed) == checksum()
