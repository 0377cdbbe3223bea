"""Targeted results against exact ones."""

import dimod
import numpy as np
import pytest
from scipy.special import logsumexp

import jdos_dask as jd
from jdos_dask import thermo
from jdos_dask.ising.targeted import walker
from jdos_dask.thermo.result import read
from tests.ising.targeted.oracle import assert_agree, enumerate_states, gaps, random_model
from tests.ising.targeted.runs import converged, result_of, solve, targeted

GRID = {"temperature": [2.5, 0.6, 1.0, 1.6], "field": [0.0, -0.3]}
ORDER = 3 * np.cos(np.pi / 3 * np.arange(12))
BRIEF = {"first_round_seconds": 0.01}


@pytest.fixture(scope="module", params=[0.5, 0], ids=["local fields", "no local fields"])
def glass(request):
    graph = random_model(fields=request.param)
    result = solve(graph, **GRID, observe="nodes,edges,states,overlap", order=ORDER, tolerance=0.03)
    return graph, result, enumerate_states(graph, **GRID, order=ORDER)


def test_the_surfaces_on_the_runs_own_grid(glass):
    _, result, exact = glass
    found = jd.thermodynamics(result).compute()
    assert found.temperature.values.tolist() == GRID["temperature"]
    assert not found.flagged.any()
    assert found.heat_capacity_error.max() < 0.005
    assert_agree(found, exact)


def test_the_surfaces_between_temperatures_and_near_the_fields(glass):
    graph, result, _ = glass
    grid = {"temperature": [0.77, 1.3, 2.2], "field": [0.04, -0.1, -0.25]}
    assert_agree(jd.thermodynamics(result, **grid).compute(), enumerate_states(graph, **grid))


def test_nodes_edges_overlap_and_order(glass):
    graph, result, exact = glass
    found = thermo.local(result)
    assert len(gaps(found, exact)) == 8
    assert_agree(found, exact)
    assert found.node.values.tolist() == list(graph.labels)
    assert found.target.values.tolist() == [graph.labels[j] for j in graph.edges[:, 1]]


def test_errors_that_are_too_wide_are_caught(glass):
    _, result, exact = glass
    found = jd.thermodynamics(result)
    wide = found.assign({name: 6 * x for name, x in found.items() if name.endswith("_error")})
    with pytest.raises(AssertionError):
        assert_agree(wide, exact)


def test_sample_states_follow_the_distribution(glass):
    graph, result, exact = glass
    states = thermo.local(result).states.values.astype(float)
    bonds = states[..., graph.edges[:, 0]] * states[..., graph.edges[:, 1]]
    for values, name in (states, "node_magnetization"), (bonds, "edge_correlation"):
        assert np.sqrt(np.mean((values.mean(axis=2) - exact[name].values) ** 2)) < 0.15


def test_the_distribution_of_m(glass):
    _, result, exact = glass
    found = thermo.magnetization_distribution(result)
    trusted = ~found.flagged.values
    assert trusted.mean() > 0.7
    assert np.abs(gaps(found, exact)["probability"][trusted.ravel()]).max() < 8
    np.testing.assert_allclose(found.probability, exact.probability.values, atol=0.01)


def test_the_lowest_state(glass):
    graph, result, exact = glass
    found = thermo.ground_state(result)
    np.testing.assert_allclose(found.energy, exact.energy.values, rtol=1e-12)
    for state, h, energy in zip(found.state.values, GRID["field"], found.energy, strict=True):
        bonds = state[graph.edges[:, 0]] * state[graph.edges[:, 1]] @ graph.couplings
        assert -bonds - state @ (graph.fields + h) == pytest.approx(12 * energy.item())
    assert not found.flagged.any()


def test_the_levels_are_a_density_of_states(glass):
    _, result, exact = glass
    own = result.isel(level=result.level_field == 0)
    ln_z = logsumexp(own.ln_g - own.level_energy / 1.6)
    assert ln_z == pytest.approx(exact.ln_z.values[3, 0], abs=0.02)


def test_points_out_of_reach_are_nan_and_flagged():
    result = solve("square:16x16", temperature=[2.8, 3.2], tuning=BRIEF, tolerance=0.05)
    found = jd.thermodynamics(result, temperature=[2.7, 3.0, 3.3], field=[0, 0.01, 2]).compute()
    reached = [[False] * 3, [True, True, False], [False] * 3]
    np.testing.assert_array_equal(found.heat_capacity.notnull(), reached)
    np.testing.assert_array_equal(found.flagged, ~np.array(reached))
    assert thermo.magnetization_distribution(result, temperature=4).flagged.all()


def test_another_coupling_only_rescales(glass):
    graph, result, _ = glass
    found = jd.thermodynamics(result, coupling=2.5).compute()
    assert_agree(found, enumerate_states(graph, found.temperature, found.field, coupling=2.5))
    with pytest.raises(jd.InputError, match="sampled the coupling 1"):
        jd.thermodynamics(result, coupling=-1)


def test_what_needs_the_whole_table_says_so(glass):
    with pytest.raises(jd.InputError, match="whole table"):
        read(glass[1]).whole_table()


