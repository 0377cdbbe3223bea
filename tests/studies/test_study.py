import json
import signal

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jdos_dask as jd
from jdos_dask.cli import main
from jdos_dask.studies import collect, compare, members, open_study
from tests.cluster.processes import jdos, wait_for

SIZES = ["square:3x3", "square:4x4"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("studies") / "sizes"
    jd.study(SIZES, store=path, seed=1)
    return path


@pytest.mark.parametrize("eager_bytes", [0, 2**28])
def test_members_are_the_results_of_their_stores(folder, monkeypatch, eager_bytes):
    monkeypatch.setattr("jdos_dask.studies.stacking.EAGER_BYTES", eager_bytes)
    study = open_study(folder)
    assert study.verdict == "Converged: all 2 graphs."
    assert study.ln_g.dims == ("graph", "v", "k")
    assert np.exp(study.ln_g).sum(["v", "k"]).values == pytest.approx([2**9, 2**16])
    for label, member in members(study).items():
        single = jd.open_result(folder / f"{label.replace(':', '-')}.zarr")
        xr.testing.assert_identical(member, single)


def test_analyses_see_each_graph_at_its_own_size(folder):
    study = open_study(folder)
    hot = collect(study, jd.thermodynamics, temperature=[1e6])
    assert hot.entropy.values.ravel() == pytest.approx([np.log(2)] * 2)
    peaks = collect(study.sel(graph="square:4x4"), jd.thermo.peak)
    assert peaks.temperature.item() == pytest.approx(2.43895, abs=1e-5)
    spread = collect(study, jd.thermo.magnetization_distribution, temperature=2)
    assert spread.probability.sum("m").values.ravel() == pytest.approx([1, 1])
    assert 2 < jd.thermo.binder_crossings(members(study).values()).temperature.item() < 2.4
    with pytest.raises(jd.InputError, match="this is a study"):
        jd.thermodynamics(study.sel(graph="square:3x3"), temperature=2)


def test_a_study_survives_netcdf(folder, tmp_path):
    open_study(folder).to_netcdf(tmp_path / "study.nc")
    read = members(xr.load_dataset(tmp_path / "study.nc"))
    xr.testing.assert_equal(read["square:3x3"], members(open_study(folder))["square:3x3"])


def test_more_rewirings_keep_the_earlier_ones(tmp_path):
    graph = {"=../Petersen": nx.petersen_graph()}
    few = jd.study(graph, rewirings=1, store=tmp_path / "grown")
    more = jd.study(graph, rewirings=2, store=tmp_path / "grown")
    assert more.graph_hash.values[:2].tolist() == few.graph_hash.values.tolist()
    assert len(set(more.graph_hash.values)) == len(set(more.run_seed.values)) == 3
    assert [path.name for path in tmp_path.iterdir()] == ["grown"]
    # At high temperature a regular graph's energy depends on its degree alone.
    surfaces = collect(more, jd.thermodynamics, temperature=[2, 1e4])
    spread = compare(surfaces, "internal_energy").null_spread.values.ravel()
    assert spread[1] < 1e-7


@pytest.mark.parametrize(
    ("graphs", "options", "reason"),
    [
        (SIZES, {"seed": 2}, "seed 1, not 2"),
        (SIZES[:1], {}, "has the graph 'square:4x4' too"),
        (dict.fromkeys(SIZES, "ring:5"), {}, "holds another run"),
        (SIZES, {"method": "band"}, "its method is exact"),
        ([*SIZES, "complete:4"], {"rewirings": 1}, "cannot be rewired"),
        (SIZES, {"rewirings": -1}, "whole number"),
        (SIZES, {"rewirings": 10**9}, "from 1 to 4,000 graphs"),
        (SIZES, {"samples": 2}, "not a random spec"),
        (nx.path_graph(3), {"samples": 2}, "drawn from a spec"),
        (SIZES, {"samples": 0}, "from 1 to 100,?000"),
        (SIZES, {"samples": 10**9}, "from 1 to 100,?000"),
        ([], {}, "from 1 to 4,000"),
        (None, {"rewirings": 3}, "only a budget"),
    ],
)
def test_a_refusal_changes_nothing(folder, graphs, options, reason):
    before = sorted(folder.parent.rglob("*"))
    with pytest.raises(jd.InputError, match=reason):
        jd.study(graphs, store=folder, **options)
    assert sorted(folder.parent.rglob("*")) == before


def test_more_samples_keep_the_earlier_ones_and_are_averaged(tmp_path, capsys):
    spec, folder = "ring:5,couplings=pm", tmp_path / "s"
    for count in "2", "4":
        assert main(["study", spec, "--samples", count, "-o", str(folder)]) == 0
    graphs = [jd.load_graph(f"{spec},seed={seed}") for seed in range(1, 5)]
    assert open_study(folder).graph_hash.values.tolist() == [graph.hash for graph in graphs]
    lowest = np.mean([-1 if graph.couplings.prod() > 0 else -0.6 for graph in graphs])
    assert f"{spec}, lowest energy per spin: {lowest:g} ±" in capsys.readouterr().out


def test_a_damaged_list_is_named(tmp_path):
    (tmp_path / "study.json").write_text('{"format_version": 1, "seed": 1, "members": [3]}')
    with pytest.raises(jd.InputError, match="damaged"):
        open_study(tmp_path)


def test_the_command_runs_tabulates_and_resumes(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["study", "square:3x4", "--rewirings", "2", "-o", "s", "--seed", "1"]) == 0
    printed = capsys.readouterr().out
    assert "spread between graphs" in printed
    assert main(["study", "s"]) == 0
    assert capsys.readouterr().out == printed
    assert main(["thermo", "s", "-o", "t.csv", "--temperature", "1:3:5"]) == 0
    capsys.readouterr()
    assert pd.read_csv("t.csv").groupby("rewiring").size().tolist() == [5, 5, 5]
    assert main(["status", "s", "--json"]) == 0
    assert len(json.loads(capsys.readouterr().out)["graphs"]) == 3
    for bad in ["s", "--seed", "1"], ["s", "--table", "t.csv"], ["ring:5"]:
        assert main(["study", *bad]) == 2


@pytest.mark.slow
def test_a_resumed_study_equals_one_that_ran_through(tmp_path, client):
    graphs = ["square:5x5", "triangular:4x4"]
    options = {"method": "band", "seed": 3, "client": client}
    whole = jd.study(graphs, tolerance=0.001, **options)
    jd.study(graphs, tolerance=0.05, store=tmp_path / "s", **options)
    resumed = jd.study(store=tmp_path / "s", tolerance=0.001, client=client)
    assert resumed.attrs["converged"]
    np.testing.assert_array_equal(resumed.ln_g, whole.ln_g)
    exact = jd.study(graphs, method="exact", client=client)
    known = np.isfinite(exact.ln_g.values)
    assert np.sqrt(np.mean((whole.ln_g.values[known] - exact.ln_g.values[known]) ** 2)) < 0.002


@pytest.mark.slow
def test_ctrl_c_leaves_a_study_that_goes_on(tmp_path):
    folder, log = tmp_path / "study", tmp_path / "log"
    flags = ["--rewirings", 2, "--method", "band", "--time", "1h", "-o", folder]
    with jdos("study", "square:4x4", *flags, log=log) as process:
        wait_for(lambda: "dashboard" in log.read_text())
        wait_for(lambda: jd.status(folder / "square-4x4.zarr")["rounds"])
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 130
    assert f"To go on: jdos study {folder}" in log.read_text()
    assert main(["study", str(folder), "--tolerance", "0.02"]) == 0
    assert open_study(folder).run_converged.values.tolist() == [1, 1, 1]


def test_members_of_different_kinds_come_back_whole(tmp_path, monkeypatch):
    methods = iter(["exact", "targeted"])
    monkeypatch.setattr("jdos_dask.api.requests._chosen", lambda choice: next(methods))
    graphs = {"small": "square:3x3", "large": "square:4x4"}
    study = jd.study(graphs, temperature=[2, 3], tolerance=0.5, store=tmp_path / "s")
    assert study.method.values.tolist() == ["exact", "targeted"]
    for label, member in members(study).items():
        xr.testing.assert_identical(member, jd.open_result(tmp_path / "s" / f"{label}.zarr"))
    found = collect(study, jd.thermodynamics)
    assert found.linear_size.values.tolist() == [3, 4]
    assert "lattice" not in found.attrs
    assert (found.heat_capacity_error > 0).values[:, 0, 0].tolist() == [False, True]


@pytest.mark.parametrize("spins", ["potts-3", "spin-1"])
def test_sites_with_more_states_and_crystals_are_studied(spins):
    crystals = [jd.crystal(cell=[[1.0]], sites=[[0]], size=n, spins=spins) for n in (4, 5)]
    samples = jd.study("ring:4,couplings=gaussian", samples=2, spins=spins, temperature=1e6)
    for study in samples, jd.study(crystals, temperature=1e6):
        entropy = collect(study, jd.thermodynamics).entropy.values.ravel()
        assert entropy == pytest.approx([np.log(3)] * 2)


def test_correlations_keep_each_lattice_s_own_wave_vectors():
    asked = {"temperature": 2, "observe": "pairs,structure"}
    for label, member in members(jd.study(["ring:4", "ring:6"], **asked)).items():
        xr.testing.assert_equal(member, jd.estimate(label, **asked))
