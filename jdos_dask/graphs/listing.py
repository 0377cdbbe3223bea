"""A graph as its source lists it, before loops, repeats and weights are dealt with."""

import unicodedata
from collections import Counter, defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, compress, count, takewhile
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jdos_dask.errors import InputError
from jdos_dask.graphs.attributes import WEIGHT_NAMES, Columns, weight_name
from jdos_dask.graphs.cells import plain_name, to_weights, to_whole
from jdos_dask.graphs.limits import check_size
from jdos_dask.graphs.options import ReadOptions
from jdos_dask.lattice import Lattice
from jdos_dask.text import counted, quoted


@dataclass(frozen=True)
class StatedModel:
    """What a source says of itself if its weights are couplings: None is left to the user."""

    sign: str | None = None
    spins: str | None = None
    fields: np.ndarray | None = None
    offset: float = 0.0
    anisotropy: float | None = None


@dataclass
class Listing:
    """What every reader returns.

    Attributes
    ----------
    ends
        Shape (R, 2): the node indices of each record, in the direction given.
    weights
        One per record, NaN where a record has none; None if none has.
    directed
        Whether the records, or each of them, have a direction; None if the source does not say.
    both_ways
        Whether the format itself lists each edge from both ends, as a matrix does.
    bonds
        Whether repeats are real bonds that add up, as on a narrow periodic lattice.
    link_data, node_data
        Named columns with a value for each record, and for each node.
    has_measures
        Whether the format says that the numbers in `link_data` are not weights, as lengths are not.
    flaws, questions
        Why the weights cannot be used as they stand; and what assembling finds it has to ask.
    unstated
        The conventions that files of this kind differ in: any of sign, spins and pairs.
    order
        Whether the labels are "sorted", as "declared" by the source, or "known" to the user.
    terminals, chances
        The labels of a reliability problem's terminals, and its column of `link_data`.
    """

    labels: Sequence[Hashable]
    ends: np.ndarray
    weights: np.ndarray | None = None
    directed: bool | np.ndarray | None = None
    both_ways: bool = False
    bonds: bool = False
    notices: list[str] = field(default_factory=list)
    link_data: Columns = field(default_factory=dict)
    node_data: Columns = field(default_factory=dict)
    model: StatedModel | None = None
    weight_name: Any = None
    is_table: bool = False
    has_measures: bool = False
    flaws: list[str] = field(default_factory=list)
    questions: list[str] = field(default_factory=list)
    unstated: tuple[str, ...] = ()
    order: str = "declared"
    terminals: Sequence[Hashable] = ()
    chances: str | None = None
    lattice: Lattice | None = None

    def arcs(self, *, unless_stated: bool) -> np.ndarray:
        """Whether each record has a direction."""
        return np.full(len(self.ends), unless_stated if self.directed is None else self.directed)

    def named(self, names: Sequence[Any]) -> "Listing":
        """Itself, with names for ids where there are any. Nodes that share a name stay apart."""
        given = zip(self.labels, names, strict=False)
        pairs = [(id_, id_ if name in (None, "") else name) for id_, name in given]
        uses = Counter(name for _, name in pairs)
        if shared := [name for name, times in uses.items() if times > 1]:
            self.notices.append(f"Nodes that share a name, as {quoted(shared[0])}, add their ids.")
        self.labels = [f"{n} ({id_})" if uses[n] > 1 else n for id_, n in pairs] or self.labels
        return self

    def describe_links(self, columns: Columns, options: ReadOptions) -> None:
        """Give the records their attributes, and the weights that are among them."""
        self.link_data, self.weight_name, self.flaws = columns, weight_name(columns, options), []
        if self.weight_name is not None:
            cells = columns[self.weight_name]
            self.weights = to_weights(cells, self.link_name, options, self.flaws)

    def links(self, options: ReadOptions) -> np.ndarray:
        """Whether each record is a link: not a loop, nor a weight of 0 or inf that marks a gap."""
        proper = self.ends[:, 0] != self.ends[:, 1]
        if (loops := len(proper) - int(proper.sum())) and not options.has_diagonal:
            self.notices.append(f"Dropped {counted(loops, 'self-loop')}.")
        if self.weights is None:
            return proper
        name, n_nodes = plain_name(self.weight_name), len(self.labels)
        drops = options.zeros == "drop"
        zeros = proper & (self.weights == 0)
        if self.is_table and options.zeros is None and 0 < zeros.sum() < proper.sum():
            n_pairs = len(np.unique(pair_codes(self.ends[proper], n_nodes)))
            drops = name in WEIGHT_NAMES or n_pairs == n_nodes * (n_nodes - 1) // 2
            if not drops and not options.uses_weights:
                self.questions.append(
                    f"{self.link_name(zeros.argmax())} has the value 0; --zeros drop makes such "
                    "rows no link, and --zeros keep makes them links"
                )
        # In a list of couplings, inf may as well be a fit that diverged.
        is_gap = options.zeros == "drop" or self.both_ways or not options.uses_weights
        gaps = (zeros & drops) | (proper & np.isposinf(self.weights) & is_gap)
        if gaps.any():
            self.notices.append(f"Took {counted(gaps.sum(), 'weight')} of 0 or inf for no link.")
        return proper & ~gaps

    def link_name(self, record: Any) -> str:
        first, second = (quoted(self.labels[node]) for node in self.ends[record])
        return f"the link from {first} to {second}"

    def node_name(self, node: int) -> str:
        return f"node {quoted(self.labels[node])}"


