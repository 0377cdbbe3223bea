"""The model that every method works on: a network, a Hamiltonian on it, and how they were read."""

import hashlib
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from jdos_dask.errors import InputError
from jdos_dask.graphs.listing import Listing
from jdos_dask.graphs.options import ReadOptions
from jdos_dask.lattice import Lattice
from jdos_dask.sites import ISING, Site

_COUPLINGS = {
    None: "every w is 1, or the number of bonds on its pair",
    "ignore": "the source's weights were ignored",
    "sign": "w are the signs of the source's weights",
    "integer": "w are the source's weights",
    "real": "w are the source's weights",
}


@dataclass(frozen=True, eq=False)
class Network:
    """Nodes, and undirected edges without loops. A crystal also has its `lattice`."""

    labels: tuple[Hashable, ...]
    edges: np.ndarray
    multiplicities: np.ndarray
    lattice: Lattice | None = None

    def __post_init__(self) -> None:
        _freeze(self, "edges", np.array(self.edges, dtype=np.int64).reshape(-1, 2))
        _freeze(self, "multiplicities", np.array(self.multiplicities, dtype=np.int64).ravel())

    @property
    def positions(self) -> np.ndarray | None:
        return None if self.lattice is None else self.lattice.positions


@dataclass(frozen=True, eq=False)
class Hamiltonian:
    """A coupling for each edge, a field for each node, and the states that a site may take."""

    couplings: np.ndarray
    fields: np.ndarray
    constant: float = 0.0
    site: Site = ISING

    def __post_init__(self) -> None:
        # Adding 0.0 turns -0.0 into 0.0, so that the two hash alike.
        couplings = np.ravel(self.couplings) + 0.0
        whole = (couplings == np.round(couplings)).all() and (np.abs(couplings) <= 2**40).all()
        _freeze(self, "couplings", couplings.astype(np.int64 if whole else float))
        _freeze(self, "fields", np.ravel(self.fields).astype(float) + 0.0)
        object.__setattr__(self, "constant", float(self.constant) + 0.0)
        if not all(np.isfinite(x).all() for x in (self.couplings, self.fields, self.constant)):
            raise InputError("couplings, fields and the constant must be finite numbers")


class Objective(NamedTuple):
    """What a source optimises: slope * E + intercept, for the total energy E at J = 1, h = 0."""

    meaning: str
    slope: float
    intercept: float = 0.0


