"""Chooses the cheaper exact route for a graph, and says what it would cost."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from jdos_dask.graphs.graph import Graph
from jdos_dask.ising.exact.route import Elimination, Enumeration, Route
from jdos_dask.ising.exact.scheme import ExactTuning, best_scheme
from jdos_dask.ising.forecast import TARGETED_ADVICE
from jdos_dask.text import cpu_time

MAX_SECONDS = 24 * 3600
MAX_BYTES = 16 * 10**9
LIMITS = f"the limits are {MAX_SECONDS // 3600} CPU-hours and {MAX_BYTES // 10**9} GB"
DIVIDED_DIFFERENTLY = (
    "this store's exact calculation was divided up differently, probably by another version of "
    "jdos-dask: resume it with that version, or run it into a new store"
)

_BYTES_PER_LEVEL = 48  # the dense result, and the partial tables that add up to it
_NOT_WORTH_PLANNING_SECONDS = 0.02
_MAX_NODES_AND_EDGES_PLANNED = 50_000
_REMEMBERED_ROUTES = 8
_TODAY = ExactTuning()
_routes: dict[tuple[str, ExactTuning], Route] = {}


class ExactCost(NamedTuple):
    """The predicted CPU time and one worker's memory, each to within a factor of about three.

    Far past the limits, these are only the cost of the best route that was looked at.
    """

    route: str
    seconds: float
    bytes: int
    feasible: bool

    def __str__(self) -> str:
        return f"{cpu_time(self.seconds)} and {memory(self.bytes)} by {self.route}"


def exact_cost(graph: Graph) -> ExactCost:
    """What the exact table of a graph would cost. The same on every machine."""
    return cost_of(cheapest_route(graph))


def cost_of(route: Route) -> ExactCost:
    size = route.bytes + _table_bytes(route.graph)
    feasible = route.seconds <= MAX_SECONDS and size <= MAX_BYTES
    return ExactCost(route.name, route.seconds, size, feasible)


def refusal(graph: Graph) -> str:
    """Why a graph's exact table is out of reach, with the estimate."""
    if (size := _table_bytes(graph)) > MAX_BYTES:
        needs = f"{memory(size)} for its {graph.n_nodes + 1:,} x {graph.total_coupling + 1:,} table"
    else:
        needs = str(exact_cost(graph))
    return (
        f"an exact answer for {graph.name} would take {needs}, and {LIMITS}: try --method band. "
        f"{TARGETED_ADVICE}"
    )


def cheapest_route(graph: Graph, tuning: ExactTuning = _TODAY) -> Route:
    """Remembered by the graph's hash, since the search is slow and is asked for several times."""
    route = _routes.get((graph.hash, tuning))
    if route is None:
        if len(_routes) >= _REMEMBERED_ROUTES:
            _routes.clear()
        route = _routes[graph.hash, tuning] = _choose_route(graph, tuning)
    return route


def stored_route(graph: Graph, name: str, values: Mapping[str, Any]) -> Route:
    if name == Enumeration.name:
        return Enumeration(graph, **values)
    return Elimination.from_plan(graph, values)


def _choose_route(graph: Graph, tuning: ExactTuning) -> Route:
    enumeration = Enumeration(graph, tuning.slice_spins, tuning.state_seconds)
    too_large = graph.n_nodes + graph.n_edges > _MAX_NODES_AND_EDGES_PLANNED
    too_large |= _table_bytes(graph) > MAX_BYTES
    if too_large or enumeration.seconds < _NOT_WORTH_PLANNING_SECONDS:
        return enumeration
    scheme = best_scheme(graph, tuning, enumeration.seconds)
    return enumeration if scheme is None else Elimination.planned(graph, scheme, tuning)


def _table_bytes(graph: Graph) -> int:
    return _BYTES_PER_LEVEL * (graph.n_nodes + 1) * (graph.total_coupling + 1)


def memory(size: int) -> str:
    return f"{math.ceil(size / 1e6)} MB" if size < 1e9 else f"{size / 1e9:,.1f} GB"