def pair_codes(ends: np.ndarray, n_nodes: int) -> np.ndarray:
    """One number for each pair of nodes, whichever comes first."""
    return np.minimum(*ends.T) * n_nodes + np.maximum(*ends.T)


def index_pairs(ends: ArrayLike) -> np.ndarray:
    return np.asarray(ends, dtype=np.int64).reshape(-1, 2)


def from_names(
    names: Sequence[Hashable], declared: Sequence[Hashable] = (), *, typed: bool = False
) -> Listing:
    """The records (names[0], names[1]), (names[2], names[3])... Only names in use make nodes.

    Nodes are sorted, so the order of the records has no effect on the graph. Text that is all
    integers is read as integers, unless the names are `typed` Python values.
    """
    codes: dict[Any, int] = defaultdict(count().__next__)
    coded = np.fromiter(map(codes.__getitem__, chain(declared, names)), dtype=np.int64)
    distinct = list(codes)
    del codes  # memory peaks in this function
    check_size(len(distinct), len(names) // 2)
    meanings = distinct
    if not typed:
        wholes = list(takewhile(lambda whole: whole is not None, map(to_whole, distinct)))
        has_words = len(wholes) < len(distinct)
        if any(text[1:] in (",000", ".000") for text in distinct):  # beside 999, it is not node 1
            has_words |= any(map(str.isdecimal, distinct))
        meanings = [" ".join(name.split()) for name in distinct] if has_words else wholes
    try:
        labels = sorted(set(meanings))
    except TypeError:
        labels = meanings
    position = {label: index for index, label in enumerate(labels)}
    ends = np.array([position[meaning] for meaning in meanings])[coded[len(declared) :]]
    del position, coded
    return Listing(labels, index_pairs(ends), notices=_lookalikes(labels), order="sorted")


def _lookalikes(labels: Sequence[Hashable]) -> list[str]:
    seen: dict[str, str] = {}
    for label in labels:
        if isinstance(label, str):
            key = unicodedata.normalize("NFKC", label).casefold()
            key = key.lstrip("0").removesuffix(".0").rstrip(".")
            other = seen.setdefault(key, label)
            if other != label:
                return [f"{quoted(other)} and {quoted(label)} look alike but are separate nodes."]
    return []


def from_ids(
    ids: Sequence[Hashable], ends: Sequence[Hashable], names: Sequence[Any] = ()
) -> Listing:
    """Declared nodes, each with an id and perhaps a name, and records that refer to the ids."""
    check_size(len(ids), len(ends) // 2)
    index = {node: position for position, node in enumerate(ids)}
    if len(index) < len(ids):
        raise InputError(f"two nodes have the id {quoted(Counter(ids).most_common(1)[0][0])}")
    try:
        pairs = index_pairs([index[end] for end in ends])
    except KeyError as error:
        raise InputError(f"an edge names the undeclared node {quoted(error.args[0])}") from None
    return Listing(ids, pairs).named(names)


def from_matrix(matrix: np.ndarray, labels: Sequence[Hashable] = ()) -> Listing:
    """A square adjacency matrix, in which 0 and NaN mean no edge."""
    if labels and _ends_in_totals(matrix, labels):
        notice = f"Dropped the row and column of totals, {quoted(labels[-1])}."
        return replace(from_matrix(matrix[:-1, :-1]), notices=[notice]).named(labels[:-1])
    is_edge = (matrix != 0) & ~np.isnan(matrix)
    listing = Listing(range(len(matrix)), np.argwhere(is_edge), matrix[is_edge], both_ways=True)
    return listing.named(labels)


def _ends_in_totals(matrix: np.ndarray, labels: Sequence[Hashable]) -> bool:
    """Whether the last row and column are a pivot table's margins."""
    if len(matrix) < 3 or not isinstance(labels[-1], str) or labels[-1].isdecimal():
        return False
    is_named = plain_name(labels[-1]) in ("all", "total", "totals", "grandtotal", "sum", "mean")
    cells = np.nan_to_num(matrix, posinf=0, neginf=0)
    adds_up = all(np.allclose(side[:-1].sum(axis=0), side[-1], atol=0) for side in (cells, cells.T))
    # Margins of means do not add up, but they too have a corner, where a node would have a loop.
    return bool(is_named + adds_up + (cells[-1, -1] != 0) >= 2)


def two_mode_labels(rows: Sequence[Hashable], columns: Sequence[Hashable]) -> list[Hashable]:
    """The labels of a bipartite graph whose two sides may use the same ids."""
    if set(rows).isdisjoint(columns):
        return [*rows, *columns]
    return [*(f"row {row}" for row in rows), *(f"column {column}" for column in columns)]


def drop_groups(listing: Listing, is_group: Sequence[bool]) -> None:
    """Drop the boxes that editors draw around nodes, unless an edge ends on one."""
    kept = ~np.array(is_group, dtype=bool)
    kept[listing.ends] = True
    if not kept.all():
        listing.labels = list(compress(listing.labels, kept))
        listing.node_data = {n: list(compress(x, kept)) for n, x in listing.node_data.items()}
        listing.ends = (np.cumsum(kept) - 1)[listing.ends]
        listing.notices.append(f"Dropped {counted((~kept).sum(), 'group')}, and kept the members.")
