"""Exact runs at given points: their slices, tasks and stores, and when `auto` takes them."""

import json
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
import xarray as xr

import jdos_dask as jd
from jdos_dask.api.choice import choose_for_points
from jdos_dask.cli import main
from jdos_dask.engine.budget import Budget
from jdos_dask.ising.exact.points import circuit, method, planning, sweeps, work
from jdos_dask.ising.exact.points.method import ExactPoints
from jdos_dask.sites import Site
from jdos_dask.store.store import Store
from tests.ising.exact.listed import Listed, model_of, random_model

run = partial(jd.estimate, seed=1, progress=False)
GLASS = "square:5x5,couplings=gaussian,fields=gaussian,seed=1"


@pytest.fixture
def finely_divided(monkeypatch):
    """Three fixed sites, several walkers and segments, and shares kept a few steps at a time."""

    def sliced(n, links, q):
        return planning.circuit_for(n, links, q).tree.fixing((0, 3, 4))

    monkeypatch.setattr(method, "circuit_for", sliced)
    monkeypatch.setattr(work, "_MOST_DEFERRED_SECONDS", 0)
    monkeypatch.setattr(sweeps, "MOST_SHARE_BYTES", 2**10)
    tuning = replace(ExactPoints.tuning, walker_seconds=1e-9, segment_seconds=1e-9, most_walkers=3)
    monkeypatch.setattr(ExactPoints, "tuning", replace(tuning, most_segments=6))
    monkeypatch.setattr(method, "_BYTES_PER_SECOND_SAVED", np.inf)


@pytest.mark.parametrize(
    ("site", "lanes"),
    [(Site(), 4), (Site("spin-1", 1), 4), pytest.param(Site(), 1, marks=pytest.mark.slow)],
)
def test_slices_and_tasks_change_no_answer(site, lanes, finely_divided, monkeypatch):
    monkeypatch.setattr(circuit.Circuit, "lanes", lanes)
    graph, temperatures = random_model(3, 7, 0.7, site), [0.002, 1, 2]
    result = run(graph, method="exact", temperature=temperatures, observe="nodes,edges", draws=3000)
    surfaces = jd.thermodynamics(result)
    for t in temperatures:
        truth, found = Listed(graph, t), result.sel(temperature=t, field=0)
        correlation, facts = truth.correlation(), truth.thermodynamics()
        np.testing.assert_allclose(found.total_ln_z, facts["ln_z"], 1e-12)
        np.testing.assert_allclose(
            surfaces.susceptibility.sel(temperature=t), facts["susceptibility"], 1e-9, 1e-12
        )
        np.testing.assert_allclose(found.node_magnetization, truth.p @ truth.spins, 0, 1e-11)
        np.testing.assert_allclose(
            found.edge_correlation, correlation[tuple(graph.edges.T)], 0, 1e-11
        )
        drawn = found.states.values.astype(float)
        np.testing.assert_allclose(drawn.T @ drawn / 3000, correlation, 0, 0.07)
        np.testing.assert_allclose(drawn.mean(axis=0), truth.p @ truth.spins, 0, 0.07)


@pytest.mark.slow
def test_a_divided_run_has_the_same_bits_in_a_store(finely_divided, tmp_path):
    options = {"temperature": [1, 2], "observe": "pairs", "order": "staggered", "draws": 5}
    stored = run("square:3x4,open,couplings=gaussian,seed=1", store=tmp_path, **options)
    assert jd.status(tmp_path)["segments"] == 6
    xr.testing.assert_equal(stored, run("square:3x4,open,couplings=gaussian,seed=1", **options))


def test_work_that_was_divided_differently_is_not_mixed(tmp_path, monkeypatch):
    monkeypatch.setattr("jdos_dask.api.submission.submit_stores", lambda *_: "7")
    jd.submit(GLASS, store=tmp_path, cluster="slurm", temperature="1:2:8")
    monkeypatch.setattr(circuit.Circuit, "lanes", 1)
    with pytest.raises(jd.RunError, match="divided up differently"):
        jd.resume(tmp_path, progress=False)


