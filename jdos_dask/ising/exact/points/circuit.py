"""An order of elimination as a tree of products and sums of tables, and its place in memory.

The tree depends only on which sites are linked, so one serves every point and every sample.
"""

import heapq
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain

import numpy as np
from scipy import sparse

from jdos_dask.ising.exact.orders import MAX_WIDTH, TooWideError
from jdos_dask.ising.exact.search import CostModel, Sliced
from jdos_dask.kernels import sum_product as columns
from jdos_dask.kernels.sum_product import Program

LANES = 4
ENTRY_BYTES = 32
"""Of one lane's `Thermal`."""

# Measured CPU-seconds for `Thermal` in all lanes: a term of a sum, a step and a slice.
TERM_SECONDS, _STEP_SECONDS, _SLICE_SECONDS = 4.5e-9, 2e-7, 3e-5
_CACHED_BYTES, _UNCACHED_SLOWDOWN = 2**22, 1.3
_MOST_VECTOR_BYTES = 2**27


class Tree(CostModel["Circuit"]):
    """Its leaves are tables of cells: the constant 1, then each site's, then each link's.

    Every other step multiplies two earlier ones, and may then sum over the states of one `node`.
    """

    def __init__(self, links: np.ndarray, n_states: int, order: np.ndarray) -> None:
        self.links, self.n_states, self.order = links, n_states, order
        n = len(order)
        self.rank = np.argsort(order)
        sizes = np.repeat([1, n_states, n_states**2], [1, n, len(links)])
        self.first_cells, self.n_cells = sizes.cumsum() - sizes, int(sizes.sum())
        scopes = [frozenset([site]) for site in self.rank.tolist()]
        scopes += map(frozenset, self.rank[links].tolist())
        buckets: list[list[tuple[int, int]]] = [[] for _ in range(n + 1)]
        for step, scope in enumerate(scopes):
            buckets[min(scope)].append((len(scope), step))
        for bucket in buckets[:n]:
            if len(bucket) == 1:  # an isolated site, whose sum needs a second factor
                bucket.append((0, len(scopes)))
                scopes.append(frozenset())
        self.n_leaves, products = len(scopes), []
        for site, bucket in enumerate(buckets):
            heapq.heapify(bucket)
            while len(bucket) > 1:  # the smallest first, unless the next makes less
                (_, right), (_, left) = heapq.heappop(bucket), heapq.heappop(bucket)
                scope, step = scopes[left] | scopes[right], len(scopes)
                if bucket and len(scopes[left] | scopes[bucket[0][1]]) < len(scope):
                    _, right = heapq.heapreplace(bucket, (len(scopes[right]), right))
                    scope = scopes[left] | scopes[right]
                if bucket or site == n:
                    heapq.heappush(bucket, (len(scope), step))
                    products.append((left, right, n))
                else:
                    scope -= {site}
                    buckets[min(scope, default=n)].append((len(scope), step))
                    products.append((left, right, site))
                    if len(scope) > MAX_WIDTH:
                        raise TooWideError
                scopes.append(scope)
        self.left, self.right, summed = np.array(products).T
        self.node = np.append(order, -1)[summed]
        ends = np.cumsum([0, *map(len, scopes)])
        members = order[np.fromiter(chain.from_iterable(scopes), int, ends[-1])]
        self.scopes = sparse.csr_array((np.ones(ends[-1]), members, ends), (len(scopes), n))

    def terms(self, fixed: tuple[int, ...]) -> np.ndarray:
        return np.where(np.isin(self.node, (-1, *fixed)), 1, self.n_states)

    def fixing(self, fixed: tuple[int, ...]) -> "Circuit":
        settings = float(self.n_states) ** self.widths(fixed)
        made = settings[self.n_leaves :]
        size = ENTRY_BYTES * (made + settings[self.left] + settings[self.right])
        slowdown = np.where(size > _CACHED_BYTES, _UNCACHED_SLOWDOWN, 1)
        terms = np.r_[LANES * settings[: self.n_leaves], made * self.terms(fixed) * slowdown]
        seconds = _STEP_SECONDS + _SLICE_SECONDS / len(terms) + TERM_SECONDS * terms
        return Circuit(self, fixed, seconds, int(size.max()))

    def lengths(self, tallies: np.ndarray | None) -> np.ndarray:
        """Of each step's polynomials, from the power that each cell stands for."""
        if tallies is None:
            return np.ones(self.scopes.shape[0], int)
        return 1 + self._added_up(np.maximum.reduceat(tallies, self.first_cells[1:]).tolist())

    def _added_up(self, values: list[int]) -> np.ndarray:
        """For each step, the sum of the values of the leaves below it."""
        values += [0] * (self.n_leaves - len(values))
        for left, right in zip(self.left.tolist(), self.right.tolist(), strict=True):
            values.append(values[left] + values[right])
        return np.array(values)

    @cached_property
    def postorder(self) -> tuple[np.ndarray, np.ndarray]:
        """The steps with each branch ended before the next, the larger first; and their depths."""
        sizes = self._added_up([1] * self.n_leaves).tolist()
        children = np.column_stack([self.left, self.right]).tolist()
        backwards, stack = [], [(len(sizes) - 1, 0)]
        while stack:
            backwards.append(stack.pop())
            step, depth = backwards[-1]
            if step >= self.n_leaves:
                a, b = children[step - self.n_leaves]
                first, second = (a, b) if sizes[a] >= sizes[b] else (b, a)
                stack += (first, depth + 1), (second, depth + 1)
        steps, depths = np.array(backwards[::-1]).T
        return steps, depths


