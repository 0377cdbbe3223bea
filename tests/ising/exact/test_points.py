"""Exact answers at given points, against lists of all the states and transfer matrices."""

import itertools
from functools import partial

import dask.array as da
import numpy as np
import pytest
import xarray as xr
from hypothesis import Phase, given, settings
from scipy.special import logsumexp, softmax
from scipy.stats import chisquare

import jdos_dask as jd
from jdos_dask.ising.exact.points import questions, sweeps
from jdos_dask.ising.exact.points.enumeration import Enumeration
from jdos_dask.ising.exact.points.listing import Listing
from jdos_dask.ising.exact.points.terms import Points
from jdos_dask.kernels import sum_product
from jdos_dask.sites import Site
from tests.ising.exact.listed import Listed, model_of, random_model, small_models

exact = partial(jd.estimate, method="exact", seed=1, progress=False)
assert_close = partial(np.testing.assert_allclose, rtol=1e-10, atol=1e-10)


def assert_thermodynamics(found, truth):
    for name, value in truth.thermodynamics().items():
        assert_close(found[name].item(), value, err_msg=name)
        assert found[f"{name}_error"].item() == 0


@settings(max_examples=25, deadline=None, derandomize=True, phases=[Phase.generate])
@given(small_models())
def test_a_small_model_agrees_with_its_list_of_states(graph):
    result = exact(graph, temperature=[0.7, 3], field=[0, -0.4], observe="nodes,edges,pairs")
    assert result.method == "exact"
    surfaces, local = jd.thermodynamics(result).compute(), jd.thermo.local(result)
    for t, h in (0.7, -0.4), (3, 0):
        truth, here = Listed(graph, t, h), local.sel(temperature=t, field=h)
        assert_thermodynamics(surfaces.sel(temperature=t, field=h), truth)
        assert_close(here.node_magnetization, truth.p @ truth.spins)
        assert_close(here.correlation, truth.correlation())
        assert_close(here.edge_correlation, truth.correlation()[tuple(graph.edges.T)])

    lowest = jd.thermo.ground_state(result, field=0).squeeze("field")
    assert lowest.proven
    assert_close(lowest.total_energy, least := float(truth.energy.min()))
    assert_close(np.exp(lowest.ln_degeneracy), (truth.energy < least + 1e-9).sum())
    is_it = (truth.states == graph.site.states_of(lowest.state.values)).all(axis=1)
    assert_close(float(truth.energy[is_it][0]), least)


@pytest.mark.parametrize("site", [Site(), Site("spin-1", 0.5), Site("potts-3")])
def test_it_answers_off_its_grid_and_at_another_coupling(site):
    graph = random_model(1, 6, site=site)
    result = exact(graph, temperature=1)
    for t, h, j in (0.3, 0.2, 1), (1, 0, -1.5), (1, 0, 0):
        found = jd.thermodynamics(result, temperature=t, field=h, coupling=j).compute()
        assert_thermodynamics(found, Listed(graph, t, h, j))


@pytest.mark.parametrize("site", [Site(), Site("spin-1/2", 1), Site("potts-2"), Site("potts-4")])
def test_a_model_without_fields_is_summed_with_one_site_held(site):
    graph = model_of(
        6, list(itertools.combinations(range(6), 2)), np.linspace(-1, 2, 15), site=site
    )
    result, truth = exact(graph, temperature=1.5, observe="edges", draws=2000), Listed(graph, 1.5)
    assert_thermodynamics(jd.thermodynamics(result).compute(), truth)
    assert_close(result.edge_correlation[0, 0], truth.correlation()[tuple(graph.edges.T)])
    assert abs((result.states == site.values[0]).mean("sample") - 1 / site.n_states).max() < 0.04
    p = jd.thermo.magnetization_distribution(result).probability[0, 0]
    assert_close(p, np.bincount(np.unique(truth.zeeman, return_inverse=True)[1], truth.p))


@pytest.mark.parametrize("temperature", [1e-6, 1e-3, 1, 1e6, 1e14])
def test_couplings_over_twelve_decades(temperature):
    rng = np.random.default_rng(2)
    edges = list(itertools.combinations(range(7), 2))
    # Powers of two, so that the list's own energies are not rounded.
    couplings, fields = np.split(
        rng.choice([-1, 1], 28) * 2.0 ** np.linspace(-20, 20, 28).round(), [21]
    )
    graph = model_of(7, edges, rng.permutation(couplings * 2.0**10), fields / 2.0**30)
    result, truth = (
        exact(graph, temperature=temperature, observe="nodes"),
        Listed(graph, temperature),
    )
    found = jd.thermodynamics(result).compute()
    for name, value in truth.thermodynamics().items():
        floor = {"heat_capacity": 1e-100, "internal_energy": 1e-6}.get(name, 1e-12)
        np.testing.assert_allclose(found[name].item(), value, 1e-9, floor, err_msg=name)
    assert_close(result.node_magnetization.squeeze(), truth.p @ truth.spins)


