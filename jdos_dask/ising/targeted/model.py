"""The Hamiltonian at one field, laid out for the kernels, and what its shape says of the moves."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, reverse_cuthill_mckee

from jdos_dask.graphs.graph import Graph, symmetric_matrix
from jdos_dask.ising.frustration import satisfying_state

_SINGLE = 2.0**-24
_SPARSE_DEGREE = 6  # as in kernels.multispin, which is slow to import
_FEWEST_CROSSED = 50
_SPANNED = 0.93
HARMLESS = 3e-5
"""The most that rounding may change a flip's energy, in units of the temperature."""


def site_order(graph: Graph) -> np.ndarray:
    """The nodes breadth first, so that neighbours are near in memory and clusters grow in order."""
    order = reverse_cuthill_mckee(graph.coupling_matrix(), symmetric_mode=True)
    return np.ascontiguousarray(order[::-1], dtype=np.int64)


class Model:
    """The H of `Site`, with J and h taken into w and b, and the nodes as sites in `order`.

    A state is an array of the kernels' codes: ±1, 2s, or the number of a Potts state.
    """

    def __init__(
        self, graph: Graph, coupling: float, field: float, order: np.ndarray, coldest: float
    ) -> None:
        self.coldest = coldest
        """The largest β."""
        self.order, self.field, self.n = order, field, graph.n_nodes
        self.site_of = np.argsort(order)
        self.ends = self.site_of[graph.edges]
        self.weights = coupling * graph.couplings.astype(float)
        self.fields = coupling * graph.fields[order] + field
        self.constant = coupling * graph.constant
        self.site = site = graph.site
        self.unit = 1.0 if site.is_ising or site.is_potts else 0.5
        """A site's value over its code."""
        self.codes = (site.values / self.unit).astype(np.int8)
        self.values = self.codes if self.unit == 1 else site.values
        """As a result shows them."""
        self.span = self.n * (1 if site.is_potts else site.n_states - 1)
        """The largest v, which counts the steps of the sum that h couples to."""

    @property
    def terms(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """Those of −H: their factors, and the values that these multiply in each local state."""
        site = self.site
        own = [(np.ones(self.n), -site.energy)] if site.anisotropy else []
        return [(self.weights, site.pair.ravel()), (self.fields, site.zeeman), *own]

    @property
    def strengths(self) -> np.ndarray:
        return np.concatenate([np.abs(x) * np.abs(values).max() for x, values in self.terms])

    def zeeman_sum(self, moment: np.ndarray) -> np.ndarray:
        """From the kernels' moment, 2v − `span`."""
        return (moment + self.n) / 2 if self.site.is_potts else self.unit * moment

    def numbered(self, codes: np.ndarray) -> np.ndarray:
        """As the tables of `Site` number the states."""
        return codes if self.site.is_potts else (codes.astype(np.int8) + self.codes[-1]) >> 1

    @cached_property
    def matrix(self) -> sparse.csr_array:
        return symmetric_matrix(self.n, self.ends, self.weights)

    @cached_property
    def reach(self) -> np.ndarray:
        """Half of the most that a change of each site can cost."""
        site = self.site
        own = np.abs(self.fields) * np.ptp(site.zeeman) + np.ptp(site.energy)
        return (own + abs(self.matrix).sum(axis=1) * np.ptp(site.pair)) / 2

    @property
    def hottest(self) -> float:
        """A β at which every spin is still almost free."""
        return min(0.5 / max(self.reach.max(), 1e-300), self.coldest)

    @cached_property
    def real(self) -> type[np.floating]:
        """Single precision, if a bound on its rounding shows that to be enough."""
        unit = 2.0 ** np.ceil(np.log2(max(self.strengths.sum(), 1e-30))) * _SINGLE
        if not (self.strengths % unit).any():
            return np.float32
        # Exact bonds add to a rounded field with a new error only where the sum doubles.
        terms = np.diff(self.matrix.indptr) + 1 if (self.weights % unit).any() else 3
        is_enough = self.coldest * _SINGLE * (terms * self.reach).max() < HARMLESS
        return np.float32 if is_enough else np.float64

    @property
    def rounding(self) -> float:
        """A spread of energies below this is the kernels' noise."""
        return min(8 * float(np.finfo(self.real).eps) * self.strengths.sum(), 3e-3 / self.coldest)

    @cached_property
    def rows(self) -> tuple[np.ndarray, ...]:
        return self.rows_of(self.matrix)

    def rows_of(self, matrix: sparse.csr_array) -> tuple[np.ndarray, ...]:
        """The fields of `kernels.canonical.Bonds`."""
        earlier = np.diff(sparse.tril(matrix, format="csr").indptr)
        indices = matrix.indptr, matrix.indptr[:-1] + earlier, matrix.indices
        pattern = np.random.default_rng(0).integers(2, size=matrix.nnz) * 2 - 1
        values = self.unit**2 * matrix.data, self.unit * self.fields, pattern
        return *(x.astype(np.uint32) for x in indices), *(x.astype(self.real) for x in values)

    @cached_property
    def ordered_state(self) -> np.ndarray | None:
        """None if the model is frustrated."""
        if self.site.is_potts:
            favoured = [int(side) for side in np.unique(self.fields[self.fields != 0] < 0)] or [0]
            is_ferromagnet = len(favoured) == 1 and (self.weights >= 0).all()
            return np.full(self.n, favoured[0], np.int8) if is_ferromagnet else None
        signs = satisfying_state(self.ends, self.weights, self.fields)
        return None if signs is None else signs * self.codes[-1]

    @property
    def frustrated(self) -> bool:
        return self.ordered_state is None

    @cached_property
    def is_sparse(self) -> bool:
        """Whether it is an Ising model with few neighbours and no fields, like a lattice glass."""
        is_even = self.site.is_ising and not self.fields.any()
        return bool(is_even and 0 < np.diff(self.matrix.indptr).max() <= _SPARSE_DEGREE)

    @cached_property
    def suits_houdayer(self) -> bool:
        """Whether the sites where two states differ fall into many clusters, as in a plane."""
        if not (self.site.is_ising and self.frustrated) or self.n < _FEWEST_CROSSED:
            return False
        differs = np.random.default_rng(0).random(self.n) < 0.5
        ends = self.ends[self.weights != 0]
        a, b = ends[differs[ends[:, 0]] == differs[ends[:, 1]]].T
        links = sparse.coo_array((np.ones(len(a)), (a, b)), shape=(self.n, self.n))
        sizes = np.sort(np.bincount(connected_components(links, directed=False)[1]))
        return bool(sizes[-2:].sum() < _SPANNED * self.n)

    def energy(self, state: np.ndarray) -> float:
        """H in double precision, without the constant."""
        site, a = self.site, self.numbered(state)
        bonds = self.weights * site.pair[a[self.ends[:, 0]], a[self.ends[:, 1]]]
        return float((site.energy[a] - self.fields * site.zeeman[a]).sum() - bonds.sum())
