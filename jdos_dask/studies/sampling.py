"""The disorder samples of one spec as one run, which works towards the error of their average.

A walker is a batch of samples, and its checkpoint holds each one's own run, whole. In a round every
sample goes on until it has had the least work that the average needs, and has passed its checks.
A large study finds that work on a pilot of a few samples, so that the others need only one visit.
"""

import json
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, ClassVar, NamedTuple

import numpy as np
import xarray as xr
from dask.delayed import Delayed

from jdos_dask.engine.method import (
    Arrays,
    Description,
    Estimate,
    Method,
    Needs,
    Plan,
    Schedule,
    Segment,
    Settings,
    States,
    Summary,
    Tuning,
    Walker,
    settings_to_store,
)
from jdos_dask.engine.schedule import ENDS_ROUND
from jdos_dask.engine.serial import SerialRun
from jdos_dask.engine.verdict import has_converged
from jdos_dask.graphs import Graph, load_model
from jdos_dask.graphs.specs import with_seed
from jdos_dask.registry import method_class, method_of
from jdos_dask.results import read_dataset
from jdos_dask.store.ledger import StopReason
from jdos_dask.store.memory import MemoryStore
from jdos_dask.studies.stacking import outline
from jdos_dask.studies.sufficiency import Average, scores

_OWN_SECONDS = 0.02  # nominal, to set a sample up or to stitch it
_BATCHES_IN_TASK = 32
# Of the work: one or two more of a sample's own rounds. Early errors foretell no more.
_GROWTH = 1.5, 2.5
_GAIN = 0.8


@dataclass(frozen=True)
class SamplesTuning(Tuning):
    round_growth: float = 4.0
    """Of the most work that a sample gets while it fails its checks."""
    first_round_seconds: float = 0.002
    """Of each walker of a sample."""
    usual_work: float = 6.0
    """What a sample takes to pass its checks, in units of its first round."""
    patience: float = 16.0
    """The most that it gets in round 0, in units of the usual work."""
    batch_seconds: float = 8.0
    largest_batch: int = 64
    fewest_batches: int = 64
    pilot_samples: int = 32
    least_rounds: int = 3
    """Of each sample. Its first ones are burn-in, or too short to be worth their set-up."""


class Progress(NamedTuple):
    """Of one sample, as of its last stitch."""

    work: float = 0.0
    """Nominal CPU-seconds."""
    error: float = math.inf
    has_passed: bool = False


class Goal(NamedTuple):
    """Of one round."""

    samples: float
    """How many take part."""
    least_work: float
    most_work: float

    def is_open(self, sample: int, progress: Progress) -> bool:
        wanted = self.least_work if progress.has_passed else self.most_work
        return sample < self.samples and progress.work < wanted


