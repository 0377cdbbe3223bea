import itertools
import sys

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk, graphene
from ase.neighborlist import neighbor_list

from jdos_dask import InputError, crystal, load_graph
from jdos_dask.graphs.record import as_record, from_record
from jdos_dask.graphs.specs import with_seed
from jdos_dask.lattice import Lattice

ROCK_SALT = """data_GdN
_cell_length_a 4.99(1)
_cell_length_b 4.99(1)
_cell_length_c 4.99(1)
_cell_angle_alpha 90
_cell_angle_beta 90
_cell_angle_gamma 90
_symmetry_space_group_name_H-M 'F m -3 m'
loop_
_atom_site_label
_atom_site_type_symbol
_atom_site_fract_x
_atom_site_fract_y
_atom_site_fract_z
_atom_site_occupancy
Gd1 Gd3+ 0 0 0 1.0
N1 N3- 0.5 0.5 0.5 0.9
"""


@pytest.fixture
def cif(tmp_path):
    (path := tmp_path / "My Magnet.cif").write_text(ROCK_SALT, "utf-8-sig", newline="\r")
    return path


@pytest.mark.parametrize(
    ("spec", "released"),
    [
        ("ring:3", "66a14b649a586065"),
        ("square:3x5,open", "c5e4b71ee1dc2a01"),
        ("triangular:3x5", "d002955305dbffc4"),
        ("honeycomb:3x5", "f651512db9350881"),
        ("kagome:3x5", "42ae4902898a3be5"),
        ("kagome:3x5,open", "93db05011d110012"),
        ("cubic:6x2x3", "ff527ce552b0e76e"),
    ],
)
def test_a_released_spec_keeps_its_hash(spec, released):
    assert load_graph(spec + ",couplings=gaussian,fields=pm,seed=3").hash == released


@pytest.mark.parametrize(
    ("name", "sites", "neighbours"),
    [
        ("ring", 1, [2, 2, 2]),
        ("square", 1, [4, 4, 4]),
        ("triangular", 1, [6, 6, 6]),
        ("honeycomb", 2, [3, 6, 3]),
        ("kagome", 3, [4, 4, 6]),
        ("cubic", 1, [6, 12, 8]),
        ("bcc", 2, [8, 6, 12]),
        ("fcc", 4, [12, 6, 24]),
        ("diamond", 8, [4, 12, 12]),
        ("pyrochlore", 16, [6, 12, 12]),
    ],
)
def test_the_shells_of_each_lattice(name, sites, neighbours):
    size = 7 if name == "ring" else 5
    graph = crystal(name, size=size, couplings=[1, -2, 0.5])
    assert graph.n_nodes == sites * size ** graph.attributes["dimension"]
    for coupling, count in zip([1, -2, 0.5], neighbours, strict=True):
        assert set(np.bincount(graph.edges[graph.couplings == coupling].ravel())) == {count}
    assert load_graph(graph.name).hash == load_graph(f"{name}:{size},shells=1:-2:.5").hash
    assert load_graph(graph.name).hash == graph.hash
    assert crystal(name, size=size).hash == load_graph(f"{name}:{size}").hash
    assert not graph.notices


@pytest.mark.parametrize("periodic", [True, False, (True, False, True)])
@pytest.mark.parametrize("seed", range(3))
def test_any_cell_has_the_neighbours_that_ase_finds(seed, periodic):
    rng, size = np.random.default_rng(seed), (4, 3, 5)
    cell, sites = np.eye(3) + rng.uniform(-0.35, 0.35, (3, 3)), rng.uniform(-1, 2, (3, 3))
    couplings = np.arange(1, 9)
    graph = crystal(cell=cell, sites=sites, size=size, couplings=couplings, periodic=periodic)
    shells = [shell.distance for shell in graph.lattice.shells(9)]
    atoms = Atoms(positions=graph.lattice.positions, cell=cell * np.c_[[*size]], pbc=periodic)
    i, j, distance = neighbor_list("ijd", atoms, (shells[7] + shells[8]) / 2)
    wanted = np.zeros((graph.n_nodes,) * 2)
    np.add.at(wanted, (i, j), 1 + np.abs(distance[:, None] - shells).argmin(axis=1))
    assert np.array_equal(graph.coupling_matrix().toarray(), wanted)


def test_rounded_fractions_and_a_layer_in_space_are_a_honeycomb():
    cell, sites = [[1, 0], [-0.5, 0.866]], [[0.333, 0.667], [0.667, 0.333]]
    typed = crystal(cell=cell, sites=sites, size=(5, 6), couplings=[1, 0, 2])
    layer = crystal(graphene(), size=(5, 6), couplings=[1, 0, 2])
    for graph in typed, layer:
        assert (graph.n_edges, graph.total_coupling, graph.lattice.zones) == (180, 270, (3, 3))
    assert "3 at 1.42, 6 at 2.46, 3 at 2.841. The next are at 3.758" in layer.notices[0]


