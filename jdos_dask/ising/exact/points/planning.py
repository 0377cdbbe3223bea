"""Finds a cheap circuit for a set of links, and remembers it: the samples of a study share one."""

import math
from collections.abc import Iterator
from functools import lru_cache
from itertools import chain, cycle

import numpy as np
from scipy.sparse.csgraph import reverse_cuthill_mckee

from jdos_dask.graphs.graph import symmetric_matrix
from jdos_dask.ising.exact.orders import TooWideError, candidate_orders, directed_orders
from jdos_dask.ising.exact.points.circuit import Circuit, Tree
from jdos_dask.ising.exact.search import cheapest

MOST_NODES_AND_LINKS = 200_000

_FEW_STATES, _FEWEST_ORDERS = 2**12, 3
_MOST_DIRECTED_NODES = 2048
_MOST_TRIALS, _TRIALS_SECONDS, _TRIAL_SECONDS_PER_PAIR = 128, 0.03, 4e-10
_ORDER_SECONDS, _ORDER_SECONDS_PER_ITEM = 3e-3, 1.5e-5
_MOST_SECONDS, _QUICK_SECONDS, _HOPELESS_SECONDS = 1.0, 1.0, 1e7
_SLICE_BYTES, _SLICE_SECONDS, _MOST_WASTE = 2**18, 0.25, 1.05


def circuit_for(n_nodes: int, links: np.ndarray, n_states: int) -> Circuit | None:
    """None if every order that was tried is too wide."""
    found = quick_circuit_for(n_nodes, links, n_states)
    if found and found.burden > _QUICK_SECONDS:
        return _searched(n_nodes, links.tobytes(), n_states, _HOPELESS_SECONDS)
    return found


def quick_circuit_for(n_nodes: int, links: np.ndarray, n_states: int) -> Circuit | None:
    """The same if that is cheap. Otherwise the search ends early, with a rough idea of the cost."""
    if n_nodes + len(links) > MOST_NODES_AND_LINKS:
        return None
    return _searched(n_nodes, links.tobytes(), n_states, _QUICK_SECONDS)


def stored_circuit(links: np.ndarray, n_states: int, order: np.ndarray, fixed: list) -> Circuit:
    return _rebuilt(links.tobytes(), n_states, order.astype(np.int64).tobytes(), tuple(fixed))


def sweep_width(n_nodes: int, links: np.ndarray) -> int:
    """The width of one banded order, which is quick to find on any graph."""
    matrix = symmetric_matrix(n_nodes, links, np.ones(len(links)))
    rank = np.argsort(reverse_cuthill_mckee(matrix, symmetric_mode=True))
    early, late = np.sort(rank[links], axis=1).T
    last = np.arange(n_nodes)
    np.maximum.at(last, early, late)
    return int((1 - np.bincount(last, minlength=n_nodes)).cumsum().max())


@lru_cache(maxsize=8)
def _rebuilt(links: bytes, n_states: int, order: bytes, fixed: tuple[int, ...]) -> Circuit:
    return Tree(_links(links), n_states, np.frombuffer(order, np.int64)).fixing(fixed)


@lru_cache(maxsize=8)
def _searched(n: int, key: bytes, n_states: int, hopeless: float) -> Circuit | None:
    links = _links(key)
    if n * math.log(n_states) <= math.log(_FEW_STATES):
        return Tree(links, n_states, np.arange(n)).fixing(())
    matrix, seen = symmetric_matrix(n, links, np.ones(len(links))), set()
    orders: Iterator[list[int]] = (order for order, _ in candidate_orders(matrix))
    charge, fewest = _ORDER_SECONDS + _ORDER_SECONDS_PER_ITEM * (n + len(links)), _FEWEST_ORDERS
    if n <= _MOST_DIRECTED_NODES:
        trial_seconds = _TRIAL_SECONDS_PER_PAIR * n * n
        trials = min(int(_TRIALS_SECONDS / trial_seconds), _MOST_TRIALS)
        directed = directed_orders(matrix, n_states, trials)
        orders = map(next, chain([directed, orders, orders], cycle([directed, directed, orders])))
        charge, fewest = charge + 2 * trials * trial_seconds, 1

    def price(order: list[int]) -> Circuit:
        if len(order) < n or tuple(order) in seen:
            raise TooWideError
        seen.add(tuple(order))
        tree = Tree(links, n_states, np.array(order))
        return tree.sliced(tree.fixing(()), _SLICE_BYTES, _SLICE_SECONDS, _MOST_WASTE)

    def is_enough(tried: int, burden: float) -> bool:
        if burden > hopeless:
            return tried >= _FEWEST_ORDERS
        return tried >= fewest and tried * charge > min(burden / 4, _MOST_SECONDS)

    return cheapest(orders, price, is_enough)


def _links(key: bytes) -> np.ndarray:
    return np.frombuffer(key, np.int64).reshape(-1, 2)
