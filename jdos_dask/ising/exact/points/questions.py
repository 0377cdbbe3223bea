"""What can be asked of a model at given points: each is a sum, and a way to read its result."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from jdos_dask.graphs.graph import Graph
from jdos_dask.ising.exact.points.circuit import Circuit
from jdos_dask.ising.exact.points.enumeration import Enumeration
from jdos_dask.ising.exact.points.listing import Listing
from jdos_dask.ising.exact.points.planning import circuit_for
from jdos_dask.ising.exact.points.sums import Part, Sum, TreeSum, merged
from jdos_dask.ising.exact.points.terms import Points, Tally, Terms
from jdos_dask.kernels.semirings import (
    EXPONENT_OF_ZERO,
    LN_2,
    Cumulants,
    Lowest,
    Thermal,
    Wave,
    Weight,
)

MAGNETIC = ("moment", "moment_variance", "moment_squared", "moment_fourth")

# Up to these, a polynomial is preferred to a quicker Fourier sum, which loses the far tails.
_FREE_SECONDS, _TAILS_SECONDS = 0.01, 20.0
_MOST_POLYNOMIAL_BYTES = 2**30
_NOISE = 2e-16
_PAIR_SECONDS, _PRODUCT_SECONDS = 2e-8, 6e-11  # for each listed state


class Question(NamedTuple):
    sum: Sum
    read: Callable[[Part], Any]

    def then(self, convert: Callable[[Any], Any]) -> "Question":
        return Question(self.sum, lambda part: convert(self.read(part)))

    def answer(self, seed: int | None = 0) -> Any:
        """Computed in this thread."""
        return self.read(self.sum.part(range(self.sum.jobs), np.random.default_rng(seed)))


def quickest(*questions: Question | None) -> Question:
    return min((it for it in questions if it), key=lambda it: it.sum.seconds)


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

    def _circuit_at(self, field: np.ndarray) -> Circuit:
        """For what no renaming of the states changes. Without fields, that saves a factor q."""
        is_cyclic = self.graph.site.is_potts or self.terms.n_states == 2
        return self.circuit.anchored if is_cyclic and self.is_even(field).all() else self.circuit

    def thermal(self, points: Points, local: bool = False, draws: int = 0) -> Question:
        """The `Moments` of the energy and `quadrupole`; `nodes` and `edges`; and any `states`."""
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
            total, is_odd = Thermal(*part.totals[:, 0].T), ~self.is_even(points.field)
            energy, entropy, variance = terms.thermal(total, points)
            found = {"ln_z": entropy - energy / points.temperature, "entropy": entropy}
            found |= {"energy": energy, "energy_variance": variance}
            if not site.is_potts:
                constant = np.full(points.size, n * site.values[0] ** 2)
                found["quadrupole"] = part.means[:, 0] if has_quadrupole else constant
            if local:
                nodes, found["edges"] = np.split(part.means[:, 1:], [n], axis=1)
                found["nodes"] = nodes * is_odd[:, None] + 0.0
            return found | ({"states": part.draws} if draws else {})

        def over_all_m(totals: np.ndarray) -> Part:
            rows = np.arange(points.size).repeat(totals.shape[1])
            nothing = np.empty((len(rows), 0))
            each = Part(rows, totals.reshape(len(rows), 1, -1), nothing, nothing)
            return merged(Thermal, [each], np.random.default_rng(0))

        total = TreeSum(
            self._circuit_at(points.field), Thermal, points.size, _by_point(terms, points, Thermal)
        )
        if local or has_quadrupole:
            return Question(replace(total, means=means, draws=draws), read)
        listed = None if draws else self._enumerated(points, terms.zeeman_tally)
        eliminated = Question(replace(total, draws=draws), read)
        return quickest(eliminated, listed and listed.then(over_all_m).then(read))

    def magnetic(self, points: Points) -> Question:
        """Those `Moments` of M that need no P(m). Potts states have the even ones from that."""
        site, tally = self.graph.site, self.terms.zeeman_tally

        def named(moments: np.ndarray) -> dict[str, np.ndarray]:
            is_even = self.is_even(points.field)
            moments[0, is_even], moments[1, is_even] = 0, moments[2, is_even]
            return dict(zip(MAGNETIC[:2] if site.is_potts else MAGNETIC, moments, strict=False))

        def of_distribution(totals: np.ndarray) -> np.ndarray:
            low, high = self.graph.n_nodes * np.sort(site.magnetization)[[0, -1]]
            return moments_of(np.linspace(low, high, tally.length), _chances(totals))

        listed = self._enumerated(points, tally)
        circuit = self.circuit if site.is_potts else self._circuit_at(points.field)
        eliminated = _moments(circuit, self.terms, points, site.magnetization)
        return quickest(eliminated, listed and listed.then(of_distribution)).then(named)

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
            chances = _chances(part.totals.reshape(-1, n, q, 2))
            return np.einsum("pna,pnao->pno", chances, part.means.reshape(-1, n, q, n))

        return Question(TreeSum(self.circuit, Weight, points.size * n * q, cells, means), read)

    def overlaps(self, points: Points) -> Question:
        """[2, point]: ⟨q²⟩ and ⟨q⁴⟩, the means over all sites of ⟨σσ⟩² and of ⟨σσσσ⟩².

        For spins they are also moments of two copies, whose elimination has twice the width.
        """
        site, n = self.graph.site, self.graph.n_nodes
        n_pairs = n * (n + 1) // 2

        def products(states: np.ndarray, chances: np.ndarray, _: Points) -> np.ndarray:
            i, j = np.triu_indices(n)
            pairs = site.correlation[states[0][:, i], states[0][:, j]] * np.sqrt(2 - (i == j)) / n
            rooted = pairs * np.sqrt(chances)[:, None]
            return np.vstack([chances @ pairs, rooted.T @ rooted])

        def squared(part: Part) -> np.ndarray:
            squares = (part.means**2).sum(axis=2)
            return np.array([squares[:, 0], squares[:, 1:].sum(axis=1)])

        seconds = n_pairs * (_PAIR_SECONDS + _PRODUCT_SECONDS * n_pairs)
        listed = Question(Listing(self.terms, points, products, mean_seconds=seconds), squared)
        if site.is_potts or not (circuit := self.find(n, self.terms.links, site.n_states**2)):
            return listed
        values = np.outer(site.values, site.values).ravel() / n
        both = _moments(circuit, self.terms.doubled(), points, values)
        return quickest(listed, both.then(lambda moments: moments[2:]))

    def lowest(self, field: np.ndarray, draws: int = 1) -> Question:
        """Ground states [field, draw, node], all equally likely, and ln of their number."""
        terms = self.terms

        def cells(rows: np.ndarray) -> np.ndarray:
            energies = terms.above_least(terms.energies(field[rows]))[0]
            return np.stack([np.ones_like(energies), np.zeros_like(energies), energies], axis=-1)

        total = TreeSum(self._circuit_at(field), Lowest, len(field), cells, draws=draws)
        return Question(total, lambda part: (part.draws, _ln(part.totals[:, 0])))

    def resolved(
        self, points: Points, tally: Tally, semiring: Any = Weight, circuit: Circuit | None = None
    ) -> Question:
        """[point, k, field]: the total of the states with each value of a tally."""
        cells = _by_point(self.terms, points, semiring)
        total = TreeSum(circuit or self.circuit, semiring, points.size, cells, tallies=tally.steps)
        return quickest(Question(total, lambda part: part.totals), self._enumerated(points, tally))

    def ln_distribution(self, points: Points, tally: Tally, is_for_abs: bool = False) -> Question:
        """[point, k]: ln P + const. An absolute value needs neither tails nor mirror images."""
        circuit = self._circuit_at(points.field) if is_for_abs else self.circuit
        waves = self._fourier(points, tally, circuit)
        polynomial = self.resolved(points, tally, Weight, circuit)
        affordable = max(waves.sum.seconds, _FREE_SECONDS if is_for_abs else _TAILS_SECONDS)
        if polynomial.sum.seconds > affordable or polynomial.sum.bytes > _MOST_POLYNOMIAL_BYTES:
            return waves
        return polynomial.then(lambda totals: _ln(totals, totals[..., 1].max(1, keepdims=True)))

    def absolute(self, points: Points, amplitudes: np.ndarray) -> Question | None:
        """The values of |Σ a s|, and their chances [point, value]."""
        tally = self.terms.tally(self.terms.on_sites(np.outer(amplitudes, self.graph.site.values)))
        if tally is None:
            return None
        found = self.ln_distribution(points, tally, is_for_abs=True)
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
            ways.append(self.ln_distribution(points, tally, is_for_abs=True).then(of_counts))
        return quickest(*ways)

    def _enumerated(self, points: Points, tally: Tally) -> Question | None:
        total = Enumeration(self.terms, points)
        if total.applies and np.array_equal(tally.steps, self.terms.zeeman_tally.steps):
            return Question(total, lambda part: part.totals)
        return None

    def _fourier(self, points: Points, tally: Tally, circuit: Circuit) -> Question:
        """From the characteristic function. Chances below about 1e-15 are lost, and given as 0."""
        weights, angles = _by_point(self.terms, points, Wave), self.terms.angles(points, tally)
        moved, starts = np.flatnonzero(tally.steps), angles.cumsum() - angles

        def point_and_angle(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            point = np.searchsorted(starts, rows, side="right") - 1
            return point, rows - starts[point]

        def cells(rows: np.ndarray) -> np.ndarray:
            point, angle = point_and_angle(rows)
            found = weights(point)
            turns = np.outer(angle, tally.steps[moved]) % tally.length / tally.length
            waves = found[:, moved, 0] * np.exp(-2j * np.pi * turns)
            found[:, moved, 0], found[:, moved, 2] = waves.real, waves.imag
            return found

        def read(part: Part) -> np.ndarray:
            (real, exponent, imaginary), places = part.totals[:, 0].T, point_and_angle(part.rows)
            z = starts[places[0]]
            waves = np.zeros((points.size, angles.max()), complex)
            waves[places] = (real + 1j * imaginary) / real[z] * np.exp2(exponent - exponent[z])
            p = np.fft.irfft(waves, tally.length)
            noise = np.maximum(-2 * p.min(axis=1, keepdims=True), _NOISE)
            return np.log(p, out=np.full_like(p, -np.inf), where=p > noise)

        return Question(TreeSum(circuit, Wave, int(angles.sum()), cells), read)


def moments_of(values: np.ndarray, chances: np.ndarray) -> np.ndarray:
    """[4, point]: the mean, the variance, and the means of the square and the fourth power."""
    mean = chances @ values
    variance = (chances * (values - mean[:, None]) ** 2).sum(axis=1)
    return np.array([mean, variance, chances @ values**2, chances @ values**4])


def _moments(circuit: Circuit, terms: Terms, points: Points, values: np.ndarray) -> Question:
    """The same four, of the sum of each site's value."""

    def cells(rows: np.ndarray) -> np.ndarray:
        found = terms.weights(points.take(rows), Cumulants)
        found[..., 2] = terms.on_sites(values)
        return found

    def read(part: Part) -> np.ndarray:
        k1, k2, k3, k4 = part.totals[:, 0, 2:].T
        fourth = k4 + 3 * k2**2 + 4 * k3 * k1 + 6 * k2 * k1**2 + k1**4
        return np.array([k1, k2, k2 + k1**2, fourth])

    return Question(TreeSum(circuit, Cumulants, points.size, cells), read)


def _by_point(terms: Terms, points: Points, semiring: Any) -> Callable[[np.ndarray], np.ndarray]:
    """A fresh copy of the weights at these ascending points, which many rows in turn may share."""
    weights = lru_cache(1)(
        lambda first, last: terms.weights(points.take(np.r_[first:last]), semiring)
    )
    return lambda rows: weights(rows[0], rows[-1] + 1)[rows - rows[0]]


def _ln(totals: np.ndarray, exponent: Any = 0) -> np.ndarray:
    ln_weight = np.log(totals[..., 0]) + (totals[..., 1] - exponent) * LN_2
    return np.where(totals[..., 1] > EXPONENT_OF_ZERO / 2, ln_weight, -math.inf)


def _chances(totals: np.ndarray) -> np.ndarray:
    mantissa, exponent = totals[..., 0], totals[..., 1]
    return _normalised(mantissa * np.exp2(exponent - exponent.max(axis=-1, keepdims=True)))


def _normalised(weights: np.ndarray) -> np.ndarray:
    return weights / weights.sum(axis=-1, keepdims=True)
