"""Takes runs to their goal: on the caller's threads while they are short, else on a cluster.

Where the tasks run and whether they are stored are separate choices, and neither changes a bit.
"""

import contextlib
import math
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import xarray as xr

from jdos_dask.cluster.allowance import fit_address_space, usable_cores
from jdos_dask.cluster.job_record import clear_leftovers, refuse_if_submitted
from jdos_dask.cluster.where import Where
from jdos_dask.engine.budget import Budget
from jdos_dask.engine.driver import Driver, explain_os_error
from jdos_dask.engine.interrupts import Scratch, orderly_interrupt
from jdos_dask.engine.memory import fits_in_memory, memory_left
from jdos_dask.engine.method import Method, settings_to_store
from jdos_dask.engine.pending import ThreadTasks
from jdos_dask.engine.progress import Display, Progress
from jdos_dask.engine.recovery import StoredRun
from jdos_dask.engine.run import Run
from jdos_dask.errors import InputError, RunError
from jdos_dask.notices import logger
from jdos_dask.registry import method_of
from jdos_dask.results import read_dataset
from jdos_dask.store.claim import claim
from jdos_dask.store.ledger import StopReason
from jdos_dask.store.memory import AnyStore, MemoryStore
from jdos_dask.store.publish import publish, unpublish
from jdos_dask.store.store import Store

# The nominal CPU-seconds up to which a call does without a cluster, with a store and without.
_SHORT_SECONDS, _SHORT_UNKEPT_SECONDS = 3.0, 10.0
_INSTANT_SECONDS = 1e-3  # less than it takes to hand a task to another thread
_SHORT_BYTES = 2**28
# Writing more stores takes longer than doing their short work again.
_MOST_SAVED_ON_INTERRUPT = 32
# How long publishing may go on after an interrupt, and past a time budget.
_SECONDS_AFTER_INTERRUPT = 4.0
_SECONDS_PAST_BUDGET, _SHARE_PAST_BUDGET = 16.0, 0.08


@contextlib.contextmanager
def run_unkept(
    methods: Sequence[Method],
    save: Callable[[Sequence[MemoryStore], Path], Sequence[Store]],
    budget: Budget,
    where: Where,
    progress: bool,
) -> Iterator[Sequence[AnyStore]]:
    """Drive new runs that nobody asked to keep, and give their stores to be read.

    They begin in memory. If they prove long or are interrupted, `save` puts them in a temporary
    folder.
    """
    stores = [MemoryStore(method.graph, settings_to_store(method)) for method in methods]
    runs = [Run(it, method, it.read_ledger()) for it, method in zip(stores, methods, strict=True)]
    with Scratch(where.is_local) as scratch:
        with contextlib.closing(Progress(progress)) as shown:
            try:
                with orderly_interrupt(budget.stop):
                    _drive_while_short(runs, _set_goals(runs, budget), budget, where, shown)
            except KeyboardInterrupt:
                if len(stores) <= _MOST_SAVED_ON_INTERRUPT:
                    save(stores, scratch.path())
                raise
            if not all(run.ledger.stop_reason for run in runs):
                saved = save(stores, scratch.path())
                with _claimed(saved, methods) as stored, orderly_interrupt(budget.stop):
                    _drive(stored, budget, where, shown)
                runs = list(stored)
        yield [run.store for run in runs]


def carry_on(
    stores: Sequence[Store],
    budget: Budget,
    where: Where,
    progress: bool | Display,
    attachment: Any = None,
) -> xr.Dataset | None:
    """Drive the stores together until each one's goal is met, and publish their results.

    Returns the last store's result, if that was published.
    """
    methods = [method_of(store, attachment) for store in stores]
    for store, method in zip(stores, methods, strict=True):
        refuse_if_submitted(store.jobs_path, store.name)
        check_memory(method, where)
    with _claimed(stores, methods) as runs, orderly_interrupt(budget.stop):
        try:
            with contextlib.closing(Progress(progress)) as shown:
                _drive(runs, budget, where, shown)
        except (Exception, KeyboardInterrupt) as error:
            _finish_after(error, runs)
            raise
        return _publish(runs, _deadline_to_publish(budget))


def check_memory(method: Method, where: Where) -> None:
    """Somebody else's workers are taken on trust."""
    needs = method.known_needs
    if where.is_local:
        fit_address_space(where.workers or usable_cores())
        if fits_in_memory(needs.bytes):
            return
        limit, holder = memory_left(), "this process may take"
    elif where.worker_memory is not None:
        limit, holder = where.worker_memory, "a worker job has"
    else:
        return
    if needs.bytes > limit:
        refusal = (
            f"{method.graph.name} needs about {needs.bytes / 1e9:,.2f} GB of memory with the "
            f"method {method.settings.method}, and {holder} {limit / 1e9:.2f} GB"
        )
        raise InputError(f"{refusal}. {needs.advice}" if needs.advice else refusal)


