"""What a method must provide to run on the shared task graph, store and verdict.

A run is a sequence of rounds. In a round every walker takes one or more short segments, each a
dask task that continues from the walker's checkpoint. A stitch then turns all the checkpoints into
an `Estimate`, whose guide steers later rounds.

`walk` and `stitch` must be pure functions of their arguments: no clock, no global random state,
no threaded BLAS. That makes results reproducible to the bit, duplicate tasks harmless, and
damaged checkpoints recomputable.
"""

import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields, replace
from functools import cached_property, partial
from typing import Any, ClassVar, Generic, NamedTuple, Self, TypeVar

import numpy as np
import xarray as xr
from dask.delayed import Delayed

from jdos_dask.engine.schedule import Schedule as Schedule
from jdos_dask.engine.schedule import Walker as Walker
from jdos_dask.engine.tuning import Tuning as Tuning
from jdos_dask.graphs.graph import Graph
from jdos_dask.store.store import Arrays as Arrays
from jdos_dask.store.store import Plan as Plan
from jdos_dask.store.store import Settings as Settings

State = TypeVar("State", bound=Mapping[str, Any])
"""A walker's checkpoint: a `TypedDict` of arrays."""
Summary = Mapping[str, Any]
"""An estimate's `rms_error`, `levels`, `doubts` and `checks`."""

MOST_WINDOWS = 256


@dataclass(frozen=True)
class Stored:
    """A dataclass of arrays, which an estimate holds by their names."""

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> Self:
        return cls(*(arrays[field.name] for field in fields(cls)))

    def arrays(self) -> Arrays:
        return {field.name: getattr(self, field.name) for field in fields(self)}


class States(Generic[State]):
    """The checkpoints that a stitch joins, and its tasks. Iterating gives the walkers."""

    def __init__(self, readers: Mapping[Walker, Callable[[], State]], reopen: Callable) -> None:
        self._readers, self._reopen, self._token = readers, reopen, uuid.uuid4().hex
        self._graph: dict[tuple, tuple] = {}

    def __iter__(self) -> Iterator[Walker]:
        return iter(self._readers)

    def task(self, name: str, function: Callable, *inputs: Delayed | list[Delayed]) -> Delayed:
        """A function of earlier tasks. `dask.delayed` would take a millisecond to make each."""
        key = f"{name}-{self._token}", len(self._graph)
        keys = ([it.key for it in x] if isinstance(x, list) else x.key for x in inputs)
        self._graph[key] = function, *keys
        return Delayed(key, self._graph)

    def reduced(
        self, name: str, walkers: Sequence[Walker], reduce: Callable, *more: Delayed
    ) -> Delayed:
        """Reads and reduces some states in one task, as a task costs more than a small read.

        `reduce` gets them one by one, so that they need not all be in memory, and then `more`.
        """
        readers = [self._readers[walker] for walker in walkers]
        return self.task(name, partial(_reduce_states, reduce, readers), *more)

    def on_worker(self, bound: Callable, *arguments: Any) -> Callable:
        """Like `partial` of a method's function, but the worker takes the method from the store.

        A graph or a plan that travelled with the tasks would hold the scheduler up.
        """
        return partial(_call_on_worker, self._reopen, bound.__name__, *arguments)


def _reduce_states(reduce: Callable, readers: Sequence[Callable[[], Any]], *more: Any) -> Any:
    return reduce((read() for read in readers), *more)


def _call_on_worker(reopen: Callable, name: str, *arguments: Any) -> Any:
    return getattr(reopen(), name)(*arguments)


@dataclass(frozen=True)
class Segment:
    """One task's worth of walking."""

    round: int
    index: int
    count: int
    """The number of segments in its round."""
    seconds: float
    """Nominal CPU-seconds, which a method turns into a number of steps with fixed constants."""
    rng: np.random.Generator
    """Seeded from the run's seed, the walker, the round and the index."""


@dataclass(frozen=True)
class Estimate:
    """What a stitch returns."""

    arrays: Arrays
    """The result in a compact form, which `Method.dataset` expands."""
    rms_error: float
    """What the tolerance is compared with; `inf` while there is none, NaN if there never is."""
    levels: int
    doubts: Sequence[str] = ()
    """Plain sentences, each a reason to distrust the error bars. Any one blocks convergence."""
    checks: Mapping[str, float] = field(default_factory=dict)
    """Diagnostic figures for `status`."""
    guide: Arrays = field(default_factory=dict)
    """Handed to the walkers of later rounds. Every round's guide is kept, so keep it small."""
    learning: bool = False
    """The method is still setting itself up, so its error is not yet expected to fall."""


