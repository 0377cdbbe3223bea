"""Targeted runs on the engine: their verdict, stores, forks and refusals."""

import itertools
import pickle
import tracemalloc

import networkx as nx
import numpy as np
import pytest
import xarray as xr

import jdos_dask as jd
from jdos_dask.cli import main
from jdos_dask.ising.targeted import stitch
from jdos_dask.ising.targeted.cells import as_points
from jdos_dask.ising.targeted.method import Targeted
from jdos_dask.ising.targeted.mixing import Mixing
from jdos_dask.ising.targeted.model import Model
from jdos_dask.ising.targeted.plan import TargetedTuning
from jdos_dask.ising.targeted.rungs import Profile, place_rungs
from tests.ising.targeted.oracle import assert_agree, enumerate_states
from tests.ising.targeted.runs import result_of, targeted
from tests.rounds import estimates

STARVED = {"first_round_seconds": 1e-4, "first_round_cycles": 2}
BRIEF = {"first_round_seconds": 0.005}


def first(rounds, method):
    return list(itertools.islice(estimates(method), rounds))


def test_a_starved_glass_is_doubted_at_its_cold_end_alone():
    method = targeted("cubic:8,couplings=pm,seed=1", temperature="0.2:6:20", tuning=STARVED)
    found = first(8, method)
    assert all(estimate.doubts for estimate in found)
    flagged = jd.thermodynamics(result_of(method, found[-1])).flagged.values[:, 0]
    assert flagged[0]
    assert not flagged[-1]


def test_starved_communities_are_doubted():
    graph = nx.random_partition_graph([20] * 10, 0.6, 0.004, seed=1)
    method = targeted(nx.Graph(graph.edges), temperature="1:3:5", tuning=STARVED)
    assert all(estimate.doubts for estimate in first(4, method))


def test_a_model_far_above_the_first_guess_of_its_energy_has_levels():
    method = targeted("square:14x14", temperature=[0.3, 2], field=3.5, coupling=-1, tuning=STARVED)
    assert first(1, method)[0].levels > 100


def probes(means, samples=10_000):
    """[replica, piece] means, on eight rungs whose samples have a variance of 1."""
    noise = np.random.default_rng(1).normal(size=(8, 2, 8, 4)) / np.sqrt(samples)
    mean = np.broadcast_to(means, (8, 2))[..., None, None] + noise
    return samples * np.stack([np.ones_like(mean), mean, 1 + mean**2], axis=-1)


@pytest.mark.parametrize(
    ("means", "passages", "fault"),
    [
        (0, 0, None),
        ([0.05, 0], None, "drifting"),
        (0.3 * (np.arange(8) % 2)[:, None] * 2, None, "too few independent"),
        (0.1 * (np.arange(8) % 2)[:, None] * 2, 3, "valleys"),
        (0.1 * (np.arange(8) % 2)[:, None] * 2, 30, None),
    ],
)
def test_each_kind_of_bad_mixing_is_named(means, passages, fault):
    trips = None if passages is None else np.full(8, passages)
    mixing = Mixing(np.linspace(0, 1, 8), 0.5, probes(means), trips)
    doubts = [doubt for doubt, rungs in mixing.doubts().items() if rungs.any()]
    assert [fault in doubt for doubt in doubts] == [True] * (fault is not None)


def test_a_fields_estimate_travels_between_workers_without_its_model(monkeypatch):
    join, sent = stitch.join_windows, []

    def by_way_of_bytes(*given):
        sent.append(pickle.dumps(join(*given)))
        return pickle.loads(sent[-1])

    monkeypatch.setattr(stitch, "join_windows", by_way_of_bytes)
    assert first(1, targeted("triangular:4x4", temperature=1, coupling=-1, tuning=STARVED))[
        0
    ].levels
    assert b"Model" not in sent[0]


def test_points_have_their_cells_moments():
    x, y = np.random.default_rng(1).random((2, 50))
    y += x
    sums = np.array([50, x.sum(), y.sum(), x @ x, x @ y, y @ y])
    _, (n,), (a,), (b,) = as_points(sums[None, :, None], 1e-9)
    np.testing.assert_allclose([n.sum(), n @ a, n @ b, n @ a**2, n @ (a * b), n @ b**2], sums)


@pytest.mark.parametrize("grid", [[0.4], [0.3, 0.3001, 5.0], np.linspace(0.2, 1, 31)])
def test_rungs_rise_from_infinite_temperature_through_the_grid(grid):
    graph, grid = jd.load_graph("square:8x8"), np.array(grid)
    profile = Profile.guessed(Model(graph, 1, 0, np.arange(64), grid[-1]), grid)
    betas = place_rungs(profile, 32, grid, np.ones(len(grid)), pinned=True)
    assert betas[0] == 0
    assert (np.diff(betas) > 0).all()
    assert np.isin(grid, betas).all()


@pytest.mark.parametrize(
    ("spec", "coupling", "field", "frustrated"),
    [
        ("triangular:4x4", 1, -0.5, False),
        ("triangular:4x4", -1, 0, True),
        ("square:4x4", -1, 0, False),
        ("square:4x4", -1, 0.5, True),
    ],
)
def test_frustration_decides_the_moves(spec, coupling, field, frustrated):
    method = targeted(spec, temperature=2, field=field, coupling=coupling)
    assert method.layouts[0].frustrated == frustrated


