"""A model's energy as the cells of a circuit's leaves, and those as Boltzmann weights."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from jdos_dask.graphs.graph import Graph
from jdos_dask.kernels.semirings import LN_2, Thermal

_LARGEST_EXPONENT = 2.0**51
_NEGLIGIBLE = 37.0
_FINEST_DIVISION, _MOST_STEPS, _ROUNDING = 16, 2**24, 1e-13


class Points(NamedTuple):
    """Pairs of a temperature and a field h."""

    temperature: np.ndarray
    field: np.ndarray

    @classmethod
    def of_grid(cls, temperature: np.ndarray, field: np.ndarray) -> "Points":
        return cls(temperature.repeat(len(field)), np.tile(field, len(temperature)))

    def take(self, rows: Any) -> "Points":
        return Points(self.temperature[rows], self.field[rows])

    @property
    def size(self) -> int:
        return len(self.field)


class Tally(NamedTuple):
    """A sum over cells whose values are `least` + `unit` · k, where k adds up their `steps`."""

    least: float
    unit: float
    steps: np.ndarray
    length: int

    @property
    def values(self) -> np.ndarray:
        return self.least + self.unit * np.arange(self.length)


@dataclass(frozen=True, eq=False)
class Terms:
    """H = constant + Σ sites[i, a] − h Σ zeeman[a] − Σ couplings[link] pair[a, a']."""

    sites: np.ndarray
    zeeman: np.ndarray
    links: np.ndarray
    couplings: np.ndarray
    pair: np.ndarray
    constant: float

    @classmethod
    def of(cls, graph: Graph, coupling: float, every_edge: bool = False) -> "Terms":
        """An edge without a coupling is a link only if its correlation is wanted."""
        site, kept = graph.site, (graph.couplings != 0) | every_edge
        sites = site.energy - coupling * np.outer(graph.fields, site.zeeman)
        links, couplings = graph.edges[kept], coupling * graph.couplings[kept].astype(float)
        return cls(sites, site.zeeman, links, couplings, site.pair, coupling * graph.constant)

    def doubled(self) -> "Terms":
        """Two independent copies, as one model whose site has the state a · q + a'."""
        q = self.n_states
        first, second = np.divmod(np.arange(q * q), q)
        return replace(
            self,
            sites=self.sites[:, first] + self.sites[:, second],
            zeeman=self.zeeman[first] + self.zeeman[second],
            pair=self.pair[np.ix_(first, first)] + self.pair[np.ix_(second, second)],
            constant=2 * self.constant,
        )

    @property
    def n_nodes(self) -> int:
        return len(self.sites)

    @property
    def n_states(self) -> int:
        return len(self.pair)

    @cached_property
    def site_cells(self) -> slice:
        return slice(1, 1 + self.sites.size)

    @cached_property
    def first_cells(self) -> np.ndarray:
        """Of the constant 1, each site and each link."""
        sizes = np.repeat([1, self.n_states, self.pair.size], [1, self.n_nodes, len(self.links)])
        return sizes.cumsum() - sizes

    def on_sites(self, values: np.ndarray) -> np.ndarray:
        """Cells with these values [node, state] on the sites, and 0 on the links."""
        cells = np.zeros(len(self._energies), values.dtype)
        cells[self.site_cells].reshape(self.sites.shape)[:] = values
        return cells

    def energies(self, field: np.ndarray) -> np.ndarray:
        """[field, cell]"""
        return self._energies - np.outer(field, self._zeeman)

    def energy_of(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """H at h = 0, and what h multiplies, of states [..., node]."""
        sites = self.sites[np.arange(self.n_nodes), states].sum(axis=-1)
        bonds = self.pair[states[..., self.links[:, 0]], states[..., self.links[:, 1]]]
        return self.constant + sites - bonds @ self.couplings, self.zeeman[states].sum(axis=-1)

    def above_least(self, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each table of cells [..., cell] less its least value, and the sum of those."""
        least = np.minimum.reduceat(cells, self.first_cells, axis=-1)
        sizes = np.diff(self.first_cells, append=cells.shape[-1])
        return cells - least.repeat(sizes, axis=-1), least.sum(axis=-1)

    def tally(self, cells: np.ndarray) -> Tally | None:
        """None unless the cells of every table differ by whole multiples of one unit."""
        excess, least = self.above_least(cells)
        rounding = _ROUNDING * excess.max()
        unit = excess[excess > rounding].min() if excess.any() else 1.0
        for division in range(1, _FINEST_DIVISION + 1):
            steps = np.rint(excess * division / unit)
            if np.abs(steps * unit / division - excess).max() <= rounding:
                count = 1 + np.maximum.reduceat(steps, self.first_cells).sum()
                tally = Tally(float(least), unit / division, steps.astype(int), int(count))
                return tally if count <= _MOST_STEPS else None
        return None

    @cached_property
    def zeeman_tally(self) -> Any:
        return self.tally(self._zeeman)

    def angles(self, points: Points, tally: Tally) -> np.ndarray:
        """At each point, how many of the first terms of a tally's Fourier series can matter.

        Given all the other spins, those of an independent set are free, and each multiplies the
        characteristic function of Σ s by at most exp(−sin²(θ/2) / (2 cosh²(strength / T))).
        """
        every = np.full(points.size, tally.length // 2 + 1)
        is_of_moment = np.array_equal(tally.steps, self.zeeman_tally.steps)
        if self.n_states > 2 or not is_of_moment or self.n_nodes < 2 * _NEGLIGIBLE:
            return every
        bonds = np.bincount(self.links.ravel(), np.abs(self.couplings).repeat(2), self.n_nodes)
        gaps = np.ptp(self.sites, axis=1) + bonds * np.abs(self.pair[0] - self.pair[1]).max()
        ranks = np.lexsort([np.random.default_rng(0).random(len(gaps)), gaps]).argsort()
        weakest = np.sort(gaps)[np.setdiff1d(ranks, ranks[self.links].max(axis=1))]
        for place, (t, h) in enumerate(zip(*points, strict=True)):
            odds = np.exp(-(weakest + abs(h) * np.ptp(self.zeeman)) / t)
            if (decay := (2 * odds / (1 + odds) ** 2).sum()) > _NEGLIGIBLE:
                every[place] = 1 + tally.length * math.asin((_NEGLIGIBLE / decay) ** 0.5) / math.pi
        return every

    def betas(self, points: Points) -> np.ndarray:
        """1/T, up to where exponents stop being whole numbers and energies differ by rounding."""
        size = self.size + np.abs(points.field) * self.n_nodes * np.abs(self.zeeman).max()
        return 1 / np.maximum(points.temperature, size / _LARGEST_EXPONENT)

    def weights(self, points: Points, semiring: Any) -> np.ndarray:
        """[point, cell, field]. A site's are divided by q, so that they sum to 1 when it is hot."""
        cells = np.zeros((points.size, len(self._energies), len(semiring._fields)))
        exponent, rest = in_powers_of_two(self.energies(points.field), self.betas(points)[:, None])
        cells[..., 0], cells[..., 1] = np.exp(rest), exponent
        cells[:, self.site_cells, 0] /= self.n_states
        if "excess" in semiring._fields:
            cells[..., 2] = -rest
        return cells

    def thermal(self, total: Thermal, points: Points) -> tuple[np.ndarray, ...]:
        """⟨H⟩, the entropy and var(H), from totals of `weights` [..., point]."""
        energy = (total.excess - total.exponent * LN_2) / self.betas(points) + self.constant
        entropy = np.log(total.mantissa) + total.excess + self.n_nodes * math.log(self.n_states)
        return energy, np.maximum(entropy, 0), total.variance * points.temperature**2

    @cached_property
    def _energies(self) -> np.ndarray:
        return np.concatenate(
            [[0], self.sites.ravel(), -np.outer(self.couplings, self.pair).ravel()]
        )

    @cached_property
    def _zeeman(self) -> np.ndarray:
        return self.on_sites(self.zeeman)

    @cached_property
    def size(self) -> float:
        """No energy at h = 0 is further than this from the constant."""
        return np.maximum.reduceat(np.abs(self._energies), self.first_cells).sum()


def in_powers_of_two(energy: np.ndarray, beta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """exp(−β energy) as 2**exponent · exp(rest).

    β is split so that its product with a whole number is exact: 1 + 2 then ties with 3 at any T.
    """
    fraction, power = np.frexp(slope := -beta / LN_2)
    head = np.ldexp(np.rint(fraction * 2.0**26), power - 26)
    coarse, fine = head * energy, (slope - head) * energy
    exponent = np.rint(coarse + fine)
    return exponent, (coarse - exponent + fine) * LN_2
