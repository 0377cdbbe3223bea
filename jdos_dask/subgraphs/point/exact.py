"""Exact reliability at given chances: reductions and a sweep, or enumeration for a function."""

import math
from functools import cached_property

import numpy as np

from jdos_dask.engine.method import (
    Arrays,
    Description,
    Estimate,
    Plan,
    Schedule,
    Segment,
    Summary,
    Walker,
)
from jdos_dask.kernels import clock
from jdos_dask.subgraphs.custom import enumeration_seconds
from jdos_dask.subgraphs.frontier import STEP_SECONDS, Outgrown, Sweep, plan_sweeps
from jdos_dask.subgraphs.method import MOST_SECONDS
from jdos_dask.subgraphs.point import custom
from jdos_dask.subgraphs.point.method import Point, PointMethod
from jdos_dask.subgraphs.point.passes import IMPORTANCE_COST, Passes, SweepState
from jdos_dask.subgraphs.problem import Problem
from jdos_dask.subgraphs.reduction import Reduction, reduce

_SPARE = 2.0
"""The segments have room for so many pessimistic estimates, and the last takes what is left."""
_MOST_OVERRUN_SECONDS = 2 * MOST_SECONDS


def point_seconds(problem: Problem, most: float, pessimistic: bool = False) -> float:
    """About the CPU time of an exact answer, from a short trial. Deterministic."""
    if problem.uses_function:
        return enumeration_seconds(len(custom.uncertain(problem))) * custom.calls(problem)
    return _sweep_seconds(problem, plan_sweeps(_reduce(problem)), most, pessimistic)


def _sweep_seconds(
    problem: Problem, sweeps: list[Sweep] | None, most: float, pessimistic: bool
) -> float:
    if sweeps is None:
        return math.inf
    passes, seconds = IMPORTANCE_COST if problem.options["importance"] else 1, 0.0
    for sweep in sweeps:
        states = sweep.project_states(most / (passes * sweep.state_seconds), pessimistic)
        seconds += passes * (states * sweep.state_seconds + len(sweep.steps) * STEP_SECONDS)
        if seconds > most:
            break
    return seconds


def _reduce(problem: Problem) -> Reduction:
    certain = problem.works == 1
    if problem.options["importance"]:  # only a node that merely passes traffic on can stay so
        certain[: problem.n_links if problem.system.joins_terminals else None] = False
    return reduce(problem.system, certain)


class ExactPoint(PointMethod[SweepState]):
    """One walker, which takes the blocks in turn."""

    def make_plan(self) -> Plan:
        if self.problem.uses_function:
            seconds, orders = point_seconds(self.problem, MOST_SECONDS), []
        else:
            sweeps = plan_sweeps(self._reduction)
            seconds = _SPARE * _sweep_seconds(self.problem, sweeps, MOST_SECONDS, pessimistic=True)
            orders = [link for sweep in sweeps or [] for link in sweep.order]
        segments = math.ceil(min(seconds, _MOST_OVERRUN_SECONDS) / self.tuning.segment_seconds)
        return Plan({"segments": max(segments, 1)}, {"link_orders": np.array(orders, np.int64)})

    @cached_property
    def schedule(self) -> Schedule:
        segments = self.plan.values["segments"]
        return Schedule.calculation([Walker(0)], segments * self.tuning.segment_seconds, segments)

    def walk(
        self, walker: Walker, state: SweepState | None, guide: Arrays, segment: Segment
    ) -> SweepState:
        state, segments = state or {}, segment.count
        if self.problem.uses_function:
            share = custom.enumerate_share(self.problem, segment.index, segments)
            return {"values": state.get("values", 0) + share}
        is_last = segment.index == segments - 1
        with clock.in_kernel():
            state = self._sweep(state, _MOST_OVERRUN_SECONDS if is_last else segment.seconds)
        if is_last and "values" not in state:
            raise Outgrown
        return state

    def pool(self, states: dict[Walker, SweepState], previous: Estimate | None) -> Estimate:
        return Estimate(Point.exact(states[Walker(0)]["values"]).arrays(), 0.0, 1)

    def describe(self, summary: Summary) -> Description:
        how = "enumeration" if self.problem.uses_function else "reductions and a frontier sweep"
        return Description(
            f"The chance of meeting {self.problem.criterion_text()} was found exactly, by {how}."
        )

    @cached_property
    def _reduction(self) -> Reduction:
        return _reduce(self.problem)

    @cached_property
    def _chances(self) -> np.ndarray:
        return self._reduction.chances(self.problem.works)

    @cached_property
    def _sweeps(self) -> list[Sweep]:
        links, certain = iter(self.plan.arrays["link_orders"].tolist()), self._reduction.certain
        return [
            Sweep(block, [next(links) for _ in range(block.system.net.n_links)], certain)
            for block in self._reduction.blocks
        ]

    def _sweep(self, state: SweepState, seconds: float) -> SweepState:
        """Until the `values` are known, the state holds what is known of the finished blocks."""
        if "values" in state:
            return state
        reduction, importance = self._reduction, self.options["importance"]
        outcomes = state.get("block outcomes", np.empty((0, 2))).tolist()
        slopes = state.get("block slopes", np.zeros(len(self._chances)))
        for sweep in self._sweeps[len(outcomes) :]:
            passes = Passes(sweep, self._chances, importance, state)
            while seconds > 0 and not passes.done:
                seconds -= passes.advance()
            if not passes.done:
                known = np.reshape(outcomes, (-1, 2))
                return passes.saved() | {"block outcomes": known, "block slopes": slopes}
            outcomes.append(passes.outcome.tolist())
            slopes[sweep.block.parts], state = passes.slopes, {}
        of_blocks = np.reshape(outcomes, (-1, 2))
        values = reduction.values(self._chances, of_blocks, slopes if importance else None)
        return {"values": values}
