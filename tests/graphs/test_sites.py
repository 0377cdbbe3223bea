import numpy as np
import pytest
from scipy.constants import physical_constants

from jdos_dask import InputError, load_graph
from jdos_dask.graphs.load import load_model
from jdos_dask.graphs.record import as_record, from_record
from jdos_dask.sites import ISING, POTTS, SPINS, Site


def test_a_spins_tables():
    site = load_graph("ring:3", spins="spin-3/2", anisotropy=2).site
    assert site.values.tolist() == site.zeeman.tolist() == [-1.5, -0.5, 0.5, 1.5]
    assert site.energy.tolist() == [4.5, 0.5, 0.5, 4.5]
    assert site.pair[0].tolist() == [2.25, 0.75, -0.75, -2.25]
    assert site.abs_moment(np.array([2, 0, 1, 0])) == 2.5
    assert ISING.pair.tolist() == [[1, -1], [-1, 1]]


def test_potts_tables():
    site = Site("potts-3")
    assert np.array_equal(site.pair, np.eye(3))
    assert (site.zeeman.tolist(), site.magnetization.tolist()) == ([1, 0, 0], [1, -0.5, -0.5])
    assert site.abs_moment(np.array([[1, 4, 1], [2, 2, 2]])).tolist() == [3, 0]


@pytest.mark.parametrize("name", ["pm", *SPINS, *list(POTTS)[::6]])
def test_vectors_give_the_correlation_and_the_magnetisation(name):
    site = Site(name)
    assert np.allclose(site.vectors @ site.vectors.T, site.correlation)
    assert np.allclose(site.vectors[:, 0], site.magnetization)
    assert site.states_of(site.values).tolist() == list(range(site.n_states))


def test_a_field_in_tesla():
    unit = physical_constants["Bohr magneton in K/T"][0]
    assert load_graph("ring:3", moment=2).site.field_unit == pytest.approx(2 * unit, rel=1e-8)


def test_each_site_is_another_model_and_survives_a_store():
    choices = [{}, {"moment": 2}, {"spins": "spin-1", "anisotropy": -1}]
    choices += [{"spins": name} for name in ("spin-1/2", "spin-1", "potts-2", "potts-3")]
    graphs = [load_graph("square:3x3", **options) for options in choices]
    assert len({graph.hash for graph in graphs}) == len(graphs)
    assert [graph.has_table for graph in graphs] == [True] * 2 + [False] * 5
    for graph in graphs:
        restored = from_record(*as_record(graph))
        assert [other for other in graphs if other.has_energy_of(restored)] == [graph]
        assert restored.hash == load_graph(restored, repeats="keep").hash == graph.hash
        assert Site.of(graph.attributes) == graph.site


def test_a_loaded_model_takes_another_site():
    glass = "square:3x3,couplings=gaussian,fields=pm"
    first = load_model(glass, spins="spin-1")
    wanted = load_graph(glass, spins="spin-1", anisotropy=2)
    assert load_graph(first, anisotropy=2).hash == wanted.hash
    assert load_graph(first, spins="pm").hash == load_graph(glass).hash


def test_a_site_does_not_speak_for_a_networks_weights():
    with pytest.raises(InputError, match="its edges have weights"):
        load_model(np.array([[0, 1, 2.5], [1, 2, 1]]), spins="potts-3")


@pytest.mark.parametrize(("typed", "name"), [("Spin-2.5", "spin-5/2"), ("potts3", "potts-3")])
def test_names_as_typed(typed, name):
    assert load_graph("ring:3", spins=typed).site.name == name


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"spins": "potts-33"}, "potts-2 to potts-32"),
        ({"spins": "spin-4"}, "spin-1/2 to spin-7/2"),
        ({"anisotropy": 1}, "such as --spins spin-1"),
        ({"spins": "potts-3", "anisotropy": 1}, "is for spin-S"),
        ({"spins": "spin-1", "anisotropy": np.nan}, "finite number"),
        ({"moment": 0}, "positive"),
        ({"spins": "potts-3", "moment": 1}, "Potts states have none"),
    ],
)
def test_bad_sites_are_refused(options, reason):
    with pytest.raises(InputError, match=reason):
        load_graph("ring:3", **options)
