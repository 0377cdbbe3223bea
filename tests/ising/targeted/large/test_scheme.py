"""The scheme for large graphs, made to take small ones whose answers are known."""

from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
import xarray as xr

import jdos_dask as jd
from jdos_dask.engine.method import settings_to_store
from jdos_dask.errors import InputError
from jdos_dask.ising.targeted.large import cost
from jdos_dask.ising.targeted.large.method import Large
from jdos_dask.ising.targeted.large.steering import first_rungs
from jdos_dask.ising.targeted.method import Targeted
from jdos_dask.ising.targeted.model import Model
from tests.ising.targeted.oracle import assert_agree, enumerate_states, gaps, random_model
from tests.ising.targeted.runs import converged, result_of, solve, targeted
from tests.rounds import estimates, finish

RING = 3000


@pytest.fixture
def always(monkeypatch):
    monkeypatch.setattr(cost, "LEAST_NODES", 0)


@pytest.fixture(scope="module")
def ring():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(cost, "LEAST_NODES", 0)
        return solve(f"ring:{RING}", temperature="1:3:6", field=[-1, 0, 1], tolerance=0.03)


def exact_ring(temperature, field, step=1e-4):
    def ln_z(beta, pull):
        root = np.sqrt(np.sinh(pull) ** 2 + np.exp(-4 * beta))
        return beta + np.log(np.cosh(pull) + root)

    beta, h = np.meshgrid(1 / np.asarray(temperature), field, indexing="ij")
    hot, middle, cold = (ln_z(beta + x, (beta + x) * h) for x in (-step, 0, step))
    down, up = (ln_z(beta, beta * h + x) for x in (-step, step))
    exact = {
        "ln_z": RING * middle,
        "internal_energy": (hot - cold) / (2 * step),
        "heat_capacity": beta**2 * (hot - 2 * middle + cold) / step**2,
        "magnetization": (up - down) / (2 * step),
        "susceptibility": beta * (up - 2 * middle + down) / step**2,
    }
    return xr.Dataset({name: (("temperature", "field"), x) for name, x in exact.items()})


def test_a_ring_is_right_on_its_grid_and_between(ring):
    for temperature in None, [1.07, 1.93, 2.71]:
        found = jd.thermodynamics(ring, temperature=temperature)
        assert_agree(found, exact_ring(found["temperature"].values, [-1, 0, 1]))
        assert not found["flagged"].any()
        assert (found["heat_capacity_error"] < 0.02).all()


def test_beyond_its_temperatures_and_off_its_fields_there_is_no_answer(ring):
    found = jd.thermodynamics(ring, temperature=[0.9, 2, 3.1], field=[0, 0.5])
    expected = [[True, True], [False, True], [True, True]]
    assert found["flagged"].values.tolist() == found["ln_z"].isnull().values.tolist() == expected


def test_another_coupling_rescales_the_curves(ring):
    own = jd.thermodynamics(ring, temperature=1.5, field=1)
    doubled = jd.thermodynamics(ring, temperature=3, field=2, coupling=2)
    assert doubled["heat_capacity"].item() == pytest.approx(own["heat_capacity"].item())
    assert doubled["internal_energy"].item() == pytest.approx(2 * own["internal_energy"].item())


def test_the_ground_state_is_proven(ring):
    lowest = jd.thermo.ground_state(ring)
    assert lowest["energy"].values.tolist() == [-2, -1, -2]
    assert lowest["proven"].all()


def test_what_needs_levels_is_refused_with_the_remedy(ring):
    with pytest.raises(InputError, match="'levels' in observe"):
        jd.thermo.magnetization_distribution(ring)


@pytest.mark.parametrize(
    ("spec", "options", "is_large"),
    [
        ("square:15x15", {}, True),
        ("square:14x14", {}, False),
        ("square:15x15", {"observe": "levels"}, False),
        ("square:15x15", {"temperature": "2.2:2.35:4"}, False),
        ("square:55x55", {"temperature": "2.2:2.35:4"}, True),
        ("square:15x15", {"temperature": 2.2}, True),
        ("square:15x15,couplings=pm", {}, False),
        ("square:23x23,couplings=pm", {}, True),
    ],
)
def test_the_scheme_follows_from_the_model(spec, options, is_large, monkeypatch):
    monkeypatch.setattr(cost, "LEAST_NODES", 200)
    method = targeted(spec, **{"temperature": "1.5:3.5:5"} | options)
    assert isinstance(method, Large) == is_large


def test_a_store_keeps_the_scheme_that_it_began_with(monkeypatch):
    for before, after in (0, 10**6), (10**6, 0):
        monkeypatch.setattr(cost, "LEAST_NODES", before)
        settings = settings_to_store(method := targeted("ring:40", temperature=2))
        monkeypatch.setattr(cost, "LEAST_NODES", after)
        assert type(Targeted(method.graph, settings)) is type(method)


