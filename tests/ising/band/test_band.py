import networkx as nx
import numpy as np
import pytest
from scipy import stats

import jdos_dask as jd
from jdos_dask.engine.method import Settings
from jdos_dask.ising.band import plan, steering, walker
from jdos_dask.ising.band.method import BandMethod
from jdos_dask.ising.band.tuning import BandTuning
from jdos_dask.ising.band.walker import walk_band
from jdos_dask.ising.bounds import strengths
from jdos_dask.ising.table import PROVEN_EMPTY, VISITED
from jdos_dask.kernels.band.tables import Weights
from tests.enumeration import brute_force, graph_of, logs
from tests.ising.band.runs import NARROW, misses, run_band
from tests.ising.exact.counting import exact_result
from tests.rounds import estimates

T_95 = stats.t.ppf(0.975, 7)


def weighted(nodes, edges, weights, seed):
    rng = np.random.default_rng(seed)
    pairs = nx.gnm_random_graph(nodes, edges, seed=seed).edges
    return graph_of(nodes, {tuple(sorted(pair)): rng.choice(weights) for pair in pairs})


SMALL = {
    "one node": graph_of(1, {}),
    "one edge": graph_of(2, {(0, 1): 1}),
    "no edges": graph_of(5, {}),
    "ring": jd.load_graph("ring:8"),
    "odd ring": jd.load_graph("ring:9"),
    "torus": jd.load_graph("square:4x4"),
    "doubled bonds": jd.load_graph("square:2x2"),
    "odd degrees": jd.load_graph("honeycomb:3x2"),
    "star": jd.load_graph(nx.star_graph(6)),
    "complete": jd.load_graph("complete:7"),
    "tree": jd.load_graph("cayley:3,2"),
    "pieces": graph_of(9, {(0, 1): 1, (1, 2): 1, (0, 2): 1, (3, 4): 1, (5, 6): 1, (6, 7): 1}),
    "antiferromagnet": graph_of(5, {(0, 1): -3, (1, 2): -3, (2, 3): -3, (3, 4): -3, (0, 4): -3}),
}


@pytest.mark.parametrize("name", SMALL)
def test_band_converges_to_enumeration(name):
    method, estimate = run_band(SMALL[name], seed=1)
    true, stated = misses(method, estimate, logs(brute_force(SMALL[name])))
    assert estimate.doubts == []
    assert stated.max() < 0.03
    assert (np.abs(true) <= 6 * stated + 1e-6).all()


@pytest.mark.parametrize("weights", [(-1, 1), (1, 2, 3)])
def test_band_and_exact_match_enumeration_with_couplings(weights):
    graph = weighted(20, 40, weights, seed=2)
    enumerated = logs(brute_force(graph))
    np.testing.assert_allclose(exact_result(graph).ln_g.values, enumerated, rtol=0, atol=1e-9)
    true, stated = misses(*run_band(graph, seed=1, seconds=0.005), enumerated)
    assert np.abs(true).mean() < 0.005
    assert 0.7 < np.sqrt((true**2).mean() / (stated**2).mean()) < 1.4


def test_band_joins_several_bands_and_windows():
    graph = jd.load_graph("square:4x13")
    method, estimate = run_band(graph, seed=1, tuning=NARROW, windows=2)
    first = {walker[:2] for walker in method.schedule.walkers[: method.schedule.walkers_in(0)]}
    assert first == {(0, 0), (0, 1), (13, 0), (13, 1)}
    true, _ = misses(method, estimate, exact_result(graph).ln_g.values)
    assert np.abs(true).mean() < 0.005


