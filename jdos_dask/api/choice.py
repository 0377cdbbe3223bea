"""What `auto` chooses, and why. `jdos info` asks too, so imports stay light."""

import math
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any, NamedTuple

from jdos_dask.engine.budget import Budget
from jdos_dask.engine.memory import fits_in_memory
from jdos_dask.errors import InputError
from jdos_dask.graphs import Graph
from jdos_dask.grids import as_grid
from jdos_dask.ising.exact.cost import exact_cost
from jdos_dask.ising.forecast import forecast
from jdos_dask.registry import method_class
from jdos_dask.text import cpu_time

_ALWAYS_EXACT_TABLE_SECONDS, _ALWAYS_EXACT_POINTS_SECONDS = 15.0, 5.0
_MOST_GAIN_OF_SEARCH = 4
_CURVE_TEMPERATURES = 100


class Choice(NamedTuple):
    method: str
    reason: str

    def __str__(self) -> str:
        return f"{self.method}: {self.reason}"


def with_field(graph: Graph, options: Mapping[str, Any]) -> dict[str, Any]:
    """With `field` for `chemical_potential`: -μ Σ x is -(μ/2) Σ s, apart from a constant."""
    if (potential := (options := dict(options)).pop("chemical_potential", None)) is None:
        return options
    if graph.origin.spins != "01":
        raise InputError("--chemical-potential is for a lattice gas, whose model has --spins 01")
    if options.get("field") is not None:
        raise InputError("give --chemical-potential or --field, which is half of it, but not both")
    fields = as_grid(potential, "chemical_potential") / 2
    return options | {"field": ",".join(map(repr, fields.tolist()))}  # text is always a scan


def choose_for_table(graph: Graph, budget: Budget) -> Choice:
    cost = exact_cost(graph)
    if not cost.feasible or not fits_in_memory(2 * cost.bytes):
        return Choice("band", "an exact count is out of reach")
    sampling = lambda: forecast(graph).seconds * _effort("band", budget)  # noqa: E731
    is_exact = _is_worthwhile(cost.seconds, _ALWAYS_EXACT_TABLE_SECONDS, sampling, budget)
    reason = f"an exact count takes {cpu_time(cost.seconds)} by {cost.route}"
    return Choice("exact" if is_exact else "band", reason)


def choose_for_points(
    graph: Graph, asked: Mapping[str, Any], budget: Budget, counts_abs: bool = True
) -> Choice:
    """The exact method's price includes ⟨|m|⟩, which it leaves until somebody reads it."""
    from jdos_dask.ising.exact.points.planning import quick_circuit_for
    from jdos_dask.ising.exact.points.work import LONG_SECONDS, Work

    options, inputs = method_class("exact-at").accept(graph, asked)
    if "start" in inputs:
        return Choice("targeted", "only a sampler has a use for a starting state")

    @cache
    def sampling() -> float:
        from jdos_dask.ising.targeted.forecast import forecast

        try:
            method_class("targeted").accept(graph, asked)
        except InputError:
            return math.inf
        return forecast(graph, options).seconds * _effort("targeted", budget)

    def is_worthwhile(seconds: float) -> bool:
        return _is_worthwhile(seconds, _ALWAYS_EXACT_POINTS_SECONDS, sampling, budget)

    # A large graph is spared the search for an order, and a wide one most of it.
    rough = Work(graph, options, inputs, quick_circuit_for)
    if not rough.is_too_large and counts_abs and not is_worthwhile(rough.least_seconds_with_abs):
        return Choice("targeted", "on so many nodes an exact ⟨|m|⟩ takes longer than sampling")
    if rough.solver.circuit is None:
        return Choice("targeted", "an exact answer is out of reach")
    if not is_worthwhile(rough.seconds / _MOST_GAIN_OF_SEARCH):
        return Choice("targeted", "an exact answer takes far longer than sampling")
    work = Work(graph, options, inputs)
    if not work.is_in_reach or not fits_in_memory(work.bytes):
        return Choice("targeted", "an exact answer is out of reach")
    later = work.abs_seconds if counts_abs else 0
    reason = f"an exact answer takes {cpu_time(work.seconds)} by {work.route}"
    if later > max(work.seconds, 2):
        reason += f", and {cpu_time(later)} more if ⟨|m|⟩ is read"
    # A sampled result gives a smooth curve between the grid's points for nothing.
    if later > LONG_SECONDS and 1 < len(work.region.betas) < _CURVE_TEMPERATURES:
        later *= _CURVE_TEMPERATURES / len(work.region.betas)
        reason += f", or {cpu_time(later)} along a curve"
    return Choice("exact" if is_worthwhile(work.seconds + later) else "targeted", reason)


def _effort(sampler: str, budget: Budget) -> float:
    """The work that the tolerance takes, beside the default's."""
    default = method_class(sampler).default_tolerance
    finer = default / (budget.tolerance or default)
    return finer * finer


def _is_worthwhile(
    seconds: float, always: float, sampling: Callable[[], float], budget: Budget
) -> bool:
    """If quicker than sampling, and well within any time budget: half a sum is worth nothing."""
    if seconds > (budget.seconds or math.inf) / 2:
        return False
    if seconds <= always or (budget.tolerance is None and budget.seconds):
        return True
    return seconds <= sampling()