def test_a_tiny_heat_capacity_keeps_its_digits_beside_a_large_energy():
    found = jd.thermodynamics(exact("ring:2000,open", temperature=0.02)).heat_capacity
    np.testing.assert_allclose(found, 1999 / 2000 * (50 / np.cosh(50)) ** 2, rtol=1e-10)


@pytest.mark.parametrize("temperature", [1e-3, 1e-12, 1e-40])
def test_the_residual_entropy_holds_at_any_low_temperature(temperature):
    edges = list(itertools.combinations(range(10), 2))
    graph = model_of(10, edges, [-(1 + i % 3) * (1 + j % 3) for i, j in edges])  # ties 1 + 2 with 3
    energy = Listed(graph, 1).energy
    found = jd.thermodynamics(exact(graph, temperature=1), temperature=temperature)
    degeneracy = (energy == energy.min()).sum()
    assert degeneracy > 1
    assert_close(found.entropy, np.log(degeneracy) / 10)
    assert_close(found.internal_energy, float(energy.min()) / 10)


def test_a_hub_whose_leaves_are_free_on_one_side_does_not_overflow():
    """With the hub down, the field cancels the bond of each leaf."""
    n = 1500
    star = model_of(n + 1, [(0, leaf) for leaf in range(1, n + 1)], np.ones(n), [-n, *[1] * n])
    lowest = jd.thermo.ground_state(result := exact(star, temperature=1e-3))
    assert_close(lowest.ln_degeneracy, n * np.log(2))
    assert_close(result.total_entropy, n * np.log(2))


@pytest.mark.parametrize(
    "spins", ["spin-1", "spin-7/2", "potts-3", pytest.param("potts-32", marks=pytest.mark.slow)]
)
def test_a_ring_agrees_with_its_transfer_matrix(spins):
    n, t, h, d = 40, 0.8, 0.15, 0.4 * spins.startswith("spin")
    result = exact(f"ring:{n}", spins=spins, anisotropy=d or None, temperature=t, field=h)
    s = Site(spins).values
    pair, single = (np.outer(s, s), s) if d else (np.eye(len(s)), 1.0 * (s == 0))
    site = h * single - d * s**2
    energy = -pair - (site[:, None] + site) / 2
    matrix = np.exp(-energy / t)
    largest = np.linalg.eigvalsh(matrix)[-1]
    rest = np.linalg.matrix_power(matrix / largest, n - 1)
    bond = rest * matrix / (rest * matrix).sum()
    found = jd.thermodynamics(result)
    assert_close(found.ln_z, (n - 1) * np.log(largest) + np.log((rest * matrix).sum()))
    assert_close(found.internal_energy, (bond * energy).sum())
    if d:
        assert_close(found.quadrupole, bond.sum(axis=0) @ s**2)
    moments = s if d else (len(s) * single - 1) / (len(s) - 1)
    assert_close(found.magnetization, bond.sum(axis=0) @ moments)


def test_two_states_are_the_ising_model_rescaled():
    spec = "square:3x4,couplings=gaussian,seed=3"
    ising, half, potts = (
        jd.thermodynamics(exact(spec, temperature=1.5 / j, field=0.2 / h, **sites)).compute()
        for j, h, sites in [(1, 1, {}), (4, 2, {"spins": "spin-1/2"}), (2, 1, {"spins": "potts-2"})]
    )
    for name in "entropy", "heat_capacity", "binder":
        assert_close(half[name].values, ising[name].values)
        assert_close(potts[name].values, ising[name].values)
    for name in "magnetization", "abs_magnetization":
        assert_close(2 * half[name].values, ising[name].values)
        assert_close(potts[name].values, ising[name].values)
    assert_close(half.quadrupole, 0.25)


def test_more_states_need_a_temperature():
    with pytest.raises(jd.InputError, match=r"two states.*temperature"):
        jd.estimate("ring:5", spins="potts-3")


