"""Models that fool plain parallel tempering, and the moves and checks that answer them."""

import itertools

import numpy as np
import pytest
from scipy.special import softmax

import jdos_dask as jd
from jdos_dask.api.region import read_states
from jdos_dask.cli import main
from jdos_dask.ising.targeted import jumps, landscape
from jdos_dask.ising.targeted.evidence import Evidence
from jdos_dask.ising.targeted.groups import NO_GROUPS, Structure, as_groups, membership
from jdos_dask.ising.targeted.mean_field import MeanField
from jdos_dask.ising.targeted.model import Model
from jdos_dask.ising.targeted.walker import first_chains
from jdos_dask.kernels.canonical import ENERGY, RATE_PER_BETA, Bonds, measure
from jdos_dask.kernels.jumps import Jumps, jump
from jdos_dask.kernels.lane_random import lane_seeds
from jdos_dask.kernels.lanes import LANES
from jdos_dask.kernels.random import seed_from
from tests.ising.targeted.hostile import (
    FAMILIES,
    Case,
    blume_capel,
    disguised,
    grouped,
    hostile,
    side_by_side,
)
from tests.ising.targeted.oracle import random_model
from tests.ising.targeted.runs import result_of, solve, targeted
from tests.rounds import estimates


def model_of(graph, coldest=1.0):
    return Model(graph, 1, 0, np.arange(graph.n_nodes), coldest)


def last_of(rounds, method):
    *_, estimate = itertools.islice(estimates(method), rounds)
    return estimate, jd.thermodynamics(result_of(method, estimate)).flagged.values[:, 0]


def wishart(n, patterns):
    """Its planted state, which is the lowest, lies in a valley too narrow to find."""
    rng = np.random.default_rng(0)
    state, w = rng.choice([-1.0, 1.0], n), rng.normal(size=(n, patterns))
    w -= np.outer(state, state @ w) / n
    return Case(-w @ w.T / n, np.zeros(n), None, None, None).graph(), state


CASES = {
    "penalty": lambda: grouped([20, 20], np.full((2, 2), -500.05), [-15001.3, -15001.7], [1.0]),
    "opposed fields": lambda: grouped([60, 15], np.full((2, 2), 1 / 75), [0.2, -0.9], [0.1]),
    "first order": lambda: blume_capel(50, 0.4, 0, [0.08, 0.2]),
}


# The penalty needs double precision, for which the kernels are compiled again.
@pytest.mark.parametrize(
    "name", [pytest.param(x, marks=pytest.mark.slow) if x == "penalty" else x for x in CASES]
)
def test_a_disguised_trap_converges_on_its_answer(name):
    case = disguised(CASES[name](), np.random.default_rng(1))
    result = solve(case.graph(), 0.03, temperature=case.temperature)
    assert np.abs(case.misses(result)).max() < 6
    assert jd.thermodynamics(result).ln_z_error.max() < 0.15


@pytest.mark.slow
@pytest.mark.parametrize(
    "make",
    [lambda: hostile("spin_one_strip", 102), lambda: blume_capel(60, 0.4, 0, [0.11])],
    ids=["colder", "hotter"],
)
def test_a_faint_phase_beyond_the_grid_adds_its_heat_capacity(make):
    case = make()
    result = solve(case.graph(), 0.03, temperature=case.temperature)
    assert np.abs(case.misses(result)).max() < 6


@pytest.mark.slow
def test_a_sample_of_every_hostile_family_is_right_within_its_errors():
    misses = []
    for seed, family in enumerate(FAMILIES, 1000):
        case = hostile(family, seed)
        result = solve(case.graph(), 0.05, temperature=case.temperature, seed=seed)
        misses += case.misses(result)[case.is_uncertain()].tolist()
    assert np.abs(misses).max() < 7
    assert 0.88 < np.mean(np.abs(misses) < 2.365) < 0.995
    assert np.median(np.abs(misses)) > 0.4