@dataclass(frozen=True)
class Origin:
    """The choices that turned a source's numbers into couplings and fields.

    Attributes
    ----------
    weights
        The rule that made the couplings: ignore, sign, integer or real. None if none was chosen.
    scale, rounding
        What the weights were multiplied by, and the most that rounding then changed one.
    sign, spins, pairs
        The source's convention. The Hamiltonian itself is always in that of minus and once,
        and has ±1 in place of 0 and 1.
    question
        What the user has yet to settle before an Ising run; empty if nothing.
    source
        What was read, so that other options can read it again. No store or run holds it.
    """

    name: str = "graph"
    notices: tuple[str, ...] = ()
    weights: str | None = None
    scale: float | None = None
    rounding: float = 0.0
    sign: str = "minus"
    spins: str = "pm"
    pairs: str = "once"
    question: str = ""
    source: tuple[Listing, ReadOptions] | None = field(default=None, repr=False, compare=False)

    @property
    def energy(self) -> str:
        """The energy in the source's own terms, as a sentence."""
        site = Site.of({"spins": self.spins})
        s = "x" if self.spins == "01" else "s"
        values = {"01": "0 or 1", "pm": "±1"}.get(self.spins, site.listed)
        pair, single = ("δ(s, s')", "δ(s, 0)") if site.is_potts else (f"{s} {s}'", s)
        sums = f"{'2 ' * (self.pairs == 'twice')}Σ w {pair} + Σ b {single}"
        rest = "any offset" if site.is_ising or site.is_potts else "any offset and any D Σ s²"
        return (
            f"The energy at J = 1 and h = 0 is E = {'+' if self.sign == 'plus' else '-'}({sums}) "
            f"plus {rest}, for {s} = {values}, where the first sum takes each pair once, b are "
            f"any local fields, and {_COUPLINGS[self.weights]}"
            + (f", times {self.scale:g} and rounded." if self.scale else ".")
        )


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Graph:
    """An undirected graph without loops, and the spin model on it. Build one with `load_graph`.

    H = -J (Σ w s s + Σ b s - constant) - h Σ s, for s = ±1, whatever the source's convention.
    With more states than two, `site` gives the terms.

    Attributes
    ----------
    network, hamiltonian, origin
        Its three parts. The rest are the parts' own attributes, for short.
    labels
        One per node, in the order of the node indices.
    edges
        Shape (E, 2): the distinct pairs of node indices, the smaller first, sorted.
    multiplicities
        The number of parallel links of each pair, as reliability counts them.
    couplings
        The w of each pair: int64 if all are whole, else float64. Zero means no interaction.
    fields, constant
        The b of each node, as float64, and the energy's constant term, in units of J.
    site
        The states of a node, their energies, and their magnetic moment if units are real.
    lattice
        A crystal's cell, its size and its sites' `positions`; None for any other network.
    name, notices
        The spec or file name, and a sentence for each thing that loading merged or dropped.
    """

    network: Network
    hamiltonian: Hamiltonian
    origin: Origin
    labels: tuple[Hashable, ...]
    edges: np.ndarray
    multiplicities: np.ndarray
    couplings: np.ndarray
    fields: np.ndarray
    constant: float
    site: Site
    lattice: Lattice | None
    name: str
    notices: tuple[str, ...]

    def __init__(
        self,
        labels: Sequence[Hashable],
        edges: Any,
        couplings: Any,
        multiplicities: Any,
        name: str = "graph",
        notices: tuple[str, ...] = (),
        *,
        fields: Any = None,
        constant: float = 0.0,
        origin: Origin | None = None,
    ) -> None:
        terms = couplings, np.zeros(len(labels)) if fields is None else fields, constant
        network = Network(tuple(labels), edges, multiplicities)
        origin = replace(origin or Origin(), name=name, notices=notices)
        vars(self).update(vars(self.of(network, Hamiltonian(*terms), origin)))

    @classmethod
    def of(cls, network: Network, hamiltonian: Hamiltonian, origin: Origin) -> "Graph":
        """From its three parts."""
        if (n_fields := len(hamiltonian.fields)) != len(network.labels):
            raise InputError(f"there are {n_fields:,} fields for {len(network.labels):,} nodes")
        graph = object.__new__(cls)
        held = vars(network) | vars(hamiltonian) | vars(origin)
        held |= {"network": network, "hamiltonian": hamiltonian, "origin": origin}
        vars(graph).update({name: held[name] for name in Graph.__dataclass_fields__})
        return graph

    def renamed(self, name: str) -> "Graph":
        return Graph.of(self.network, self.hamiltonian, replace(self.origin, name=name))

    @property
    def caveats(self) -> tuple[str, ...]:
        """What whoever quotes a result must know of how the model was made, as sentences."""
        origin, sentences = self.origin, []
        if origin.rounding:
            sentences.append(
                f"The weights were multiplied by {origin.scale:g} and rounded, by up to "
                f"{origin.rounding:.2g}, so this is the rounded model's result and its errors "
                "leave the rounding out; --weights real uses the weights as they are."
            )
        if origin.spins == "01":
            sentences.append(
                "Energies are those of the source's 0/1 variables x; magnetisations are of 2x - 1."
            )
        if self.site.anisotropy:
            sentences.append(f"The anisotropy is D = {self.site.anisotropy:g}.")
        if self.site.moment:
            sentences.append(
                f"Energies are in kelvin and fields in tesla, with {self.site.moment:g} Bohr "
                "magnetons for s = 1."
            )
        return tuple(sentences)

    @property
    def attributes(self) -> dict[str, Any]:
        """What a result says of its model. `Site.of` and `Lattice.of` read them back."""
        attrs = {"hamiltonian": self.origin.energy} | self.site.attributes
        if self.origin.spins == "01":
            attrs["spins"] = "01"
        if lattice := self.lattice:
            attrs |= {"linear_size": lattice.linear_size, "dimension": len(lattice.shape)}
            attrs |= {"lattice": lattice.text}
        if objective := self.objective:
            attrs |= {"objective": objective.meaning}
            attrs |= {"objective_slope": objective.slope}
            attrs |= {"objective_intercept": objective.intercept}
        return attrs

    @property
    def objective(self) -> Objective | None:
        """What the source optimises, if it is a QUBO or, by its sign, a Max-Cut problem."""
        scale, is_plus = self.origin.scale or 1, self.origin.sign == "plus"
        if self.origin.spins == "01":
            sense, slope = ("minimised", 1) if is_plus else ("maximised", -1)
            return Objective(f"QUBO objective, which is {sense}", slope / scale)
        if not is_plus or self.has_fields or not self.site.is_ising:
            return None
        uncut = self.constant - float(self.couplings.sum())
        return Objective("weight of the cut", -0.5 / scale, 0.5 * uncut / scale)

    @property
    def n_nodes(self) -> int:
        """N."""
        return len(self.network.labels)

    @property
    def n_edges(self) -> int:
        """The number of distinct pairs."""
        return len(self.network.edges)

    @property
    def total_coupling(self) -> int:
        """M = Σ|w|, the largest conceivable k. Only whole couplings have one."""
        if not self.has_whole_couplings:
            raise InputError("real couplings have no table g(k, v); give --temperature")
        return int(np.abs(self.couplings).sum())

    @property
    def has_whole_couplings(self) -> bool:
        return self.couplings.dtype.kind == "i"

    @property
    def has_fields(self) -> bool:
        return bool(self.fields.any())

    @property
    def has_table(self) -> bool:
        """Whether k and v alone give the energy: whole couplings, no fields and no constant."""
        is_ising = self.site.is_ising
        return is_ising and self.has_whole_couplings and not self.has_fields and not self.constant

    @cached_property
    def n_components(self) -> int:
        links = symmetric_matrix(self.n_nodes, self.edges, self.multiplicities)
        return int(connected_components(links, directed=False)[0])

    @cached_property
    def hash(self) -> str:
        """Identifies the structure, multiplicities and model; labels play no part."""
        digest = hashlib.sha256(str(self.n_nodes).encode())
        for array in self.edges, self.couplings, self.multiplicities:
            digest.update(array.astype(f"<{array.dtype.kind}8").tobytes())
        if not self.has_table:
            digest.update(np.append(self.fields, self.constant).astype("<f8").tobytes())
        if self.site != ISING:
            digest.update(repr(self.site.attributes).encode())
        return digest.hexdigest()[:16]

    def has_energy_of(self, other: "Graph") -> bool:
        """Whether the two are one spin model, however they count links."""
        mine, theirs = ([*graph.fields, graph.constant, graph.site] for graph in (self, other))
        return mine == theirs and not (self.coupling_matrix() != other.coupling_matrix()).nnz

    def label_array(self) -> np.ndarray:
        """The labels as a result's coordinate: integers if all are, and otherwise text."""
        if all(isinstance(label, Integral) and abs(int(label)) < 2**63 for label in self.labels):
            return np.array(self.labels, np.int64)
        return np.array([str(label) for label in self.labels], object)

    def coupling_matrix(self) -> sparse.csr_array:
        """The symmetric N x N matrix of couplings, with sorted indices and no stored zeros."""
        return symmetric_matrix(self.n_nodes, self.edges, self.couplings)

    def __repr__(self) -> str:
        return f"<Graph {self.name}: {self.n_nodes} nodes, {self.n_edges} edges>"


def _freeze(owner: object, name: str, array: np.ndarray) -> None:
    array.flags.writeable = False
    object.__setattr__(owner, name, array)


def symmetric_matrix(n_nodes: int, ends: np.ndarray, values: np.ndarray) -> sparse.csr_array:
    """From each pair's value, with sorted indices and no stored zeros."""
    both = np.concatenate([ends, ends[:, ::-1]])
    matrix = sparse.csr_array((np.tile(values, 2), tuple(both.T)), shape=(n_nodes, n_nodes))
    matrix.eliminate_zeros()
    return matrix
