"""Heuristic orders in which to sum out a graph's spins, and the steps that an order gives.

The cost is exponential in the order's width.
"""

import heapq
import random
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import count

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra, reverse_cuthill_mckee

from jdos_dask.graphs.graph import Graph

Neighbours = Sequence[dict[int, int]]
"""For each node, the coupling to each neighbour."""

MAX_WIDTH = 40

_LANDMARKS, _VARIATIONS, _FAR_AHEAD = 24, 8, 1000


def neighbours_of(graph: Graph) -> Neighbours:
    neighbours: list[dict[int, int]] = [{} for _ in range(graph.n_nodes)]
    for (i, j), coupling in zip(graph.edges.tolist(), graph.couplings.tolist(), strict=True):
        if coupling:
            neighbours[i][j] = neighbours[j][i] = coupling
    return neighbours


def candidate_orders(links: sparse.csr_array) -> Iterator[tuple[list[int], bool]]:
    """An endless, repeatable series of (order, whether to sweep it with one growing factor).

    An order that grew too wide is empty.
    """
    yield list(range(links.shape[0])), True
    yield reverse_cuthill_mckee(links, symmetric_mode=True).tolist(), True
    neighbours = [row.tolist() for row in np.split(links.indices, links.indptr[1:-1])]
    for seed in count():
        rng = random.Random(seed)
        order = least_fill(neighbours, rng)
        yield order, False
        yield order, True
        yield least_frontier(neighbours, rng, newest_first=seed % 2 == 1), True


def directed_orders(links: sparse.csr_array, n_states: int, trials: int) -> Iterator[list[int]]:
    """Endlessly, the best of more orders of least degree, each drawn towards some direction.

    A direction mixes the distances from two outlying nodes. The best is then varied at random.
    An order that is no better than an earlier one is empty.
    """
    from jdos_dask.kernels.greedy_orders import ONE_DEGREE, best_order

    n, rng = links.shape[0], np.random.default_rng(0)
    record, base = np.inf, n_states**1.2  # large tables are slower for each entry too
    bits = np.pad(links.toarray() != 0, ((0, 0), (0, -n % 64)))
    linked = np.packbits(bits, axis=1, bitorder="little").view("<i8")

    def distances(starts: np.ndarray) -> np.ndarray:
        return np.nan_to_num(dijkstra(links, indices=starts, unweighted=True), posinf=0)

    while True:
        outlying = distances(rng.integers(n, size=_LANDMARKS)) + 1.5 * rng.random((_LANDMARKS, n))
        first, second = distances(outlying.argmax(axis=1))[rng.choice(_LANDMARKS, (2, trials))]
        along = first + rng.uniform(-3, 1, (trials, 1)).clip(-1) * second
        along[::3] = -np.abs(along[::3])  # from both ends
        along /= along.std(axis=1, keepdims=True) + 0.3
        biases = along * 2 ** rng.uniform(-1, 7, (trials, 1)) + rng.random((trials, n)) / 2
        # Every other node first, where those are not linked, halves the steps of a sweep.
        biases[1::4] += _FAR_AHEAD * (first[1::4] % 2)
        least, order, best, few = base**MAX_WIDTH, [], biases[0], trials // 8
        for round in range(_VARIATIONS + 1):
            whole = (ONE_DEGREE * biases).astype(np.int64)
            row, least, found = best_order(linked, whole, base, least)
            if row >= 0:
                order, best = found.tolist(), biases[row]
            if round % 2:  # move some nodes
                changes = rng.uniform(-14, 14, (few, n))
                biases = best + np.where(np.abs(changes) < 2, changes, 0)
            else:  # or turn the direction
                turns = rng.normal(0, 0.1 * best.std(), (few, 1)) * rng.choice(along, few)
                biases = best * rng.uniform(0.7, 1.3, (few, 1)) + turns
        yield order if least < 0.99 * record else []
        record = min(record, least)


def least_fill(neighbours: list[list[int]], rng: random.Random) -> list[int]:
    """Always take the node whose neighbours lack the fewest links among themselves."""
    linked = [set(others) for others in neighbours]

    def priority(node: int) -> tuple[float, float, int]:
        near = linked[node]
        fill = len(near) ** 2
        if len(near) <= MAX_WIDTH // 2:  # beyond that, the count is slow and hardly matters
            fill -= sum(len(near & linked[other]) + 1 for other in near)
        return fill, rng.random(), node

    current = {node: priority(node) for node in range(len(linked))}
    heap = sorted(current.values())
    scopes: dict[int, set[int]] = {}
    while heap:
        entry = heapq.heappop(heap)
        node = entry[-1]
        if current.get(node) != entry:
            continue
        if len(linked[node]) > MAX_WIDTH:
            return []
        del current[node]
        scopes[node] = linked[node]
        for other in scopes[node]:
            linked[other] |= scopes[node]
            linked[other] -= {node, other}
        for other in sorted(scopes[node]):
            current[other] = priority(other)
            heapq.heappush(heap, current[other])
    return _branch_by_branch(scopes)


