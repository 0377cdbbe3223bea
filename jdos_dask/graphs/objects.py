"""Graphs held in Python objects. Their libraries are recognised without being imported."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from jdos_dask.errors import InputError
from jdos_dask.graphs.attributes import columns_of, possible_fields
from jdos_dask.graphs.cells import to_numbers
from jdos_dask.graphs.limits import check_size
from jdos_dask.graphs.listing import Listing, StatedModel, from_matrix, from_names, index_pairs
from jdos_dask.graphs.options import ReadOptions
from jdos_dask.graphs.tables.columns import describe_edges, end_columns
from jdos_dask.graphs.tables.header import named_ends, paired_ends
from jdos_dask.graphs.tables.matrix import is_matrix
from jdos_dask.graphs.tables.table import Table


def read_object(source: Any, options: ReadOptions) -> Listing:
    if hasattr(source, "is_multigraph"):
        return _from_networkx(source, options)
    if hasattr(source, "get_edgelist"):
        return _from_igraph(source, options)
    if hasattr(source, "quadratic") and hasattr(source, "vartype"):
        return _from_dimod(source)
    if sparse.issparse(source):
        return _from_sparse(source)
    if isinstance(source, Mapping) and all(isinstance(k, tuple) and len(k) == 2 for k in source):
        rows = [(*pair, weight) for pair, weight in source.items()]
        return _from_array(rows, replace(options, format="edgelist"))
    if hasattr(source, "columns") and hasattr(source, "itertuples"):
        return _from_frame(source, options)
    return _from_array(source, options)


def _from_networkx(graph: Any, options: ReadOptions) -> Listing:
    index = {node: position for position, node in enumerate(graph)}
    records = list(graph.edges(data=True))
    ends = index_pairs([(index[source], index[target]) for source, target, _ in records])
    listing = Listing(list(index), ends, directed=graph.is_directed())
    on_edges = columns_of([data for *_, data in records])
    listing.node_data = on_nodes = columns_of(list(graph.nodes.values()))
    vartype = getattr(graph, "vartype", None) or next(iter(on_nodes.get("vartype", ())), None)
    if hasattr(vartype, "name"):  # from dimod.to_networkx_graph, whose caller names the biases
        if len(on_edges) == 1 and options.weight_column is None:
            options = replace(options, weight_column=next(iter(on_edges)))
        names = [name for name in on_nodes if name != "vartype"]
        names = possible_fields(on_nodes) if len(names) > 1 else names
        is_own = len(names) == 1 and options.local_fields is None
        biases = to_numbers(on_nodes[names[0]], listing.node_name, options) if is_own else None
        listing.model = _dimod_model(vartype, biases, getattr(graph, "offset", 0))
    listing.describe_links(on_edges, options)
    return listing


def _from_dimod(model: Any) -> Listing:
    if not hasattr(model, "to_numpy_vectors"):
        raise InputError("of dimod's models, only a BinaryQuadraticModel is an Ising model")
    labels = list(model.variables)
    linear, (rows, columns, biases), _ = model.to_numpy_vectors(labels)
    ends = np.sort(index_pairs(np.column_stack([rows, columns])), axis=1)
    stated = _dimod_model(model.vartype, linear.astype(float), model.offset)
    return Listing(labels, ends, biases.astype(float), directed=False, model=stated)


def _dimod_model(vartype: Any, fields: np.ndarray | None, offset: float) -> StatedModel:
    return StatedModel("plus", "01" if vartype.name == "BINARY" else "pm", fields, float(offset))


def _from_igraph(graph: Any, options: ReadOptions) -> Listing:
    ends = index_pairs(graph.get_edgelist())
    listing = Listing(range(graph.vcount()), ends, directed=graph.is_directed())
    for attribute in "name", "_nx_name", "label":
        if attribute in graph.vs.attributes():
            listing.named(graph.vs[attribute])
            break
    listing.describe_links({name: graph.es[name] for name in graph.es.attributes()}, options)
    listing.node_data = {name: graph.vs[name] for name in graph.vs.attributes()}
    return listing


def _from_sparse(matrix: Any) -> Listing:
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or matrix.dtype.kind == "c":
        raise InputError(f"a matrix must be square and real, not {matrix.shape} of {matrix.dtype}")
    check_size(matrix.shape[0], matrix.nnz)
    entries = sparse.coo_array(matrix, dtype=float, copy=True)
    entries.sum_duplicates()
    entries.data[np.isnan(entries.data)] = 0
    entries.eliminate_zeros()
    ends = index_pairs(np.column_stack([entries.row, entries.col]))
    return Listing(range(matrix.shape[0]), ends, entries.data, both_ways=True)


def _from_array(source: Any, options: ReadOptions) -> Listing:
    is_numeric = isinstance(source, np.ndarray) and source.ndim == 2 and source.dtype.kind in "biuf"
    rows = source if is_numeric else _rows(source)
    check_size(edges=len(rows))
    is_plain = not (options.format == "matrix" or options.columns or options.weight_column)
    if is_numeric and is_plain and source.dtype.kind in "iu" and len(rows) > source.shape[1] == 2:
        labels, ends = np.unique(source, return_inverse=True)  # ten times as quick as row by row
        return Listing(labels.tolist(), index_pairs(ends), order="sorted")
    widths = set(map(len, rows))
    numbers = (isinstance(cell, int | float | np.number) for row in rows for cell in row)
    is_square = widths == {len(rows)} and (is_numeric or all(numbers)) and not np.iscomplexobj(rows)
    if is_square and is_matrix(array := np.asarray(rows, dtype=float), options):
        return from_matrix(array)
    rows = source.tolist() if is_numeric else rows
    if options.format == "matrix":
        raise InputError("an adjacency matrix is a square of numbers")
    if min(widths, default=2) < 2 or (max(widths, default=2) > 3 and not options.says_edge_list):
        raise InputError(
            f"an edge array has 2 columns, or 3 with weights, and a matrix is square; "
            f"this has {len(rows)} rows of {max(widths)}"
        )
    if widths == {3} and all(isinstance(row[2], Mapping) for row in rows):  # G.edges(data=True)
        listing = _read_rows([row[:2] for row in rows], None, ReadOptions(columns=options.columns))
        listing.describe_links(columns_of([dict(row[2]) for row in rows]), options)
        return listing
    return _read_rows(rows, None, options)


def _from_frame(frame: Any, options: ReadOptions) -> Listing:
    if named_ends(frame.index.names) or paired_ends(frame.index.names):
        frame = frame.reset_index()  # as OSMnx has its u and v
    header, index = list(frame.columns), list(frame.index)
    if header == list(range(len(header))) and (len(header) != len(index) or index == header):
        return _from_array(list(frame.itertuples(index=False, name=None)), options)
    same_nodes = len(header) == len(index) and set(map(str, header)) == set(map(str, index))
    if options.format == "matrix" or (same_nodes and not options.says_edge_list):
        with suppress(TypeError, ValueError):
            ordered = frame.rename(columns=str)[list(map(str, index))] if same_nodes else frame
            matrix = ordered.to_numpy(dtype=float, na_value=np.nan).reshape(len(index), len(index))
            return from_matrix(matrix, index if same_nodes else header)
        raise InputError("an adjacency matrix is a square of numbers")
    if len(header) < 2:
        raise InputError("an edge table needs two columns")
    cells = frame.astype(object).where(frame.notna(), None)
    return _read_rows(list(cells.itertuples(index=False, name=None)), header, options)


def _rows(source: Any) -> list[tuple]:
    is_table = isinstance(source, Iterable) and getattr(source, "ndim", 2) == 2
    if is_table and not isinstance(source, bytes | Mapping):
        rows = source.tolist() if isinstance(source, np.ndarray) else list(source)
        if all(isinstance(row, tuple | list | np.ndarray | frozenset | set) for row in rows):
            return [tuple(row) for row in rows]
    raise InputError(
        f"this {type(source).__name__} is not a graph; give a spec, a path, a networkx or "
        "igraph graph, a matrix or an (M, 2) array of edges"
    )


def _read_rows(rows: list[tuple], header: Sequence[Any] | None, options: ReadOptions) -> Listing:
    # An array's first two columns are its ends by definition; only a frame's need weighing.
    ends = end_columns(header, rows, options if header else replace(options, format="edgelist"))
    names = [_node(row, end, number) for number, row in enumerate(rows) for end in ends]
    listing = from_names(names, typed=True)
    describe_edges(listing, header, Table(rows, range(len(rows)), "row"), ends, options)
    return listing


def _node(row: tuple, column: int, number: int) -> Hashable:
    value = row[column] if column < len(row) else None
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float):
        if not value.is_integer():
            raise InputError(f"row {number}: {value} is not a node's number")
        return int(value)
    if value is None or isinstance(value, complex) or not isinstance(value, Hashable):
        raise InputError(f"row {number}: an edge needs two nodes")
    return value