def test_chains_enter_the_margins_and_tally_only_in_their_band(monkeypatch):
    rows_reached, rows_tallied = {0: set(), 13: set()}, {0: set(), 13: set()}

    def noting_rows(layout, tables, *rest):
        state, first_row = walk_band(layout, tables, *rest), tables.band.first_row
        rows_reached[first_row].update(np.unpackbits(state["spins"], axis=1).sum(axis=0))
        rows_tallied[first_row].update(np.unique(state["cells"] // layout.columns))
        return state

    monkeypatch.setattr("jdos_dask.ising.band.method.walk_band", noting_rows)
    graph = jd.load_graph("square:4x13")
    method, estimate = run_band(graph, seed=1, rounds=8, seconds=0.004, tuning=NARROW)
    assert 17 in rows_reached[0]
    assert 9 in rows_reached[13]
    assert rows_tallied == {0: set(range(14)), 13: set(range(13, 27))}
    true, stated = misses(method, estimate, exact_result(graph).ln_g.values)
    assert 0.7 < np.sqrt((true**2).mean() / (stated**2).mean()) < 1.4
    assert np.abs(true).mean() < 0.003


def test_tallies_that_an_old_checkpoint_holds_beyond_its_band_count_for_nothing(monkeypatch):
    def with_outside_tallies(layout, tables, *rest):
        state, band = walk_band(layout, tables, *rest), tables.band
        if band.first_row == 0:
            last = state["cells"] // layout.columns == band.last_row
            beyond = [state["cells"][last] + rows * layout.columns for rows in (1, 2)]
            state["cells"] = np.concatenate([state["cells"], *beyond])
            for name in "visits", "counts":
                state[name] = np.concatenate([state[name], state[name][last], state[name][last]])
        return state

    graph = jd.load_graph("square:4x13")
    _, clean = run_band(graph, seed=1, tuning=NARROW)
    monkeypatch.setattr("jdos_dask.ising.band.method.walk_band", with_outside_tallies)
    _, found = run_band(graph, seed=1, tuning=NARROW)
    np.testing.assert_array_equal(found.arrays["ln_g"], clean.arrays["ln_g"])


@pytest.mark.parametrize("seed", [1, 2])
def test_chains_are_freed_from_a_level_whose_weight_is_far_too_high(seed, monkeypatch):
    fair_guide = steering.make_guide

    def guide_with_a_trap(*arguments):
        guide = fair_guide(*arguments)
        if not guide["gain"]:
            guide["ln_weight"][40, 40] += 40
        return guide

    monkeypatch.setattr(steering, "make_guide", guide_with_a_trap)
    graph = jd.load_graph("square:4x32")
    method, estimate = run_band(graph, seed, rounds=7, seconds=0.01)
    true, stated = misses(method, estimate, exact_result(graph).ln_g.values)
    assert estimate.rms_error < 0.01
    assert 0.7 < np.sqrt((true**2).mean() / (stated**2).mean()) < 1.4


@pytest.mark.slow
def test_band_counts_right_with_couplings_too_large_for_narrow_lanes():
    graph = graph_of(4, {(0, 1): 20_000, (1, 2): 1, (2, 3): 2, (0, 3): -1})
    method, estimate = run_band(graph, seed=1, seconds=0.01)
    assert method.band_plan.couplings.weights.dtype == np.int32
    true, _ = misses(method, estimate, logs(brute_force(graph)))
    assert np.abs(true).max() < 0.05


def test_band_finds_every_level_between_the_holes_of_a_tree():
    graph = jd.load_graph("cayley:3,5")
    true, _ = misses(*run_band(graph, seed=1, seconds=0.01), exact_result(graph).ln_g.values)
    assert np.abs(true).mean() < 0.01


def test_band_needs_only_some_classes(monkeypatch):
    monkeypatch.setattr(BandMethod, "tuning", BandTuning(most_tallies=1))
    graph = jd.load_graph(nx.barabasi_albert_graph(18, 3, seed=1))
    method, estimate = run_band(graph, seed=1, seconds=0.005)
    assert method.band_plan.bands[0].classes < 2 * strengths(graph).max()
    true, stated = misses(method, estimate, logs(brute_force(graph)))
    assert np.abs(true[np.isfinite(stated)]).mean() < 0.01
    assert np.isfinite(stated).all() or estimate.doubts


@pytest.mark.parametrize("sign", [1, -1])
def test_the_far_classes_of_hubs_keep_the_table_right(sign):
    spokes = {(hub, i): sign for hub in range(3) for i in range(3 + hub, 20 - 2 * hub)}
    graph = graph_of(20, spokes | {(i, i + 1): 1 for i in range(3, 19)})
    method, estimate = run_band(graph, seed=1, seconds=0.005, tuning={"most_tallies": 1})
    assert max(sign * delta for delta in method.band_plan.bands[0].far_deltas) > 13
    true, stated = misses(method, estimate, logs(brute_force(graph)))
    assert np.sqrt(np.mean(stated**2)) < 0.01
    assert 0.7 < np.sqrt((true**2).mean() / (stated**2).mean()) < 1.4


@pytest.mark.slow
def test_band_leaves_out_a_hubs_flips_where_the_other_sites_bridge_them(monkeypatch):
    monkeypatch.setattr(plan, "_FEW_TALLIES", 0)
    network = nx.gnm_random_graph(18, 30, seed=1)
    edges = {tuple(sorted(edge)): 1 + sum(edge) % 3 for edge in network.edges}
    for heavy, counts_all in (12, False), (200, True):
        graph = graph_of(18, edges | {(0, 1): heavy})
        method, estimate = run_band(graph, seed=1, seconds=0.015, tuning={"ample_classes": 8})
        assert (method.band_plan.bands[0].classes > 2 * strengths(graph).max()) == counts_all
        true, stated = misses(method, estimate, logs(brute_force(graph)))
        assert np.sqrt(np.mean(stated**2)) < 0.03
        assert 0.7 < np.sqrt((true**2).mean() / (stated**2).mean()) < 1.4


def test_band_marks_empty_levels_and_reaches_split_ones():
    method, estimate = run_band(SMALL["torus"], seed=3)
    row = method.dataset(estimate.arrays).sel(v=8)
    visited = row.k[row.level_state == VISITED].values.tolist()
    assert visited == [8, 12, 14, 16, 18, 20, 22, 24, 26, 32]
    assert (row.level_state[1::2] == PROVEN_EMPTY).all()
    assert float(np.exp(row.ln_g[24] - row.ln_g[32])) == pytest.approx(60, rel=0.02)


def test_band_mixes_a_clique_that_hangs_by_a_thread():
    network = nx.disjoint_union(nx.cycle_graph(80), nx.complete_graph(9))
    network.add_edge(0, 80)
    graph = jd.load_graph(network)
    true, stated = misses(*run_band(graph, seed=1, seconds=0.004), exact_result(graph).ln_g.values)
    assert np.abs(true).max() < 0.4
    assert 0.7 < np.sqrt((true**2).mean() / (stated**2).mean()) < 1.4


def test_band_states_no_errors_while_learning():
    _, estimate = run_band(SMALL["torus"], seed=1, rounds=1)
    assert estimate.learning
    assert np.isinf(estimate.arrays["error"]).all()
    assert estimate.doubts


def test_one_guided_round_corrects_a_guide_that_is_smoothly_far_off(monkeypatch):
    """Updates of single levels would mend only the hole's rim."""
    fair_guide, guides = steering.make_guide, []

    def first_guide_with_a_hole(*arguments):
        guides.append(guide := fair_guide(*arguments))
        if len(guides) == 1:
            guide["ln_weight"] -= 8 * np.exp(-(((np.arange(513) - 130) / 50) ** 2), dtype="f4")
        return guide

    monkeypatch.setattr(steering, "make_guide", first_guide_with_a_hole)
    method = BandMethod(
        jd.load_graph("square:16x32"), Settings("band", 1, tuning={"learning_rounds": 2})
    )
    *_, estimate = estimates(method, rounds=2)
    first, second = (np.isfinite(guide["ln_weight"]).sum() for guide in guides)
    assert second > 0.999 * first
    assert not estimate.guide["gain"]


@pytest.mark.slow
def test_stripes_that_a_narrow_band_reaches_only_through_its_margin_have_true_errors():
    """Bands of N/16 rows, as on 64x64. Past the largest droplet, k = 2L + 2 has 4L² states."""
    side = 28
    graph = jd.load_graph(f"square:{side}x{side}")
    method = BandMethod(graph, Settings("band", 1, tuning={"ample_width": 48}))
    found = next(it for it in estimates(method, 8) if it.rms_error < 0.02 and not it.doubts).arrays
    v, k = found["v"], found["k"]
    stripes = (k == 2 * side + 2) & (v >= (side + 3) ** 2 / 4) & (v % side > 0)
    scores = (found["ln_g"][stripes] - np.log(4 * side**2)) / found["error"][stripes]
    assert len(scores) == 146
    assert 0.6 < np.sqrt(np.mean(scores**2)) < 1.7


@pytest.mark.slow
def test_the_corner_that_the_first_fixed_weights_favour_is_not_biased_by_the_rush_there(
    monkeypatch,
):
    """Chains that flowed in made it two errors too low."""
    monkeypatch.setattr("jdos_dask.ising.band.stitch.impose_symmetry", lambda *_: None)
    graph, scores = jd.load_graph("square:18x18"), []
    for seed in range(16):
        *_, estimate = estimates(BandMethod(graph, Settings("band", seed)), rounds=3)
        found = estimate.arrays
        scores.append((found["ln_g"][-1] - np.log(2)) / found["error"][-1])
    assert (found["v"][-1], found["k"][-1]) == (162, 648)
    assert abs(np.mean(scores)) < 0.8
    assert 0.6 < np.sqrt(np.mean(np.square(scores))) < 1.7


@pytest.mark.parametrize("spec", ["square:6x6", "square:6x6,couplings=pm,seed=1", "cayley:3,3"])
def test_a_bipartite_graphs_table_is_made_symmetric_and_keeps_true_errors(spec):
    graph = jd.load_graph(spec)
    exact, runs = exact_result(graph).ln_g.values, [run_band(graph, seed, 3) for seed in range(8)]
    true, stated = np.hstack([misses(*run, exact) for run in runs])
    assert 0.75 < np.sqrt((true**2).mean() / (stated**2).mean()) < 1.3
    method, estimate = runs[0]
    g = np.exp(method.dataset(estimate.arrays).ln_g.values)
    np.testing.assert_allclose(g.sum(axis=1), np.exp(exact).sum(axis=1), rtol=1e-9)
    np.testing.assert_allclose(g.sum(axis=0), g.sum(axis=0)[::-1], rtol=0.15 * estimate.rms_error)
    assert estimate.checks["symmetry"] > 0.3


def calibration(seeds):
    """The 95% interval's coverage, true over stated error, and the share of runs doubted."""
    graph = jd.load_graph("square:4x5")
    exact = exact_result(graph).ln_g.values
    runs = [run_band(graph, seed, rounds=5) for seed in seeds]
    true, stated = np.hstack([misses(*run, exact) for run in runs])
    true, stated = true[stated > 1e-9], stated[stated > 1e-9]
    return (
        np.mean(np.abs(true) < T_95 * stated),
        np.sqrt(np.mean((true / stated) ** 2)),
        np.mean([bool(estimate.doubts) for _, estimate in runs]),
    )


def test_error_bars_hold():
    coverage, ratio, doubted = calibration(range(12))
    assert 0.90 <= coverage <= 0.99
    assert 0.7 <= ratio <= 1.4
    assert doubted <= 0.1


@pytest.mark.slow
def test_a_biased_sampler_fails_calibration_and_is_doubted(monkeypatch):
    fair_walk = walker.walk

    def walk_that_keeps_adapting(couplings, clusters, layout, weights, *rest):
        if weights.decay != 1:
            weights = Weights(weights.ln_weight, weights.gain + np.float32(0.1), 1.0, 2)
        return fair_walk(couplings, clusters, layout, weights, *rest)

    monkeypatch.setattr(walker, "walk", walk_that_keeps_adapting)
    coverage, ratio, doubted = calibration(range(12))
    assert coverage < 0.90
    assert ratio > 1.4
    assert doubted > 0.5


def test_the_papers_lattice_has_a_walker_for_each_of_300_cores():
    assert (
        len(BandMethod(jd.load_graph("square:32x32"), Settings("band", 1)).schedule.walkers) >= 300
    )


def test_band_refuses_a_table_past_its_limit():
    with pytest.raises(jd.InputError, match="too large"):
        BandMethod(jd.load_graph("square:200x200"), Settings("band", 1))
