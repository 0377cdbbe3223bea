import networkx as nx
import numpy as np
import pytest

from jdos_dask.errors import InputError
from jdos_dask.graphs import load_graph, summary
from jdos_dask.graphs.specs import with_seed


def as_networkx(graph):
    return nx.Graph(graph.edges.tolist())


@pytest.mark.parametrize(
    ("spec", "expected"),
    [
        ("ring:7", nx.cycle_graph(7)),
        ("ring:7,open", nx.path_graph(7)),
        ("square:3x5", nx.grid_2d_graph(3, 5, periodic=True)),
        ("Square:3 x 5, open", nx.grid_2d_graph(3, 5)),
        ("square:4", nx.hypercube_graph(4)),
        ("cubic:2x3x4,open", nx.grid_graph((2, 3, 4))),
        ("cubic:3x3x4", nx.grid_graph((3, 3, 4), periodic=True)),
        ("triangular:3x3", nx.complete_multipartite_graph(3, 3, 3)),
        ("honeycomb:3x3", nx.pappus_graph()),
        ("complete:6", nx.complete_graph(6)),
        ("cayley:4,1", nx.star_graph(4)),
        ("cayley:2,3", nx.path_graph(7)),
    ],
)
def test_a_spec_builds_the_known_graph(spec, expected):
    graph = load_graph(spec)
    assert nx.is_isomorphic(as_networkx(graph), expected)
    assert graph.total_coupling == expected.number_of_edges()
    assert not graph.notices


def test_cayley_tree_has_full_shells():
    graph = load_graph("cayley:3,8")
    assert summary(graph) == "cayley:3,8: 766 nodes, 765 edges, 1 component"
    assert np.bincount(np.bincount(graph.edges.ravel())).tolist() == [0, 384, 0, 382]


@pytest.mark.parametrize("degree", [3, 37])
def test_random_regular_follows_its_seed(degree):
    first, again, other = (load_graph(f"random-regular:40,{degree},seed={s}") for s in (1, 1, 2))
    assert set(np.bincount(first.edges.ravel())) == {degree}
    assert first.hash == again.hash != other.hash


@pytest.mark.parametrize(
    ("spec", "cause"),
    [
        ("garnet:4", "unknown spec"),
        ("square:4x4x4", "like square:8x8"),
        ("square:-4x4", "like square:8x8"),
        ("square", "like square:8x8"),
        ("ring:0", "at least 1"),
        ("complete:0", "no nodes"),
        ("random-regular:5,3", "even"),
        ("square:100000x100000", "limit"),
        ("complete:1000000", "limit"),
        ("cayley:3,999999999999", "limit"),
        ("random-regular:100000,1000", "limit"),
    ],
)
def test_a_bad_spec_is_refused(spec, cause):
    with pytest.raises(InputError, match=cause):
        load_graph(spec)


def test_kagome_is_the_line_graph_of_the_honeycomb():
    kagome, honeycomb = (
        nx.Graph(load_graph(f"{name}:3x4").edges.tolist()) for name in ("kagome", "honeycomb")
    )
    assert nx.vf2pp_is_isomorphic(kagome, nx.line_graph(honeycomb))


@pytest.mark.parametrize("name", ["ring", "square", "triangular", "honeycomb", "kagome", "cubic"])
def test_positions_make_every_bond_equally_long(name):
    graph = load_graph(f"{name}:4,open,couplings=pm").renamed("mine")
    ends = graph.network.positions[graph.edges]
    lengths = np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1)
    assert np.allclose(lengths, lengths[0])
    assert len(np.unique(graph.network.positions.round(6), axis=0)) == graph.n_nodes
    assert load_graph("complete:3").network.positions is None


def test_disorder_has_its_distribution():
    glass = load_graph("square:60,couplings=pm,negative=0.1,seed=1")
    assert glass.has_table
    assert set(glass.couplings) == {-1, 1}
    assert (glass.couplings < 0).mean() == pytest.approx(0.1, abs=0.012)
    both = load_graph("square:60,open,couplings=gaussian,fields=gaussian,strength=0.5")
    assert (both.couplings.std(), both.fields.std()) == pytest.approx((1, 0.5), rel=0.04)
    assert not both.notices


def test_a_seed_fixes_the_disorder():
    spec = "ring:8,couplings=pm,seed=1"
    assert load_graph(spec).couplings.tolist() == [1, -1, 1, 1, 1, -1, 1, 1]
    assert load_graph(spec + ",fields=pm").couplings.tolist() == load_graph(spec).couplings.tolist()
    samples = (with_seed("square:8x8,seed=5,couplings=pm", seed) for seed in range(100))
    assert len({load_graph(sample).hash for sample in samples}) == 100
    plain, glass = (load_graph("random-regular:20,3,seed=2" + x) for x in ("", ",couplings=pm"))
    assert np.array_equal(plain.edges, glass.edges)
    with pytest.raises(InputError, match="not a random spec"):
        with_seed("ring:8", 1)


@pytest.mark.parametrize(
    "settings",
    [
        "seed=1",
        "couplings=flat",
        "fields=pm,negative=0.1",
        "fields=pm,strength=x",
        "fields=pm,seed=-1",
    ],
)
def test_malformed_disorder_is_refused(settings):
    with pytest.raises(InputError, match=r"couplings=|strength=|seed"):
        load_graph(f"ring:8,{settings}")
