"""One task's passes through a circuit, and the memory for them."""

import math
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from jdos_dask.ising.exact.points.circuit import Circuit, Tree
from jdos_dask.kernels import sum_product
from jdos_dask.kernels.clock import in_kernel
from jdos_dask.kernels.random import seed_from
from jdos_dask.kernels.semirings import LN_2, Lowest, Thermal, Wave
from jdos_dask.kernels.sum_product import OUT, SHARES, Program

MOST_SHARE_BYTES = 2**29

# Fresh pages cost more than the arithmetic on them, so one buffer is kept for the next task.
_spare: deque[np.ndarray] = deque(maxlen=1)
_MOST_SPARE_BYTES = 2**28
_LEAST_UNSCALED_SECONDS, _MOST_UNSCALED_BITS, _LEAST_UNSCALED_TOTAL = 1e-3, 512, 1e-230


class Cells(NamedTuple):
    """The models of some rows, [row, cell, field], which may have been made free of exponents."""

    values: np.ndarray
    exponent: Any = None
    """[row]: then the totals lack a factor 2**(exponent + rest)."""
    rest: Any = None


class Sweeps:
    """A number names one slice of one row: row · slices + slice."""

    def __init__(
        self,
        circuit: Circuit,
        semiring: Any,
        lanes: int,
        cells: Callable[[np.ndarray], np.ndarray],
        tallies: np.ndarray | None,
        keeps_shares: bool,
    ) -> None:
        self.circuit, self.semiring, self.lanes, self.cells = circuit, semiring, lanes, cells
        tree, parts = circuit.tree, len(semiring._fields)
        self.kind = semiring(*[(0.0,) * lanes] * parts)
        if tallies is None:
            self.tallies, (self.program, entries) = (
                np.zeros(tree.n_cells, int),
                circuit.plain_program,
            )
        else:
            self.tallies, (self.program, entries) = tallies, circuit.program(tree.lengths(tallies))
        self.root, self.length = self.program.steps[-1, [OUT, sum_product.LENGTH]]
        self.stages, kept = _stages(self.program, MOST_SHARE_BYTES // 8 // lanes)
        shares = tree.n_states + self.length + kept * keeps_shares
        shapes = (entries, parts, lanes), (entries * keeps_shares, lanes), (shares, lanes)
        self._buffer, (self.tables, self.chances, self.shares) = _room(shapes)
        self.tables[0] = np.arange(parts)[:, None] == 0
        may_fit = len(tree.order) * math.log2(tree.n_states) <= _MOST_UNSCALED_BITS
        is_worthwhile = circuit.slice_seconds > _LEAST_UNSCALED_SECONDS
        self._tries = 2 * (may_fit and is_worthwhile and tallies is None and semiring is not Lowest)

    def close(self) -> None:
        if self._buffer.nbytes <= _MOST_SPARE_BYTES:
            _spare.append(self._buffer)

    def totals(self, numbers: np.ndarray, backward: bool) -> tuple[np.ndarray, np.ndarray]:
        """[number, power, field], and the chances [number, cell] if it goes backward too."""
        room, end = len(numbers) + self.lanes, len(self.program.steps)
        totals = np.empty((room, self.length, len(self.kind)))
        marginals = np.zeros((room, len(self.tallies) * backward))
        stages = self.stages if backward else [(end, end)]
        for own, choices, rows, fixed in self._groups(numbers):
            cells, totals[own] = self._first_pass(stages[0], choices, rows, fixed)
            self.chances[self.root : self.root + 1] = 1
            for stage in stages * backward:
                if stage != stages[0]:
                    self._forward(stage, cells, rows, fixed)
                kept = self.shares.ravel(), self.chances.ravel(), marginals[own]
                with in_kernel():
                    sum_product.backward(self.kind[0], self.program, *stage, fixed, *kept)
        return totals[: len(numbers)], marginals[: len(numbers)]

    def states(self, picks: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """[..., node]: a state from each of these numbers' slices."""
        order = np.argsort(picks, axis=None, kind="stable")
        numbers, starts = np.unique(picks.ravel()[order], return_index=True)
        states = np.empty((picks.size, len(self.circuit.tree.order)), np.int8)
        blocks = np.split(states, starts[1:])
        for first in range(0, len(numbers), self.lanes):
            _, choices, rows, fixed = next(self._groups(numbers[first : first + self.lanes]))
            for lane, block in enumerate(own := blocks[first : first + self.lanes]):
                block[:] = fixed[lane]
            cells, _ = self._first_pass(self.stages[0], choices, rows, fixed)
            for stage in self.stages:
                if stage != self.stages[0]:
                    self._forward(stage, cells, rows, fixed)
                for lane, block in enumerate(own):
                    sum_product.draw(self.program, *stage, self.shares, lane, block, seed_from(rng))
        return states[np.argsort(order)].reshape(*picks.shape, states.shape[1])

    def _groups(self, numbers: np.ndarray) -> Iterator[tuple[Any, ...]]:
        """The last number fills up the lanes."""
        circuit, q = self.circuit, self.program.n_states
        numbers = np.append(numbers, numbers[-1:].repeat(-len(numbers) % self.lanes))
        rows, slices = np.divmod(numbers, circuit.slices)
        distinct, rows = np.unique(rows, return_inverse=True)
        choices = [Cells(np.ascontiguousarray(self.cells(distinct)))]
        if self._tries:
            choices.append(_unscaled(choices[0].values, self.semiring, circuit.tree))
        fixed = np.zeros((len(numbers), len(circuit.tree.order)), np.int16)
        fixed[:, list(circuit.fixed)] = slices[:, None] // q ** np.arange(len(circuit.fixed)) % q
        for first in range(0, len(numbers), self.lanes):
            own = slice(first, first + self.lanes)
            yield own, choices, rows[own], fixed[own]

    def _first_pass(
        self, stage: tuple[int, int], choices: list[Cells], rows: np.ndarray, fixed: np.ndarray
    ) -> tuple[Cells, np.ndarray]:
        """The cells that served, and the totals. Without exponents it is twice as fast.

        No entry then adds more than itself to the total. So if the total is far above the least
        double, whatever underflowed on the way was negligible.
        """
        if self._tries:
            totals = np.insert(self._forward(stage, cells := choices[1], rows, fixed), 1, 0, -1)
            sizes = _sizes(totals[:, 0], self.semiring)
            if sizes.min() > _LEAST_UNSCALED_TOTAL:
                self._tries += 1
                shift = 64 * np.rint((np.log2(sizes) + cells.rest[rows]) / 64)
                totals[:, 0, 1] = cells.exponent[rows] + shift
                _rescale(totals[:, 0], self.semiring, np.exp2(cells.rest[rows] - shift), shift)
                return cells, totals
            self._tries -= 1
        return choices[0], self._forward(stage, choices[0], rows, fixed)

    def _forward(self, stage: tuple[int, int], cells: Cells, *lanes: np.ndarray) -> np.ndarray:
        arithmetic = self.kind, cells.exponent is None or None, bool(self.length > 1) or None
        arrays = cells.values, self.tallies, *lanes, self.tables.ravel(), self.shares.ravel()
        with in_kernel():
            sum_product.forward(*arithmetic, self.program, *stage, *arrays)
        size = cells.values.shape[-1] * self.lanes
        root = self.tables.ravel()[self.root * size :][: self.length * size]
        return root.reshape(self.length, -1, self.lanes).transpose(2, 0, 1)


def _unscaled(cells: np.ndarray, semiring: Any, tree: Tree) -> Cells:
    """Each site's weights add up to 1, and no link's is above 1."""
    starts, sites = tree.first_cells, slice(1, 1 + len(tree.order))
    counts = np.diff(starts, append=tree.n_cells)
    tops = np.maximum.reduceat(cells[..., 1], starts, axis=1)
    rise = np.minimum(tops.repeat(counts, axis=1) - cells[..., 1], 1100)
    sizes = _sizes(cells, semiring) * np.exp2(-rise)
    norms = np.maximum.reduceat(sizes, starts, axis=1)
    norms[:, sites] = np.add.reduceat(sizes, starts, axis=1)[:, sites]
    _rescale(values := cells.copy(), semiring, np.exp2(-rise) / norms.repeat(counts, axis=1), rise)
    return Cells(
        np.ascontiguousarray(np.delete(values, 1, axis=-1)),
        tops.sum(axis=1),
        np.log2(norms).sum(axis=1),
    )


def _sizes(entries: np.ndarray, semiring: Any) -> np.ndarray:
    return np.hypot(entries[..., 0], entries[..., 2]) if semiring is Wave else entries[..., 0]


def _rescale(entries: np.ndarray, semiring: Any, factor: np.ndarray, rise: np.ndarray) -> None:
    """Multiply the mantissas, and follow a rise of the exponents."""
    entries[..., 0] *= factor
    if semiring is Wave:
        entries[..., 2] *= factor
    elif semiring is Thermal:
        entries[..., 2] += rise * LN_2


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


def _room(shapes: tuple[tuple[int, ...], ...]) -> tuple[np.ndarray, list[np.ndarray]]:
    """A buffer, and arrays in it that start on cache lines."""
    sizes = [math.prod(shape) for shape in shapes]
    starts = np.cumsum([0, *(size + -size % 8 for size in sizes)])
    try:
        buffer = _spare.pop()
    except IndexError:
        buffer = np.empty(0)
    if len(buffer) < starts[-1] + 8:
        buffer = np.empty(starts[-1] + 8)
    starts += -buffer.ctypes.data % 64 // 8
    arrays = zip(starts, sizes, shapes, strict=False)
    return buffer, [buffer[start:][:size].reshape(shape) for start, size, shape in arrays]
