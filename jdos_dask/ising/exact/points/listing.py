"""The mean of any function of the state, from a list of all the states of a small model."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from jdos_dask.ising.exact.points.sums import Part, Sum, merged
from jdos_dask.ising.exact.points.terms import Points, Terms, in_powers_of_two
from jdos_dask.kernels.semirings import Weight

_BLOCK = 2**13
_ITEM_SECONDS = 8e-9  # for each state, point, and site or link
_MOST_STATES = 2**62


@dataclass(frozen=True)
class Listing(Sum):
    """A job is a block of states, at all the points."""

    terms: Terms
    points: Points
    mean: Callable[[np.ndarray, np.ndarray, Points], np.ndarray]
    """From states [copy, state, node], their chances, and one point."""
    copies: int = 1
    mean_seconds: float = 0.0
    """For each state, beyond a look at its sites and links."""
    semiring = Weight
    route = "a list of all the states"

    @property
    def n_states(self) -> int:
        sites = min(self.terms.n_nodes * self.copies, _MOST_STATES.bit_length())
        return min(self.terms.n_states**sites, _MOST_STATES)

    @property
    def jobs(self) -> int:
        return -(-self.n_states // _BLOCK)

    @property
    def seconds(self) -> float:
        items = self.copies * (self.terms.n_nodes + len(self.terms.links))
        return self.n_states * (_ITEM_SECONDS * items + self.mean_seconds) * (1 + self.points.size)

    @property
    def bytes(self) -> float:
        return 16 * _BLOCK * min(self.terms.n_nodes, 64) ** 2

    def part(self, jobs: range, rng: np.random.Generator) -> Part:
        parts: list[Part] = []
        for job in jobs:
            parts = [merged(Weight, [*parts, self._block(job)], rng)]
        return parts[0]

    def states(self, job: int) -> np.ndarray:
        """[copy, state, node]"""
        numbers = np.arange(job * _BLOCK, min((job + 1) * _BLOCK, self.n_states))
        digits = np.unravel_index(
            numbers, (self.terms.n_states,) * self.terms.n_nodes * self.copies
        )
        return np.array(digits, np.int8).reshape(self.copies, -1, len(numbers)).swapaxes(1, 2)

    def _block(self, job: int) -> Part:
        states, totals, means = self.states(job), [], []
        at_zero, zeeman = (x.sum(axis=0) for x in self.terms.energy_of(states))
        for row, beta in enumerate(self.terms.betas(self.points)):
            energy = at_zero - self.points.field[row] * zeeman
            weights = np.exp(-beta * (energy - energy.min()))
            exponent, rest = in_powers_of_two(energy.min(), beta)
            totals.append([[weights.sum() * np.exp(rest), exponent]])
            means.append(self.mean(states, weights / weights.sum(), self.points.take([row])))
        rows = np.arange(self.points.size)
        return Part(rows, np.array(totals), np.array(means), np.empty((len(rows), 0), np.int8))