@pytest.mark.slow
def test_a_first_order_lattice_agrees_with_its_low_temperature_series():
    """Spins of 1 on a cubic lattice, where mean-field theory is many units of ln Z off."""
    lattice, t = jd.load_graph("cubic:6x6x6"), 0.6
    couplings = {(2 * i, 2 * i + 1): -1.1 for i in range(216)}
    for (i, j), a, b in itertools.product(lattice.edges.tolist(), (0, 1), (0, 1)):
        couplings[2 * i + a, 2 * j + b] = -0.25
    result = solve(jd.load_graph(couplings, weights="real"), 0.05, temperature=[t, 1.2])
    found, x = jd.thermodynamics(result, temperature=t).compute(), 2 * np.exp(-3.8 / t)
    series = np.log(2) + 216 * (1.9 / t + x + (3 * np.expm1(1 / t) - 0.5) * x**2)
    assert abs(found.ln_z - series) < 5 * found.ln_z_error < 1


@pytest.mark.parametrize("sweeps", [0, 3])
def test_jumps_alone_keep_the_boltzmann_distribution(sweeps):
    """Between two poor phases, so that a wrong account of the work would show."""
    rng, model = np.random.default_rng(1), model_of(random_model(10, seed=2, density=0.5))
    structure, betas = Structure(model), np.array([0.3, 0.7])
    states = rng.choice([-1, 1], (4, 10))
    phases = MeanField(model, structure, states, states[:0]).solve(betas).phases
    blocks = as_groups(membership(np.zeros(structure.block_of.max() + 1, int)))
    offered = np.zeros((1, 2, phases.mean_fields.shape[1]), bool)
    offered[..., :3] = True
    whole = as_groups(membership(np.zeros(10, int)))
    offers = Jumps(whole, blocks, offered, np.array([sweeps]), np.ones(1))
    bonds, spins, rungs = Bonds(*model.rows), np.ones((10, LANES), np.int8), np.ones(LANES, int)
    rates, seeds = np.full((1, LANES), RATE_PER_BETA * 0.7, np.float32), lane_seeds(rng)
    measures, energies = np.zeros((3, LANES)), []
    measure(bonds, spins, measures)
    for _ in range(6000):
        jump(bonds, phases, offers, 0, spins, rungs, rates, seeds, measures, seed_from(rng))
        energies.append(measures[ENERGY].copy())
    assert energies[-1][0] == pytest.approx(model.energy(spins[:, 0]), abs=1e-3)
    levels = np.array([model.energy(np.array(x)) for x in itertools.product((-1, 1), repeat=10)])
    means = np.mean(energies[200:], axis=0)
    error = means.std(ddof=1) / np.sqrt(LANES)
    assert abs(means.mean() - softmax(-0.7 * levels) @ levels) < 4 * error < 0.15


@pytest.mark.parametrize(
    ("price", "real"), [(0.001, np.float32), (100, np.float32), (100.1, np.float64)]
)
def test_single_precision_is_kept_where_it_is_enough(price, real):
    case = grouped([40], [[-price]], [-30 * price], [1.0])
    assert model_of(case.graph()).real is real


def test_communities_are_cliques_and_not_patches_of_a_lattice():
    cliques = grouped([30, 20], [[1, -1e-3], [-1e-3, 2]], [0, 0], [1.0])
    found = Structure(model_of(disguised(cliques, np.random.default_rng(1)).graph())).communities
    assert sorted(np.diff(found.indptr)) == [20, 30, 50]
    lattice = Structure(model_of(jd.load_graph("square:32x32,couplings=pm,seed=1")))
    assert np.diff(lattice.communities.indptr).tolist() == [1024]
    assert not lattice.partners.nnz


def test_the_search_orders_every_component_however_its_signs_are_written():
    parts = [blume_capel(40, anisotropy, 0, [1e-3]) for anisotropy in (0.38, 0.42, 0.46)]
    case = disguised(side_by_side(*parts), np.random.default_rng(2))
    model = model_of(case.graph(), 10.0)
    found = landscape.Landscape(model, np.empty((0, model.n), np.int8)).states[0]
    assert model.energy(found) == pytest.approx(case.totals[0, 1])


def test_chains_that_miss_a_phase_are_doubted_and_flagged(monkeypatch):
    """No jumps and no ordered starts: only the bounds know of the ordered phase."""

    def none(*given):
        planned, cycle = jumps.plan_jumps(*given)
        return planned._replace(sites=NO_GROUPS, per_step=np.zeros(0)), cycle

    monkeypatch.setattr(landscape, "plan_jumps", none)
    monkeypatch.setattr(
        "jdos_dask.ising.targeted.method.first_chains",
        lambda landscape, copies, blocks, _, rng: first_chains(landscape, copies, blocks, 1, rng),
    )
    case = blume_capel(70, 0.42, 0, [0.06, 0.3])
    estimate, flagged = last_of(3, targeted(case.graph(), temperature=case.temperature))
    assert any("mean-field bound" in doubt for doubt in estimate.doubts)
    assert flagged[0]


