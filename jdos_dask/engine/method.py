"""What a method must provide to run on the shared task graph, store and verdict.

A run is a sequence of rounds. In a round every walker takes one or more short segments, each a
dask task that continues from the walker's checkpoint. A stitch then turns all the checkpoints into
an `Estimate`, whose guide steers later rounds.

`walk` and `stitch` must be pure functions of their arguments: no clock, no global random state,
no threaded BLAS. That makes results reproducible to the bit, duplicate tasks harmless, and
damaged checkpoints recomputable.
"""

import math
import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields, replace
from functools import cached_property, partial
from typing import Any, ClassVar, NamedTuple, Self

import dask
import numpy as np
import xarray as xr
from dask.delayed import Delayed

from jdos_dask.engine.tuning import Tuning as Tuning
from jdos_dask.graphs.graph import Graph
from jdos_dask.store.store import Arrays as Arrays
from jdos_dask.store.store import Plan as Plan
from jdos_dask.store.store import Settings as Settings

_Reduction = Callable[..., Any]

MOST_WINDOWS = 256


@dataclass(frozen=True)
class Stored:
    """A dataclass of arrays, which an estimate holds by their names."""

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> Self:
        return cls(*(arrays[field.name] for field in fields(cls)))

    def arrays(self) -> Arrays:
        return {field.name: getattr(self, field.name) for field in fields(self)}


class Walker(NamedTuple):
    """The key of one chain of tasks and checkpoints. Plain ints: dask refuses numpy's in keys."""

    v: int
    window: int = 0
    replica: int = 0


class States(Mapping[Walker, Delayed]):
    """Each walker's lazy state, given the functions that read them."""

    def __init__(self, readers: Mapping[Walker, Callable[[], Arrays]]) -> None:
        self._readers, self._token = readers, uuid.uuid4().hex

    def __getitem__(self, walker: Walker) -> Delayed:
        key = (f"load-checkpoint-{self._token}", *walker)
        return dask.delayed(self._readers[walker])(dask_key_name=key)

    def __iter__(self) -> Iterator[Walker]:
        return iter(self._readers)

    def __len__(self) -> int:
        return len(self._readers)

    def reduced(
        self, name: str, walkers: Sequence[Walker], reduce: _Reduction, *more: Delayed
    ) -> Delayed:
        """Reads and reduces some states in one task, as a task costs more than a small read.

        `reduce` gets them one by one, so that they need not all be in memory, and then `more`.
        """
        task = partial(_reduce_states, reduce, [self._readers[walker] for walker in walkers])
        return dask.delayed(task)(*more, dask_key_name=(f"{name}-{self._token}", walkers[0].v))


def _reduce_states(reduce: _Reduction, readers: Sequence[Callable[[], Arrays]], *more: Any) -> Any:
    return reduce((read() for read in readers), *more)


@dataclass(frozen=True)
class Segment:
    """One task's worth of walking."""

    round: int
    index: int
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


class Method(ABC):
    """One way to compute a result. Built anew in each process, so keep `__init__` cheap.

    `__init__` raises `InputError` for a graph or options that the method cannot take.
    """

    kind: ClassVar[str]
    """The result's attribute of that name, by which other functions know what they are given."""
    defaults: ClassVar[Mapping[str, Any]] = {}
    """The options that the method takes, with their default values."""
    tuning: Tuning = Tuning()
    """On the class, today's parameters; on an instance, those of its store."""
    rounds: int | None = None
    """The number of rounds that complete a calculation; None for a sampler, which can go on."""
    walkers: Sequence[Walker]
    """All of them, also those that join in a later round."""
    default_tolerance: float = 0.02
    # The words of the verdict, the progress bar, the methods paragraph and a refusal.
    subject: str = "result"
    error_name: str = "RMS error"
    levels_name: str = "levels"
    if_too_large: str = ""

    def __init__(self, graph: Graph, settings: Settings) -> None:
        self.graph = graph
        self.settings = settings
        self.options = {**self.defaults, **settings.options}
        known = vars(self.tuning).keys() & settings.tuning.keys()
        self.tuning = replace(self.tuning, **{name: settings.tuning[name] for name in known})

    def __reduce__(self) -> tuple:
        """A stitch that is a method's own travels without what that has cached."""
        return type(self), (self.graph, self.settings)

    def make_plan(self) -> Plan:
        """Divide the work. Whatever gives a checkpoint its meaning belongs here or in `tuning`."""
        return Plan({}, {})

    @cached_property
    def plan(self) -> Plan:
        return self.settings.plan or self.make_plan()

    def settings_to_store(self) -> Settings:
        return replace(self.settings, tuning=asdict(self.tuning), plan=self.plan)

    def first_round(self, walker: Walker) -> int:
        """The round in which a walker joins, with an empty state and that round's guide."""
        return 0

    def round_seconds(self, round: int) -> float:
        """Each walker's nominal CPU-seconds."""
        return self.tuning.first_round_seconds * self.tuning.round_growth**round

    def segments(self, round: int) -> int:
        return math.ceil(self.round_seconds(round) / self.tuning.segment_seconds)

    def segment_seconds(self, round: int) -> float:
        return self.round_seconds(round) / self.segments(round)

    def guiding_round(self, round: int) -> int:
        """The round whose guide this one follows, if not negative.

        Two rounds back lets the stitch of the last round overlap with walking.
        """
        return round - 2

    def memory_bytes(self) -> int:
        """About the most memory that a run adds to one process, to refuse it early."""
        return 0

    def check_can_run(self) -> None:  # noqa: B027
        """Raise `InputError` if the store can be read but not taken further."""

    def publish_seconds(self) -> float:
        """About how long writing the expanded result takes, which a time budget leaves room for."""
        return 0.2

    @abstractmethod
    def walk(self, walker: Walker, state: Arrays, guide: Arrays, segment: Segment) -> Arrays:
        """Advance one walker and return its new state, which becomes its checkpoint.

        `state` is empty at first and may be changed in place. `guide` is empty until there is
        one, and is shared between threads, so it is read-only.
        """

    @abstractmethod
    def stitch(self, states: States, previous: Delayed, round: int) -> Delayed:
        """Build the lazy `Estimate` from the walkers' lazy states.

        `previous` gives the last round's `Estimate`, or None. When a time budget ends a sampler
        within a round, the states are of uneven ages, and walkers that never ran are left out.
        A calculation (`rounds` is set) is stitched only at the ends of rounds.
        """

    @abstractmethod
    def dataset(self, arrays: Arrays) -> xr.Dataset:
        """Expand an estimate's arrays into the result that users see."""

    @abstractmethod
    def describe(self) -> str:
        """One or two sentences on how the result was obtained, for a paper's methods section."""

    def describe_errors(self, summary: Mapping[str, Any], cpu_seconds: float) -> str:
        """The sentence that follows `describe` if the result has a sampling error."""
        return (
            f"Errors are jackknife standard errors over {self.settings.replicas} replicas (seed "
            f"{self.settings.seed}); their RMS over {summary['levels']} {self.levels_name} was "
            f"{summary['rms_error']:.2g} after {cpu_seconds:.0f} CPU-seconds."
        )

    def explain_error(self, summary: Mapping[str, Any]) -> Sequence[str]:
        """Sentences for the verdict on why the error is above the tolerance."""
        return ()

    def caveats(self, summary: Mapping[str, Any]) -> Sequence[str]:
        """Sentences for every verdict and methods paragraph, on what the errors leave out."""
        return self.graph.caveats
