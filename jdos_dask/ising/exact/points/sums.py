"""Sums over all the states of several models, its rows, in shares that can be computed apart."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from jdos_dask.ising.exact.points.circuit import ENTRY_BYTES, LANES, TERM_SECONDS, Circuit
from jdos_dask.ising.exact.points.sweeps import MOST_SHARE_BYTES, Sweeps
from jdos_dask.kernels.semirings import Cumulants, Lowest, Thermal, Wave, Weight

# Beside `Thermal`: the time of a term in each semiring, in one lane alone, and going backward.
_COSTS = {Thermal: 1.0, Cumulants: 1.7, Lowest: 1.0, Wave: 0.7, Weight: 0.6}
_ONE_LANE, _BACKWARD = 0.9, 0.7
_CELL_SECONDS, _DRAW_SECONDS = 1.5e-8, 3e-9
_BATCH_CELLS = 2**17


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
    def fingerprint(self) -> str:
        """Differs between divisions of the work whose parts must not be mixed."""
        return f"{self.route} {self.semiring._fields} {self.jobs}"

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
    def fingerprint(self) -> str:
        return f"{super().fingerprint} {self.circuit.fixed}"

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
        stages = max(self._share_bytes / MOST_SHARE_BYTES, 1)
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
        kept = min(self._share_bytes, MOST_SHARE_BYTES) * bool(self.means or self.draws)
        found = 4 * self.n_rows * (self.draws + 8 * bool(self.means)) * len(tree.order)
        return size * (entries + 3 * tree.n_cells) + kept + found

    def part(self, jobs: range, rng: np.random.Generator) -> Part:
        arithmetic = self.circuit, self.semiring, self.lanes, self.cells, self.tallies
        with closing(Sweeps(*arithmetic, bool(self.means or self.draws))) as sweeps:
            found = self._without_states(sweeps, jobs, rng)
            totals, states = found.totals, sweeps.states(found.draws, rng)
        if self.circuit.is_anchored:
            q = self.circuit.tree.n_states
            copies = self.semiring(q, *[0] * (totals.shape[-1] - 1))
            totals = np.array(self.semiring(*totals.T).times(copies)).T
            states = (states + rng.integers(q, size=(*states.shape[:2], 1), dtype=np.int8)) % q
        return found._replace(totals=totals, draws=states)

    def _without_states(self, sweeps: Sweeps, jobs: range, rng: np.random.Generator) -> Part:
        slices = self.circuit.slices
        begin, end = jobs.start * self.lanes, min(jobs.stop * self.lanes, self.n_rows * slices)
        size = max(self.circuit.tree.n_cells, self.draws, sweeps.length)
        batch, parts = self.lanes * (1 + _BATCH_CELLS // size // self.lanes), []
        for first in range(begin, end, batch):
            numbers = np.arange(first, min(first + batch, end))
            totals, marginals = sweeps.totals(numbers, backward=bool(self.means))
            rows = numbers // slices
            means = self.means(rows, marginals) if self.means else np.empty((len(rows), 0))
            # A draw first only picks its slice, so that few states are drawn in vain.
            parts.append(Part(rows, totals, means, numbers[:, None].repeat(self.draws, axis=1)))
            if slices > 1:
                parts = [merged(self.semiring, parts, rng)]
        return merged(self.semiring, parts, rng)

    @cached_property
    def _lengths(self) -> np.ndarray:
        return self.circuit.tree.lengths(self.tallies)

    @property
    def _share_bytes(self) -> float:
        tree, circuit = self.circuit.tree, self.circuit
        return 8 * self.lanes * circuit.settings[tree.n_leaves :] @ (tree.terms(circuit.fixed) - 1)
