"""One run's state in the driver: which tasks can start, and what their results change."""

import contextlib
import heapq
import math
import operator
import uuid
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

from jdos_dask.engine import tasks
from jdos_dask.engine.method import Method, States
from jdos_dask.engine.schedule import Schedule
from jdos_dask.engine.verdict import has_converged, has_stalled
from jdos_dask.store.ledger import Ledger, StopReason
from jdos_dask.store.memory import AnyStore, MemoryShelf
from jdos_dask.store.records import DamagedRecord, Index, Shelf
from jdos_dask.version import __version__

_NEARLY = 1.5  # about the most by which one round cuts the error


@dataclass(frozen=True)
class Walk:
    number: int
    generation: int
    seconds: float
    """Nominal CPU-seconds."""


@dataclass(frozen=True)
class Stitch:
    index: Index
    round: int
    generations: tuple[int, ...]


Task = Walk | Stitch


class Run:
    """Decisions here rest on stitched rounds alone, never on timing, so runs are reproducible.

    This one starts afresh, in memory. `recovery.StoredRun` goes on from what is on disk.
    """

    publish_seconds = 0.0

    def __init__(self, store: AnyStore, method: Method, ledger: Ledger) -> None:
        self.store, self.method, self.ledger = store, method, ledger
        self.handle: tasks.Handle = tasks.MemoryHandle(store, method)
        self.stitching = False
        self.schedule = method.schedule
        self._checkpoints = Checkpoints(store.walkers, self.schedule)
        self._walking: set[int] = set()
        self._queue_walkers()

    @property
    def latest(self) -> dict[str, Any] | None:
        """The summary of the last stitched round."""
        return self.ledger.history[-1] if self.ledger.history else None

    @property
    def busy(self) -> bool:
        return self.stitching or bool(self._walking)

    @property
    def can_walk(self) -> bool:
        """Whether any walker is under way, or could be without waiting for a stitch."""
        return bool(self._ready or self._walking)

    @property
    def share_done(self) -> float | None:
        """The share that is saved of a calculation, or of an open-ended round."""
        if self.schedule.rounds is None and not self.schedule.open_ended:
            return None
        first = 0 if self.schedule.rounds else self.ledger.rounds
        start, end = (
            sum(self.schedule.generations_after(rounds))
            for rounds in (first, self.schedule.rounds or first + 1)
        )
        return (sum(self._checkpoints.generations) - start) / max(end - start, 1)

    @property
    def planned_seconds(self) -> float:
        """The nominal CPU-seconds of all the rounds up to the end of the one under way."""
        return sum(map(self.schedule.work, range(self.schedule.rounds or self.ledger.rounds + 1)))

    def end_reason(self, timed: bool) -> StopReason | None:
        """Why the run needs no more rounds, if that is so."""
        method, rounds, tolerance = self.method, self.ledger.rounds, self.ledger.tolerance
        if self._is_mending:
            return None
        if self.schedule.rounds is not None:
            return StopReason.COMPLETE if rounds >= self.schedule.rounds else None
        if tolerance is None:
            return None
        if has_converged(self.latest, tolerance):
            return StopReason.TOLERANCE
        growth = max(
            self.schedule.work(rounds + 1) / self.schedule.work(rounds), method.tuning.round_growth
        )
        stalled = not timed and has_stalled(self.ledger.history, tolerance, growth)
        return StopReason.STALLED if stalled else None

    def end(self, reason: StopReason) -> None:
        """Make the last whole round the result, as it is in a run that was never interrupted.

        What a time budget stitched beyond that round stays, if it meets the tolerance too.
        """
        self.ledger.stop_reason = reason
        if self.ledger.result and self.ledger.result[0]:
            with contextlib.suppress(DamagedRecord):
                header, _ = self.store.estimates.read(tuple(self.ledger.result))
                if has_converged(header["summary"], self.ledger.tolerance or 0):
                    return
        self.ledger.result = list(self._index_after(self.ledger.rounds) or ()) or None

    def next_walks(self, thrifty: bool = False) -> Iterator[Walk]:
        """Hand out the segments that can start, the oldest first.

        If `thrifty`, none runs ahead of a stitch that may well end the run.
        """
        error = self.latest["rms_error"] if self.latest else 0
        may_end = thrifty and error <= _NEARLY * (self.ledger.tolerance or 0)
        last = self.ledger.rounds - self._is_mending if may_end or self._is_mending else math.inf
        while self._ready and self._ready[0][0] <= last:
            round, _, number = heapq.heappop(self._ready)
            self._walking.add(number)
            generation = self._checkpoints.generations[number]
            yield Walk(number, generation, self.schedule.segment_seconds(round))

    def next_stitch(self) -> Stitch | None:
        """The stitch of the next round, once every walker has completed that round."""
        ends = self.schedule.generations_after(self.ledger.rounds + 1)
        if self.stitching or any(map(operator.lt, self._checkpoints.generations, ends)):
            return None
        self.stitching = True
        return Stitch((0, sum(ends)), self.ledger.rounds, tuple(ends))

    def closing_stitch(self) -> Stitch | None:
        """A stitch of all the work since the last round. It steers nothing that comes later."""
        generations, rounds = self._checkpoints.generations, self.ledger.rounds
        index = (1, sum(generations))
        is_whole = generations == self.schedule.generations_after(rounds + 1)
        if self.schedule.rounds is not None or is_whole:
            return self.next_stitch()
        stitched = sum(self.schedule.generations_after(rounds))
        if index[1] <= stitched or list(index) == self.ledger.result:
            return None
        self.stitching = True
        return Stitch(index, rounds, tuple(generations))

    def call_of(self, task: Task) -> tuple[tuple, Callable[..., Any], tuple]:
        """A task's dask key, its function and its lazy arguments.

        The key is new each time, because dask answers a live key with its old result.
        """
        method, handle, token = self.method, self.handle, uuid.uuid4().hex[:12]
        if isinstance(task, Walk):
            place = self.schedule.next_segment(task.number, task.generation)
            key = (
                f"{method.settings.method}-walker",
                *self.schedule.walkers[task.number],
                *place,
                token,
            )
            return (
                key,
                partial(tasks.walk_segment, handle, task.number, task.generation, *place),
                (),
            )
        readers = {
            self.schedule.walkers[number]: partial(tasks.load_state, handle, number, generation)
            for number, generation in enumerate(task.generations)
            if generation
        }
        load = partial(tasks.load_previous, handle, self._index_after(task.round), task.round - 1)
        states = States(readers, partial(tasks.load_method, handle))
        estimate = method.stitch(states, states.task("load-previous", load), task.round)
        save = partial(tasks.save_estimate, handle, task.index, task.round)
        return ("save-estimate", token), save, (estimate,)

    def walked(self, walk: Walk, cost: dict[str, Any]) -> None:
        self._walking.remove(walk.number)
        if self._checkpoints.generations[walk.number] == walk.generation:  # else rewound meanwhile
            self._checkpoints.advance(walk.number, cost["generation"])
        self.ledger.cpu_seconds += cost["cpu_seconds"]
        self.ledger.kernel_seconds += cost["kernel_seconds"]
        self.ledger.flips += cost["flips"]
        self._queue(walk.number)

    def stitched(self, stitch: Stitch, summary: dict[str, Any]) -> None:
        self.stitching = False
        if stitch.round != self.ledger.rounds:  # the run has fallen back meanwhile
            return
        is_partial = stitch.index[0]
        if not is_partial:
            self.ledger.rounds += 1
            self.ledger.history.append(summary | {"cpu_seconds": self.ledger.cpu_seconds})
        # A method that has just dropped its early tallies can know less than a round before.
        if not is_partial or self.latest is None or summary["levels"] >= self.latest["levels"]:
            self.ledger.result = list(stitch.index)
        if self.ledger.versions[-1:] != [__version__]:
            self.ledger.versions.append(__version__)
        self.save()
        self._sweep()
        self._queue_walkers()

    def take_back(self, task: Task) -> None:
        """Make ready to hand a task out again."""
        if isinstance(task, Walk):
            self._walking.remove(task.number)
        else:
            self.stitching = False
        self._queue_walkers()

    def save(self) -> None:
        self.ledger.generations = list(self._checkpoints.generations)
        self.store.write_ledger(self.ledger)

    @property
    def _is_mending(self) -> bool:
        """An open-ended run's result lies in its checkpoints, so it must walk lost ones again."""
        if not self.schedule.open_ended:
            return False
        ends = self.schedule.generations_after(self.ledger.rounds)
        return any(map(operator.lt, self._checkpoints.generations, ends))

    def _index_after(self, rounds: int) -> Index | None:
        """The index of the estimate that so many whole rounds give."""
        return (0, sum(self.schedule.generations_after(rounds))) if rounds > 0 else None

    def _queue(self, number: int) -> None:
        round, index = self.schedule.next_segment(number, self._checkpoints.generations[number])
        is_over = self.schedule.rounds is not None and round >= self.schedule.rounds
        if not is_over and self.schedule.guiding_round(round) < self.ledger.rounds:
            heapq.heappush(self._ready, (round, index, number))

    def _queue_walkers(self) -> None:
        self._ready: list[tuple[int, int, int]] = []
        for number in set(range(self.schedule.walkers_in(self.ledger.rounds + 1))) - self._walking:
            self._queue(number)

    def _sweep(self) -> None:
        """The estimate before the last stays, so that a copy made during a stitch has one."""
        rounds = self.ledger.rounds
        self._checkpoints.sweep(rounds)
        kept = {self._index_after(rounds), self._index_after(rounds - 1)}
        for index in self.store.estimates.indices() - kept - {tuple(self.ledger.result or ())}:
            self.store.estimates.delete(index)


