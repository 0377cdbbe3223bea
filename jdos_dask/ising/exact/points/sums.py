"""Sums over all the states of several models, its rows, in shares that can be computed apart."""

import math
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from jdos_dask.ising.exact.points.circuit import ENTRY_BYTES, LANES, TERM_SECONDS, Circuit
from jdos_dask.kernels import sum_product
from jdos_dask.kernels.clock import in_kernel
from jdos_dask.kernels.random import seed_from
from jdos_dask.kernels.semirings import Cumulants, Lowest, Thermal, Wave, Weight
from jdos_dask.kernels.sum_product import SHARES, Program

# Beside `Thermal`: the time of a term in each semiring, in one lane alone, and going backward.
_COSTS = {Thermal: 1.0, Cumulants: 1.2, Lowest: 0.7, Wave: 0.6, Weight: 0.45}
_ONE_LANE, _BACKWARD = 0.8, 0.6
_CELL_SECONDS, _DRAW_SECONDS = 1.5e-8, 3e-9
_BATCH_CELLS = 2**17
_MOST_SHARE_BYTES, _MOST_SPARE_BYTES = 2**29, 2**28
_spare: deque[np.ndarray] = deque(maxlen=1)


class Part(NamedTuple):
    """What some of the states add to some of the rows."""

    rows: np.ndarray
    totals: np.ndarray
    """[row, power, field of the semiring]"""
    means: np.ndarray
    """[row, ...], over those states."""
    draws: np.ndarray
    """[row, draw, ...], from those states."""


def merged(semiring: Any, parts: Sequence[Part], rng: np.random.Generator) -> Part:
    """One entry for each row. Those of a row are added in pairs, which rounds least."""
    whole = Part(*map(np.concatenate, zip(*parts, strict=True)))
    order = np.argsort(whole.rows, kind="stable")
    rows, totals, means, draws = (array[order] for array in whole)
    while (is_second := (np.arange(len(rows)) - np.searchsorted(rows, rows)) % 2 == 1).any():
        first = (second := np.flatnonzero(is_second)) - 1
        total, share = semiring(*totals[first].T).plus(semiring(*totals[second].T))
        totals[first], share = np.array(total.normalised()).T, share[0]
        means[first] = ((1 - share) * means[first].T + share * means[second].T).T
        pair, draw = np.nonzero(rng.random((len(first), draws.shape[1])) < share[:, None])
        draws[first[pair], draw] = draws[second[pair], draw]
        rows, totals, means, draws = (array[~is_second] for array in (rows, totals, means, draws))
    return Part(rows, totals, means, draws)


class Sum(ABC):
    semiring: Any

    @property
    @abstractmethod
    def route(self) -> str:
        """A phrase for a message or a methods section."""

    @property
    @abstractmethod
    def jobs(self) -> int:
        """The least pieces of its work, which all take equally long."""

    @property
    @abstractmethod
    def seconds(self) -> float:
        """The predicted CPU time of all of them."""

    @property
    @abstractmethod
    def bytes(self) -> float:
        """The predicted memory of one task."""

    @abstractmethod
    def part(self, jobs: range, rng: np.random.Generator) -> Part:
        """What these jobs add up to."""