def test_windows_join_into_beales_lattice():
    """Large enough for several windows, and for cells that are wider than one level."""
    method = targeted("square:32x32", temperature="1.2:3.5:24", tuning=BRIEF)
    assert method.layouts[0].windows > 1
    result = result_of(method, converged(method, 0.005))
    found, ln_g = jd.thermodynamics(result).compute().isel(field=0), jd.exact.beale(32, 32).values
    energy, t = 2.0 * np.arange(len(ln_g)) - 2048, found.temperature.values
    ln_z = logsumexp(ln_g - energy / t[:, None], axis=1)
    p = np.exp(ln_g - energy / t[:, None] - ln_z[:, None])
    heat = (p * (energy - (p @ energy)[:, None]) ** 2).sum(axis=1) / t**2 / 1024
    exact = {"ln_z": ln_z, "internal_energy": p @ energy / 1024, "heat_capacity": heat}
    assert_agree(found, {name: found[name].copy(data=values) for name, values in exact.items()})
    peak = thermo.peak(result)
    assert abs(peak.temperature - 2.2939) < 5 * peak.temperature_error < 0.02
    p = thermo.magnetization_distribution(result, temperature=2.3).probability.squeeze()
    mean = jd.thermodynamics(result, temperature=2.3).abs_magnetization.values.item()
    assert (p * abs(p.m)).sum() == pytest.approx(mean, abs=3e-4)


@pytest.mark.slow
def test_binder_crossings_of_targeted_runs():
    grid = {"temperature": [1.9, 2.7], "tuning": BRIEF}
    found = thermo.binder_crossings([solve(x, **grid) for x in ("square:4x4", "square:8x8")])
    tables = [jd.estimate(x, method="exact", progress=False) for x in ("square:4x4", "square:8x8")]
    exact = thermo.binder_crossings(tables).temperature
    assert abs(found.temperature - exact) < 5 * found.temperature_error < 0.05


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("sign", ["minus", "plus"])
@pytest.mark.parametrize("spins", ["pm", "01"])
def test_every_convention_agrees_with_dimod(spins, sign, seed):
    kind, turn = {"pm": "SPIN", "01": "BINARY"}[spins], {"plus": 1, "minus": -1}[sign]
    rng = np.random.default_rng([seed, len(sign), ord(spins[0])])
    n = int(rng.integers(3, 9))
    upper, b = np.triu(rng.normal(size=(n, n)) * (rng.random((n, n)) < 0.7), 1), rng.normal(size=n)
    model = dimod.BinaryQuadraticModel(turn * b, turn * upper, 0.0, kind)
    graph = jd.load_graph(upper, format="matrix", local_fields=b, sign=sign, spins=spins)
    result = solve(graph, temperature=[0.5, 1.5], tuning=BRIEF, seed=seed)
    found = jd.thermodynamics(result).compute().isel(field=0)
    energies = dimod.ExactSolver().sample(model).record.energy
    tilted = -energies / found.temperature.values[:, None]
    ln_z = logsumexp(tilted, axis=1)
    energy = np.exp(tilted - ln_z[:, None]) @ energies / n
    assert (abs(found.ln_z - ln_z) < 6 * found.ln_z_error).all()
    assert (abs(found.internal_energy - energy) < 6 * found.internal_energy_error).all()
    assert found.ln_z_error.max() < 0.01
    best = thermo.sample_set(result).first
    assert best.energy == pytest.approx(energies.min())
    assert model.energy(best.sample) == pytest.approx(energies.min())


@pytest.mark.parametrize("coupling", [1, 0])
def test_a_frozen_model_and_free_spins(coupling):
    grid = {"temperature": [0.02, 0.3], "field": [0.1], "coupling": coupling}
    graph = jd.load_graph("ring:6")
    found = jd.thermodynamics(solve(graph, **grid, tuning=BRIEF, tolerance=0.05)).compute()
    exact = enumerate_states(graph, **grid)
    for name in "ln_z", "internal_energy", "magnetization":
        assert (abs(found[name] - exact[name].values) <= 8 * found[f"{name}_error"]).all()


@pytest.mark.slow
def test_a_ripple_on_a_broad_peak_gets_no_small_error():
    """A long ring's heat capacity is (β / cosh β)², which peaks where β tanh β = 1."""
    beta, off = 1.1996786, []
    for seed in range(12):
        result = solve("ring:3000", 0.1, temperature=[0.55, 1.3], seed=seed, tuning=BRIEF)
        peak = thermo.peak(result)
        exact = {"temperature": 1 / beta, "height": (beta / np.cosh(beta)) ** 2}
        off.append([(peak[name] - x) / peak[f"{name}_error"] for name, x in exact.items()])
    assert (np.mean(np.abs(off) < 2.365, axis=0) > 0.8).all()
    assert np.abs(off).max() < 5


def coverage(seeds):
    graph, grid = random_model(seed=3), {"temperature": [0.7, 1.2, 2.0], "field": [0.1]}
    exact = enumerate_states(graph, **grid)
    results = (solve(graph, **grid, seed=seed, tuning=BRIEF) for seed in range(seeds))
    off = [list(gaps(jd.thermodynamics(result).compute(), exact).values()) for result in results]
    return np.mean(np.abs(off) < 2.365)


@pytest.mark.slow
def test_the_intervals_hold_the_truth():
    assert 0.92 < coverage(60) < 0.98


def test_a_biased_sampler_is_caught(monkeypatch):
    honest = walker.temper

    def too_cold(bonds, chains, betas, *rest):
        honest(bonds, chains, 1.01 * betas, *rest)

    monkeypatch.setattr(walker, "temper", too_cold)
    assert coverage(3) < 0.7