class Checkpoints:
    """Keeps each walker's newest checkpoint, and its round ends back to the last stitched one.

    Only the driver deletes. A late duplicate of a task can at worst put back an old generation
    with its old content, and that is swept away again.
    """

    def __init__(self, shelf: Shelf | MemoryShelf, schedule: Schedule) -> None:
        self._shelf, self._schedule = shelf, schedule
        self._kept: list[set[int]] = [set() for _ in schedule.walkers]
        self.generations = [0] * len(schedule.walkers)

    def survey(self, recorded: list[int]) -> list[DamagedRecord]:
        """Find the sound checkpoints, and list the damaged and the `recorded` that are gone."""
        damage, shelf = [], self._shelf
        present = {index for index in shelf.indices() if index[0] < len(self._kept)}
        for number, generation in sorted(present):
            try:
                shelf.scrub((number, generation))
            except DamagedRecord as fault:
                damage.append(fault)
                shelf.delete((number, generation))
            else:
                self._kept[number].add(generation)
        self.generations = [max(kept, default=0) for kept in self._kept]
        for index in enumerate(recorded):
            if index[1] > self.generations[index[0]] and index not in present:
                damage.append(DamagedRecord("walkers", index, "is missing"))
        return damage

    def holds(self, number: int, generation: int) -> bool:
        return generation in self._kept[number]

    def advance(self, number: int, generation: int) -> None:
        """Note that a walker has saved its next generation."""
        last = self.generations[number]
        self.generations[number] = generation
        self._kept[number].add(generation)
        if not self._schedule.ends_round(number, last):
            self._drop(number, last)

    def rewind(self, number: int, lost: int) -> None:
        """Fall back to before a lost generation. Walking again gives the same bits."""
        for generation in [kept for kept in self._kept[number] if kept >= lost]:
            self._drop(number, generation)
        self.generations[number] = max(self._kept[number], default=0)

    def lacking(self, rounds: int) -> list[tuple[int, int]]:
        """The checkpoints that end so many rounds, where walkers have passed and lost them."""
        return [
            (number, end)
            for number, end in enumerate(self._schedule.generations_after(rounds))
            if self.generations[number] > end > 0 and end not in self._kept[number]
        ]

    def require(self, rounds: int) -> None:
        for index in self.lacking(rounds):
            self.rewind(*index)

    def sweep(self, stitched_rounds: int) -> None:
        oldest = self._schedule.generations_after(stitched_rounds)
        for number, generation in self._shelf.indices():
            if number >= len(self._kept) or generation >= self.generations[number]:
                continue
            if generation < oldest[number] or not self._schedule.ends_round(number, generation):
                self._drop(number, generation)

    def _drop(self, number: int, generation: int) -> None:
        self._kept[number].discard(generation)
        self._shelf.delete((number, generation))
