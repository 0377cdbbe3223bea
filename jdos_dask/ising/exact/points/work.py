"""The questions that a run's options amount to, their cost, and the variables that they give."""

import math
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from jdos_dask import observables
from jdos_dask.engine.method import Arrays
from jdos_dask.errors import InputError
from jdos_dask.graphs.graph import Graph
from jdos_dask.ising.exact.cost import LIMITS, MAX_BYTES, MAX_SECONDS, memory
from jdos_dask.ising.exact.points import planning
from jdos_dask.ising.exact.points.listing import Listing
from jdos_dask.ising.exact.points.questions import Question, Solver, quickest
from jdos_dask.ising.exact.points.terms import Points
from jdos_dask.ising.targeted.region import Region
from jdos_dask.observables.declaration import Means, Snapshots, estimated, powers
from jdos_dask.observables.order import n_counted
from jdos_dask.text import cpu_time

DEFAULT_DRAWS = 64
LONG_SECONDS = 20.0
"""Past this, work that is left until somebody reads it keeps them waiting."""
SUMS = {
    "ln_z": "ln Z",
    "entropy": "entropy of the whole system",
    "energy": "mean total energy",
    "energy_variance": "variance of the total energy",
    "moment": "mean of M = N m",
    "moment_variance": "variance of M",
    "moment_squared": "mean of M²",
    "moment_fourth": "mean of M⁴",
    "quadrupole": "mean of Σ s²",
}
"""The `Moments` that a result may hold at its own points."""

_MOST_DEFERRED_SECONDS = 300.0  # past which the workers find ⟨m⟩, and not whoever reads it
_LEAST_SECONDS_PER_CELL = 4e-8
_WITH_THE_ENERGY = ("nodes", "edges", "states")


