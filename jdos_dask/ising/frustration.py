"""Whether a state can satisfy every bond, and the levels that frustrated triangles prove empty."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from jdos_dask.graphs.graph import Graph
from jdos_dask.ising.bounds import k_lattice


def satisfying_state(
    ends: np.ndarray, weights: np.ndarray, fields: np.ndarray
) -> np.ndarray | None:
    """A state that satisfies every bond and field, if there is one.

    Each site, and a ghost for the fields, has a node for up and one for down. A bond joins the
    pairs that satisfy it, so only frustration can connect a site's two nodes.
    """
    n, size = len(fields), len(fields) + 1
    first, second = np.r_[ends[:, 0], np.arange(n)], np.r_[ends[:, 1], np.full(n, n)]
    signs = np.sign(np.r_[weights, fields])
    first, second, crossed = first[signs != 0], second[signs != 0], signs[signs != 0] < 0
    pairs = np.r_[first, first + size], np.r_[second + size * crossed, second + size * ~crossed]
    cover = sparse.coo_array((np.ones(len(pairs[0])), pairs), shape=(2 * size,) * 2)
    up, down = connected_components(cover, directed=False)[1].reshape(2, size)
    if (up == down).any():
        return None
    state = np.where(up < down, 1, -1).astype(np.int8)
    return state[:-1] * state[-1]


def beyond_frustration(graph: Graph, seen: np.ndarray) -> np.ndarray:
    """A mask over k of what lies past a bound that one of the `seen` values of k attains.

    Such a level holds a proven ground state, so what rests on it need not be flagged.
    """
    k = np.arange(graph.total_coupling + 1)
    low, high = _always_lost(graph, -1), graph.total_coupling - _always_lost(graph, 1)
    step = k_lattice(graph)[0]
    return ((k < low) & (seen < low + step).any()) | ((k > high) & (seen > high - step).any())


def _always_lost(graph: Graph, product: int) -> int:
    """The least coupling that goes against J in the triangles whose signs have this product.

    Each has such an edge. All triangles get the same share of it, the most that any edge can
    give to each of its own.
    """
    couplings = graph.coupling_matrix()
    signs = couplings.sign()
    # Twice the number of those triangles on each edge.
    counts = (abs(signs) @ abs(signs) * abs(signs) + product * (signs @ signs * signs)).tocoo()
    counts.eliminate_zeros()
    if not counts.nnz:
        return 0
    weights = np.abs(couplings[counts.row, counts.col])
    scarcest = (weights / counts.data).argmin()
    return -(-int(weights[scarcest]) * int(counts.data.sum()) // (6 * int(counts.data[scarcest])))
