"""Places a network's nodes in the plane, in time that grows with its size and not its square."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra

from jdos_dask.graphs.graph import symmetric_matrix

_MOST_PIVOTS = 200
_FEWEST_PIVOTS = 12
_PIVOT_PAIRS = 400_000
_MOST_SWEEPS = 100
_PAIR_SWEEPS = 40_000_000
_SETTLED = 2e-3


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
