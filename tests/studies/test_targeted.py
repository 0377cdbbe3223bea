"""A study of targeted runs, and the tables and figures of it and of its members."""

import io

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure

import jdos_dask as jd
from jdos_dask.cli import main
from jdos_dask.plots.recipes import ising_kinds
from jdos_dask.studies import average, collect, members, open_study

pytestmark = pytest.mark.slow

GRAPHS = {"ring": "ring:6", "chain": nx.path_graph("abcd")}
T = np.array([1.0, 1.5, 2.0])
OF_OTHER_RUNS = (
    *("ln_g", "error", "levels", "quadrupole", "coexistence", "lattice_gas", "collapse"),
    *("correlation", "structure_factor", "correlation_length"),
    *("overlap_spread", "overlap_at_k", "overlap_length"),
)
KINDS = [kind for kind in ising_kinds() if kind not in OF_OTHER_RUNS]
OF_ONE_GRAPH = (
    *("network", "node_magnetization", "edge_correlation", "states", "ground_state"),
    *("phase_diagram", "convergence"),
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("studies") / "targeted"
    region = {"temperature": T, "field": [0, 0.5], "order": "staggered"}
    observe = "nodes,edges,states,overlap"
    jd.study(
        GRAPHS, store=path, method="targeted", observe=observe, seed=1, tolerance=0.05, **region
    )
    return path


def test_members_are_the_results_of_their_stores(folder):
    for label, member in members(open_study(folder)).items():
        xr.testing.assert_identical(member, jd.open_result(folder / f"{label}.zarr"))


def test_graphs_with_other_nodes_are_collected_and_averaged(folder):
    local = collect(open_study(folder), jd.thermo.local)
    bonds = local.edge_correlation.sel(graph="chain", field=0).dropna("edge")
    np.testing.assert_allclose(bonds, np.tanh(1 / T)[:, None].repeat(3, axis=1), atol=0.04)
    assert local.node_magnetization.count("node").values[:, 0, 1].tolist() == [6, 4]
    lowest = average(collect(open_study(folder), jd.thermo.ground_state))
    assert lowest.energy.values == pytest.approx([-0.875, -1.375])


@pytest.mark.parametrize(
    ("flags", "lines"),
    [
        ("", 6),
        ("--peak", 2),
        ("--ground-state", 8),
        ("--local nodes", 24),
        ("--local edges", 18),
        ("--local order", 6),
    ],
)
def test_tables_of_a_run_and_of_the_study(folder, flags, lines, capsys):
    assert main(["thermo", str(folder / "chain.zarr"), *flags.split()]) == 0
    assert len(pd.read_csv(io.StringIO(capsys.readouterr().out))) == lines
    assert main(["thermo", str(folder), *flags.split()]) == 0
    assert set(pd.read_csv(io.StringIO(capsys.readouterr().out)).graph) == set(GRAPHS)


@pytest.mark.parametrize("suffix", ["nc", "npz"])
def test_the_study_is_exported(folder, suffix, tmp_path):
    assert main(["export", str(folder), "-o", str(tmp_path / f"a.{suffix}")]) == 0
    read = (np.load if suffix == "npz" else xr.load_dataset)(tmp_path / f"a.{suffix}")
    assert np.asarray(read["node_label"])[1, :4].tolist() == list("abcd")


@pytest.mark.parametrize(
    ("store", "kind"),
    [*(("chain.zarr", k) for k in KINDS), *(("", k) for k in KINDS if k not in OF_ONE_GRAPH)],
)
def test_every_kind_is_drawn(folder, store, kind):
    ax = jd.plot(folder / store, kind, ax=Figure().subplots())
    assert ax.has_data()


def test_default_curves_are_fine_and_stay_in_the_run_s_range(folder):
    ax = jd.plot(folder / "chain.zarr", coupling=2, ax=Figure().subplots())
    assert [line.get_label() for line in ax.lines] == ["h = 0", "h = 1"]
    t, heat = ax.lines[0].get_data()
    assert (t[0], t[-1], len(t) > 100) == (2, 4, True)
    np.testing.assert_allclose(heat, 0.75 * (2 / t / np.cosh(2 / t)) ** 2, rtol=0.03)


@pytest.mark.parametrize(
    ("kind", "options", "reason"),
    [
        ("ln-g", {}, "needs the whole table"),
        ("network", {"temperature": 1.4}, "the nearest is 1.5"),
        ("network", {"temperature": T}, "one temperature"),
        ("abs-order", {"coupling": 2}, "own coupling"),
        ("entropy", {"temperature": [0.01, 0.02], "field": -40}, "beyond"),
    ],
)
def test_what_cannot_be_drawn_says_why(folder, kind, options, reason):
    with pytest.raises(jd.InputError, match=reason):
        jd.plot(folder / "chain.zarr", kind, ax=Figure().subplots(), **options)
