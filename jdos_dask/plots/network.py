"""A network with its nodes and edges coloured by local answers."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patheffects import withStroke
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra

from jdos_dask.errors import InputError
from jdos_dask.graphs import Graph, load_graph
from jdos_dask.graphs.graph import symmetric_matrix
from jdos_dask.graphs.values import node_finder
from jdos_dask.plots import common
from jdos_dask.text import quoted

Positions = Mapping[Hashable, ArrayLike] | np.ndarray

_NODE_DIMS, _EDGE_DIMS = {"node"}, {"edge", "link"}
_MOST_NAMED = 40
_MOST_VECTOR_ITEMS = 20_000
_PLAIN = "0.6"

_MOST_PIVOTS = 200
_FEWEST_PIVOTS = 12
_PIVOT_PAIRS = 400_000
_MOST_SWEEPS = 100
_PAIR_SWEEPS = 40_000_000
_SETTLED = 2e-3


def network(
    graph: Any,
    data: xr.Dataset | xr.DataArray,
    *variables: str,
    positions: Positions | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The graph, with its nodes and edges coloured by their values.

    Parameters
    ----------
    graph
        Whatever `load_graph` takes.
    data
        Values over `node` (the labels), and over `edge` or `link` (with the coordinates `source`
        and `target`), at one temperature and field: from `thermo.local`, `thermo.ground_state` or
        `reliability_at`, or your own.
    *variables
        One for the nodes, one for the edges, or one of each. By default, the first of each.
    positions
        (x, y) for each node: a mapping from the labels, or an array in their order. By default a
        lattice is drawn as one, and another graph so that its distances are roughly kept.

    Examples
    --------
    >>> import xarray as xr
    >>> import jdos_dask as jd
    >>> spins = xr.DataArray([1, -1, 1, -1], {"node": range(4)}, name="spin")
    >>> jd.plots.network("ring:4", spins).get_title()
    'ring:4'
    """
    graph = graph if isinstance(graph, Graph) else load_graph(graph, weights="ignore")
    if isinstance(data, xr.DataArray):
        data = data.to_dataset(name=data.name or "value")
    on_nodes, on_edges = _chosen(data, variables)
    lattice = _lattice(graph) if positions is None else None
    places = _places(graph, positions) if lattice is None else lattice
    ends = graph.edges
    if on_edges is not None:
        ends = np.column_stack([_indices(graph, on_edges[end]) for end in ("source", "target")])
    nodes = np.arange(graph.n_nodes) if on_nodes is None else _indices(graph, on_nodes["node"])
    ax = common.axes(ax)
    paths = _paths(places, ends)
    _draw_edges(ax, paths if lattice is None else _cut_short(paths), on_edges)
    _draw_nodes(ax, places[nodes], on_nodes, graph.site.is_potts)
    if graph.n_nodes <= _MOST_NAMED and lattice is None:
        _name_nodes(ax, places, graph.labels)
    ax.set_aspect("equal", adjustable="datalim")
    ax.set_axis_off()
    shown = on_edges if on_nodes is None else on_nodes
    details = [*common.fixed_values(shown), *["flagged"] * _is_flagged(data)]
    common.set_title(ax, {"graph_name": graph.name} | data.attrs, *details)
    return ax


def _chosen(data: xr.Dataset, variables: tuple[str, ...]) -> list[Any]:
    """The variable for the nodes and that for the edges, either of which may be None."""
    local = [str(n) for n, x in data.items() if set(x.dims) & (_NODE_DIMS | _EDGE_DIMS)]
    if not local:
        raise InputError("these data hold no value for each node or edge")
    if unknown := [name for name in variables if name not in local]:
        raise InputError(f"unknown variable {unknown[0]!r}: choose from {', '.join(local)}")
    chosen = []
    for dims in _NODE_DIMS, _EDGE_DIMS:
        names = [name for name in variables or local if dims & set(data[name].dims)]
        if variables and len(names) > 1:
            raise InputError(f"{' and '.join(names)} need a plot each")
        chosen.append(_at_one_point(data[names[0]], dims) if names else None)
    return chosen


def _at_one_point(values: xr.DataArray, own: set[str]) -> xr.DataArray:
    others = [str(dim) for dim in values.dims if dim not in own]
    if several := [dim for dim in others if values.sizes[dim] > 1]:
        raise InputError(f"select one {' and one '.join(several)} of {values.name}, with .sel")
    return values.squeeze(others).compute()


def _is_flagged(data: xr.Dataset) -> bool:
    return "flagged" in data and bool(data["flagged"].any())


def _indices(graph: Graph, labels: xr.DataArray) -> np.ndarray:
    """A store holds a label such as a tuple as its text."""
    wanted = labels.values.tolist()
    nodes = list(map(node_finder(graph.labels), wanted))
    if None in nodes:
        raise InputError(f"{graph.name} has no node {quoted(str(wanted[nodes.index(None)]))}")
    return np.array(nodes, int)