@pytest.mark.slow
def test_the_commands_on_an_exact_store(tmp_path, capsys):
    store, flags = str(tmp_path / "run.zarr"), ["--temperature", "1:2:3", "--draws", "7"]
    assert main(["run", GLASS, "-o", store, *flags]) == 0
    assert "auto chose exact: an exact answer takes" in capsys.readouterr().err
    assert main(["run", GLASS, "-o", store, *flags]) == 0
    assert main(["run", GLASS, "-o", store, *flags, "--method", "targeted"]) == 2
    assert "variable elimination of width" in jd.status(store)["methods_paragraph"]
    assert main(["thermo", store, "--temperature", "5"]) == 0
    for suffix in "csv", "npz", "nc":
        assert main(["export", store, "-o", str(tmp_path / f"run.{suffix}")]) == 0
    assert (loaded := xr.load_dataset(tmp_path / "run.nc")).sizes["sample"] == 7  # noqa: RUF018
    found, truth = (jd.thermodynamics(it, field=0.3) for it in (loaded, jd.open_result(store)))
    xr.testing.assert_equal(found, truth)


def test_auto_goes_on_with_a_sampled_store(tmp_path, monkeypatch):
    monkeypatch.setattr("jdos_dask.api.submission.submit_stores", lambda *_: "7")
    for name in "targeted", "auto":
        jd.submit(GLASS, store=tmp_path, cluster="slurm", temperature=2, method=name)
    assert Store(tmp_path).settings.method == "targeted"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "choice", "reason"),
    [
        (GLASS, "exact", "elimination of width"),
        ("cubic:7x7x7", "targeted", "out of reach"),
        ("square:19x19,open", "targeted", "more if ⟨|m|⟩ is read"),
        ("square:70x70", "targeted", "so many nodes"),
        ("square:8x8,couplings=pm --observe overlap", "targeted", "far longer"),
        ("ring:30 --spins potts-10", "targeted", "more if ⟨|m|⟩ is read"),
    ],
)
def test_info_says_what_auto_chooses_and_why(arguments, choice, reason, capsys):
    assert main(["info", *arguments.split(), "--temperature", "1:3:8", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)["auto"]
    assert found["method"] == choice
    assert reason in found["reason"]


@pytest.mark.parametrize(
    ("spec", "options", "cause"),
    [
        ("square:60x60,open", {}, r"CPU-years by variable elimination of width 6\d.*targeted"),
        ("square:34x34,open", {}, r"CPU-\w+ and .* width 3\d.*24 CPU-hours"),
        ("square:12x12", {"observe": "overlap"}, "mostly for the overlap"),
        ("square:300x300", {}, "at most 200,000 nodes and edges"),
        ("ring:4", {"coupling": 1e200}, "choose a unit"),
        ("ring:4", {"windows": 2}, "does not take windows"),
        ("ring:4", {"chemical_potential": 1}, "lattice gas"),
    ],
)
def test_what_it_cannot_do_is_refused_with_the_cause(spec, options, cause, tmp_path):
    with pytest.raises(jd.InputError, match=cause):
        run(spec, method="exact", temperature=1, store=tmp_path / "run", **options)
    assert not (tmp_path / "run").exists()


def test_a_chemical_potential_is_twice_the_field():
    gas = jd.load_graph("ring:3", spins="01")
    assert run(gas, temperature=1, chemical_potential=[-1, 0.5, 3]).field.values.tolist() == [
        -0.5,
        0.25,
        1.5,
    ]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["random-field-12x12", "chimera-128"])
def test_the_reference_points(name, shared):
    truth = np.load(shared / f"reference/points-{name}.npz")
    graph = model_of(len(truth["fields"]), truth["edges"], truth["couplings"], truth["fields"])
    grid = {axis: truth[axis] for axis in ("temperature", "field")}
    result = run(graph, method="exact", observe="nodes,edges", **grid)
    for variable in "ln_z", "internal_energy", "magnetization":
        np.testing.assert_allclose(jd.thermodynamics(result)[variable], truth[variable], 1e-9, 1e-9)
    for variable in "node_magnetization", "edge_correlation":
        np.testing.assert_allclose(result[variable], truth[variable], 0, 1e-7)
    if name == "chimera-128":
        assert jd.thermo.ground_state(result).total_energy == pytest.approx(-210.933333, abs=1e-4)


def test_auto_prices_a_slow_abs_magnetization_for_a_smooth_curve():
    strip, fine = jd.load_graph("square:8x400,open"), Budget(tolerance=0.003)
    fields = {"field": [0, 0.03, 0.1, 0.2, 0.4]}
    assert choose_for_points(strip, fields | {"temperature": "1:4:4"}, fine).method == "targeted"
    assert choose_for_points(strip, fields | {"temperature": 2.3}, fine).method == "exact"