@contextlib.contextmanager
def _claimed(stores: Sequence[Store], methods: Sequence[Method]) -> Iterator[list[StoredRun]]:
    try:
        with claim(stores):
            for store in stores:
                clear_leftovers(store.jobs_path)
            yield [StoredRun(store, method) for store, method in zip(stores, methods, strict=True)]
    except OSError as error:
        raise explain_os_error(error, stores[0].name) from error


def _drive(runs: Sequence[StoredRun], budget: Budget, where: Where, shown: Progress) -> None:
    seconds = _set_goals(runs, budget)
    _drive_while_short(runs, seconds, budget, where, shown)
    if all(run.ledger.stop_reason for run in runs):
        return
    # `distributed` takes longer to import than a short run takes.
    from jdos_dask.cluster.pool import open_pool
    from jdos_dask.engine.on_cluster import ClusterTasks

    with open_pool(where, runs[0].store.jobs_path) as pool:
        shown.follow(runs, pool.dashboard())
        Driver(runs, ClusterTasks(pool), seconds, budget, shown.show).drive()


def _set_goals(runs: Sequence[Run], budget: Budget) -> float | None:
    """Returns the seconds that the runs have together. Those already at their goal end here."""
    for run in runs:
        budget.set_goal(run.ledger, run.method.default_tolerance)
    left = [run.ledger.seconds_left for run in runs if run.ledger.seconds_left is not None]
    for run in runs:
        if reason := run.end_reason(timed=bool(left)):
            run.end(reason)
        run.save()
    return max(left, default=None)


def _drive_while_short(
    runs: Sequence[Run], seconds: float | None, budget: Budget, where: Where, shown: Progress
) -> None:
    active = [run for run in runs if not run.ledger.stop_reason]
    if not active or not where.is_free or _too_long(active):
        return
    if sum(run.method.known_needs.bytes for run in active) < _SHORT_BYTES:
        shown.follow(runs)
        is_instant = all(
            run.schedule.rounds and run.planned_seconds < _INSTANT_SECONDS for run in active
        )
        pending = ThreadTasks(0 if is_instant else usable_cores())
        Driver(runs, pending, seconds, budget, shown.show, _too_long).drive()


def _too_long(runs: Sequence[Run]) -> bool:
    """By the work that is planned and not by a clock, which would count compiling too."""
    timed = [it.ledger for it in runs if it.schedule.rounds is None and it.ledger.tolerance is None]
    budgeted = usable_cores() * max((ledger.seconds_left or 0 for ledger in timed), default=0)
    is_stored = any(isinstance(run, StoredRun) for run in runs)
    most = _SHORT_SECONDS if is_stored else _SHORT_UNKEPT_SECONDS
    return max(budgeted, sum(run.planned_seconds for run in runs)) > most


def _deadline_to_publish(budget: Budget) -> float:
    if budget.stop.is_set():
        return time.monotonic() + _SECONDS_AFTER_INTERRUPT
    if budget.seconds is None or not budget.counts_waits:
        return math.inf
    past = max(_SECONDS_PAST_BUDGET, _SHARE_PAST_BUDGET * budget.seconds)
    return max(budget.started + budget.seconds + past, time.monotonic() + _SECONDS_AFTER_INTERRUPT)


def _publish(runs: Sequence[StoredRun], deadline: float) -> xr.Dataset | None:
    """A result that there is no time for is left to the next driver, but none is left outdated."""
    result, postponed = None, False
    for run in runs:
        store, result = run.store, None
        if has_time := time.monotonic() + run.publish_seconds <= deadline:
            run.scrub()
            run.save()
        if has_time and run.ledger.result is not None:
            publish(store.path, result := read_dataset(store, run.method), store.fence)
        elif has_time or run.ledger.result != run.result_at_start:
            unpublish(store.path, store.fence)
        postponed |= not has_time and run.ledger.result is not None
    if postponed:
        logger.info("no time to publish for xarray.open_zarr; jdos and open_result read it all")
    return result


def _finish_after(error: BaseException, runs: Sequence[StoredRun]) -> None:
    held = [run for run in runs if run.store.fence.folder.exists()]
    with contextlib.suppress(OSError, RunError, MemoryError):
        for run in held:
            if run.ledger.stop_reason is None and isinstance(error, KeyboardInterrupt):
                run.ledger.stop_reason = StopReason.INTERRUPTED
            elif run.ledger.stop_reason is None:
                run.ledger.failure = str(error)
            run.save()
        _publish(held, time.monotonic() + _SECONDS_AFTER_INTERRUPT)
