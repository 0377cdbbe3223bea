"""What can be asked of a model at given points: each is a sum, and a way to read its result."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from jdos_dask.graphs.graph import Graph
from jdos_dask.ising.exact.points.circuit import Circuit
from jdos_dask.ising.exact.points.listing import Listing
from jdos_dask.ising.exact.points.planning import circuit_for
from jdos_dask.ising.exact.points.sums import Part, Sum, TreeSum
from jdos_dask.ising.exact.points.terms import Points, Tally, Terms
from jdos_dask.kernels.semirings import (
    EXPONENT_OF_ZERO,
    LN_2,
    Cumulants,
    Energy,
    Lowest,
    Wave,
    Weight,
)

# Up to these, a polynomial is preferred to a quicker Fourier sum, which loses the far tails.
_FREE_SECONDS, _TAILS_SECONDS = 0.01, 20.0
_MOST_POLYNOMIAL_BYTES = 2**30
_NOISE = 2e-16


class Question(NamedTuple):
    sum: Sum
    read: Callable[[Part], Any]

    def then(self, convert: Callable[[Any], Any]) -> "Question":
        return Question(self.sum, lambda part: convert(self.read(part)))

    def answer(self) -> Any:
        """Computed in this thread."""
        return self.read(self.sum.part(range(self.sum.jobs), np.random.default_rng(0)))


def quickest(questions: Iterable[Question | None]) -> Question | None:
    return min(filter(None, questions), key=lambda it: it.sum.seconds, default=None)


@dataclass(frozen=True)
class Solver:
    """A model at one coupling. A question is None where no order of elimination was found."""

    graph: Graph
    coupling: float
    every_edge: bool = False
    find: Callable[[int, np.ndarray, int], Circuit | None] = circuit_for

    @cached_property
    def terms(self) -> Terms:
        return Terms.of(self.graph, self.coupling, self.every_edge)

    @cached_property
    def circuit(self) -> Any:
        return self.find(self.graph.n_nodes, self.terms.links, self.terms.n_states)

    def is_even(self, field: np.ndarray) -> np.ndarray:
        """Where symmetry makes every mean spin 0."""
        return (field == 0) & (not (self.graph.has_fields and self.coupling))

    def moments(self, points: Points, local: bool = False, draws: int = 0) -> Question:
        """The `Moments` that need no P(m); if `local`, `nodes` and `edges`; and any `states`."""
        terms, site, n = self.terms, self.graph.site, self.graph.n_nodes
        has_quadrupole = not site.is_potts and site.n_states > 2

        def means(_: np.ndarray, chances: np.ndarray) -> np.ndarray:
            sites = chances[:, terms.site_cells].reshape(len(chances), n, -1)
            links = chances[:, terms.site_cells.stop :].reshape(len(chances), -1, site.pair.size)
            squares = (sites @ site.values**2).sum(axis=1, keepdims=True)
            return np.hstack(
                [squares, sites @ site.magnetization, links @ site.correlation.ravel()]
            )

        def read(part: Part) -> dict[str, np.ndarray]:
            total, is_odd = Cumulants(*part.totals[:, 0].T), ~self.is_even(points.field)
            energy, entropy, variance = terms.thermal(total, points)  # type: ignore[arg-type]
            found = {"ln_z": entropy - energy / points.temperature, "entropy": entropy}
            found |= {"energy": energy, "energy_variance": variance}
            found |= {"moment": total.first * is_odd + 0.0, "moment_variance": total.second}
            if not site.is_potts:
                found["moment_squared"], found["moment_fourth"] = _even_moments(total)
                constant = np.full(points.size, n * site.values[0] ** 2)
                found["quadrupole"] = part.means[:, 0] if has_quadrupole else constant
            if local:
                nodes, found["edges"] = np.split(part.means[:, 1:], [n], axis=1)
                found["nodes"] = nodes * is_odd[:, None] + 0.0
            return found | ({"states": part.draws} if draws else {})

        total = _cumulant_sum(self.circuit, terms, points, site.magnetization)
        wanted = means if local or has_quadrupole else None
        return Question(replace(total, means=wanted, draws=draws), read)

    def correlations(self, points: Points) -> Question:
        """[point, node, other], from the means with each site held in each of its states."""
        terms, table, (n, q) = self.terms, self.graph.site.correlation, self.terms.sites.shape
        weights = _by_point(terms, points, Weight)

        def cells(rows: np.ndarray) -> np.ndarray:
            point, held = np.divmod(rows, n * q)
            found, state = weights(point), held[:, None] % q
            others = 1 + held[:, None] - state + (state + np.arange(1, q)) % q
            found[np.arange(len(rows))[:, None], others, 1] = EXPONENT_OF_ZERO
            return found

        def means(rows: np.ndarray, chances: np.ndarray) -> np.ndarray:
            sites = chances[:, terms.site_cells].reshape(-1, n, q)
            return np.einsum("rnb,rb->rn", sites, table[rows % q])

        def read(part: Part) -> np.ndarray:
            chances = _chances(*part.totals.reshape(-1, n, q, 2).transpose(3, 0, 1, 2))
            return np.einsum("pna,pnao->pno", chances, part.means.reshape(-1, n, q, n))

        return Question(TreeSum(self.circuit, Weight, points.size * n * q, cells, means), read)

    def overlaps(self, points: Points) -> Question | None:
        """[point, 2]: ⟨q²⟩ and ⟨q⁴⟩ of spins, from two copies, which doubles the width."""
        terms, spins = self.terms.doubled(), self.graph.site.values
        if not (circuit := self.find(terms.n_nodes, terms.links, terms.n_states)):
            return None
        total = _cumulant_sum(
            circuit, terms, points, np.outer(spins, spins).ravel() / terms.n_nodes
        )
        return Question(total, lambda part: _even_moments(Cumulants(*part.totals[:, 0].T)).T)

    def lowest(self, field: np.ndarray) -> Question:
        """At each field a ground state, and ln of their number."""
        terms = self.terms

        def cells(rows: np.ndarray) -> np.ndarray:
            energies = terms.above_least(terms.energies(field[rows]))[0]
            return np.stack([np.ones_like(energies), np.zeros_like(energies), energies], axis=-1)

        total = TreeSum(self.circuit, Lowest, len(field), cells, draws=1)
        return Question(total, lambda part: (part.draws[:, 0], _ln(part.totals[:, 0])))

    def resolved(self, points: Points, tally: Tally) -> Question:
        """[point, k, field]: the `Energy` of the states with each value of a tally."""
        cells = _by_point(self.terms, points, Energy)
        total = TreeSum(self.circuit, Energy, points.size, cells, tallies=tally.steps)
        return Question(total, lambda part: part.totals)

    def ln_distribution(self, points: Points, tally: Tally, with_tails: bool = False) -> Question:
        """[point, k]: ln P + const of each value of a tally."""
        waves, polynomial = self._fourier(points, tally), self.resolved(points, tally)
        affordable = max(waves.sum.seconds, _TAILS_SECONDS if with_tails else _FREE_SECONDS)
        if polynomial.sum.seconds > affordable or polynomial.sum.bytes > _MOST_POLYNOMIAL_BYTES:
            return waves
        return polynomial.then(lambda totals: _ln(totals, totals[..., 1].max(1, keepdims=True)))

    def absolute(self, points: Points, amplitudes: np.ndarray) -> Question | None:
        """The values of |Σ a s|, and their chances [point, value]."""
        tally = self.terms.tally(self.terms.on_sites(np.outer(amplitudes, self.graph.site.values)))
        if tally is None:
            return None
        found = self.ln_distribution(points, tally)
        return found.then(lambda ln_p: (np.abs(tally.values), _normalised(np.exp(ln_p))))

    def abs_moment(self, points: Points) -> Question:
        """The values of `Site.abs_moment`, and their chances [point, value]."""
        site, (n, q) = self.graph.site, self.terms.sites.shape
        if not site.is_potts:
            return self.absolute(points, np.ones(n))  # type: ignore[return-value]
        values = (q * np.arange(n + 1) - n) / (q - 1)

        def commonest(states: np.ndarray, chances: np.ndarray, _: Points) -> np.ndarray:
            counts = [(states[0] == state).sum(axis=-1) for state in range(q)]
            return np.bincount(np.max(counts, axis=0), chances, n + 1)

        def of_counts(ln_p: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            counts = np.array(np.unravel_index(np.arange(ln_p.shape[1]), (n + 1,) * (q - 1)))
            most = np.maximum(counts.max(axis=0), n - counts.sum(axis=0))
            return values, _normalised(
                np.array([np.bincount(most, p, n + 1) for p in np.exp(ln_p)])
            )

        ways = [Question(Listing(self.terms, points, commonest), lambda it: (values, it.means))]
        digits = np.append(0, float(n + 1) ** np.arange(q - 1))  # every state's count in one number
        if (tally := self.terms.tally(self.terms.on_sites(digits))) is not None:
            ways.append(self.ln_distribution(points, tally).then(of_counts))
        return quickest(ways)  # type: ignore[return-value]

    def _fourier(self, points: Points, tally: Tally) -> Question:
        """From the characteristic function. Chances below about 1e-15 are lost, and given as 0."""
        weights, angles = _by_point(self.terms, points, Wave), tally.count // 2 + 1
        moved = np.flatnonzero(tally.steps)

        def cells(rows: np.ndarray) -> np.ndarray:
            found = weights(rows // angles)
            turns = np.outer(rows % angles, tally.steps[moved]) % tally.count / tally.count
            waves = found[:, moved, 0] * np.exp(-2j * np.pi * turns)
            found[:, moved, 0], found[:, moved, 2] = waves.real, waves.imag
            return found

        def read(part: Part) -> np.ndarray:
            real, exponent, imaginary = part.totals.reshape(-1, angles, 3).transpose(2, 0, 1)
            waves = (real + 1j * imaginary) / real[:, :1] * np.exp2(exponent - exponent[:, :1])
            p = np.fft.irfft(waves, tally.count)
            noise = np.maximum(-2 * p.min(axis=1, keepdims=True), _NOISE)
            return np.log(p, out=np.full_like(p, -np.inf), where=p > noise)

        return Question(TreeSum(self.circuit, Wave, points.size * angles, cells), read)


def _cumulant_sum(circuit: Circuit, terms: Terms, points: Points, values: np.ndarray) -> TreeSum:
    """With the cumulants of the sum of each site's value."""

    def cells(rows: np.ndarray) -> np.ndarray:
        found = weights(rows)
        found[..., Cumulants._fields.index("first")] = terms.on_sites(values)
        return found

    weights = _by_point(terms, points, Cumulants)
    return TreeSum(circuit, Cumulants, points.size, cells)


