"""Clones in bits and Houdayer's move, made to run on models small enough to enumerate."""

import itertools

import networkx as nx
import numpy as np
import pytest

import jdos_dask as jd
from jdos_dask.ising.targeted import clones, mean_field
from jdos_dask.ising.targeted.model import Model, site_order
from jdos_dask.ising.targeted.search import Annealer
from tests.ising.targeted.oracle import assert_agree, enumerate_states, gaps, random_model
from tests.ising.targeted.runs import result_of, targeted
from tests.rounds import estimates

GRID = {"temperature": np.linspace(0.7, 3, 5), "field": [0.0]}
BRIEF = {"first_round_seconds": 0.01}


def model_of(spec):
    graph = jd.load_graph(spec)
    return Model(graph, 1, 0, site_order(graph), 1.0)


def signed(most_neighbours):
    """Every degree up to the most, with couplings of ±0.7."""
    degrees = [*range(1, most_neighbours + 1), *[3] * 9][:14]
    degrees[-1] -= sum(degrees) % 2
    edges = sorted(nx.random_degree_sequence_graph(degrees, seed=1).edges)
    signs = np.random.default_rng(1).choice([-0.7, 0.7], len(edges))
    return jd.Graph(range(len(degrees)), edges, signs, np.ones(len(edges)))


def observed(graph, rounds, grid=GRID, seed=1):
    method = targeted(graph, seed, BRIEF, **grid, observe="edges,overlap")
    *_, estimate = itertools.islice(estimates(method), rounds)
    result = result_of(method, estimate)
    found = jd.thermodynamics(result).compute().merge(jd.thermo.local(result), compat="override")
    return estimate, found


@pytest.fixture
def small_clones(monkeypatch):
    monkeypatch.setattr(clones, "_FEWEST_NODES", 0)


@pytest.mark.parametrize(("most_neighbours", "points"), [(4, 5), (6, 40)])
def test_clones_keep_the_boltzmann_distribution(small_clones, most_neighbours, points):
    """Forty points take two blocks of lanes, between which states are swapped too."""
    graph, grid = signed(most_neighbours), GRID | {"temperature": np.linspace(0.7, 3, points)}
    estimate, found = observed(graph, 3, grid)
    assert estimate.guide["is_cloned_0"]
    assert found.overlap_squared_error.max() < 0.01
    assert_agree(found, enumerate_states(graph, **grid))


def test_biased_clones_are_caught(small_clones, monkeypatch):
    honest = clones.Cloning.odds
    monkeypatch.setattr(
        clones.Cloning, "odds", lambda it, betas, rng: honest(it, 1.01 * betas, rng)
    )
    with pytest.raises(AssertionError):
        assert_agree(observed(signed(4), 3)[1], enumerate_states(signed(4), **GRID))


@pytest.mark.parametrize("fields", [0, 0.5])
def test_houdayers_move_keeps_the_boltzmann_distribution(monkeypatch, fields):
    monkeypatch.setattr(Model, "suits_houdayer", True)
    graph = random_model(density=0.25, fields=fields)
    assert_agree(observed(graph, 3)[1], enumerate_states(graph, **GRID))


@pytest.mark.slow
def test_the_intervals_of_clones_and_crossed_copies_hold_the_truth(small_clones, monkeypatch):
    monkeypatch.setattr(Model, "suits_houdayer", True)
    exact, off = enumerate_states(signed(6), **GRID), []
    for seed in range(40):
        found = gaps(observed(signed(6), 2, seed=seed)[1], exact)
        off += [np.mean(np.abs(z) < 2.365) for z in found.values() if z.any()]
    assert 0.92 < np.mean(off) < 0.98


@pytest.mark.parametrize(
    ("spec", "cloned", "crossed"),
    [
        ("square:16x16,couplings=pm,seed=1", True, True),
        ("cubic:6,couplings=pm,seed=1", True, False),
        ("square:16x16,couplings=gaussian,seed=1", False, True),
        ("square:16x16", True, False),
        ("square:100x100", False, False),
        ("ring:100", False, False),
    ],
)
def test_the_model_decides_the_moves(spec, cloned, crossed):
    model = model_of(spec)
    assert (clones.can_clone(model, 64), model.suits_houdayer) == (cloned, crossed)


def test_crossing_low_states_gives_a_lower_one_than_any():
    model = model_of("square:24x24,couplings=gaussian,seed=1")
    rng = np.random.default_rng(1)
    annealer = Annealer(model, rng)
    spins = annealer.cool(rng.choice([-1, 1], (model.n, 32)), np.geomspace(0.3, 30, 30), 2)
    energies = annealer.energies(spins)
    assert model.energy(annealer.crossed(spins[:, energies.argmin()], spins)) < energies.min() - 2


def test_a_glass_too_large_for_mean_field_theory_runs(monkeypatch):
    monkeypatch.setattr(mean_field, "_MOST_ENTRIES", 1000)
    starved = {"first_round_seconds": 1e-4, "first_round_cycles": 1}
    method = targeted("ring:30,fields=gaussian,seed=1", temperature=30, tuning=starved)
    assert next(estimates(method)).levels
