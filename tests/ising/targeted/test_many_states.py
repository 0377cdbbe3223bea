"""Spin-S and Potts models against exact answers, with flat-histogram weights and without."""

import itertools

import numpy as np
import pytest
import xarray as xr
from scipy.special import gammaln, logsumexp, softmax

import jdos_dask as jd
from jdos_dask.ising.targeted.flat_histogram import BINS, Barriers
from jdos_dask.sites import Site
from tests.ising.exact.listed import model_of, random_model
from tests.ising.targeted.oracle import assert_agree, gaps
from tests.ising.targeted.runs import converged, result_of, solve, targeted

BRIEF = {"first_round_seconds": 0.01}
GRID = {"temperature": [0.6, 1.0, 2.0], "field": [0.0, -0.3]}


def everything(result):
    found = jd.thermodynamics(result).compute()
    return found.merge(jd.thermo.local(result), compat="override")


def values_of(dataset):
    names = [x for x in dataset if f"{x}_error" in dataset]
    return dataset[names].drop_vars(list(dataset.coords), errors="ignore")


def complete(n, site, coupling):
    edges = list(itertools.combinations(range(n), 2))
    return model_of(n, edges, np.full(len(edges), coupling), site=site)


MODELS = {
    "spin-1 glass": lambda: random_model(1, 8, 0.4, Site("spin-1", 0.7)),
    "spin-5/2 glass": lambda: random_model(2, 5, 0.6, Site("spin-5/2", -0.1)),
    "Potts glass": lambda: random_model(1, 6, 0.6, Site("potts-4")),
    "Potts ring": lambda: jd.load_graph("ring:7", spins="potts-5"),
}


@pytest.mark.parametrize("name", MODELS)
def test_small_models_agree_with_exact_ones(name):
    graph, asked = MODELS[name](), GRID | {"observe": "nodes,edges,states"}
    result = solve(graph, 0.03, **asked, tuning=BRIEF)
    exact = jd.estimate(graph, **asked, method="exact", progress=False)
    found = everything(result)
    assert not found.flagged.any()
    assert ("quadrupole" in found) == name.startswith("spin")
    assert_agree(found, values_of(everything(exact)))
    assert np.isin(found.states, graph.site.values).all()
    lowest, truth = jd.thermo.ground_state(result), jd.thermo.ground_state(exact)
    np.testing.assert_allclose(lowest.energy, truth.energy)
    p, q = (jd.thermo.magnetization_distribution(x).probability for x in (result, exact))
    np.testing.assert_allclose(p, q, atol=0.02)


@pytest.mark.parametrize("spins", ["spin-1", "potts-3"])
def test_correlations_of_a_lattice(spins):
    graph = jd.load_graph("square:3x3", spins=spins)
    asked = {"temperature": [0.9, 1.5, 3], "observe": "pairs,structure"}
    found = jd.thermo.local(solve(graph, 0.03, **asked, tuning=BRIEF))
    exact = jd.thermo.local(jd.estimate(graph, **asked, method="exact", progress=False))
    assert_agree(found, values_of(exact))


def mean_field_blume_capel(n, anisotropy, temperature):
    """Exact on the complete graph with couplings 1/n, from the counts of up and down."""
    up, down = np.array([(a, b) for a in range(n + 1) for b in range(n + 1 - a)]).T
    ln_g = gammaln(n + 1) - gammaln(up + 1) - gammaln(down + 1) - gammaln(n - up - down + 1)
    energy = -((up - down) ** 2 - (up + down)) / (2 * n) + anisotropy * (up + down)
    ln_p = ln_g - energy / temperature[:, None]
    p = softmax(ln_p, axis=1)
    heat = (p @ energy**2 - (p @ energy) ** 2) / temperature**2
    found = {"ln_z": logsumexp(ln_p, axis=1), "heat_capacity": heat / n}
    found |= {"quadrupole": p @ (up + down) / n, "abs_magnetization": p @ abs(up - down) / n}
    return xr.Dataset({name: (("temperature", "field"), x[:, None]) for name, x in found.items()})


@pytest.mark.parametrize("hottest", [0.15, 0.19], ids=["across", "just above"])
def test_weights_carry_chains_over_a_barrier(hottest):
    temperature = np.linspace(hottest, 0.24, 7)
    graph = complete(60, Site("spin-1", 0.48), 1 / 60)
    method = targeted(graph, temperature=temperature, tuning=BRIEF)
    estimate = converged(method, 0.03)
    assert estimate.checks["barrier"] > 3
    found = jd.thermodynamics(result_of(method, estimate)).compute()
    assert_agree(found, mean_field_blume_capel(60, 0.48, temperature))


def test_observed_states_of_a_first_order_potts_model_are_canonical():
    graph = jd.load_graph("square:4x4", spins="potts-20")
    method = targeted(graph, temperature=[0.55, 0.6, 0.65], observe="edges", tuning=BRIEF)
    estimate = converged(method)
    assert estimate.checks["barrier"] > 2
    found = everything(result_of(method, estimate))
    alike = (19 * found.edge_correlation.mean("edge") + 1) / 20
    error = np.hypot(found.internal_energy_error, 2 * found.edge_correlation_error.mean("edge"))
    assert (abs(found.internal_energy + 2 * alike) < 5 * error).all()
    assert error.max() < 0.03


def test_a_dip_is_filled_and_the_phases_coexist_where_their_peaks_are_level():
    x, betas = np.arange(BINS, dtype=float), np.linspace(0.99, 1.02, 4)
    ln_g = x - 6 * (((x - 250) / 100) ** 2 - 1) ** 2
    counts = 1e9 * softmax(ln_g - betas[:, None] * x, axis=1)
    visits = np.stack([counts, counts * x], axis=-1)
    barriers = Barriers(betas, visits, np.zeros((4, BINS)), betas[:1], 1.0)
    np.testing.assert_allclose(barriers.biases_at(betas)[:, 250], [0, -6, -6, -6], atol=0.01)
    np.testing.assert_allclose(barriers.coexistence, [1 - 2.5 / 200, 1 + 2.5 / 200], atol=1e-3)
    assert barriers.outdated.tolist() == [False, True, True, True]


@pytest.mark.parametrize(("spins", "scale"), [("spin-1/2", 4), ("potts-2", 2)])
def test_two_states_are_the_ising_model(spins, scale):
    temperature = np.geomspace(1, 10, 8)
    graph = jd.load_graph("square:4x4", spins=spins)
    found = jd.thermodynamics(solve(graph, temperature=temperature / scale, tuning=BRIEF))
    exact = jd.thermodynamics(jd.estimate("square:4x4", progress=False), temperature=temperature)
    assert_agree(found.compute(), exact[["entropy", "heat_capacity", "binder"]].compute())


def test_an_anisotropy_is_not_rescaled_with_the_coupling():
    result = solve(MODELS["spin-1 glass"](), 0.1, temperature=1, tuning=BRIEF)
    with pytest.raises(jd.InputError, match="sampled the coupling 1"):
        jd.thermodynamics(result, coupling=2)


@pytest.mark.slow
def test_the_intervals_hold_the_truth():
    off = []
    for make in MODELS.values():
        graph = make()
        grid = GRID | {"field": [0.2]}
        exact = values_of(jd.thermodynamics(jd.estimate(graph, **grid, progress=False)).compute())
        for seed in range(12):
            found = jd.thermodynamics(solve(graph, 0.03, **grid, seed=seed, tuning=BRIEF))
            off += np.concatenate(list(gaps(found.compute(), exact).values())).tolist()
    assert 0.92 < np.mean(np.abs(off) < 2.365) < 0.98