class Samples(Method[Arrays]):
    """The graph is the first sample, and the inputs are those of every sample's run.

    Sample i of a batch has the arrays `run.i`, its store as bytes; `outline.i`, what its result
    holds, as JSON; and `scores.i`, its part of the average once it has passed its checks.
    """

    kind = "samples"
    subject = "disorder average"
    defaults: ClassVar[Mapping[str, Any]] = dict.fromkeys(
        ("spec", "label", "first", "samples", "reading", "method", "options")
    )
    default_tolerance = 0.01
    # Each replica must reach equilibrium, and the errors need only be right on average.
    default_replicas = 4
    tuning: SamplesTuning = SamplesTuning()

    def make_plan(self) -> Plan:
        first, tuning = self._method(self.graph, 0).schedule, self.tuning
        seconds = sum(map(first.work, range(first.rounds or 1)))
        seconds = _OWN_SECONDS + seconds * (1 if first.rounds else tuning.usual_work)
        size = min(self.options["samples"] // tuning.fewest_batches, tuning.batch_seconds / seconds)
        batch = int(np.clip(size, 1, tuning.largest_batch))
        values = {"batch": batch, "seconds": seconds, "is_exact": bool(first.rounds)}
        count, goal = self.options["samples"], Goal(self.options["samples"], 0, math.inf)
        if not first.rounds:
            pilot = tuning.pilot_samples if count > 3 * tuning.pilot_samples else count
            # A little less, as the samples' rounds differ a little in length.
            least = sum(map(first.work, range(tuning.least_rounds))) - first.work(1) / 2
            goal = Goal(pilot, least, tuning.patience * seconds)
        return Plan(values, {"goal": np.array(goal, float)})

    @cached_property
    def schedule(self) -> Schedule:
        batch, seconds = self.plan.values["batch"], self.plan.values["seconds"]
        return Schedule(
            [Walker(first) for first in range(0, self.options["samples"], batch)],
            lambda round: batch * seconds * 2**round,
            self.tuning.segment_seconds,
            rounds=1 if self.plan.values["is_exact"] else None,
            waiting_rounds=math.inf,
            open_ended=True,
        )

    def needs(self) -> Needs:
        return self._method(self.graph, 0).needs()._replace(publish_seconds=0.2)

    def label(self, sample: int) -> str:
        return f"{self.options['label']},seed={self.options['first'] + sample}"

    def batch(self, walker: Walker) -> range:
        return range(walker.v, min(walker.v + self.plan.values["batch"], self.options["samples"]))

    def walk(self, walker: Walker, state: Arrays | None, guide: Arrays, segment: Segment) -> Arrays:
        samples, seconds = self.batch(walker), self.tuning.segment_seconds
        state = state or {"progress": np.array([Progress()] * len(samples))}
        goal = Goal(*guide["goal"]) if guide else self._first_goal
        for row, sample in zip(state["progress"], samples, strict=True):
            if seconds <= 0 or not goal.is_open(sample, Progress(*row)):
                continue
            run = self._run(sample, state.get(f"run.{sample}"))
            while seconds > 0 and goal.is_open(sample, _progress(run)):
                seconds -= run.step() or _OWN_SECONDS
            row[:] = _progress(run)
            state |= {f"{name}.{sample}": array for name, array in _kept(run).items()}
        is_over = not any(map(goal.is_open, samples, map(Progress._make, state["progress"])))
        return state | {ENDS_ROUND: np.array(is_over)}

    def stitch(self, states: States[Arrays], previous: Delayed, round: int) -> Delayed:
        walkers = list(states)
        parts = [
            states.reduced("sum-samples", walkers[first : first + _BATCHES_IN_TASK], _summed)
            for first in range(0, len(walkers), _BATCHES_IN_TASK)
        ]
        conclude = partial(_conclude, self.options["samples"], self._first_goal, self.tuning)
        return states.task("conclude", conclude, parts, previous)

    def dataset(self, arrays: Arrays) -> xr.Dataset:
        """The samples' own results are read from the checkpoints, by `open_study`."""
        return xr.Dataset()

    def describe(self, summary: Summary) -> Description:
        method, checks = self.options["method"].removesuffix("-at"), summary["checks"]
        how = f"Each of {self.options['samples']:,} samples was computed by the method {method}"
        caveats = []
        if not self.plan.values["is_exact"]:
            how += (
                ", until it passed its own checks of equilibrium. Replicas that started in low "
                "states and at random were also compared over all samples"
            )
        if "sampling_over_disorder" in checks and not summary["doubts"]:
            caveats.append(
                f"The sampling error is at most {checks['sampling_over_disorder']:.2g} of the "
                "error from disorder, wherever the samples differ by 3% of a variable's peak."
            )
        return Description(
            f"{how}.",
            error_name="average's sampling error",
            levels_name="samples",
            precision=f"the average's RMS sampling error was {summary['rms_error']:.2g}",
            caveats=caveats,
        )

    @property
    def _first_goal(self) -> Goal:
        return Goal(*self.plan.arrays["goal"])

    def _method(self, graph: Graph, sample: int) -> Method:
        own, options = self.settings, self.options
        seed = int(
            np.random.SeedSequence([own.seed, options["first"] + sample]).generate_state(1)[0]
        )
        settings = Settings(
            options["method"],
            seed,
            own.replicas,
            {**(method_type := method_class(options["method"])).defaults, **options["options"]},
            inputs=own.inputs,
            tuning={"first_round_seconds": self.tuning.first_round_seconds},
        )
        return method_type(graph, settings)

    def _run(self, sample: int, packed: np.ndarray | None) -> SerialRun:
        if packed is not None:
            return SerialRun(store := MemoryStore.unpacked(packed), method_of(store))
        spec = with_seed(self.options["spec"], self.options["first"] + sample)
        graph = load_model(spec, **self.options["reading"]).renamed(self.label(sample))
        method = self._method(graph, sample)
        run = SerialRun(MemoryStore(graph, settings_to_store(method)), method)
        run.ledger.tolerance = None if run.schedule.rounds else math.inf
        return run


def _progress(run: SerialRun) -> Progress:
    error = run.latest["rms_error"] if run.latest else math.inf
    if run.schedule.rounds:
        return Progress(run.work, error, run.ledger.rounds == run.schedule.rounds)
    return Progress(run.work, error, error < math.inf and has_converged(run.latest, math.inf))


def _kept(run: SerialRun) -> Arrays:
    """A sample's arrays in its batch's checkpoint."""
    is_exact, has_passed, kept = run.schedule.rounds, _progress(run).has_passed, {}
    run.ledger.stop_reason = StopReason.COMPLETE if has_passed else StopReason.INTERRUPTED
    if run.latest and run.latest["levels"]:
        result = read_dataset(run.store, run.method)
        text = json.dumps(outline(result, run.store.graph), default=np.generic.item)
        kept["outline"] = np.frombuffer(text.encode(), np.uint8)
        if not is_exact:
            kept["scores"] = scores(result) * has_passed
    run.drop_spares()
    return kept | {"run": run.store.packed()}


def _summed(states: Iterable[Arrays]) -> tuple[np.ndarray, Any]:
    """Each sample's `Progress`, and the sum of the scores."""
    progress = []
    sums: Any = 0
    for state in states:
        progress.append(state["progress"])
        sums = sum((x for name, x in state.items() if name.startswith("scores.")), sums)
    return np.concatenate(progress), sums


def _conclude(
    count: int,
    first_goal: Goal,
    tuning: SamplesTuning,
    parts: Sequence[tuple[np.ndarray, Any]],
    previous: Estimate | None,
) -> Estimate:
    work, errors, has_passed = np.concatenate([progress for progress, _ in parts]).T
    begun, passed = int(np.count_nonzero(work)), int(has_passed.sum())
    doubts, checks, lack = [], {"passed_samples": float(passed)}, 0.0
    if begun < count:
        doubts.append(f"{count - begun:,} of {count:,} samples have not begun.")
    if passed < begun:
        doubts.append(f"{begun - passed:,} of {count:,} samples have not passed their own checks.")
    if (sums := np.asarray(sum(own for _, own in parts))).any():
        average = Average(sums)
        checks["sampling_over_disorder"], lack = average.ratio, average.lack
        if lack > 1:
            doubts.append("The samples are too short for the spread between them.")
        if average.starts_differ:
            lack += 1
            doubts.append("On average, replicas that started low and at random still differ.")

    samples, least, most = previous.guide["goal"] if previous else first_goal
    # A sample's own error never decides its work: it goes with its values, and would bias them.
    if lack > 1 or passed == count:
        least = np.clip(lack, *_GROWTH) * max(least, np.median(work[has_passed > 0]))
    most = max(most * (tuning.round_growth if passed < begun else 1), tuning.round_growth * least)
    checks["lack_of_work"], before = lack, previous.checks if previous else {}
    is_gaining = before.get("passed_samples", -1) < passed < count
    return Estimate(
        {},
        math.hypot(*errors[work > 0]) / begun if begun else math.inf,
        begun,
        doubts,
        checks,
        {"goal": np.array(Goal(samples if lack > 1 else count, least, most))},
        learning=is_gaining or 1 < lack < _GAIN * before.get("lack_of_work", math.inf),
    )
