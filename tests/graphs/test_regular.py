import numpy as np
import pytest

from jdos_dask.graphs.regular import regular_edges


@pytest.mark.parametrize(("nodes", "degree"), [(5000, 3), (200, 99), (200, 150), (200, 199)])
def test_the_graph_is_simple_and_regular(nodes, degree):
    edges = regular_edges(nodes, degree, seed=1)
    assert (np.bincount(edges.ravel()) == degree).all()
    assert (edges[:, 0] < edges[:, 1]).all()
    assert len(np.unique(edges, axis=0)) == nodes * degree // 2


def test_the_seed_settles_the_graph():
    first, again, other = (regular_edges(100, 4, seed) for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)