@pytest.mark.slow
def test_a_resumed_run_gives_the_bits_of_an_unbroken_one(always, tmp_path):
    run = {"temperature": "1.8:3:4", "method": "targeted", "seed": 3, "progress": False}
    rough = jd.estimate("square:24x24", store=tmp_path, tolerance=0.2, **run)
    resumed = jd.resume(tmp_path, tolerance=0.015, progress=False)
    assert resumed.attrs["rms_error"] < 0.015 < rough.attrs["rms_error"]
    xr.testing.assert_equal(resumed, jd.estimate("square:24x24", tolerance=0.015, **run))
    published = jd.thermodynamics(xr.open_zarr(tmp_path)).compute()
    xr.testing.assert_allclose(published, jd.thermodynamics(resumed))


@pytest.mark.slow
def test_real_couplings_fields_and_all_that_is_observed_agree_with_a_list_of_states(always):
    graph, grid = random_model(), {"temperature": [1.2, 2, 4], "field": [0, -0.3]}
    order, observe = np.cos(np.arange(12)), ["nodes", "edges", "overlap", "states"]
    result = solve(graph, tolerance=0.08, observe=observe, order=order, **grid)
    exact = enumerate_states(graph, **grid, order=order)
    assert_agree(jd.thermodynamics(result), exact)
    assert_agree(local := jd.thermo.local(result), exact)
    assert local["states"].shape == (3, 2, 64, 12)
    assert jd.thermo.ground_state(result)["energy"].values == pytest.approx(exact["energy"].values)


@pytest.mark.slow
def test_hubs_whose_sums_need_two_bytes_are_right(always):
    """Without a field, a tree's bonds are independent."""
    graph = jd.load_graph(nx.barabasi_albert_graph(3000, 1, 1, initial_graph=nx.star_graph(300)))
    found = jd.thermodynamics(solve(graph, temperature="2:6:5", tolerance=0.03)).isel(field=0)
    beta = 1 / found["temperature"]
    exact = {
        "ln_z": np.log(2) + 2999 * np.log(2 * np.cosh(beta)),
        "heat_capacity": 2999 / 3000 * (beta / np.cosh(beta)) ** 2,
    }
    assert_agree(found, xr.Dataset(exact))


@pytest.mark.slow
def test_errors_hold_across_a_transition(always):
    exact = jd.thermodynamics(jd.estimate("square:8x8", progress=False), temperature="1.5:3.5:11")
    exact = exact[["ln_z", "heat_capacity", "abs_magnetization", "abs_susceptibility", "binder"]]
    off = []
    for seed in range(6):
        found = jd.thermodynamics(solve("square:8x8", 0.03, seed=seed, temperature="1.5:3.5:11"))
        off.append(np.concatenate(list(gaps(found, exact.compute()).values())))
    assert 0.88 < np.mean(np.abs(off) < 2.365) < 0.995


@pytest.mark.slow
def test_a_cold_glass_is_doubted_and_flagged_and_its_hot_end_is_not(always):
    method = targeted("cubic:10,couplings=pm", temperature=[0.3, 3, 4])
    estimate, _ = finish(method, rounds=6)
    assert any("T = 0.3" in doubt for doubt in estimate.doubts)
    found = jd.thermodynamics(result_of(method, estimate))
    assert found["flagged"].values.ravel().tolist() == [True, False, False]


@pytest.mark.slow
def test_a_start_in_a_phase_that_the_moves_cannot_leave_blocks_convergence(always):
    """Half the fields pin a clique either way, so all up and all down each outlast any run."""
    graph = jd.load_graph(nx.complete_graph(60))
    fields = np.resize([3.0, -3.0], 60)
    graph = jd.Graph.of(graph.network, replace(graph.hamiltonian, fields=fields), graph.origin)
    assert all(x.doubts for x in estimates(targeted(graph, temperature=[5, 8]), rounds=6))


@pytest.mark.slow
def test_a_frozen_grid_converges_to_the_ground_state(always):
    method = targeted("square:40x40", temperature=[0.05, 0.1])
    found = jd.thermodynamics(result_of(method, converged(method)))
    assert found["internal_energy"].values == pytest.approx(-2)
    miss = found["ln_z"] - 3200 / found["temperature"] - np.log(2)
    assert (abs(miss) < 5 * found["ln_z_error"]).all()
    assert (found["ln_z_error"] < 3).all()


def test_the_rungs_reach_the_temperatures_at_which_hubs_order():
    graph = jd.load_graph(nx.barabasi_albert_graph(5000, 2, seed=1))
    model = Model(graph, 1, 0, np.arange(5000), 1)
    temperatures = 1 / first_rungs(model, 1 / np.linspace(20, 1, 20)).ravel()[1:]
    assert ((temperatures > 6) & (temperatures < 14)).sum() > 20
