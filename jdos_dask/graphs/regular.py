"""Random regular graphs with millions of edges, drawn in whole arrays."""

import numpy as np


def regular_edges(nodes: int, degree: int, seed: int) -> np.ndarray:
    """The configuration model, with its loops and repeated edges removed by random switches.

    A dense graph is drawn as the complement of a sparse one, so that most switches succeed.
    """
    if 2 * degree < nodes:
        return np.column_stack(np.divmod(_simple_pairs(nodes, degree, seed), nodes))
    is_edge = ~np.tri(nodes, dtype=bool)
    is_edge.flat[_simple_pairs(nodes, nodes - 1 - degree, seed)] = False
    return np.argwhere(is_edge)


def _simple_pairs(nodes: int, degree: int, seed: int) -> np.ndarray:
    """Each edge as one number, whose quotient by `nodes` is its smaller end."""

    def code(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return np.minimum(a, b) * nodes + np.maximum(a, b)

    # NumPy promises that RandomState, unlike Generator, draws the same numbers in every release.
    rng = np.random.RandomState(np.random.MT19937(np.random.SeedSequence(seed)))
    pairs = code(*rng.permutation(np.arange(nodes).repeat(degree)).reshape(2, -1))
    while True:
        pairs.sort()
        is_bad = np.r_[False, np.diff(pairs) == 0][: len(pairs)] | (pairs % (nodes + 1) == 0)
        if not len(bad := np.flatnonzero(is_bad)):
            return pairs
        # The last few get several partners each, as every pass costs a sort.
        bad = bad.repeat(np.clip(len(pairs) // len(bad) // 50, 1, 30))
        partners = rng.randint(len(pairs), size=len(bad))
        (a, b), ends = np.divmod(pairs[bad], nodes), np.array(np.divmod(pairs[partners], nodes))
        c, d = np.where(rng.randint(2, size=len(bad)), ends, ends[::-1])
        new = np.array([code(a, c), code(b, d)])
        is_taken = pairs[np.minimum(np.searchsorted(pairs, new), len(pairs) - 1)] == new
        works = np.flatnonzero(~is_taken.any(axis=0) & (a != c) & (b != d) & ~is_bad[partners])
        for used in bad, partners:
            works = works[np.unique(used[works], return_index=True)[1]]
        pairs[bad[works]], pairs[partners[works]] = new[:, works]