class Work:
    def __init__(
        self,
        graph: Graph,
        options: Mapping[str, Any],
        inputs: Mapping[str, np.ndarray],
        find: Callable[..., Any] = planning.circuit_for,
    ) -> None:
        self.graph, self.region, self.amplitudes = (
            graph,
            Region(graph, options),
            inputs.get("order"),
        )
        self.solver = Solver(graph, self.region.coupling, "edges" in self.region.observe, find)
        fields = self.region.field * graph.site.field_unit
        self.points = Points.of_grid(self.region.temperature, fields)

    @cached_property
    def questions(self) -> dict[str, Question]:
        """By the name of what they observe. Each answers with arrays over the points, by name."""
        observe, solver = self.region.observe, self.solver
        if solver.circuit is None:
            raise InputError(self._too_wide())
        draws = (self.region.draws or DEFAULT_DRAWS) * ("states" in observe)
        is_local = "nodes" in observe or "edges" in observe
        questions = {"energy": solver.thermal(self.points, is_local, draws)}
        if self._magnetic.sum.seconds > _MOST_DEFERRED_SECONDS:
            questions["magnetization"] = self._magnetic
        for name in observe:
            if hasattr(observables.measurement(name), "from_correlations"):
                questions["pairs"] = solver.correlations(self.points).then(self._of_pairs)
            elif name not in _WITH_THE_ENERGY:
                questions[name] = self._measured(name)
        return questions

    @cached_property
    def _magnetic(self) -> Question:
        return self.solver.magnetic(self.points)

    @cached_property
    def seconds(self) -> float:
        return sum(it.sum.seconds for it in self.questions.values())

    @cached_property
    def bytes(self) -> int:
        return int(max(it.sum.bytes for it in self.questions.values()))

    @property
    def route(self) -> str:
        return self.questions["energy"].sum.route

    @property
    def is_too_large(self) -> bool:
        graph = self.graph
        return (
            graph.n_nodes + int(np.count_nonzero(graph.couplings)) > planning.MOST_NODES_AND_LINKS
        )

    @cached_property
    def abs_seconds(self) -> float:
        """Of ⟨|m|⟩ at the same points, and of ⟨m⟩ if that is no part of the run either."""
        magnetic = self._magnetic.sum.seconds * ("magnetization" not in self.questions)
        return self.solver.abs_moment(self.points).sum.seconds + magnetic

    @property
    def least_seconds_with_abs(self) -> float:
        """Whatever the order, ⟨|m|⟩ takes a pass over the cells for each Fourier term."""
        terms = self.solver.terms
        angles = terms.angles(self.points, terms.zeeman_tally).sum()
        return _LEAST_SECONDS_PER_CELL * len(terms.zeeman_tally.steps) * float(angles)

    @property
    def is_in_reach(self) -> bool:
        return bool(self.solver.circuit) and self.seconds <= MAX_SECONDS and self.bytes <= MAX_BYTES

    def require_reach(self) -> None:
        if self.is_in_reach:
            return
        name, dearest = max(self.questions.items(), key=lambda item: item[1].sum.seconds)
        needs = f"{cpu_time(self.seconds)} and {memory(self.bytes)} by {dearest.sum.route}"
        raise InputError(
            self._refusal(needs + f", mostly for the {name}" * (name in self.region.observe))
        )

    def variables(self, answers: Mapping[str, Any]) -> Arrays:
        """The `SUMS` and what was observed, each over the points first."""
        graph, found = self.graph, {k: v for it in answers.values() for k, v in it.items()}
        variables = {name: found[name] for name in SUMS if name in found}
        for name in self.region.observe:
            if name == "states":
                variables[name] = shown_states(graph, found[name])
                continue
            facts = self.amplitudes, graph.site, graph.lattice
            means = Means(graph.n_nodes, self.points.temperature, found[name][None], *facts)
            declared = observables.measurement(name).OBSERVABLES
            for it, values in zip(declared, estimated(declared, means), strict=True):
                variables[it.name] = values[0]
        return variables

    def _of_pairs(self, correlation: np.ndarray) -> Arrays:
        modules = {name: observables.measurement(name) for name in self.region.observe}
        return {
            name: module.from_correlations(correlation, self.graph)
            for name, module in modules.items()
            if hasattr(module, "from_correlations")
        }

    def _measured(self, name: str) -> Question:
        """Any measurement can be weighted over a list of all the states. Some have a better way."""
        graph, solver, better = self.graph, self.solver, None
        if name == "overlap":  # which has no use for ⟨|q|⟩
            both = solver.overlaps(self.points)
            return both.then(lambda even: {name: np.insert(even.T, 0, math.nan, axis=1)})
        if name == "order" and not graph.site.is_potts:
            amplitudes: Any = self.amplitudes
            if spread := solver.absolute(self.points, amplitudes / n_counted(amplitudes)):
                better = spread.then(lambda found: found[1] @ powers(found[0]))

        def mean(states: np.ndarray, chances: np.ndarray, point: Points) -> np.ndarray:
            j, spins = self.region.coupling, 2 * states - 1 if graph.site.is_ising else states
            terms = j * graph.coupling_matrix(), j * graph.fields + point.field
            facts: Any = graph.edges, self.amplitudes, graph.site, graph.lattice
            snapshots = Snapshots(spins[:, :, None], 1 / point.temperature, *terms, *facts)
            each = observables.measurement(name).measure(snapshots)[:, 0]
            return np.tensordot(chances, each, 1)

        listing = Listing(solver.terms, self.points, mean, observables.copies([name]))
        best = quickest(better, Question(listing, lambda part: part.means))
        return best.then(lambda values: {name: values})

    def _too_wide(self) -> str:
        n, terms = self.graph.n_nodes, self.solver.terms
        if self.is_too_large:
            return (
                f"{self.graph.name} is too large for an exact answer, which takes at most "
                f"{planning.MOST_NODES_AND_LINKS:,} nodes and edges together: use --method targeted"
            )
        width = planning.sweep_width(n, terms.links)
        seconds = 1e-9 * n * self.points.size * float(terms.n_states) ** min(width, 150)
        return self._refusal(f"{cpu_time(seconds)} by variable elimination of width {width:,}")

    def _refusal(self, needs: str) -> str:
        return (
            f"an exact answer for {self.graph.name} would take {needs}, and {LIMITS}: use "
            "--method targeted"
        )


def shown_states(graph: Graph, states: np.ndarray) -> np.ndarray:
    """As the sites' values, in the smallest type that holds them."""
    values = graph.site.values
    return values.astype(np.float32 if (values % 1).any() else np.int8)[states]