@dataclass(frozen=True)
class TreeSum(Sum):
    """By a circuit. A job fills the lanes, each with one slice of one row."""

    circuit: Circuit
    semiring: Any
    n_rows: int
    cells: Callable[[np.ndarray], np.ndarray]
    """For these rows [row, cell, field]: the constant 1, and the tables of the sites and links."""
    means: Callable[[np.ndarray, np.ndarray], np.ndarray] | None = None
    """From rows, and the chance of each of their cells."""
    draws: int = 0
    tallies: np.ndarray | None = None
    """If the totals are polynomials, each cell's power."""

    @cached_property
    def lanes(self) -> int:
        return 1 if self.semiring is Lowest or self.tallies is not None else self.circuit.lanes

    @property
    def route(self) -> str:
        return f"variable elimination of width {self.circuit.width}"

    @property
    def jobs(self) -> int:
        return -(-self.n_rows * self.circuit.slices // self.lanes)

    @property
    def seconds(self) -> float:
        circuit, tree = self.circuit, self.circuit.tree
        seconds = circuit.slice_seconds
        if self.tallies is not None:
            lengths = self._lengths.astype(float)
            pairs = lengths[tree.left] * lengths[tree.right] + lengths[tree.n_leaves :]
            seconds += 2 * TERM_SECONDS * circuit.settings[tree.n_leaves :] @ pairs
        stages = max(self._share_bytes / _MOST_SHARE_BYTES, 1)
        again = (stages + 1) / 2 if self.draws else 0
        forward = again + ((stages + 1) / 2 if self.means else 1)
        passes = _COSTS[self.semiring] * forward + _BACKWARD * bool(self.means)
        seconds *= passes * self.jobs * (_ONE_LANE if self.lanes < LANES else 1)
        drawing = _DRAW_SECONDS * self.draws * tree.scopes.nnz
        return seconds + self.n_rows * (_CELL_SECONDS * tree.n_cells + drawing)

    @property
    def bytes(self) -> float:
        tree, entries = self.circuit.tree, self.circuit.bytes / ENTRY_BYTES
        if self.tallies is not None:
            entries = 2.5 * (self.circuit.settings * self._lengths).max()
        size = 8 * self.lanes * (len(self.semiring._fields) + bool(self.means))
        kept = min(self._share_bytes, _MOST_SHARE_BYTES) * bool(self.means or self.draws)
        found = 4 * self.n_rows * (self.draws + 8 * bool(self.means)) * len(tree.order)
        return size * (entries + 3 * tree.n_cells) + kept + found

    def part(self, jobs: range, rng: np.random.Generator) -> Part:
        with _Sweeps(self) as sweeps:
            found = self._without_states(sweeps, jobs, rng)
            return found._replace(draws=sweeps.states(found.draws, rng))

    def _without_states(self, sweeps: "_Sweeps", jobs: range, rng: np.random.Generator) -> Part:
        slices = self.circuit.slices
        begin, end = jobs.start * self.lanes, min(jobs.stop * self.lanes, self.n_rows * slices)
        size = max(self.circuit.tree.n_cells, self.draws, self._lengths[-1])
        batch, parts = self.lanes * (1 + _BATCH_CELLS // size // self.lanes), []
        for first in range(begin, end, batch):
            numbers = np.arange(first, min(first + batch, end))
            totals, marginals = sweeps.totals(numbers)
            rows = numbers // slices
            means = self.means(rows, marginals) if self.means else np.empty((len(rows), 0))
            # A draw first only picks its slice, so that few states are drawn in vain.
            parts.append(Part(rows, totals, means, numbers[:, None].repeat(self.draws, axis=1)))
            if slices > 1:
                parts = [merged(self.semiring, parts, rng)]
        return merged(self.semiring, parts, rng)

    @cached_property
    def _lengths(self) -> np.ndarray:
        tree = self.circuit.tree
        if self.tallies is None:
            return np.ones(1, int)
        return tree.lengths(np.maximum.reduceat(self.tallies, tree.first_cells[1:]))

    @property
    def _share_bytes(self) -> float:
        tree, circuit = self.circuit.tree, self.circuit
        return 8 * self.lanes * circuit.settings[tree.n_leaves :] @ (tree.terms(circuit.fixed) - 1)


class _Sweeps:
    """A task's memory, and its passes through the circuit. A number is row · slices + slice."""

    def __init__(self, total: TreeSum) -> None:
        self.total, self.lanes, circuit = total, total.lanes, total.circuit
        self.length, parts = int(total._lengths[-1]), len(total.semiring._fields)
        self.program, entries = (
            circuit.plain_program if total.tallies is None else circuit.program(total._lengths)
        )
        self.kind = total.semiring(*[(0.0,) * self.lanes] * parts)
        self.root = self.program.steps[-1, sum_product.OUT]
        self.tallies = (
            np.zeros(circuit.tree.n_cells, int) if total.tallies is None else total.tallies
        )
        self.stages, kept = _stages(self.program, _MOST_SHARE_BYTES // 8 // self.lanes)
        kept *= bool(total.means or total.draws)
        self._room = _room(
            (entries, parts, self.lanes),
            (entries * bool(total.means), self.lanes),
            (self.program.n_states + self.length + kept, self.lanes),
        )

    def __enter__(self) -> "_Sweeps":
        self.tables, self.chances, self.shares = self._room.__enter__()
        self.tables[0] = np.arange(len(self.kind))[:, None] == 0
        return self

    def __exit__(self, *error: Any) -> None:
        self._room.__exit__(*error)

    def totals(self, numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """[number, power, field], and the chances [number, cell] if means are wanted."""
        room, end = len(numbers) + self.lanes, len(self.program.steps)
        totals = np.empty((room, self.length, self.tables.shape[1]))
        marginals = np.zeros((room, len(self.tallies) if self.total.means else 0))
        for own, cells, rows, fixed in self._groups(numbers):
            for begin, stop in self.stages if self.total.means else [(end, end)]:
                self._forward(begin, stop, cells, rows, fixed)
                if stop == end:
                    totals[own] = self.tables[self.root :][: self.length].transpose(2, 0, 1)
                    self.chances[self.root : self.root + 1] = 1
                if self.total.means:
                    kept = self.shares.ravel(), self.chances.ravel(), marginals[own]
                    with in_kernel():
                        sum_product.backward(self.kind[0], self.program, begin, stop, fixed, *kept)
        return totals[: len(numbers)], marginals[: len(numbers)]

    def states(self, picks: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """[..., node]: a state from each of these numbers' slices."""
        order = np.argsort(picks, axis=None, kind="stable")
        numbers, starts = np.unique(picks.ravel()[order], return_index=True)
        states = np.empty((picks.size, len(self.total.circuit.tree.order)), np.int8)
        blocks = np.split(states, starts[1:])
        for first in range(0, len(numbers), self.lanes):
            _, *model, fixed = next(self._groups(numbers[first : first + self.lanes]))
            for lane, block in enumerate(own := blocks[first : first + self.lanes]):
                block[:] = fixed[lane]
            for stage in self.stages:
                self._forward(*stage, *model, fixed)
                for lane, block in enumerate(own):
                    sum_product.draw(self.program, *stage, self.shares, lane, block, seed_from(rng))
        return states[np.argsort(order)].reshape(*picks.shape, states.shape[1])

    def _groups(self, numbers: np.ndarray) -> Iterator[tuple[Any, ...]]:
        """The last number fills up the lanes."""
        circuit, q = self.total.circuit, self.program.n_states
        numbers = np.append(numbers, numbers[-1:].repeat(-len(numbers) % self.lanes))
        distinct, rows = np.unique(numbers // circuit.slices, return_inverse=True)
        cells = np.ascontiguousarray(self.total.cells(distinct))
        fixed = np.zeros((len(numbers), len(circuit.tree.order)), np.int16)
        fixed[:, list(circuit.fixed)] = numbers[:, None] // q ** np.arange(len(circuit.fixed)) % q
        for first in range(0, len(numbers), self.lanes):
            own = slice(first, first + self.lanes)
            yield own, cells, rows[own], fixed[own]

    def _forward(self, begin: int, end: int, cells: np.ndarray, *lanes: np.ndarray) -> None:
        memory = self.tables.ravel(), self.shares.ravel()
        with in_kernel():
            sum_product.forward(
                self.kind, self.program, begin, end, cells, self.tallies, *lanes, *memory
            )


def _stages(program: Program, most: int) -> tuple[list[tuple[int, int]], int]:
    """Stretches of steps, the last first, whose shares fit; and the most shares in one.

    Each takes a forward pass up to its end, which is far cheaper than slicing a lattice as finely.
    """
    starts = program.steps[:, SHARES]
    starts = np.append(starts, starts[-1] + program.n_states)
    stages, end = [], len(program.steps)
    while end:
        stages.append((min(int(np.searchsorted(starts, starts[end] - most)), end - 1), end))
        end = stages[-1][0]
    return stages, max(int(starts[end] - starts[begin]) for begin, end in stages)


@contextmanager
def _room(*shapes: tuple[int, ...]) -> Iterator[list[np.ndarray]]:
    """Arrays that start on cache lines. Fresh pages cost more than the arithmetic on them, so
    one buffer of moderate size is kept for the next task."""
    sizes = [math.prod(shape) for shape in shapes]
    starts = np.cumsum([0, *(size + -size % 8 for size in sizes)])
    try:
        buffer = _spare.pop()
    except IndexError:
        buffer = np.empty(0)
    if len(buffer) < starts[-1] + 8:
        buffer = np.empty(starts[-1] + 8)
    starts += -buffer.ctypes.data % 64 // 8
    yield [buffer[at:][:n].reshape(it) for at, n, it in zip(starts, sizes, shapes, strict=False)]
    if buffer.nbytes <= _MOST_SPARE_BYTES:
        _spare.append(buffer)