@dataclass(frozen=True, eq=False)
class Circuit(Sliced):
    """A tree with some sites fixed. `bytes` are one lane's, and `seconds` those of all lanes."""

    tree: Tree
    fixed: tuple[int, ...]
    step_seconds: np.ndarray
    bytes: int
    is_anchored: bool = False
    """Whether the last fixed site stays in its first state, which stands for all by symmetry."""

    @property
    def slices(self) -> int:
        return self.tree.n_states ** (len(self.fixed) - self.is_anchored)

    @cached_property
    def anchored(self) -> "Circuit":
        return replace(self if self.fixed else self.tree.fix_another(self), is_anchored=True)

    @property
    def width(self) -> int:
        return int(self.tree.widths(()).max())

    @property
    def lanes(self) -> int:
        return LANES if self.bytes <= _MOST_VECTOR_BYTES else 1

    @cached_property
    def settings(self) -> np.ndarray:
        return float(self.tree.n_states) ** self.tree.widths(self.fixed)

    @cached_property
    def plain_program(self) -> tuple[Program, int]:
        return self.program(self.tree.lengths(None))

    def program(self, lengths: np.ndarray) -> tuple[Program, int]:
        """The kernels' steps, for polynomials of these lengths, and the entries that they need."""
        tree, q, n = self.tree, self.tree.n_states, len(self.tree.order)
        # A table's slowest digit is the site that is summed first.
        step, node = tree.scopes.nonzero()
        keys = np.sort((step * np.int64(n) + n - 1 - tree.rank[node])[~np.isin(node, self.fixed)])
        step, node = keys // n, tree.order[n - 1 - keys % n]
        starts = np.searchsorted(step, np.arange(len(lengths) + 1))
        own = np.append(q ** (np.arange(len(keys)) - starts[step]) * lengths[step], 0)

        def strides(factors: np.ndarray, nodes: np.ndarray) -> np.ndarray:
            wanted = factors * n + n - 1 - tree.rank[nodes]
            places = np.searchsorted(keys, wanted)
            return np.where((np.append(keys, -1)[places] == wanted) & (nodes >= 0), own[places], 0)

        steps, made = (
            np.zeros((len(lengths), columns.COLUMNS), np.int64),
            slice(tree.n_leaves, None),
        )
        steps[:, columns.DIGITS], steps[:, columns.WIDTH] = starts[:-1], np.diff(starts)
        steps[:, columns.SETTINGS], steps[:, columns.LENGTH] = q ** np.diff(starts), lengths
        places, entries = self._places(steps[:, columns.SETTINGS] * lengths)
        steps[:, columns.OUT] = places
        steps[made, columns.TERMS], steps[made, columns.NODE] = tree.terms(self.fixed), tree.node
        steps[made, columns.LEFT_LENGTH] = lengths[tree.left]
        digits = [node]
        for side, factors in enumerate((tree.left, tree.right)):
            steps[made, columns.LEFT + side] = places[factors]
            steps[made, columns.LEFT_STEP + side] = strides(factors, tree.node)
            digits.append(strides(factors[np.maximum(step - tree.n_leaves, 0)], node))
        self._describe_leaves(steps)
        steps = steps[tree.postorder[0]]
        shares = steps[:, columns.SETTINGS] * np.maximum(steps[:, columns.TERMS] - 1, 0)
        steps[:, columns.SHARES] = shares.cumsum() - shares
        return Program(steps, np.column_stack(digits), q), entries

    def _describe_leaves(self, steps: np.ndarray) -> None:
        """A link's table is symmetric, so a fixed end can always select the row."""
        q, n, (first, second) = self.tree.n_states, len(self.tree.order), self.tree.links.T
        sites, links = steps[:n], steps[n : n + len(first)]
        steps[: n + len(first), columns.LEFT] = self.tree.first_cells[1:]
        sites[:, columns.NODE], sites[:, columns.LEFT_STEP] = np.arange(n), 1
        links[:, columns.NODE], links[:, columns.LEFT_STEP] = first, q
        links[:, columns.RIGHT] = second
        links[:, columns.RIGHT_STEP] = np.where(np.isin(first, self.fixed), 1, q)

    def _places(self, sizes: np.ndarray) -> tuple[np.ndarray, int]:
        """Two stacks grow towards each other, and a result goes on the one that its factors are
        not on. So no room is wasted between tables."""
        tree, (steps, depths) = self.tree, self.tree.postorder
        freed = np.r_[np.zeros(tree.n_leaves, int), sizes[tree.left] + sizes[tree.right]][steps]
        added, is_upper = sizes[steps], depths % 2 == 1
        lower = np.cumsum(np.where(is_upper, -freed, added))
        upper = np.cumsum(np.where(is_upper, added, -freed))
        reserved = 1 + tree.n_states
        entries = reserved + int((lower + upper + freed).max())
        places = np.empty_like(sizes)
        places[steps] = np.where(is_upper, entries - upper, reserved + lower - added)
        return places, entries