def _lattice(graph: Graph) -> np.ndarray | None:
    """Where to draw the sites of a ring or a plane lattice."""
    sites = graph.network.positions
    if sites is None or sites.shape[1] > 2:
        return None
    angles = 2 * np.pi * sites[:, 0] / len(sites)
    return sites if sites.shape[1] == 2 else np.column_stack([np.cos(angles), np.sin(angles)])


def _cut_short(paths: np.ndarray) -> np.ndarray:
    """A bond that wraps round a periodic lattice becomes a stub that points off its side."""
    steps = paths[:, -1] - paths[:, 0]
    lengths = np.hypot(*steps.T)
    unit = lengths.min(initial=np.inf)
    across = np.ptp(paths.reshape(-1, 2), axis=0).min() if len(paths) else 0
    scales = np.where(lengths > max(1.5 * unit, across / 2), -0.6 * unit / lengths, 1)
    return paths[:, :1] + (paths - paths[:, :1]) * scales[:, None, None]


def _places(graph: Graph, positions: Positions | None) -> np.ndarray:
    if positions is None:
        return layout(graph.n_nodes, graph.edges)
    if isinstance(positions, Mapping):
        if lacking := [label for label in graph.labels if label not in positions]:
            raise InputError(f"the node {quoted(str(lacking[0]))} has no position")
        positions = np.array([positions[label] for label in graph.labels])
    places = np.asarray(positions, float)
    if places.shape != (graph.n_nodes, 2) or not np.isfinite(places).all():
        raise InputError(f"positions must be a finite (x, y) for each of {graph.n_nodes:,} nodes")
    return places


def _draw_nodes(ax: Axes, places: np.ndarray, values: xr.DataArray | None, is_potts: bool) -> None:
    area = min(9000 / len(places) ** 0.9, 150)
    style: dict[str, Any] = {"zorder": 2, "rasterized": len(places) > _MOST_VECTOR_ITEMS}
    if values is None:
        ax.scatter(places[:, 0], places[:, 1], s=area / 4, color="0.25", linewidths=0, **style)
        return
    order = _weakest_first(values)
    style |= {"edgecolors": "0.25", "linewidths": area**0.5 / 20, "plotnonfinite": True}
    x, y = places[order].T
    if states := _states(values, is_potts):
        for state, (name, colour) in states.items():
            own = values.values[order] == state
            ax.scatter(x[own], y[own], s=area, color=colour, label=name, **style)
        ax.legend(
            title=common.label(values), loc="center left", bbox_to_anchor=(1, 0.5), frameon=False
        )
        return
    dots = ax.scatter(x, y, s=area, c=values.values[order], **style, **_colours(values))
    ax.figure.colorbar(
        dots, ax=ax, label=common.label(values), shrink=0.8, extend=common.cut_off(dots)
    )


def _states(values: xr.DataArray, is_potts: bool) -> dict[int, tuple[str, Any]]:
    """The name and colour of each value, if these are states that no colour scale suits."""
    if is_potts and values.name in ("state", "states"):
        colours = [
            c
            for name in ("tab10", "tab20b", "Set3")
            for c in colormaps[name](range(colormaps[name].N))
        ]
        return {int(a): (str(int(a)), colours[int(a)]) for a in np.unique(values)}
    is_ising = np.isin(values, [-1, 1]).all() and values.dtype.kind == "i"
    return {1: ("+1", "tab:red"), -1: ("-1", "tab:blue")} if is_ising else {}


def _draw_edges(ax: Axes, paths: np.ndarray, values: xr.DataArray | None) -> None:
    width = float(np.clip(30 / np.sqrt(len(paths) + 1), 0.3, 3))
    style: dict[str, Any] = {"zorder": 1, "rasterized": len(paths) > _MOST_VECTOR_ITEMS}
    if values is None:
        lines = LineCollection(list(paths), colors=_PLAIN, linewidths=width / 3, **style)
    else:
        order = _weakest_first(values)
        style |= _colours(values, "cividis_r") | {"array": values.values[order]}
        lines = LineCollection(list(paths[order]), linewidths=width, **style)
        bar: dict[str, Any] = {"location": "bottom", "shrink": 0.7, "aspect": 30}
        ax.figure.colorbar(
            lines, ax=ax, label=common.label(values), extend=common.cut_off(lines), **bar
        )
    ax.add_collection(lines)


