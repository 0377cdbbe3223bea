from types import SimpleNamespace

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve

import jdos_dask as jd
from jdos_dask.ising.band.clusters import find_clusters
from jdos_dask.ising.band.laplacian import Laplacian
from jdos_dask.ising.band.plan import BandPlan
from jdos_dask.ising.band.solve import Rows, _slack
from jdos_dask.ising.band.steering import next_gain
from jdos_dask.ising.band.survey import rough_ln_g
from jdos_dask.ising.band.tuning import BandTuning
from jdos_dask.ising.band.weights import extra_bonus, extrapolated, margin_focus
from tests.ising.exact.counting import exact_result


def cluster_sizes(spec):
    return np.diff(find_clusters(jd.load_graph(spec).coupling_matrix(), 1.3).member_starts)


def test_clusters_of_a_tree_are_its_branches():
    assert sorted(cluster_sizes("cayley:3,4").tolist()) == [3] * 12 + [7] * 6 + [15] * 3


def test_a_lattice_has_no_clusters():
    assert len(cluster_sizes("square:8x8")) == 0


@pytest.mark.parametrize("spec", ["square:6x6", "triangular:5x5", "complete:6", "cayley:3,3"])
def test_a_sweep_takes_each_site_once_and_no_neighbours_in_one_colour(spec):
    graph = jd.load_graph(spec)
    plan = BandPlan(graph, 8, BandTuning())
    assert sorted(plan.order) == list(range(graph.n_nodes))
    colour = np.searchsorted(plan.couplings.colour_starts, np.argsort(plan.order), side="right")
    assert (colour[graph.edges[:, 0]] != colour[graph.edges[:, 1]]).all()


def test_a_margin_keeps_the_weights_of_its_ordered_levels_only():
    ln_g = np.tile(np.float32([5, 20, 80, 100, 80, np.nan]), (9, 1))
    focus = margin_focus(ln_g, np.zeros_like(ln_g), own_rows=np.arange(2, 7))
    assert not focus[2:7].any()
    assert focus[0, :5].tolist() == [0, 0, -3, -3, -3]


def test_a_piece_that_no_flip_has_entered_may_sink_to_one_state():
    piece, peak = np.array([0, 0, 2, 2, 4]), np.zeros(5, int)
    assert _slack(piece, peak, np.array([50.0, 40, 37, 30, -1])).tolist() == [0, 0, 30, 30, 0]


def test_guessed_weights_keep_the_known_ones_and_rise_to_one_state():
    row = np.array([[np.nan] * 6 + [-10, np.nan, -14, -16]], np.float32)
    filled = extrapolated(row)[0]
    assert filled[[6, 8, 9]].tolist() == [-10, -14, -16]
    assert filled[7] > -10
    assert (np.diff(filled[:7]) <= 0).all()
    assert filled[0] == filled[1] > 0


def test_a_guess_past_a_steep_last_step_follows_the_same_k_in_nearby_rows():
    """As at a torus's square droplets, where the row's own slope falls short by e^5."""
    rows = np.tile(np.float32([np.nan, -40, -46, -51]), (3, 1))
    rows[0, 0] = -20
    assert (extrapolated(rows)[1:, 0] > -20).all()


def test_only_unknown_levels_past_a_rows_ends_get_an_extra_bonus():
    row = np.array([[np.nan, -20, np.nan, -90, -80, np.nan]], np.float32)
    guessed = extrapolated(row)
    bonus = extra_bonus(~np.isnan(row), guessed)[0]
    assert not bonus[1:5].any()
    assert (guessed[0, 0] + bonus[0], bonus[5]) == (4, 40)


def test_a_row_does_not_lose_its_error_bars_with_one_level_unless_that_rules_it():
    plan = BandPlan(jd.load_graph("square:16x16"), 8, BandTuning())
    cells, piece = 50 * plan.columns + np.arange(20, 60), np.arange(40) == 7
    for height, kept in (0.1, ~piece), (5.0, piece):
        rows = Rows(plan, cells, height * piece, np.zeros(40, int))
        np.testing.assert_array_equal(rows.with_bulk(piece.astype(int)), kept)


def test_laplacian_matches_a_direct_solve_on_each_piece():
    rng = np.random.default_rng(0)
    graph = jd.load_graph("square:80x80,open")
    n = graph.n_nodes
    lower, upper = np.vstack([graph.edges, [n, n + 1]]).T
    weights = np.exp(rng.normal(0, 2, len(lower))).astype(np.float32).astype(float)
    truth = rng.normal(size=(n + 3, 11))
    half = sparse.csr_array((weights, (lower, upper)), shape=(n + 3, n + 3))
    matrix = sparse.csgraph.laplacian(half + half.T)
    laplacian = Laplacian(n + 3, lower, upper, weights)
    x = laplacian.solve(matrix @ truth, relative=1e-10)
    direct = spsolve(matrix.tocsc()[1:n, 1:n], (matrix @ truth)[1:n])
    assert len(set(laplacian.piece)) == 3
    np.testing.assert_allclose(x[1:n] - x[0], direct, atol=1e-6)
    np.testing.assert_allclose(x[n + 1] - x[n], truth[n + 1] - truth[n], atol=1e-6)


def test_laplacian_solves_islands_in_few_steps(monkeypatch):
    """Pairs that are tied tightly to each other and faintly to the rest, as rare levels are."""
    monkeypatch.setattr("jdos_dask.ising.band.laplacian._MOST_ITERATIONS", 25)
    rng = np.random.default_rng(0)
    graph = jd.load_graph("square:80x80,open")
    islands = graph.n_nodes + 2 * np.arange(400)
    shores = rng.integers(graph.n_nodes, size=len(islands))
    lower, upper = np.vstack([graph.edges, np.c_[islands, islands + 1], np.c_[shores, islands]]).T
    ties, faint = 2.0 ** rng.integers(0, 10, (2, len(islands))) * [[1], [2.0**-20]]
    weights = np.r_[np.ones(graph.n_edges), ties, faint]
    truth = rng.normal(size=islands[-1] + 2)
    half = sparse.csr_array((weights, (lower, upper)), shape=(len(truth), len(truth)))
    laplacian = Laplacian(len(truth), lower, upper, weights)
    x = laplacian.solve(sparse.csgraph.laplacian(half + half.T) @ truth)
    np.testing.assert_allclose(x - x[0], truth - truth[0], atol=1e-4)


def test_missed_levels_prolong_the_learning_sooner_than_new_ones():
    plan = BandPlan(jd.load_graph("square:4x4"), 8, BandTuning())
    learning = SimpleNamespace(guide={"gain": 0.2})
    assert next_gain(plan, 1, learning, found=0.003, missed=0) == 0
    assert next_gain(plan, 1, learning, found=0, missed=0.003) > 0


@pytest.mark.parametrize("spec", ["square:4x32", "cayley:3,5", "square:4x20,couplings=pm,seed=1"])
def test_the_survey_is_within_a_few_units_of_ln_g(spec):
    plan = BandPlan(graph := jd.load_graph(spec), 8, BandTuning())
    rough, exact = rough_ln_g(plan), exact_result(graph).ln_g.values
    v, k = plan.level_of(cells := np.flatnonzero(~np.isnan(rough)))
    truth = exact[v, k]
    assert np.isfinite(truth).sum() > 0.97 * np.isfinite(exact[: plan.rows]).sum()
    excess = (rough.flat[cells] - truth)[np.isfinite(truth)]
    assert abs(np.median(excess)) < 1.5
    assert excess.max() < 4
