from dataclasses import replace

import numpy as np
import pytest

import jdos_dask as jd
from jdos_dask.engine.method import Segment, Walker
from jdos_dask.ising.band import laplacian, patches, steering, stitch
from jdos_dask.ising.band.patches import Outline, join_links, settle_borders
from jdos_dask.ising.band.plan import BandPlan
from jdos_dask.ising.band.solve import Rows, whole_solution
from jdos_dask.ising.band.tuning import BandTuning
from jdos_dask.ising.band.walk_tables import WalkTables
from jdos_dask.ising.band.walker import walk_band
from jdos_dask.kernels.balance import take_flows
from jdos_dask.stats import jackknife_error
from tests.ising.band.runs import NARROW, run_band


def noting(monkeypatch, module, name):
    calls, function = [], getattr(module, name)
    monkeypatch.setattr(module, name, lambda *given: calls.append(given) or function(*given))
    return calls


def test_bands_solved_apart_match_one_solve_of_all_their_links(monkeypatch):
    monkeypatch.setattr(laplacian, "_DIRECT_SIZE", 300)  # so that the borders meet coarse nodes
    monkeypatch.setattr(steering, "trust", np.ones_like)
    monkeypatch.setattr(stitch, "impose_symmetry", lambda *_: None)
    joins = noting(monkeypatch, patches, "join_links")
    method, estimate = run_band(jd.load_graph("square:10x10"), 1, 4, 0.004, NARROW)
    plan, found = method.band_plan, estimate.arrays
    assert len(plan.bands) == 4

    cells, ln_g = found["cells"], found["ln_g"]
    links, force = [], np.zeros((len(cells), 9))
    for network in (join_links(*call) for call in joins[-4:]):
        node = np.searchsorted(cells, network.cells).astype(np.int32)
        links.append((node[network.lower], node[network.upper], network.weights()))
        taken = np.zeros_like(force)
        taken[node, 0] = ln_g[node] - network.ln_g
        force[node] += network.force
        take_flows(*links[-1], taken, force)
    whole = laplacian.Laplacian(len(cells), *map(np.concatenate, zip(*links, strict=True)))
    step = whole.solve(force, relative=1e-6)
    shift = step[:, 1:].copy()
    best = Rows(plan, cells, ln_g + step[:, 0], whole.piece).scale(shift)[0]
    error = np.sqrt(np.mean(jackknife_error(shift) ** 2))
    assert np.std(ln_g - best) < 0.3 * error
    assert np.sqrt(np.mean(jackknife_error(found["shift"]) ** 2)) == pytest.approx(error, rel=0.05)


def test_fits_of_few_counts_average_to_the_fit_of_all(monkeypatch):
    """Each link's bias is slight, but has the same sign all along a row."""
    method, estimate = run_band(jd.load_graph("square:12x12"), seed=1, rounds=3, seconds=0.008)
    plan, band = method.band_plan, method.band_plan.bands[0]
    tables, rng = WalkTables(plan, band, estimate.guide), np.random.default_rng(0)
    walkers = [Walker(0, window, replica) for window in range(6) for replica in range(8)]
    states = [walk_band(plan, tables, None, Segment(3, 0, 1, 0.02, rng))]
    for _ in walkers:
        goes_on = states[-1] | {"adapted": np.array(True)}  # which drops its tallies
        states.append(walk_band(plan, tables, goes_on, Segment(3, 0, 1, 0.003, rng)))

    def mean_ln_g(own):
        patch = patches.solve_patch(plan, band, walkers[: len(own)], own, estimate.arrays)
        settled = patches.settle_patch(patch, *settle_borders([patch.outline]))
        fit = whole_solution(plan, [settled])
        known = estimate.arrays["ln_g"][np.searchsorted(estimate.arrays["cells"], fit.cells)]
        return np.mean((fit.ln_g - known)[fit.supported])

    def bias():
        parts = [mean_ln_g(states[first : first + 8]) for first in range(1, len(states), 8)]
        return np.mean(parts) - mean_ln_g(states[1:])

    mended = bias()
    monkeypatch.setattr(patches, "add_bias", lambda *_: None)
    assert bias() < -2 * abs(mended)


