"""The Hamiltonian at one field, laid out for the kernels, and what its shape says of the moves."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from jdos_dask.graphs.graph import Graph, symmetric_matrix
from jdos_dask.ising.frustration import satisfying_state


def site_order(graph: Graph) -> np.ndarray:
    """The nodes breadth first, so that neighbours are near in memory and clusters grow in order."""
    order = reverse_cuthill_mckee(graph.coupling_matrix(), symmetric_mode=True)
    return np.ascontiguousarray(order[::-1], dtype=np.int64)


class Model:
    """H = −Σ w σσ − Σ b σ, with J and h taken into w and b, and the nodes as sites in `order`."""

    def __init__(self, graph: Graph, coupling: float, field: float, order: np.ndarray) -> None:
        self.order, self.field, self.n = order, field, graph.n_nodes
        self.site_of = np.argsort(order)
        self.ends = self.site_of[graph.edges]
        self.weights = coupling * graph.couplings.astype(float)
        self.fields = coupling * graph.fields[order] + field
        self.constant = coupling * graph.constant

    @property
    def strengths(self) -> np.ndarray:
        return np.abs(np.r_[self.weights, self.fields])

    @cached_property
    def matrix(self) -> sparse.csr_array:
        return symmetric_matrix(self.n, self.ends, self.weights)

    @cached_property
    def rows(self) -> tuple[np.ndarray, ...]:
        """The fields of `kernels.canonical.Bonds`."""
        matrix = self.matrix
        earlier = np.diff(sparse.tril(matrix, format="csr").indptr)
        indices = matrix.indptr, matrix.indptr[:-1] + earlier, matrix.indices
        pattern = np.random.default_rng(0).integers(2, size=matrix.nnz) * 2 - 1
        values = matrix.data, self.fields, pattern
        return *(x.astype(np.uint32) for x in indices), *(x.astype(np.float32) for x in values)

    @cached_property
    def ordered_state(self) -> np.ndarray | None:
        """None if the model is frustrated."""
        return satisfying_state(self.ends, self.weights, self.fields)

    def energy(self, state: np.ndarray) -> float:
        """H in double precision, without the constant."""
        bonds = state[self.ends[:, 0]] * state[self.ends[:, 1]]
        return float(-(self.weights * bonds).sum() - (self.fields * state).sum())
