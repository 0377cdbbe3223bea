"""Visits each state of a small dense model once, for all the points together.

Energies are gathered in narrow bins, each with enough moments that a Taylor series gives its
Boltzmann weight to 1e-13. They are measured from the least of their magnetisation, in units of the
lowest temperature, and a bin is at most 1/256 as wide as it is high.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import factorial

from jdos_dask.ising.exact.points.sums import Part, Sum
from jdos_dask.ising.exact.points.terms import Points, Terms, in_powers_of_two
from jdos_dask.kernels.clock import in_kernel
from jdos_dask.kernels.enumeration import POWERS, bin_edges, bin_energies, lower_floors
from jdos_dask.kernels.semirings import EXPONENT_OF_ZERO, Thermal

_INNER_STATES, _OUTER_STATES = 2**10, 2**6
_STATE_SECONDS, _POINT_SECONDS = 1.4e-8, 3e-3
_MOST_BITS = 50
_COLDEST_SHARE = 1e-6  # of the energies' size, below which their rounding would show


@dataclass(frozen=True)
class Enumeration(Sum):
    """The totals are `Thermal`, for each step of Σ zeeman. A job is a block of states."""

    terms: Terms
    points: Points
    semiring = Thermal
    route = "enumeration"

    @property
    def applies(self) -> bool:
        bits = self.terms.n_nodes * math.log2(self.terms.n_states)
        is_warm = self.points.temperature.min() > _COLDEST_SHARE * self.terms.size
        return is_warm and math.log2(_INNER_STATES * _OUTER_STATES) < bits <= _MOST_BITS

    @property
    def jobs(self) -> int:
        return -(-self._outer_states // _OUTER_STATES)

    @property
    def seconds(self) -> float:
        states = self.terms.n_states**self.terms.n_nodes
        return _STATE_SECONDS * states + _POINT_SECONDS * (self.points.size + 10)

    @property
    def bytes(self) -> float:
        return 2**20 * self.terms.zeeman_tally.length

    def part(self, jobs: range, rng: np.random.Generator) -> Part:
        unit = min(self.points.temperature.min(), self.terms.size or 1.0)
        zeeman = self.terms.zeeman_tally
        floors = np.full(zeeman.length, np.inf)
        edges = bin_edges(2.01 * self.terms.size / unit)
        sums = np.zeros((zeeman.length, len(edges), POWERS))
        with in_kernel():
            for block in self._blocks(jobs, unit):
                lower_floors(*block, floors)
            for block in self._blocks(jobs, unit):
                bin_energies(*block, floors, sums)
        totals = np.zeros((self.points.size, zeeman.length, len(Thermal._fields)))
        totals[..., :2] = 1, EXPONENT_OF_ZERO
        for v in np.flatnonzero(np.isfinite(floors)):
            used = np.flatnonzero(sums[v, :, 0])
            weight, mean, variance = _weighed(
                edges[used], sums[v, used], unit / self.points.temperature
            )
            floor = unit * floors[v] - self.points.field * zeeman.values[v]
            exponent, rest = in_powers_of_two(floor, 1 / self.points.temperature)
            mantissa = weight * np.exp(rest) / self.terms.n_states**self.terms.n_nodes
            totals[:, v] = np.column_stack([mantissa, exponent, mean - rest, variance])
        nothing = np.empty((self.points.size, 0), np.int8)
        return Part(np.arange(self.points.size), totals, nothing + 0.0, nothing)

    @property
    def _inner_sites(self) -> int:
        return int(math.log(_INNER_STATES + 0.5, self.terms.n_states))

    @property
    def _outer_states(self) -> int:
        return self.terms.n_states ** (self.terms.n_nodes - self._inner_sites)

    def _blocks(self, jobs: range, unit: float) -> Iterator[tuple[np.ndarray, ...]]:
        """The energies [outer state, inner state], and the steps of Σ zeeman of each side."""
        terms, q, k = self.terms, self.terms.n_states, self._inner_sites
        upper = np.zeros((terms.n_nodes, terms.n_nodes))
        upper[tuple(terms.links.T)] = -terms.couplings
        # With a 1 for each site's state in x, the energy is x · matrix · x.
        matrix = (np.kron(upper, terms.pair) + np.diag(terms.sites.ravel())) / unit
        steps = terms.zeeman_tally.steps[terms.site_cells]

        def side(numbers: np.ndarray, sites: int, cells: slice) -> tuple[np.ndarray, ...]:
            x = np.eye(q)[numbers[:, None] // q ** np.arange(sites) % q].reshape(len(numbers), -1)
            return x, (x @ matrix[cells, cells] * x).sum(axis=1), (x @ steps[cells]).astype(int)

        inner, outer = slice(k * q), slice(k * q, None)
        x, own, columns = side(np.arange(q**k), k, inner)
        order = np.argsort(columns, kind="stable")  # so that few bins are in use at a time
        right = np.vstack([matrix[inner, outer].T @ x.T, own, np.ones(len(x))])[:, order]
        for job in jobs:
            numbers = np.arange(
                job * _OUTER_STATES, min((job + 1) * _OUTER_STATES, self._outer_states)
            )
            y, rest, rows = side(numbers, terms.n_nodes - k, outer)
            yield np.column_stack([y, np.ones(len(y)), rest]) @ right, rows, columns[order]


def _weighed(edges: np.ndarray, sums: np.ndarray, betas: np.ndarray) -> tuple[np.ndarray, ...]:
    """For each β: Σ exp(−β x) over the binned x, and the mean and the variance of β x."""
    series = (-betas[:, None]) ** np.arange(POWERS) / factorial(np.arange(POWERS))
    at_edge = np.exp(-np.outer(betas, edges))
    plain, first, second = (at_edge * (series[:, : POWERS - j] @ sums[:, j:].T) for j in range(3))
    weight = plain.sum(axis=1)
    mean = (plain * edges + first).sum(axis=1) / weight
    gap = edges - mean[:, None]
    variance = (gap * (gap * plain + 2 * first) + second).sum(axis=1) / weight
    return weight, betas * mean, betas**2 * np.maximum(variance, 0)
