"""A graph as reliability sees it: every parallel link on its own."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from jdos_dask.graphs.graph import Graph, symmetric_matrix

MAX_LINKS = 2_000_000


class Links(NamedTuple):
    """Node i has the slots starts[i]:starts[i + 1] of `incident` (links) and `neighbours`."""

    ends: np.ndarray
    starts: np.ndarray
    incident: np.ndarray
    neighbours: np.ndarray

    @classmethod
    def of(cls, graph: Graph) -> "Links":
        return cls.between(np.repeat(graph.edges, graph.multiplicities, axis=0), graph.n_nodes)

    @classmethod
    def between(cls, ends: np.ndarray, n_nodes: int) -> "Links":
        ends = ends.astype(np.int64).reshape(-1, 2)
        slots = np.argsort(ends.ravel(), kind="stable")
        starts = np.r_[0, np.cumsum(np.bincount(ends.ravel(), minlength=n_nodes))]
        arrays = ends, starts, slots // 2, ends[:, ::-1].ravel()[slots]
        return cls(*(np.array(array, dtype=np.uint32, order="C") for array in arrays))

    @property
    def n_nodes(self) -> int:
        return len(self.starts) - 1

    @property
    def n_links(self) -> int:
        return len(self.ends)

    def matrix(self) -> sparse.csr_array:
        """The symmetric matrix of multiplicities."""
        return symmetric_matrix(self.n_nodes, self.ends, np.ones(self.n_links))

    def components(self) -> np.ndarray:
        """The number of each node's component."""
        return connected_components(self.matrix(), directed=False)[1]

    def adjacency(self) -> list[list[tuple[int, int]]]:
        """Each node's (link, neighbour) pairs, for loops in Python."""
        pairs = list(zip(self.incident.tolist(), self.neighbours.tolist(), strict=True))
        return [pairs[start:stop] for start, stop in pairwise(self.starts.tolist())]


def count_links(graph: Graph) -> int:
    """M."""
    return int(graph.multiplicities.sum())