@pytest.mark.parametrize(("changed", "doubted"), [(0, False), (0.05, False), (0.5, True)])
def test_a_deeper_state_is_feared_only_if_the_searches_end_in_unrelated_states(changed, doubted):
    (graph, state), rng = wishart(100, 80), np.random.default_rng(1)
    model, betas = model_of(graph, 5.0), np.array([0.1, 5.0])
    states = np.vstack([state, state * np.where(rng.random((7, 100)) < changed, -1, 1)])
    lowest = model.energy(state)
    ln_z = np.tile([70, 10 - 5 * lowest], (9, 1))
    evidence = Evidence(model, betas, ln_z, np.zeros(2), lowest, states)
    assert np.any(list(evidence.doubts().values()), axis=0).tolist() == [False, doubted]


def test_a_low_state_that_has_weight_and_no_samples_is_doubted_there():
    model, states = model_of(jd.load_graph("ring:10"), 2.0), np.ones((8, 10))
    ln_z = np.tile([12.0, 21.0], (9, 1))
    evidence = Evidence(model, np.array([0.5, 2.0]), ln_z, np.zeros(2), -6.0, states)
    (fault,) = (fault for fault, rungs in evidence.doubts().items() if rungs.any())
    assert "missed the lowest state" in fault
    assert evidence.doubts()[fault].tolist() == [False, True]


@pytest.mark.slow
def test_a_planted_state_that_no_search_finds_is_not_called_settled():
    estimate, flagged = last_of(4, targeted(wishart(160, 128)[0], temperature=[0.2, 1]))
    assert any("deeper state" in doubt for doubt in estimate.doubts)
    assert flagged.tolist() == [True, False]


def test_a_glass_converges_and_says_what_it_assumes():
    given = {"temperature": 0.5, "tolerance": 0.1, "seed": 1, "progress": False}
    given["method"] = "targeted"
    result = jd.estimate("square:6x6,couplings=pm,seed=1", **given)
    assert result.attrs["converged"]
    assert "no state far deeper" in result.attrs["verdict"]
    assert "deeper" not in jd.estimate("square:6x6", **given).attrs["verdict"]


def test_a_start_is_tried():
    graph, state = wishart(120, 90)
    method = targeted(graph, temperature=0.2, start=np.array([state > 0], float))
    estimate, _ = last_of(1, method)
    assert abs(estimate.arrays["lowest_state"][0] @ state) == 120
    assert estimate.arrays["lowest_energy"][0, 1::2].min() > estimate.arrays["lowest_energy"].min()


@pytest.mark.parametrize(
    ("start", "count"),
    [([1, 0, 1], 1), ({0: 1, 2: 1}, 1), (np.array([[1, -1, 1]] * 2), 2), ([{0: 1, 2: 1}] * 3, 3)],
)
def test_starts_are_given_as_orders_are(start, count):
    states = read_states("ring:3", {"start": start}, {})["start"]
    assert (states > 0).tolist() == [[True, False, True]] * count


def test_starts_on_the_command_line(tmp_path, capsys):
    (tmp_path / "state.csv").write_text("node,spin\n0,1\n1,-1\n2,1\n")
    command = ["run", "ring:3", "-o", str(tmp_path / "run"), "--start", str(tmp_path / "state.csv")]
    assert main(command) == 2
    assert "--temperature" in capsys.readouterr().err
    flags = ["--temperature", "1", "--coupling", "-1", "--tolerance", "0.1", "--method", "targeted"]
    assert main([*command, *flags]) == 0
    with pytest.raises(jd.InputError, match="3 nodes"):
        jd.estimate("ring:3", temperature=1, start=[1, -1])


def test_a_glass_forks_later_than_a_ferromagnet_and_its_rounds_go_on_growing():
    glass, magnet = (targeted("triangular:6x6", temperature=1, coupling=j) for j in (-1, 1))
    forks = glass.schedule.forks
    assert glass.schedule.walkers_in(forks[-1]) == 1024
    assert forks[0] > magnet.schedule.forks[0]
    lengths = [glass.schedule.seconds(round) / 2**count for count, round in enumerate(forks, 1)]
    assert (np.diff(lengths) > 0).all()
