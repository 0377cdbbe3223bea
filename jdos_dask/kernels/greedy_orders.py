"""Many greedy orders of elimination, each of which sweeps across the graph in its own direction."""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from jdos_dask.kernels.jit import kernel

ONE_DEGREE = 1024
"""The bias that weighs as much as one neighbour."""

_NODES = 2**16  # a score ends in its node's number
_instruction: Any = intrinsic  # callers leave out the first argument, which mypy cannot see


@kernel
def best_order(linked: np.ndarray, biases: np.ndarray, base: float, to_beat: float) -> tuple:
    """For each row of `biases`, always eliminate the node whose bias plus degree is least.

    `linked` has the bits of each node's neighbours. An order costs Σ base**degree. Returns the
    cheapest one's row, cost and order, or the row -1 if none is below `to_beat`.
    """
    n, words = linked.shape
    order, best, winner = np.empty(n, np.int64), np.empty(n, np.int64), -1
    filled, degrees, scores = np.empty_like(linked), np.empty(n, np.int64), np.empty(n, np.int64)
    for trial in range(len(biases)):
        for node in range(n):
            degrees[node] = 0
            for word in range(words):
                filled[node, word] = linked[node, word]
                degrees[node] += _count(linked[node, word])
            scores[node] = (biases[trial, node] + degrees[node] * ONE_DEGREE) * _NODES + node
        cost = 0.0
        for place in range(n):
            least = 2**62
            for node in range(n):
                least = min(least, scores[node])
            node = order[place] = least & _NODES - 1
            scores[node] = 2**62
            cost += base ** degrees[node]
            if cost >= to_beat:
                break
            for word in range(words):
                rest = filled[node, word]
                while rest:
                    other = 64 * word + _count((rest & -rest) - 1)
                    rest &= rest - 1
                    degree = -2
                    for k in range(words):
                        filled[other, k] |= filled[node, k]
                        degree += _count(filled[other, k])
                    filled[other, other >> 6] ^= 1 << (other & 63)
                    filled[other, node >> 6] ^= 1 << (node & 63)
                    scores[other] += (degree - degrees[other]) * ONE_DEGREE * _NODES
                    degrees[other] = degree
        if cost < to_beat:
            winner, to_beat = trial, cost
            best = order.copy()
    return winner, to_beat, best


@_instruction
def _count(typing: Any, word: Any) -> Any:
    """The bits that are set."""
    return types.int64(types.int64), lambda _, builder, __, args: builder.ctpop(args[0])
