"""From a request to its result: it becomes a method, in a new store, an old one or none."""

import contextlib
import json
import logging
import secrets
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from jdos_dask.api.driving import carry_on, check_memory, run_unkept
from jdos_dask.cluster.where import Where
from jdos_dask.engine.budget import Budget
from jdos_dask.engine.interrupts import advice_on_interrupt
from jdos_dask.engine.method import Method, settings_to_store
from jdos_dask.errors import InputError, NoResult, check_keywords
from jdos_dask.graphs import Graph, summary
from jdos_dask.graphs.options import ReadOptions
from jdos_dask.grids import as_whole
from jdos_dask.notices import filtered, logger, notices_unless_refused
from jdos_dask.registry import method_class
from jdos_dask.results import read_dataset
from jdos_dask.store.memory import AnyStore, MemoryStore
from jdos_dask.store.store import Settings, Store, StorePath, is_vacant

_MAX_REPLICAS = 256
_CALIBRATED_REPLICAS = 6


@dataclass(frozen=True)
class Request:
    """What the user asked for. None means a default in a new store, and anything in an old one."""

    graph: Graph
    method: str
    seed: int | None = None
    replicas: int | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    attachment: Any = None
    also_accepts: Sequence[str] = ()
    """Other methods that an existing store may hold: what `auto` might have chosen."""
    inputs: Mapping[str, np.ndarray] = field(default_factory=dict)
    """Arrays for the method. An existing store must hold the same."""


def execute(
    request: Request | Callable[[], Request],
    store: StorePath | None,
    budget: Budget,
    where: Where,
    progress: bool = True,
) -> xr.Dataset:
    """Run a request in a new store, in its existing one, or without one.

    Given a function that makes the request, its notices are held back in case of a refusal.
    """
    with quiet_unless(progress):
        with notices_unless_refused():
            request = request() if callable(request) else request
            if store is None:
                method = new_method(request, where)
            else:
                opened = prepare(request, store, where)
        if store is None:
            with run_unkept([method], _save_one, budget, where, progress) as (held,):
                return result_of(held, method)
        return go_on(opened, budget, where, progress, request.attachment)


def go_on(
    store: Store, budget: Budget, where: Where, progress: bool, attachment: Any = None
) -> xr.Dataset:
    with advice_on_interrupt(store.name):
        published = carry_on([store], budget, where, progress, attachment)
    return published if published and published.attrs["levels"] else result_of(store)


def prepare(request: Request, path: StorePath, where: Where) -> Store:
    """Create the request's store, or open it if it is there. Refuses before writing anything."""
    if is_vacant(path):
        method = new_method(request, where)
        return Store.create(path, request.graph, settings_to_store(method))
    check_counts(request.seed, request.replicas)
    store = Store(path)
    if difference := _difference(request, store):
        raise InputError(f"{store.name} holds another run ({difference}): choose another store")
    logger.info("resuming %s", store.name)
    return store


def result_of(store: AnyStore, method: Method | None = None) -> xr.Dataset:
    result = read_dataset(store, method) if store.read_ledger().result else None
    if result is None or not (result.attrs["levels"] or result.attrs["converged"]):
        raise NoResult("the run stopped before its first result: give it more time")
    return result


def quiet_unless(progress: bool) -> contextlib.AbstractContextManager[None]:
    """Without `progress`, only warnings are printed."""
    return filtered(lambda notice: progress or notice.levelno >= logging.WARNING)


def check_reading(reading: Iterable[str], *own: str) -> None:
    """A keyword that is left over for `load_graph` may be a misspelling of the run's own."""
    shared = "store", "tolerance", "time", "workers", "cluster", "scheduler", "client", "progress"
    check_keywords(reading, [*vars(ReadOptions()), *shared, *own])


def announce(graph: Graph) -> Graph:
    """Say what was read, and what was merged or dropped on the way."""
    logger.info("%s", summary(graph))
    for notice in graph.notices:
        logger.warning("%s", notice)
    return graph


def new_method(request: Request, where: Where) -> Method:
    """The method for a new store, once it is known to take the request and to fit in memory."""
    check_counts(request.seed, request.replicas)
    method_type, given = method_class(request.method), _given_options(request)
    if unknown := given.keys() - method_type.defaults.keys():
        raise InputError(
            f"the method {request.method} does not take {' or '.join(sorted(unknown))}"
        )
    settings = Settings(
        request.method,
        secrets.randbits(32) if request.seed is None else int(request.seed),
        int(request.replicas or method_type.default_replicas),
        {**method_type.defaults, **given},
        request.attachment,
        request.inputs,
    )
    check_memory(method := method_type(request.graph, settings), where)
    if settings.replicas < min(_CALIBRATED_REPLICAS, method_type.default_replicas):
        logger.warning("fewer than %d replicas give only rough error bars", _CALIBRATED_REPLICAS)
    return method


def check_counts(seed: int | None, replicas: int | None) -> None:
    if seed is not None and not (isinstance(seed, Integral) and 0 <= seed < 2**63):
        raise InputError(f"the seed must be a whole number from 0 to 2^63 - 1, not {seed!r}")
    if replicas is not None:
        as_whole(replicas, "replicas", 2, _MAX_REPLICAS)


def _save_one(stores: Sequence[MemoryStore], path: Path) -> list[Store]:
    return [stores[0].save(path)]


def _given_options(request: Request) -> dict[str, Any]:
    given = {name: value for name, value in request.options.items() if value is not None}
    return {
        n: value.item() if isinstance(value, np.generic) else value for n, value in given.items()
    }


def _difference(request: Request, store: Store) -> str | None:
    held = store.settings
    counts_links = request.method.startswith("reliability")
    is_same = store.graph.hash == request.graph.hash
    if not is_same and (counts_links or not store.graph.has_energy_of(request.graph)):
        return f"its graph is {store.graph.name}, hash {store.graph.hash}"
    if held.method not in (request.method, *request.also_accepts):
        return f"its method is {held.method}, not {request.method}"
    asked = {"seed": request.seed, "replicas": request.replicas, **_given_options(request)}
    for name, value in json.loads(json.dumps(asked, default=int)).items():
        found = {**method_class(held.method).defaults, **held.chosen(), **held.options}.get(name)
        if value is not None and value != found:
            while isinstance(value, dict) and isinstance(found, dict):
                name = next((k for k in value | found if value.get(k) != found.get(k)), name)
                value, found = value.get(name), found.get(name)
            return f"{name} {found!s:.60}, not {value!s:.60}"
    for name in sorted({*held.inputs, *request.inputs}):
        if not np.array_equal(held.inputs.get(name, ()), request.inputs.get(name, ())):
            return f"its {name.replace('_', ' ')} differs"
    return None