class Needs(NamedTuple):
    """What a run takes, apart from its walking."""

    bytes: int = 0
    """About the most memory that it adds to one process, to refuse it early."""
    publish_seconds: float = 0.2
    """About how long writing the expanded result takes, which a time budget leaves room for."""
    advice: str = ""
    """What to do if the memory is not there."""


class Description(NamedTuple):
    """A method's words for the verdict, the progress bar and a paper's methods section."""

    how: str
    """One or two sentences on how the result was obtained."""
    error_name: str = "RMS error"
    levels_name: str = "levels"
    precision: str = ""
    """A clause on how large the errors were, if their RMS over the levels does not say it."""
    if_imprecise: Sequence[str] = ()
    """Sentences on why the error is above the tolerance."""
    caveats: Sequence[str] = ()
    """Sentences on what the errors leave out."""


class Method(ABC, Generic[State]):
    """One way to compute a result. Built anew in each process, so keep `__init__` cheap.

    `__init__` raises `InputError` for a graph or options that the method cannot take.
    """

    kind: ClassVar[str]
    """The result's attribute of that name, by which other functions know what they are given."""
    subject: ClassVar[str] = "result"
    defaults: ClassVar[Mapping[str, Any]] = {}
    """The options that the method takes, with their default values."""
    default_tolerance: ClassVar[float] = 0.02
    default_replicas: ClassVar[int] = 8
    tuning: Tuning = Tuning()
    """On the class, today's parameters; on an instance, those of its store."""

    @classmethod
    def accept(cls, graph: Graph, asked: Mapping[str, Any]) -> tuple[Mapping[str, Any], Arrays]:
        """The options and input arrays that answer a caller's keywords, or an `InputError`."""
        return asked, {}

    def __init__(self, graph: Graph, settings: Settings) -> None:
        self.graph = graph
        self.settings = settings
        self.options = {**self.defaults, **settings.options}
        if known := vars(self.tuning).keys() & settings.tuning.keys():
            self.tuning = replace(self.tuning, **{name: settings.tuning[name] for name in known})

    @cached_property
    def plan(self) -> Plan:
        return self.settings.plan or self.make_plan()

    def make_plan(self) -> Plan:
        """Divide the work. Whatever gives a checkpoint its meaning belongs here or in `tuning`."""
        return Plan({}, {})

    @cached_property
    def schedule(self) -> Schedule:
        """By default a walker for each replica, in rounds that grow without end."""
        walkers = [Walker(0, 0, replica) for replica in range(self.settings.replicas)]
        return Schedule(walkers, self.tuning.round_seconds, self.tuning.segment_seconds)

    def needs(self) -> Needs:
        """Raises `InputError` if the store can be read but not taken further."""
        return Needs()

    @cached_property
    def known_needs(self) -> Needs:
        return self.needs()

    @abstractmethod
    def walk(
        self, walker: Walker, state: State | None, guide: Arrays, segment: Segment
    ) -> State | None:
        """Advance one walker and return its new state, which becomes its checkpoint.

        `state` is None at first and may be changed in place. `guide` is empty until there is
        one, and is shared between threads, so it is read-only.
        """

    def pool(self, states: dict[Walker, State], previous: Estimate | None) -> Estimate:
        """Join the walkers' states. `previous` is the last round's estimate.

        When a time budget ends a sampler within a round, the states are of uneven ages, and
        walkers that never ran are left out. A calculation is pooled only once it is complete.
        """
        raise NotImplementedError

    def stitch(self, states: States[State], previous: Delayed, round: int) -> Delayed:
        """The lazy estimate. Write this in place of `pool` where that is too much for one task."""
        walkers = list(states)
        return states.reduced("pool", walkers, states.on_worker(self._pool_read, walkers), previous)

    def _pool_read(self, walkers: list[Walker], states: Iterator[State], previous: Any) -> Estimate:
        return self.pool(dict(zip(walkers, states, strict=True)), previous)

    @abstractmethod
    def dataset(self, arrays: Arrays) -> xr.Dataset:
        """Expand an estimate's arrays into the result that users see."""

    @abstractmethod
    def describe(self, summary: Summary) -> Description:
        """The words for an estimate."""


def settings_to_store(method: Method) -> Settings:
    return replace(method.settings, tuning=asdict(method.tuning), plan=method.plan)
