"""A sweep's forward pass for the two outcomes, and its backward pass for every importance.

Both go in stretches of bounded length, between which all that they know is in a few arrays. The
backward pass builds each stretch's layers again, from the states saved at its start.
"""

from typing import Any, NamedTuple, TypedDict, cast

import numpy as np

from jdos_dask.kernels.diagrams import pull_back, push_forward
from jdos_dask.kernels.frontier import FAILS, SETTLED, WORKS
from jdos_dask.subgraphs.frontier import STEP_SECONDS, Span, Sweep

IMPORTANCE_COST = 3.0
"""About the cost of both passes, as a multiple of the forward one's."""

_STRETCH_SECONDS = 0.4

SweepState = TypedDict(
    "SweepState",
    {
        "values": np.ndarray,  # the answer, once it is known
        "block outcomes": np.ndarray,  # of the finished blocks
        "block slopes": np.ndarray,
        "pass stops": np.ndarray,  # each has the arrays "pass keys STEP" and "pass mass STEP" too
        "pass outcome": np.ndarray,
        "pass values": np.ndarray,
        "pass values_step": np.ndarray,
        "pass slopes": np.ndarray,
    },
    total=False,
)


class Stop(NamedTuple):
    """Between two stretches: the next step, and the states before it with their chances."""

    step: int
    keys: np.ndarray
    mass: np.ndarray


class Passes:
    """Of one block. They go on from where `state` has them, if it does."""

    def __init__(
        self, sweep: Sweep, chances: np.ndarray, importance: bool, state: SweepState
    ) -> None:
        self._sweep, self._importance = sweep, importance
        self._chances, held = chances[sweep.block.parts], cast(Any, state)
        self._stops = [
            Stop(step, held[f"pass keys {step}"], held[f"pass mass {step}"])
            for step in np.array(state.get("pass stops", [])).tolist()
        ] or [Stop(0, sweep.start(), np.r_[np.zeros(SETTLED), 1])]
        self.outcome = state.get("pass outcome", np.empty(0))
        self.slopes = state.get("pass slopes", np.zeros(sweep.system.n_parts))
        # The backward pass's, and the step that it has come to.
        self._values = state.get("pass values", np.empty(0))
        self._end = int(state.get("pass values_step", [len(sweep.steps)])[0])

    @property
    def done(self) -> bool:
        return not self._stops

    def saved(self) -> SweepState:
        state: SweepState = {
            "pass stops": np.array([stop.step for stop in self._stops]),
            "pass outcome": self.outcome,
            "pass values": self._values,
            "pass values_step": np.array([self._end]),
            "pass slopes": self.slopes,
        }
        for step, keys, mass in self._stops:
            cast(Any, state).update({f"pass keys {step}": keys, f"pass mass {step}": mass})
        return state

    def advance(self) -> float:
        """Take one stretch, and return its nominal CPU-seconds."""
        sweep, end, (stop, keys, mass) = self._sweep, self._end, self._stops[-1]
        layers, seconds = [], 0.0
        while stop < end and (seconds < _STRETCH_SECONDS or self._values.size):
            seconds += STEP_SECONDS + sweep.state_seconds * len(keys)
            keys, children = sweep.advance(keys, stop)
            if self._importance:
                layers.append((stop, children, mass))
            mass = push_forward(mass, children, *self._chances[sweep.steps[stop].part], len(keys))
            stop += 1
        if stop == end or not self._importance:
            self._stops.pop()
        if stop < end:
            self._stops.append(Stop(stop, keys, mass))
            return seconds
        if not self.outcome.size:
            self.outcome = mass[[WORKS, FAILS]]
        if not self._importance:
            return seconds
        self._go_back(layers)
        return (IMPORTANCE_COST - 1) * seconds

    def _go_back(self, layers: list[tuple[int, np.ndarray, np.ndarray]]) -> None:
        """Lane 0 has each state's chance of the rarer outcome, whose differences keep more digits.

        Lane 1 + s has the same if the perfect node in slot s lost all its links, which gives that
        node's importance with no states of its own.
        """
        sweep, values, slopes = self._sweep, self._values, self.slopes
        net, rule = sweep.system.net, sweep.system.rule
        spans = [span for span in sweep.spans if not rule.weight[span.node]]
        lanes = 1 + (sweep.width if spans else 0)
        rarer, sign = (WORKS, 1) if np.argmin(self.outcome) == 0 else (FAILS, -1)
        if not values.size:
            values = np.outer(np.arange(SETTLED) == rarer, np.ones(lanes))
        entering: dict[int, list[Span]] = {}
        leaving: dict[int, list[Span]] = {}
        for span in spans:
            entering.setdefault(span.first, []).append(span)
            leaving.setdefault(span.last, []).append(span)
        while layers:
            index, children, mass = layers.pop()
            step = sweep.steps[index]
            works, fails = np.repeat(self._chances[step.part, :, None], lanes, axis=1)
            if spans and step.part < net.n_links:
                works[[1 + step.a, 1 + step.b]], fails[[1 + step.a, 1 + step.b]] = 0, 1
            for span in leaving.get(index, ()):
                values[:, 1 + span.slot] = values[:, 0]
            values, gain = pull_back(values, children, works, fails, mass)
            slopes[step.part] = max(0, sign * gain)
            for span in entering.get(index, ()):
                gain = np.sum(mass * (values[:, 0] - values[:, 1 + span.slot]))
                slopes[net.n_links + span.node] = max(0, sign * gain)
        self._values, self._end = values, index
