"""Finds the sets of sites that a band's chains also flip whole."""

import heapq
from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from jdos_dask.kernels.band.tables import SpinClusters


def find_clusters(couplings: sparse.csr_array, growth: float) -> SpinClusters:
    """The sets of sites that are easier to flip whole than one by one. A lattice has none.

    Single flips turn a branch of a tree, a hub with its leaves or a clique only through states of
    much higher k.
    """
    weights = abs(couplings)
    sets = list(_loosely_held_sets(weights, growth))
    sets += [members for members in _dense_sets(weights) if members not in sets]
    edges = [_leaving_edges(couplings, members) for members in sets]
    return SpinClusters(
        np.cumsum([0, *map(len, sets)]).astype(np.uint32),
        np.concatenate([[], *sets]).astype(np.uint32),
        np.cumsum([0, *map(len, edges)]).astype(np.uint32),
        np.concatenate([np.empty((0, 3)), *edges]).astype(np.int32),
    )


def _loosely_held_sets(weights: sparse.csr_array, growth: float) -> Iterator[list[int]]:
    """Merge the set with the least cut into its closest neighbour, again and again.

    Yields the sets whose cut is less than that of one of their own sites.
    """
    n = weights.shape[0]
    rows = [slice(*weights.indptr[site : site + 2]) for site in range(n)]
    bonds = [
        dict(zip(weights.indices[row].tolist(), weights.data[row].tolist(), strict=True))
        for row in rows
    ]
    members = [[site] for site in range(n)]
    cut = [sum(bond.values()) for bond in bonds]
    barrier, last_kept = list(cut), [1] * n
    queue = [(cut[site], 1, site) for site in range(n)]
    heapq.heapify(queue)
    while queue:
        _, size, loose = heapq.heappop(queue)
        if size != len(members[loose]):
            continue
        if cut[loose] < barrier[loose] and growth * last_kept[loose] <= size <= 2 * n / 3:
            last_kept[loose] = size
            yield sorted(members[loose])
        if not bonds[loose]:
            continue
        host = max(bonds[loose], key=lambda other: (bonds[loose][other], -cut[other], -other))
        cut[host] += cut[loose] - 2 * bonds[loose].pop(host)
        del bonds[host][loose]
        for other, weight in bonds[loose].items():
            del bonds[other][loose]
            bonds[other][host] = bonds[host][other] = bonds[host].get(other, 0) + weight
        members[host] += members[loose]
        members[loose] = []
        barrier[host] = max(barrier[host], barrier[loose])
        last_kept[host] = max(last_kept[host], last_kept[loose])
        heapq.heappush(queue, (cut[host], len(members[host]), host))


def _dense_sets(weights: sparse.csr_array) -> Iterator[list[int]]:
    """Near-cliques with a small cut, which merging misses: their looser surroundings eat them.

    An edge lies inside one if its ends share half the neighbours of each.
    """
    n, degree = weights.shape[0], np.diff(weights.indptr)
    near = [sum(1 << other for other in row) for row in weights.tolil().rows]
    a, b = sparse.triu(weights).nonzero()
    shared = np.array([(near[i] & near[j]).bit_count() for i, j in zip(a, b, strict=True)])
    tight = 2 * shared >= np.maximum(degree[a], degree[b])
    inside = sparse.coo_array((np.ones(tight.sum()), (a[tight], b[tight])), shape=(n, n))
    label = connected_components(inside, directed=False)[1]
    strength, sizes = weights.sum(axis=1), np.bincount(label)
    for dense in np.flatnonzero((sizes > 2) & (sizes <= 2 * n / 3)):
        members = np.flatnonzero(label == dense)
        cut = strength[members].sum() - weights[members][:, members].sum()
        # Turning half of a clique cuts about a quarter of its size times a site's strength.
        if cut < strength[members].max() * max(1, len(members) / 4):
            yield members.tolist()


def _leaving_edges(couplings: sparse.csr_array, members: list[int]) -> np.ndarray:
    rows = couplings[members].tocoo()
    leaves = ~np.isin(rows.col, members)
    return np.column_stack([np.array(members)[rows.row], rows.col, rows.data])[leaves]