def _branch_by_branch(scopes: dict[int, set[int]]) -> list[int]:
    """An equivalent order that ends each branch before the next, the largest branch first.

    Few factors then wait at any time, and a sweep in this order stays narrow.
    """
    rank = {node: index for index, node in enumerate(scopes)}
    children: dict[int, list[int]] = {node: [] for node in [*scopes, -1]}
    size: dict[int, int] = {}
    for node, scope in scopes.items():
        size[node] = 1 + sum(size[child] for child in children[node])
        children[min(scope, key=rank.__getitem__, default=-1)].append(node)
    backwards, stack = [], [-1]
    while stack:
        backwards.append(stack.pop())
        stack += sorted(children[backwards[-1]], key=size.__getitem__, reverse=True)
    return backwards[:0:-1]


def least_frontier(
    neighbours: list[list[int]], rng: random.Random, newest_first: bool
) -> list[int]:
    """Grow one region, always by the node that adds the fewest others to its frontier."""
    growth = [len(others) for others in neighbours]
    heap = sorted((growth[node], 1.0 + rng.random(), node) for node in range(len(growth)))
    reached: set[int] = set()
    order: dict[int, None] = {}
    while heap:
        node = heapq.heappop(heap)[-1]
        if node in order:
            continue
        order[node] = None
        age = len(order) / len(growth) * (-1 if newest_first else 1)
        for new in [other for other in (node, *neighbours[node]) if other not in reached]:
            reached.add(new)
            for other in new, *neighbours[new]:
                growth[other] -= 1
                heapq.heappush(heap, (growth[other], age + 1e-9 * rng.random(), other))
        if len(reached) - len(order) > MAX_WIDTH:
            return []
    return list(order)


@dataclass(frozen=True)
class Step:
    """Either sums one node's spin out of a factor, or multiplies two factors.

    A factor counts the states of the spins summed so far, by (v, k), for each setting of the
    spins in its scope. It is named by the index of the step that made it; step 0 makes the
    constant 1.
    """

    left: int = 0
    right: int = 0
    node: int | None = None
    couplings: dict[int, int] = field(default_factory=dict)
    """The node's edges to nodes that are summed later. This step adds them to k."""
    scope: dict[int, int] = field(default_factory=dict)
    """The result's scope: the nodes that its edges lead to, each with those edges' Σw²."""
    summed: int = 0
    """How many spins the result has summed."""
    inside: int = 0
    """Σw² over the edges between those spins."""


class TooWideError(Exception):
    """The order needs a factor with more spins than could ever be computed."""


def elimination_steps(neighbours: Neighbours, order: list[int], sweep: bool) -> list[Step]:
    """The last step gives the whole table.

    A sweep keeps a single factor, as a transfer matrix does. That can widen its scope, but it
    never multiplies two long polynomials.
    """
    if len(order) < len(neighbours):
        raise TooWideError
    rank = {node: index for index, node in enumerate(order)}
    steps = [Step()]
    waiting: dict[int, list[int]] = defaultdict(list)
    for index, node in enumerate(order):
        source = _multiply_all(steps, waiting.pop(index, []))
        later = {other: w for other, w in neighbours[node].items() if rank[other] > index}
        steps.append(_sum_out(steps, source, node, later))
        needed_at = min(map(rank.__getitem__, steps[-1].scope), default=len(order))
        waiting[index + 1 if sweep else needed_at].append(len(steps) - 1)
    _multiply_all(steps, waiting[len(order)])
    return steps


def _sum_out(steps: list[Step], source: int, node: int, couplings: dict[int, int]) -> Step:
    before = steps[source]
    scope = Counter(before.scope)
    scope.update({other: w * w for other, w in couplings.items()})
    inside = before.inside + scope.pop(node, 0)
    if len(scope) > MAX_WIDTH:
        raise TooWideError
    return Step(source, 0, node, couplings, scope, before.summed + 1, inside)


def _multiply_all(steps: list[Step], factors: list[int]) -> int:
    """Append the steps that multiply the factors, the smallest first, and name the product."""
    product, *others = sorted(factors, key=lambda factor: steps[factor].summed) or [0]
    for other in others:
        small, large = sorted((product, other), key=lambda factor: steps[factor].summed)
        a, b = steps[large], steps[small]
        scope = Counter(a.scope) + Counter(b.scope)
        steps.append(Step(large, small, None, {}, scope, a.summed + b.summed, a.inside + b.inside))
        product = len(steps) - 1
    return product