def test_memory_grows_with_the_graph_and_not_with_its_table():
    method = targeted("ring:20000", temperature=[30, 31], observe="levels", tuning=STARVED)
    first(1, targeted("ring:8", temperature=30, tuning=STARVED))  # compiles
    tracemalloc.start()
    first(1, method)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20000**2 / 4


@pytest.mark.slow
def test_a_resumed_run_has_the_same_bits_and_forks_lose_nothing(tmp_path, client, monkeypatch):
    tuning = TargetedTuning(first_round_seconds=0.005, fork_seconds=0.01, most_walkers=16)
    monkeypatch.setattr(Targeted, "tuning", tuning)
    grid = {"temperature": [1.0, 2.0], "field": [0.1]}
    run = {**grid, "observe": "nodes,edges", "seed": 4, "client": client, "progress": False}
    run["method"] = "targeted"
    whole = jd.estimate("ring:10", store=tmp_path / "whole", tolerance=0.002, **run)
    assert jd.status(tmp_path / "whole")["walkers"] == 16
    assert jd.status(tmp_path / "whole")["rounds"] > 4
    jd.estimate("ring:10", store=tmp_path / "split", tolerance=0.1, **run)
    monkeypatch.undo()
    resumed = jd.resume(tmp_path / "split", tolerance=0.002, client=client, progress=False)
    xr.testing.assert_equal(resumed, whole)
    exact = enumerate_states(jd.load_graph("ring:10"), **grid)
    published = xr.open_zarr(tmp_path / "whole")
    assert_agree(jd.thermodynamics(published).compute(), exact)
    assert_agree(jd.thermo.local(published), exact)


def test_the_commands_on_a_targeted_store(tmp_path, capsys):
    model, store = tmp_path / "model.txt", str(tmp_path / "run.zarr")
    model.write_text("a b 0.5\nb c -1.25\n")
    assert main(["run", str(model), "--weights", "real", "-o", store]) == 2
    assert "--temperature" in capsys.readouterr().err
    flags = ["--temperature", "1:2:3", "--order", "staggered", "--tolerance", "0.05", "--seed", "1"]
    flags += ["--method", "targeted"]
    assert main(["run", str(model), "--weights", "real", "-o", store, *flags]) == 0
    for suffix in "csv", "nc", "npz":
        assert main(["export", store, "-o", str(tmp_path / f"run.{suffix}")]) == 0
    found = jd.thermodynamics(xr.load_dataset(tmp_path / "run.nc"), temperature=1).compute()
    exact = np.log(8 * np.cosh(0.5) * np.cosh(1.25))
    assert abs(found.ln_z - exact) < 6 * found.ln_z_error < 0.02
    assert main(["run", str(model), "--weights", "real", "-o", store, "--temperature", "3"]) == 2


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"temperature": 0}, "above zero"),
        ({"temperature": 1e-9}, "below the limit"),
        ({"temperature": "1:2:5000"}, "at most 1,000"),
        ({"field": [0.3, -1, 0.2]}, "local_fields"),
        ({"field": {0: 1.0}}, "local_fields"),
        ({"observe": "spins"}, "cannot observe 'spins'"),
        ({"order": "staggered"}, "not bipartite"),
        ({"coupling": 1e30}, "choose a unit"),
        ({"draws": 2.5}, "whole number"),
    ],
)
def test_bad_requests_are_refused(options, cause, tmp_path):
    with pytest.raises(jd.InputError, match=cause):
        jd.estimate(
            "ring:3", store=tmp_path / "run", **{"temperature": 1, "method": "targeted"} | options
        )
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(("draws", "lacking"), [(13, False), (10**6, True)])
def test_draws_are_as_many_as_asked_and_repeats_are_doubted(draws, lacking):
    method = targeted("ring:8", temperature=2, draws=draws, tuning={"first_round_seconds": 0.002})
    estimate = first(1, method)[0]
    assert estimate.arrays["states"].shape == (1, 1, draws, 8)
    assert any("Fewer states" in doubt for doubt in estimate.doubts) == lacking


def test_a_field_for_each_node_is_not_silently_a_scan(caplog):
    table = jd.estimate("ring:3", progress=False)
    jd.thermodynamics(table, temperature=1, field=[0, 0.1, 0.2])
    assert "local_fields" not in caplog.text
    assert jd.thermodynamics(table, temperature=1, field=[0.3, -1, 0.2]).sizes["field"] == 3
    assert "local_fields" in caplog.text


def test_a_bias_that_swaps_hide_from_single_rungs_is_seen_in_their_block():
    """Each rung averages over 32 chains that have not moved at all."""
    frozen = np.random.default_rng(1).normal(size=(8, 32)).mean(axis=1)
    mixing = Mixing(
        np.linspace(0, 1, 32), 0.5, np.tile(probes(frozen[:, None]), (1, 1, 4, 1, 1)), None
    )
    assert not mixing.too_few(10).any()
    assert mixing.too_short.all()


def test_chains_are_cloned_only_on_rungs_where_they_have_settled():
    guides = [x.guide for x in first(4, targeted("square:8x8", temperature=2.3, tuning=BRIEF))]
    cloned = [guide["is_cloned_0"].item() for guide in guides].index(True)
    np.testing.assert_array_equal(guides[cloned]["betas_0"], guides[max(cloned - 1, 0)]["betas_0"])
    assert cloned > 0