@pytest.mark.parametrize("site", [Site(), Site("spin-1"), Site("potts-3")])
@pytest.mark.parametrize("amplitudes", [[1, -1, 0, 1], [0.3, np.pi, -1, 2]])
def test_the_overlap_and_the_order(site, amplitudes):
    graph = random_model(4, 4, 1, site)
    result = exact(graph, temperature=1.2, field=0.1, observe="overlap", order=amplitudes)
    found, truth = jd.thermo.local(result), Listed(graph, 1.2, 0.1)
    vectors = site.vectors[truth.states]
    squares = (np.einsum("anm,bnk->abmk", vectors, vectors) ** 2).sum(axis=(2, 3)) / 4**2
    assert_close(found.overlap_squared, (truth.correlation() ** 2).mean())
    assert_close(found.overlap_fourth, truth.p @ squares**2 @ truth.p)
    order = np.linalg.norm(amplitudes @ vectors, axis=1) / np.count_nonzero(amplitudes)
    assert_close(found.abs_order, truth.p @ order)
    assert_close(found.order_binder, 1 - truth.p @ order**4 / 3 / (truth.p @ order**2) ** 2)


def test_two_copies_give_the_same_overlap_as_the_list_of_states(monkeypatch):
    graph, found = random_model(4, 6, 0.6, Site("spin-1")), []
    for seconds in -1, np.inf:
        monkeypatch.setattr(Listing, "seconds", seconds)
        question = questions.Solver(graph, 1).overlaps(Points(np.array([0.8]), np.array([0.1])))
        assert isinstance(question.sum, Listing) == (seconds < 0)
        found.append(question.answer())
    assert_close(*found)


def test_a_rings_structure_factor():
    found = jd.thermo.local(exact("ring:12", temperature=1.5, observe="structure")).squeeze()
    r, t = np.arange(12), np.tanh(1 / 1.5)
    correlation = (t**r + t ** (12 - r)) / (1 + t**12)
    assert_close(found.structure_factor, np.cos(np.outer(found.qx, r)) @ correlation)


