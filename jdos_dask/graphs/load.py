"""The one way in: any source to a graph."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from jdos_dask.errors import InputError, check_keywords
from jdos_dask.graphs.assemble import assemble
from jdos_dask.graphs.graph import Graph
from jdos_dask.graphs.limits import check_size
from jdos_dask.graphs.listing import Listing, StatedModel
from jdos_dask.graphs.model import SIGN_QUESTION, as_stated
from jdos_dask.graphs.objects import read_object
from jdos_dask.graphs.options import ReadOptions
from jdos_dask.graphs.specs import looks_like_spec, read_spec
from jdos_dask.graphs.values import amplitudes_on_nodes
from jdos_dask.text import counted


def load_graph(
    source: Any,
    *,
    format: str | None = None,
    weights: str | None = None,
    repeats: str | None = None,
    weight_scale: float | None = None,
    weight_column: str | int | None = None,
    columns: str | Sequence[str | int] | None = None,
    header: bool | None = None,
    select: str | int | None = None,
    local_fields: Any = None,
    sign: str | None = None,
    spins: str | None = None,
    anisotropy: float | None = None,
    moment: float | None = None,
    pairs: str | None = None,
    missing_weight: float | None = None,
    missing_field: float | None = None,
    zeros: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Graph:
    """Load a graph from a spec, a file or a Python object.

    Parameters
    ----------
    source
        A spec such as ``"square:32x32"``; a path, or ``"-"`` for standard input; a networkx or
        igraph graph; a scipy sparse matrix; an (M, 2) edge array, an (M, 3) one with weights or
        a square adjacency array; a pandas edge table; a dimod model, or a dict from pairs to
        weights; or a `Graph`.
    format
        The file's format, where its content and name do not show it. For an array or a table,
        ``"edgelist"`` or ``"matrix"``.
    weights
        ``"real"`` makes the weights the couplings, and so does ``"integer"`` if they are whole;
        ``"sign"`` keeps their signs and ``"ignore"`` drops them. The default is ``"real"``
        for a source that calls them couplings, and with `local_fields`, `sign`, `pairs`, or the
        `spins` pm or 01. Other weights load as 1, but a run refuses the graph until this is given.
    repeats
        ``"merge"`` makes parallel edges one, and ``"keep"`` counts each. By default reliability
        counts each, and the Ising model merges them unless it uses their weights' values.
    weight_scale
        With ``weights="integer"``, multiply the weights by this and round them.
    weight_column
        The column (a name, or a position from 1) or edge attribute that holds the weights.
    columns
        The two columns of a table that hold the ends of the edges: names, or positions from 1.
    header
        Whether a table's first row is a header, where the file does not show it.
    select
        Which of a file's graphs or sheets to read: a name, or a position from 1.
    local_fields
        The b of each node: an attribute's name, a file of labels and values, a mapping, an array
        in the order of the nodes, ``"diagonal"`` for entries ``i i b``, or ``"ignore"``.
    sign
        The sign before the two sums in the source's energy: ``"minus"``, the default, or
        ``"plus"``, as in dimod, QUBO and Max-Cut.
    spins
        The source's variables: ``"pm"`` for ±1, the default, or ``"01"``. Sites with more states
        are ``"spin-1/2"``, ``"spin-1"``, ... ``"spin-7/2"``, and ``"potts-2"`` to ``"potts-32"``.
    anisotropy
        The D of a spin's own energy D s², which the run's coupling J does not scale.
    moment
        The magnetic moment of s = 1, in Bohr magnetons. With it, couplings, `anisotropy`, local
        fields and temperatures are in kelvin, and a run's fields in tesla.
    pairs
        Whether a symmetric matrix, or one triangle of it, enters the energy ``"once"`` for each
        pair, or ``"twice"``, as in x'Qx.
    missing_weight, missing_field
        The value of a weight, or of a local field, that the source leaves out.
    zeros
        ``"drop"`` makes a row of weight 0 no link, and ``"keep"`` makes it one.
    encoding
        A text file's, if it is not UTF-8, UTF-16 or Western Windows text.
    decimal
        The decimal mark, ``"point"`` or ``"comma"``, where 1,200 or 1.500 has two readings.

    Returns
    -------
    Graph
        Its `notices` say what was merged. A malformed or ambiguous source raises `InputError`.

    Examples
    --------
    >>> load_graph("square:4x4")
    <Graph square:4x4: 16 nodes, 32 edges>
    """
    options = ReadOptions(**{name: value for name, value in locals().items() if name != "source"})
    with naming(source) as name:
        if isinstance(source, Graph):
            return _settled(_reread(source, options))
        return load_listing(read_source(source, options), name, options)


def load_listing(listing: Listing, name: str, options: ReadOptions) -> Graph:
    return _settled(assemble(listing, name, options))


def _settled(graph: Graph) -> Graph:
    """Once its weights are in use, a graph with a question open would be some other model."""
    rule, question = graph.origin.weights, graph.origin.question
    if question and (rule == "real" or (rule in ("integer", "sign") and question != SIGN_QUESTION)):
        raise InputError(question)
    return graph


def load_model(source: Any, **reading: Any) -> Graph:
    """`load_graph` for an Ising run, which refuses to drop numbers that nobody has spoken for."""
    check_keywords(reading, vars(ReadOptions()))
    graph = load_graph(source, **reading)
    if graph.origin.question:
        raise InputError(f"{graph.name}: {graph.origin.question}")
    return Graph.of(graph.network, graph.hamiltonian, replace(graph.origin, source=None))


def preview_graph(source: Any, **keywords: Any) -> Graph:
    """Like `load_graph`, but unless weights are asked for, it notes what it would refuse."""
    options = ReadOptions(**keywords)
    with naming(source) as name:
        listing, is_asked = read_source(source, options), options.uses_weights
        is_signed = listing.weights is not None and (listing.weights < 0).any()
        if is_signed and as_stated(listing, options).weight_rule is None:
            options = replace(options, weights="sign")
            listing.notices.append(
                "Some weights are negative, so a run needs --weights real, sign, integer or "
                "ignore; these figures are for sign."
            )
        graph = assemble(listing, name, options)
        return _settled(graph) if is_asked else graph


def node_amplitudes(source: Any, given: Any, **reading: Any) -> np.ndarray:
    """A real number for each of a source's nodes, from an attribute, a file, a mapping or an array.

    A node without one gets 0. Just two words, such as two clubs, give -1 and +1 in sorted order.
    `reading` takes the options of `load_graph`.
    """
    with naming(source):
        listing, options = read_structure(source, reading)
        return amplitudes_on_nodes(listing, given, options)


def summary(graph: Graph) -> str:
    """One line with the graph's name and its numbers of nodes, edges and components."""
    counts = (graph.n_nodes, "node"), (graph.n_edges, "edge"), (graph.n_components, "component")
    return f"{graph.name}: {', '.join(counted(*count).replace(',', '') for count in counts)}"