def test_a_cif_file_is_a_crystal_and_a_spec(cif):
    model = crystal(cif, element="Gd", size=3, couplings=[0.8, 0.1], spins="spin-7/2", moment=2)
    assert (model.n_nodes, model.n_edges, model.site.n_states) == (108, 108 * 9, 8)
    spec = f"{cif}:3,element=Gd,shells=0.8:0.1"
    assert load_graph(spec, spins="spin-7/2", moment=2).hash == model.hash
    sample = load_graph(with_seed(spec + ",couplings=pm", 4))
    assert set(sample.couplings) == {-0.8, -0.1, 0.1, 0.8}
    atoms = bulk("GdN", "rocksalt", a=4.99, cubic=True)
    assert crystal(atoms, element=["Gd", "N"], size=2).n_edges == 64 * 3


def test_a_space_group_with_two_origins_is_asked_about(cif):
    text = ROCK_SALT.replace("F m -3 m", "F d -3 m")
    cif.write_text(text)
    with pytest.raises(InputError, match="several settings"):
        crystal(cif, element="Gd", size=2)
    for setting, same in (1, "diamond:2"), (2, "pyrochlore:2"):
        cif.write_text(f"{text}_symmetry_space_group_setting {setting}")
        assert crystal(cif, element="Gd", size=2).n_edges == load_graph(same).n_edges
    bulk("Gd", "hcp", a=3.636, c=5.783).write(cif)
    assert "6 at 3.573, 6 at 3.636" in crystal(cif, size=3, couplings=[1, 1]).notices[0]


def test_a_cif_file_that_cannot_serve_says_why(cif, monkeypatch):
    for element, cause in (None, "has Gd, N"), ("Fe", "no 'Fe'"), ("N", "occupancy 0.9"):
        with pytest.raises(InputError, match=cause):
            crystal(cif, element=element, size=2)
    with pytest.raises(InputError, match="needs a size"):
        load_graph(cif)
    for text, cause in (
        (ROCK_SALT * 2, "2 structures"),
        ("data_x", "0 structures"),
        ("1 2", "cannot read"),
    ):
        cif.write_text(text)
        with pytest.raises(InputError, match=cause):
            crystal(cif, element="Gd", size=2)
    monkeypatch.setitem(sys.modules, "ase.io", None)
    with pytest.raises(InputError, match=r"jdos-dask\[ase\]"):
        crystal(cif, size=2)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"structure": "garnet"}, "none of ring"),
        ({}, "or cell= and sites="),
        ({"structure": "fcc", "size": (2, 2)}, "each of the 3 axes"),
        ({"structure": "fcc", "size": 2.5}, "whole number"),
        ({"structure": "fcc", "size": 10**9}, "limit"),
        ({"structure": "fcc", "couplings": ["a"]}, "list of numbers"),
        ({"structure": "fcc", "couplings": [np.inf]}, "finite"),
        ({"structure": "fcc", "spin": "spin-1"}, "did you mean spins"),
        ({"structure": "square", "size": 2, "couplings": [1, 1, 1]}, "its own neighbour"),
        ({"cell": [[1, 0], [2, 0]]}, "independent"),
        ({"cell": np.eye(2), "sites": [[0, 0, 0]]}, "2 fractions"),
        ({"cell": np.eye(2), "sites": [[0, 0], [1, 0]]}, "at one place"),
    ],
)
def test_a_bad_crystal_is_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        crystal(**{"size": 4} | options)


@pytest.mark.parametrize("spec", ["square:4,shells=1:x", "complete:4,shells=1", "fcc:2,element=Gd"])
def test_misplaced_shells_are_refused(spec):
    with pytest.raises(InputError, match=r"shells=1:-0\.55|written like"):
        load_graph(spec)


def test_a_store_and_a_result_know_the_lattice():
    graph = crystal("kagome", size=(2, 8), periodic=(True, False))
    assert (graph.attributes["linear_size"], graph.attributes["dimension"]) == (4, 2)
    for lattice in from_record(*as_record(graph)).lattice, Lattice.of(graph.attributes):
        assert np.array_equal(lattice.positions, graph.lattice.positions)
        assert lattice.periodic == (True, False)
    for name, size in ("square:6x6,open,couplings=pm", 6), ("square:6x6, rewired", None):
        header, arrays = as_record(load_graph("square:6").renamed(name))
        del header["lattice"]  # as in the first two formats
        assert from_record(header, arrays).attributes.get("linear_size") == size


@pytest.mark.parametrize(
    ("name", "size"), [*itertools.product(["honeycomb", "pyrochlore"], [2, 3])]
)
def test_the_wave_vectors_are_one_whole_period(name, size):
    lattice = load_graph(f"{name}:{size}").lattice
    phases = np.exp(1j * lattice.wave_vectors(lattice.waves) @ lattice.positions.T)
    assert np.allclose(phases.conj().T @ phases / len(phases), np.eye(lattice.n_nodes))