def test_a_piece_that_only_the_next_band_joins_takes_its_offset_from_there():
    def outline(linked, values, pieces):
        links = np.array([[0], [1]], np.int32)[:, :linked]
        own = np.arange(2), np.c_[values].astype(float), np.full(2, linked * 9.0)
        weights, labels = np.full(linked, 9, np.float32), np.array([pieces] * 3, np.int32)
        return Outline(2, *links, weights, np.array([20, 21]), *own, labels)

    first, second = settle_borders([outline(0, [0, 0], [10, 11]), outline(1, [5, 35], [20, 20])])
    assert np.diff(first.values[:, 0]) == pytest.approx(30)
    assert np.diff(first.coarse[:, 0]) == pytest.approx(30, abs=1e-3)
    assert second.renamed(np.array([[20, 25, 11]] * 3)).tolist() == [[10, 25, 10]] * 3


@pytest.fixture(scope="module")
def doubts_after():
    """The doubts of a sound run's last round, given changes to the round before."""
    with pytest.MonkeyPatch.context() as patch:
        calls = noting(patch, stitch, "conclude")
        run_band(jd.load_graph("square:8x8"), seed=1)
    *given, previous = calls[-1]

    def doubts(change):
        return stitch.conclude(*given, replace(previous, **change(previous))).doubts

    assert doubts(lambda _: {}) == []
    return doubts


def test_a_level_found_in_the_round_before_the_last_is_a_doubt(doubts_after):
    (doubt,) = doubts_after(lambda old: {"checks": old.checks | {"new_levels": 2}})
    assert "still being found (2 in the last two rounds)" in doubt


def test_chains_that_stay_ordered_for_most_of_the_run_are_a_doubt(monkeypatch):
    monkeypatch.setattr("jdos_dask.ising.band.walk_tables.disorder", np.zeros_like)
    (doubt,) = run_band(jd.load_graph("square:4x4"), seed=1)[1].doubts
    assert "stayed in ordered states for 100% of the run" in doubt


def test_a_drift_of_the_hardest_levels_alone_is_a_doubt(doubts_after):
    def moved(old):
        ln_g, error, focus = (old.arrays[name] for name in ("ln_g", "error", "focus"))
        hardest = focus >= np.sort(focus)[-8]
        hardest &= error < np.median(error[hardest])  # the others would show among all levels
        return {"arrays": old.arrays | {"ln_g": ln_g + 6 * error * hardest}}

    (doubt,) = doubts_after(moved)
    assert doubt.startswith("At the hardest levels")


def test_the_frontier_gives_one_open_level_a_large_share_of_the_visits():
    plan = BandPlan(jd.load_graph("square:32x32"), 8, BandTuning())
    cells = np.arange(100 * plan.columns, 300 * plan.columns)
    flat, open_level = np.zeros(len(cells), np.float32), 200 * plan.columns + 500
    assert steering.with_frontier(plan, cells, flat, cells[:0]) is flat
    visits = np.exp(steering.with_frontier(plan, cells, flat, np.array([open_level])))
    near = visits.reshape(200, -1)[60:141, 460:541]
    assert 0.2 < near.sum() / visits.sum() < 0.5
    assert visits[cells == open_level] == visits.max()


def test_a_missed_levels_old_value_is_a_floor_for_its_lure():
    """The last level of a row can be far rarer than the slope before it suggests."""
    plan = BandPlan(jd.load_graph("square:8x8"), 8, BandTuning())
    cells, guess = 16 * plan.columns + np.arange(8, 16), np.r_[4.0, 0, 30:36]
    known = {"cells": cells, "guess": guess, "focus": np.zeros(8, np.float32)}
    guide = steering.make_guide(plan, known, guess >= 30, gain=0.1)
    tables = WalkTables(plan, plan.bands[0], guide)
    row = 17 * (tables.layout.stride >> plan.shift)
    missed, never_linked, fresh = tables.ln_weight[row + 8 : row + 11]
    assert missed >= -4
    assert fresh == -30 < never_linked < -20
    assert tables.unknown[row + 8 : row + 11].tolist() == [True, True, False]