def _paths(places: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """[edge, point, 2]. Parallel links bow apart."""
    pairs = np.sort(ends, axis=1)
    rank = pd.DataFrame(pairs).groupby([0, 1]).cumcount().to_numpy()
    t = np.linspace(0, 1, 13 if rank.any() else 2)[:, None]
    start, step = places[pairs[:, 0], None], places[pairs[:, 1], None] - places[pairs[:, 0], None]
    bow = 0.5 * (-1) ** rank * ((rank + 1) // 2)
    return start + t * step + bow[:, None, None] * t * (1 - t) * step[..., ::-1] * [-1, 1]


def _weakest_first(values: xr.DataArray) -> np.ndarray:
    """What stands out is drawn last, where nothing covers it."""
    return np.argsort(np.nan_to_num(np.abs(values.values.astype(float))), kind="stable")


def _colours(values: xr.DataArray, colours: str = "viridis") -> dict[str, Any]:
    style = common.colour_scale(values, colours)
    return style | {"cmap": colormaps[style["cmap"]].with_extremes(bad=_PLAIN)}


def _name_nodes(ax: Axes, places: np.ndarray, labels: tuple[Hashable, ...]) -> None:
    style: dict[str, Any] = {"fontsize": "x-small", "parse_math": False, "usetex": False}
    style["path_effects"] = [withStroke(linewidth=1.5, foreground="white")]
    for (x, y), label in zip(places, labels, strict=True):
        ax.annotate(common.plain(label, 16), (x, y), (5, 5), textcoords="offset points", **style)


def layout(n_nodes: int, edges: np.ndarray) -> np.ndarray:
    """Positions [node, 2] whose distances imitate those along the edges. Always the same ones."""
    adjacency = symmetric_matrix(n_nodes, edges, np.ones(len(edges)))
    _, component = connected_components(adjacency, directed=False)
    sizes = np.bincount(component)
    order = np.lexsort([component, -sizes[component]])
    adjacency = adjacency[order][:, order]
    ends = np.cumsum(np.sort(sizes)[::-1])
    parts = [
        _connected(adjacency[a:b, a:b]) if b - a > 2 else np.tri(b - a, 2, -1)
        for a, b in zip(np.r_[0, ends[:-1]], ends, strict=True)
    ]
    return _shelved(parts)[np.argsort(order)]


def _connected(adjacency: sparse.csr_array) -> np.ndarray:
    pivots, distances = _pivots(adjacency)
    # Pivot MDS (Brandes and Pich, 2006) gives the overall shape.
    squares = distances**2 - (distances**2).mean(axis=0)
    left, weights, _ = np.linalg.svd(squares - squares.mean(axis=1)[:, None], full_matrices=False)
    places = (left[:, 0] * weights[0] + 1j * left[:, 1] * weights[1]).astype(np.complex64)
    places *= distances.mean() / np.abs(places[:, None] - places[pivots]).mean()
    # Nodes that lie alike to every pivot would never part.
    places += np.random.default_rng(0).normal(0, 0.1, (len(places), 2)) @ [1, 1j]
    places = _relaxed(places, adjacency, pivots, distances)
    places *= max(1, 0.4 * np.sqrt(len(places)) / places.std())  # a small world needs room
    return np.column_stack([places.real, places.imag])


def _pivots(adjacency: sparse.csr_array) -> tuple[np.ndarray, np.ndarray]:
    """Nodes that are each farthest from those before, and the distances [node, pivot]."""
    n = adjacency.shape[0]
    count = min(n, int(np.clip(_PIVOT_PAIRS // n, _FEWEST_PIVOTS, _MOST_PIVOTS)))
    pivots, distances = np.zeros(count, int), np.empty((n, count), np.float32)
    nearest = np.full(n, np.inf)
    for column in range(count):
        pivots[column] = nearest.argmax()
        distances[:, column] = dijkstra(adjacency, indices=pivots[column], unweighted=True)
        nearest = np.minimum(nearest, distances[:, column])
    return pivots, distances


def _relaxed(
    places: np.ndarray, adjacency: sparse.csr_array, pivots: np.ndarray, distances: np.ndarray
) -> np.ndarray:
    """Stress majorisation over the edges and the pivots, each of which stands for its region."""
    n, (own, other) = len(places), adjacency.nonzero()
    region = np.bincount(distances.argmin(axis=1), minlength=len(pivots)).astype(np.float32)
    weights = (distances > 1) * region / np.maximum(distances, 1) ** 2
    pushes, totals = weights * distances, weights.sum(axis=1) + np.bincount(own, minlength=n)
    by_node = sparse.csr_array((np.ones(len(own), np.float32), (own, np.arange(len(own)))))
    for _ in range(min(_MOST_SWEEPS, 1 + _PAIR_SWEEPS // (distances.size + len(own)))):
        away = _direction(places[:, None] - places[pivots])
        far = np.einsum("np,p->n", weights, places[pivots]) + np.einsum("np,np->n", pushes, away)
        near = by_node @ (places[other] + _direction(places[own] - places[other]))
        step = ((far + near) / totals).astype(np.complex64) - places
        places = places + step
        if np.abs(step).max() < _SETTLED:
            break
    return places


def _direction(offsets: np.ndarray) -> np.ndarray:
    return offsets * (1 / (np.abs(offsets) + np.float32(1e-6)))


def _shelved(parts: list[np.ndarray]) -> np.ndarray:
    """The components side by side in rows, the first at the top."""
    boxes = np.array([np.ptp(part, axis=0) + 1 for part in parts])
    width = max(boxes[:, 0].max(), 1.2 * np.sqrt(boxes.prod(axis=1).sum()))
    placed, x, top, height = [], 0.0, 0.0, 0.0
    for part, (wide, tall) in zip(parts, boxes, strict=True):
        if x + wide > width:
            x, top, height = 0.0, top - height, 0.0
        placed.append(part - [part[:, 0].min() - x, part[:, 1].max() - top])
        x, height = x + wide, max(height, tall)
    return np.concatenate(placed)