def _by_point(terms: Terms, points: Points, semiring: Any) -> Callable[[np.ndarray], np.ndarray]:
    """A fresh copy of the weights at these ascending points, which many rows in turn may share."""
    weights = lru_cache(1)(
        lambda first, last: terms.weights(points.take(np.r_[first:last]), semiring)
    )
    return lambda rows: weights(rows[0], rows[-1] + 1)[rows - rows[0]]


def _even_moments(k: Cumulants) -> np.ndarray:
    square = k.first**2
    central = k.fourth + 3 * k.second**2
    fourth = central + 4 * k.third * k.first + 6 * k.second * square + square**2
    return np.array([k.second + square, fourth])


def _ln(totals: np.ndarray, exponent: Any = 0) -> np.ndarray:
    ln_weight = np.log(totals[..., 0]) + (totals[..., 1] - exponent) * LN_2
    return np.where(totals[..., 1] > EXPONENT_OF_ZERO / 2, ln_weight, -math.inf)


def _chances(mantissa: np.ndarray, exponent: np.ndarray) -> np.ndarray:
    return _normalised(mantissa * np.exp2(exponent - exponent.max(axis=-1, keepdims=True)))


def _normalised(weights: np.ndarray) -> np.ndarray:
    return weights / weights.sum(axis=-1, keepdims=True)