def read_source(source: Any, options: ReadOptions) -> Listing:
    if isinstance(source, str) and looks_like_spec(source) and not os.path.isfile(source):
        listing = read_spec(source)
    elif isinstance(source, str | os.PathLike):
        if os.fsdecode(source).lower().endswith(".cif"):
            raise InputError(
                "a crystal needs a size and its couplings: use jdos_dask.crystal, or a spec such "
                "as magnet.cif:6x6x6,element=Gd,shells=0.8:0.1"
            )
        from jdos_dask.graphs.files import read_file  # a spec or a worker needs no reader

        listing = read_file(os.fsdecode(source), options)
    else:
        listing = read_object(source, options)
    check_size(len(listing.labels), len(listing.ends))
    if not listing.labels:
        raise InputError("the graph has no nodes")
    return listing


def read_structure(source: Any, reading: dict[str, Any]) -> tuple[Listing, ReadOptions]:
    """A source's listing, for a use in which the Ising model's options play no part."""
    check_keywords(reading, vars(ReadOptions()))
    unused: tuple[str, ...] = "weights", "weight_scale", "local_fields", "sign", "spins", "pairs"
    unused += "anisotropy", "moment"
    options = ReadOptions(weights="ignore", **{n: v for n, v in reading.items() if n not in unused})
    if not isinstance(source, Graph):
        return read_source(source, options), options
    listing, before = _listing_of(source)
    kept = {name: getattr(options, name) or getattr(before, name) for name in ("repeats", "zeros")}
    return listing, replace(options, **kept)


def _listing_of(graph: Graph) -> tuple[Listing, ReadOptions]:
    """What a graph was assembled from. One that was built, rewired or restored lists itself."""
    if graph.origin.source is not None:
        listing, options = graph.origin.source
        return replace(listing, notices=[*listing.notices], questions=[], order="known"), options
    ends = np.repeat(graph.edges, graph.multiplicities, axis=0)
    weights = np.repeat(graph.couplings / graph.multiplicities, graph.multiplicities)
    model = StatedModel(fields=graph.fields if graph.has_fields else None, offset=graph.constant)
    listing = Listing(graph.labels, ends, weights, False, model=model, order="known")
    listing.bonds, listing.lattice = bool((weights == 1).all()), graph.lattice
    return listing, ReadOptions(**graph.site.attributes)


def _reread(graph: Graph, options: ReadOptions) -> Graph:
    """The graph that its source gives under the options it was loaded with, and then these."""
    origin = graph.origin
    changes = {name: value for name, value in vars(options).items() if value is not None}
    same = [n for n, v in changes.items() if isinstance(v, str) and v == getattr(origin, n, None)]
    if len(same) == len(changes) and not (changes and origin.question):
        return graph
    is_converted = (origin.sign, origin.pairs) != ("minus", "once") or origin.spins == "01"
    is_lost = origin.source is None and (is_converted or origin.scale or origin.question)
    listing, before = _listing_of(graph)
    if (is_lost and options.weights != "ignore") or (options.decimal and listing.flaws):
        raise InputError("this Graph no longer has its source's numbers; load the source again")
    if options.weight_column is not None:
        listing.describe_links(listing.link_data, options)
    if "weights" in changes and "weights" not in same:
        before = replace(before, weight_scale=None)
    return assemble(listing, graph.name, replace(before, **changes))


@contextmanager
def naming(source: Any, unnamed: str = "graph") -> Iterator[str]:
    """Yield the graph's name, and put the source in front of any refusal."""
    if not isinstance(source, str | os.PathLike):
        name = getattr(source, "name", None)
        yield name if isinstance(name, str) and name else unnamed
        return
    path = "standard input" if source == "-" else os.fsdecode(source)
    shown = "".join(letter if letter.isprintable() else "?" for letter in path)
    try:
        yield os.path.basename(shown)
    except InputError as error:
        raise InputError(f"{shown}: {error}") from None
