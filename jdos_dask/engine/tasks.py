"""The tasks that workers run. They take a handle and indices, and meet only in the store."""

import socket
import time
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from jdos_dask.engine.method import Arrays, Estimate, Method, Segment
from jdos_dask.engine.schedule import ENDS_ROUND
from jdos_dask.errors import InputError, RunError
from jdos_dask.kernels import clock
from jdos_dask.store.files import Fence
from jdos_dask.store.memory import AnyStore
from jdos_dask.store.records import Index
from jdos_dask.store.store import Store
from jdos_dask.version import __version__


@dataclass(frozen=True, eq=False)
class MemoryHandle:
    """Gives a task its run, where both are in one process."""

    store: AnyStore
    method: Method

    def open(self) -> tuple[AnyStore, Method]:
        return self.store, self.method

    def guide(self, round: int) -> Arrays:
        return _read_guide(self, round)


@dataclass(frozen=True)
class PathHandle:
    """Lets a task in any process find its run. Nothing in a store names code to import."""

    path: str
    fence: Fence
    method_type: type[Method] = field(compare=False)
    attachment: Any = field(default=None, compare=False)
    version: str = field(default_factory=lambda: __version__)

    def open(self) -> tuple[AnyStore, Method]:
        return _store_and_method(self)

    def guide(self, round: int) -> Arrays:
        return _recent_guide(self, round)

    def __dask_tokenize__(self) -> str:
        return str(self.fence.folder)


Handle = MemoryHandle | PathHandle


class StoreUnseen(Exception):
    """A worker does not find the store as the driver has it, which a lagging NFS can cause too."""


def walk_segment(
    handle: Handle, number: int, generation: int, round: int, index: int
) -> dict[str, Any]:
    """Take walker `number` from its checkpoint `generation` to the next, and say what it cost."""
    began, in_kernels, flips = time.thread_time(), clock.totals.seconds, clock.totals.flips
    store, method = handle.open()
    schedule = method.schedule
    walker = schedule.walkers[number]
    seeds = np.random.SeedSequence(method.settings.seed, spawn_key=(*walker, round, index))
    rng = np.random.Generator(np.random.PCG64(seeds))
    segment = Segment(round, index, schedule.segments(round), schedule.segment_seconds(round), rng)
    guide = handle.guide(schedule.guiding_round(round))
    state = method.walk(walker, load_state(handle, number, generation) or None, guide, segment)
    generation += segment.count - index if state and state.get(ENDS_ROUND) else 1
    store.walkers.write((number, generation), {"walker": walker, "round": round}, state or {})
    return {
        "generation": generation,
        "cpu_seconds": time.thread_time() - began,
        "kernel_seconds": clock.totals.seconds - in_kernels,
        "flips": int(clock.totals.flips - flips),
    }


def load_method(handle: Handle) -> Method:
    return handle.open()[1]


def load_state(handle: Handle, number: int, generation: int) -> Arrays:
    return handle.open()[0].walkers.read((number, generation))[1] if generation else {}


def load_previous(handle: Handle, index: Index | None, round: int) -> Estimate | None:
    if index is None:
        return None
    header, arrays = handle.open()[0].estimates.read(index)
    summary = {name: value for name, value in header["summary"].items() if name != "round"}
    return Estimate(arrays=arrays, guide=handle.guide(round), **summary)


def save_estimate(handle: Handle, index: Index, round: int, estimate: Estimate) -> dict:
    """Returns the estimate's summary. It counts only once the driver enters it in the ledger."""
    store = handle.open()[0]
    summary = {
        "round": round,
        "rms_error": float(estimate.rms_error),
        "levels": int(estimate.levels),
        "doubts": list(estimate.doubts),
        "checks": {name: float(value) for name, value in estimate.checks.items()},
        "learning": bool(estimate.learning),
    }
    is_partial = index[0]
    if not is_partial:
        store.guides.write((round,), {"summary": summary}, estimate.guide)
    store.estimates.write(index, {"summary": summary}, estimate.arrays)
    return summary


@lru_cache(maxsize=32)
def _store_and_method(handle: PathHandle) -> tuple[Store, Method]:
    if handle.version != __version__:
        raise RunError(f"a worker has jdos-dask {__version__}, and the driver has {handle.version}")
    try:
        store = Store(handle.path)
    except (InputError, RunError) as error:
        raise StoreUnseen(socket.gethostname()) from error
    store.write_through(handle.fence)
    method = handle.method_type(store.graph, replace(store.settings, attachment=handle.attachment))
    # A threaded BLAS sums in an order that depends on the machine, and fights the other tasks.
    threadpool_limits(1)
    return store, method


def _read_guide(handle: Handle, round: int) -> Arrays:
    if round < 0:
        return {}
    guide = handle.open()[0].guides.read((round,))[1]
    for array in guide.values():
        array.flags.writeable = False
    return guide


_recent_guide = lru_cache(maxsize=3)(_read_guide)