@pytest.mark.parametrize("site", [Site(), Site("spin-1", 0.2)])
def test_draws_pass_a_test_that_a_slightly_wrong_temperature_fails(site):
    graph = random_model(5, 12 // site.n_states + 1, 0.8, site)
    states = exact(graph, temperature=2, draws=10_000).states.squeeze().values
    numbers = np.ravel_multi_index(site.states_of(states).T, (site.n_states,) * graph.n_nodes)

    def p_value(temperature, groups):
        p = Listed(graph, temperature).p
        group = np.empty(len(p), int)
        group[np.argsort(p)] = (np.sort(p).cumsum() * groups).clip(max=groups - 1)
        expected = 10_000 * np.bincount(group, p, groups)
        counts = np.bincount(group[numbers], minlength=groups)
        return chisquare(counts[expected > 0], expected[expected > 0]).pvalue

    assert min(p_value(2, 200), p_value(2, 4)) > 0.01
    assert p_value(2.2, 4) < 1e-3
    assert abs(np.corrcoef(numbers[1:], numbers[:-1])[0, 1]) < 0.04


def test_what_needs_all_of_p_of_m_waits_until_it_is_read(monkeypatch):
    monkeypatch.delattr(questions.Solver, "abs_moment")
    found = jd.thermodynamics(exact("square:4x4,couplings=gaussian", temperature=[1, 2]))
    assert isinstance(found.abs_magnetization.data, da.Array)
    assert np.isfinite(found[["heat_capacity", "binder"]].compute().to_array()).all()


@pytest.mark.parametrize("site", [Site(), Site("spin-1"), Site("potts-3")])
def test_the_fourier_sum_gives_the_same_absolute_moments(site, monkeypatch):
    monkeypatch.setattr(questions, "_MOST_POLYNOMIAL_BYTES", 0)
    graph = random_model(6, 9, 0.25, site)
    for t in 0.01, 2:
        assert_thermodynamics(
            jd.thermodynamics(exact(graph, temperature=t)).compute(), Listed(graph, t)
        )


def test_the_terms_that_a_large_models_fourier_sum_leaves_out_are_negligible(monkeypatch):
    solver = questions.Solver(
        jd.load_graph("cayley:3,7,couplings=gaussian,fields=gaussian,seed=1"), 1
    )
    points, tally = Points(np.array([1.5, 4]), np.array([0.2, 0])), solver.terms.zeeman_tally
    assert (solver.terms.angles(points, tally) < 0.45 * tally.length).all()
    truth = softmax(solver.ln_distribution(points, tally).answer(), axis=1)
    monkeypatch.setattr(questions, "_MOST_POLYNOMIAL_BYTES", 0)
    found = np.exp(solver.ln_distribution(points, tally).answer())
    np.testing.assert_allclose(found, truth, rtol=0, atol=1e-13)


@pytest.mark.slow
@pytest.mark.parametrize(("site", "n"), [(Site(), 17), (Site("potts-3"), 11)])
def test_enumeration_agrees_with_elimination(site, n, monkeypatch):
    graph, grid = (
        random_model(9, n, 1, site),
        {"temperature": [1e-3, 0.05, 1, 1e9], "field": [0, 2]},
    )
    truth = jd.thermodynamics(exact(graph, **grid))
    truth = truth if site.is_potts else truth.compute()
    monkeypatch.setattr(Enumeration, "seconds", 1e-6)
    monkeypatch.delattr(sum_product, "forward")
    found = jd.thermodynamics(exact(graph, **grid))
    for name in "ln_z", "entropy", "magnetization", "susceptibility", "internal_energy":
        assert_close(found[name], truth[name], err_msg=name)
    np.testing.assert_allclose(found.heat_capacity, truth.heat_capacity, 1e-9, 1e-25)
    if not site.is_potts:
        xr.testing.assert_allclose(found.compute(), truth, 1e-9, 1e-10)


@pytest.mark.slow
def test_leaving_out_the_exponents_changes_no_answer(monkeypatch):
    """The coldest points underflow without them, and are done again."""
    options = {"temperature": [1e9, 3, 1, 0.3, 0.2, 0.1, 0.08, 0.06, 0.03, 0.02, 0.01, 1e-3]}
    options |= {"observe": "nodes,edges,pairs", "field": 0.1}
    monkeypatch.setattr(questions, "_MOST_POLYNOMIAL_BYTES", 0)
    found = []
    for least in 0, np.inf:
        monkeypatch.setattr(sweeps, "_LEAST_UNSCALED_SECONDS", least)
        result = exact("square:5x5,couplings=gaussian,fields=gaussian,seed=1", **options)
        found.append(
            xr.merge([jd.thermo.local(result), jd.thermodynamics(result)], compat="equals")
        )
    xr.testing.assert_allclose(*found, 1e-10, 1e-10)
    np.testing.assert_allclose(found[0].heat_capacity, found[1].heat_capacity, 1e-10)
    assert (found[0].ln_z != found[1].ln_z).any()


def test_an_absolute_moment_out_of_reach_is_nan_and_the_rest_stands(caplog):
    found = jd.thermodynamics(exact("ring:30", spins="potts-10", temperature=1)).compute()
    assert np.isnan(found.abs_magnetization).all()
    assert np.isfinite(found.heat_capacity).all()
    assert "what needs |m| is NaN" in caplog.text


def test_the_free_energy_profile_keeps_its_far_tails():
    graph = model_of(12, list(itertools.combinations(range(12), 2)), np.linspace(1, 2, 66))
    truth, result = Listed(graph, 0.1, 0.3), exact(graph, temperature=0.1, field=0.3)
    ln_p = np.array([logsumexp(truth.ln_weight[truth.zeeman == m]) for m in range(-12, 13, 2)])
    assert ln_p.min() < -1000
    assert_close(
        jd.thermo.free_energy_profile(result).profile.squeeze(), -0.1 * (ln_p - ln_p.max())
    )


@pytest.mark.slow
def test_its_analyses_agree_with_those_of_the_whole_table():
    spec, grid = "square:4x4,couplings=pm,seed=2", {"temperature": [0.5, 1.5, 3], "field": 0.3}
    points, table = exact(spec, **grid), exact(spec)
    for analysis, options in [
        (jd.thermo.fixed_magnetization, {"temperature": [0.5, 2]}),
        (jd.thermo.magnetization_distribution, grid),
        (jd.thermo.entropy_change, grid),
    ]:
        xr.testing.assert_allclose(analysis(points, **options), analysis(table, **options), 1e-9)
    search = {"temperature": "0.5:3:21", "field": 0.3}
    assert_close(jd.thermo.peak(points, **search).height, jd.thermo.peak(table, **search).height)
    assert_close(jd.thermo.result.read(points).whole_table().dataset.ln_g, table.ln_g)


@pytest.mark.parametrize("is_whole", [True, False])
def test_the_spectrum_gives_z_at_any_temperature(is_whole):
    graph = random_model(8, 11, 0.2, Site("spin-1"), is_whole)
    spectrum = jd.thermo.result.read(
        result := exact(graph, temperature=[0.1, 5], field=0.5)
    ).spectrum(0.5)
    found = [logsumexp(spectrum.ln_g - spectrum.energy / t) for t in (0.1, 5)]
    assert_close(found, result.total_ln_z.squeeze())
