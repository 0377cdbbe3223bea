"""From the options of `estimate` to a request: the one place that chooses an Ising method."""

import math
from collections.abc import Mapping
from typing import Any

from jdos_dask.api.choice import Choice, choose_for_points, choose_for_table, with_field
from jdos_dask.api.region import TARGETED_OPTIONS, given_region, read_states
from jdos_dask.api.runs import Request, announce, check_reading
from jdos_dask.engine.budget import Budget
from jdos_dask.errors import InputError
from jdos_dask.graphs import Graph, load_model
from jdos_dask.ising.exact.cost import exact_cost
from jdos_dask.ising.forecast import LONG_SECONDS, TARGETED_ADVICE, forecast, require_table
from jdos_dask.ising.table import IsingMethod
from jdos_dask.notices import logger
from jdos_dask.registry import ising_methods, method_class
from jdos_dask.text import cpu_time

_TABLE_OPTIONS = ("windows", "overlap", "schedule", "final_ln_f")
RUN_OPTIONS = (
    "method",
    "seed",
    "replicas",
    *_TABLE_OPTIONS,
    *TARGETED_OPTIONS,
    "chemical_potential",
)


def load_for_run(source: Any, options: Mapping[str, Any]) -> tuple[Graph, dict[str, Any]]:
    """The graph, and the options that are left for `ising_request`."""
    reading = dict(options)
    own = {name: reading.pop(name) for name in RUN_OPTIONS if name in options}
    check_reading(reading, *RUN_OPTIONS, "rewirings", "samples")
    graph = load_model(source, **reading)
    return graph, own | read_states(source, own, reading)


def estimate_request(source: Any, budget: Budget, **options: Any) -> Request:
    graph, own = load_for_run(source, options)
    return ising_request(announce(graph), budget, **own)


def ising_request(
    graph: Graph,
    budget: Budget | None,
    method: str = "auto",
    seed: int | None = None,
    replicas: int | None = None,
    **options: Any,
) -> Request:
    """Without a budget the request is for a store that exists, so `auto` need not choose."""
    given = {name: value for name, value in with_field(graph, options).items() if value is not None}
    if method != "auto" and method not in ising_methods():
        raise InputError(f"unknown method {method!r}: choose auto, {', '.join(ising_methods())}")
    others: tuple[str, ...] = ()
    has_points = bool(given_region(given, is_needed=method == "targeted"))
    if method in ("auto", "exact") and not has_points:
        require_table(graph, "add --temperature, as in --temperature 1:4:31")
    if method == "auto" and has_points:
        others = "targeted", "exact-at"
        method = _chosen(choose_for_points(graph, given, budget)) if budget else "exact"
    elif method == "auto":
        others, method = ("band", "exact"), "band"
        if budget and not given.get("windows"):
            method = _chosen(choose_for_table(graph, budget))
    if method == "exact" and has_points:
        method = "exact-at"
    own, inputs = (method_type := method_class(method)).accept(graph, given)
    if budget is not None and issubclass(method_type, IsingMethod):
        _warn_of_long_run(graph, method, budget)
    return Request(graph, method, seed, replicas, own, also_accepts=others, inputs=inputs)


def _chosen(choice: Choice) -> str:
    logger.info("auto chose %s", choice)
    return choice.method


def _warn_of_long_run(graph: Graph, method: str, budget: Budget) -> None:
    if method == "exact":
        cost = exact_cost(graph)
        if cost.feasible and cost.seconds > 2 * (budget.seconds or math.inf):
            logger.warning(
                "an exact count takes about %.0f CPU-seconds, and has no result until it ends",
                cost.seconds,
            )
    elif method != "mean-field" and (seconds := forecast(graph).seconds) > LONG_SECONDS:
        logger.warning("the whole table takes %s or more. %s", cpu_time(seconds), TARGETED_ADVICE)
