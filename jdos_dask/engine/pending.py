"""The tasks that are under way, and the threads of the caller's process that can do them."""

import contextlib
import itertools
import queue
import sys
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import dask.core
from dask.delayed import Delayed
from threadpoolctl import ThreadpoolController

from jdos_dask.engine.run import Run, Stitch, Task, Walk

_BEFORE_ALL = -2


@dataclass(eq=False)
class Pending:
    run: Run
    task: Task
    started: float = 0.0
    """When its latest copy was submitted."""
    copies: list[Any] = field(default_factory=list)
    """On a cluster, their futures."""
    avoided: frozenset[str] = frozenset()
    """The workers that its latest copy was kept from."""
    failures: int = 0
    outcome: Any = None
    """The task's result, or the exception that it raised."""


class PendingTasks(ABC):
    """All that the driver knows of where tasks run."""

    in_process = True
    """Whether the tasks run in threads of this process."""

    def __init__(self) -> None:
        self.tasks: set[Pending] = set()
        self._postponed: dict[Pending, float] = {}
        self._done: queue.SimpleQueue[Any] = queue.SimpleQueue()

    @abstractmethod
    def threads(self) -> int:
        """How many tasks can run at once now."""

    def tend(self) -> str | None:
        """Called often. Says what the workers wait for, or raises `RunError` if none will come."""
        return None

    def walking_seconds(self) -> float:
        """The nominal CPU-seconds of all the segments."""
        return sum(it.task.seconds for it in self.tasks if isinstance(it.task, Walk))

    def submit(self, batch: Sequence[Pending]) -> None:
        """Start a copy of each task. Of a task's copies, the first to end counts."""
        for priority, kind in (1, Stitch), (0, Walk):
            if some := [pending for pending in batch if isinstance(pending.task, kind)]:
                self._start(some, priority)
        for pending in batch:
            pending.started = time.monotonic()
            self.tasks.add(pending)
            self._postponed.pop(pending, None)

    def postpone(self, pending: Pending, seconds: float) -> None:
        self.tasks.add(pending)
        self._postponed[pending] = time.monotonic() + seconds

    def collect(self, timeout: float, least_left: int) -> list[Pending]:
        """Return the tasks that have ended, once only so many are left or the time is up."""
        self.submit([it for it, when in self._postponed.items() if when <= time.monotonic()])
        wanted, deadline = max(len(self.tasks) - least_left, 1), time.monotonic() + timeout
        news: list[Any] = []
        with contextlib.suppress(queue.Empty):
            while True:
                patience = deadline - time.monotonic() if len(news) < wanted else 0
                news.append(self._done.get(timeout=max(patience, 0)))
        return self._ended(news)

    def withdraw(self, pending: Pending) -> None:
        self.tasks.discard(pending)
        self._postponed.pop(pending, None)

    @abstractmethod
    def close(self) -> None:
        """Give up the tasks that are left, without waiting for them."""

    @abstractmethod
    def _start(self, batch: Sequence[Pending], priority: int) -> None:
        """As each one ends, put news of it in `_done`."""

    @abstractmethod
    def _ended(self, news: list[Any]) -> list[Pending]:
        """Withdraw the tasks that this news ends, and return them with their outcomes."""


class ThreadTasks(PendingTasks):
    """No cluster, no port and nothing pickled. Kernels release the GIL, so they run in parallel.

    They are daemons, unlike an executor's, so that Ctrl-C need not wait for a compilation. With no
    threads, the caller's own does each task as it is submitted.
    """

    def __init__(self, threads: int) -> None:
        super().__init__()
        self._most_threads, self._threads = threads, 0
        self._waiting: queue.PriorityQueue[tuple[int, int, Any]] = queue.PriorityQueue()
        self._turns = itertools.count()
        # A threaded BLAS sums in an order that depends on the machine.
        self._blas = _loaded_libraries(len(sys.modules)).limit(limits=1)

    def threads(self) -> int:
        return max(self._most_threads, 1)

    def close(self) -> None:
        for _ in range(self._threads):
            self._waiting.put((_BEFORE_ALL, next(self._turns), None))
        self._blas.restore_original_limits()

    def _start(self, batch: Sequence[Pending], priority: int) -> None:
        for pending in batch:
            job = pending, *pending.run.call_of(pending.task)[1:]
            if self._most_threads:
                self._waiting.put((-priority, next(self._turns), job))
            else:
                self._do(*job)
        while self._threads < min(len(self.tasks) + len(batch), self._most_threads):
            threading.Thread(target=self._work, name="jdos-worker", daemon=True).start()
            self._threads += 1

    def _work(self) -> None:
        while job := self._waiting.get()[-1]:
            self._do(*job)

    def _do(self, pending: Pending, function: Callable[..., Any], lazy: Sequence[Delayed]) -> None:
        try:
            outcome = call_here(function, lazy)
        except BaseException as error:
            outcome = error
        self._done.put((pending, outcome))

    def _ended(self, news: list[tuple[Pending, Any]]) -> list[Pending]:
        wanted = [(pending, outcome) for pending, outcome in news if pending in self.tasks]
        for pending, outcome in wanted:
            pending.outcome = outcome
            self.withdraw(pending)
        return [pending for pending, _ in wanted]


def call_here(function: Callable[..., Any], lazy: Sequence[Delayed]) -> Any:
    """With dask's plainest scheduler, which a user's progress bar does not see either."""
    return function(*(dask.core.get(dict(it.dask), [it.key])[0] for it in lazy))


@lru_cache(maxsize=1)
def _loaded_libraries(modules: int) -> ThreadpoolController:
    """The search takes milliseconds, so it is repeated only once more modules are imported."""
    return ThreadpoolController()
