"""One field's thermodynamics as curves in β: a polynomial about each rung, in each table."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.polynomial.polynomial import polyint, polyval
from scipy.ndimage import convolve1d

from jdos_dask.ising.targeted.cells import leave_each_out
from jdos_dask.ising.targeted.large.fits import TERMS, Fit, Points, local_fit, widened
from jdos_dask.ising.targeted.large.moves import ENERGY, FROM_CLUSTERS, MOMENT, SIZE, SQUARE, Moves
from jdos_dask.stats import jackknife_error

CURVES = (
    *("ln_z", "energy", "energy_variance", "abs_moment", "abs_moment_variance", "kurtosis"),
    *("moment", "moment_variance"),
)
"""Totals, as in `Moments`. The kurtosis is ⟨M⁴⟩/⟨M²⟩². The last two are 0 if ⟨M⟩ must be."""

_NEIGHBOURS = np.array([1, 1, 1, 0, 1, 1, 1]) / 6
_EXCITATION = 10.0  # in units of T: about the dearest that is seen at all
_UNRESOLVED, _STRAY = 4.0, 0.02
_NOTICED = 4.0
_CUSP = 1 / 6  # about the share of the end corrections by which they err across a transition


@dataclass(frozen=True)
class Rungs:
    """The tallies of all the chains at each distinct β."""

    betas: np.ndarray
    sums: np.ndarray
    """[replica, rung, probe, power]"""
    poor: np.ndarray
    energy_bias: np.ndarray

    def points(self, tables: np.ndarray, event: np.ndarray | float) -> Points:
        """A rung's weight rests on its neighbours' errors, as its own goes up and down with its
        value, and would favour the rungs whose replicas happen to agree.

        `event` is what one rare excitation adds to a sample.
        """
        count = self.sums[:, :, ENERGY, 0].sum(axis=0)
        own = jackknife_error(tables[1:] - tables[0], axis=0) + event / count
        own += 1e-12 * np.abs(tables[0])
        # The mean of the logarithm of so rough an error is too low.
        ln_near = convolve1d(np.log(own**2 * count), _NEIGHBOURS, mode="mirror") + 1 / (
            len(tables) - 2
        )
        return Points(tables, np.maximum(np.sqrt(np.exp(ln_near) / count), own / 2))


@dataclass(frozen=True)
class Curves:
    betas: np.ndarray
    terms: np.ndarray
    """[table, rung, curve, power]"""
    reach: np.ndarray
    noise: np.ndarray
    """[2, rung]: those of the fits for the variances of the energy and of |M|."""
    unresolved: np.ndarray
    """The rungs from which the curves cannot be followed to the next."""
    ln_z_bias: np.ndarray
    """What ln Z may be off by from each rung to the next. It is within the tables' errors."""

    @classmethod
    def through(cls, rungs: Rungs, moves: Moves, is_even: bool) -> Self:
        betas, poor, sums = rungs.betas, rungs.poor, leave_each_out(rungs.sums)
        first, second = (sums[..., power] / sums[..., 0] for power in (1, 2))
        means, variances = first + moves.origin, _unbiased(second - first**2)
        means[..., ENERGY] += moves.model.constant
        values, slopes = _energy_points(rungs, means[..., ENERGY], variances[..., ENERGY])
        # In a poor rung's variance, a drift counts as a fluctuation.
        trusted = slopes._replace(noise=np.where(poor, np.inf, slopes.noise))
        energy = local_fit(betas, values, poor, trusted)
        variance = _variance(energy, slopes, poor)

        def fitted(tables: np.ndarray, probe: int, event: float) -> Fit:
            """The sweeps and the clusters each count as far as they are precise."""
            direct, other = (
                rungs.points(tables[..., probe + x], event) for x in (0, FROM_CLUSTERS)
            )
            share = 1 / (1 + (other.noise / direct.noise) ** 2)
            both = direct.tables + share * (other.tables - direct.tables)
            return local_fit(betas, rungs.points(both, event), poor)

        kurtosis = _unbiased(second / np.maximum(first**2, 1e-300))
        fits = [energy, variance, fitted(means, SIZE, 2), spread := fitted(variances, SIZE, 4)]
        fits.append(fitted(kurtosis, SQUARE, 16 / moves.model.n**2))
        if not is_even:
            fits += [fitted(means, MOMENT, 2), fitted(variances, MOMENT, 4)]
        terms = np.zeros((len(sums), len(betas), len(CURVES), TERMS + 1))
        terms[:, :, 1 : 1 + len(fits), :-1] = np.stack([fit.terms for fit in fits], axis=2)
        terms[:, :, 0], bias = _integrated(rungs, energy, variance, slopes)
        terms[:, :, 0, 0] += moves.model.n * np.log(2)
        unresolved = np.r_[_are_unresolved(betas, terms, energy.misfit > _UNRESOLVED), False]
        reach, noise = [variance.reach, spread.reach], [variance.noise, spread.noise]
        return cls(betas, terms, np.array(reach), np.array(noise), unresolved, bias)

    def at_rungs(self, name: str) -> np.ndarray:
        return self.terms[:, :, CURVES.index(name), 0]


def _unbiased(tables: np.ndarray) -> np.ndarray:
    """A variance of n samples is low by 1/n, which would show in a fit through many rungs."""
    return tables - (len(tables) - 2) * (tables[1:] - tables[0]).mean(axis=0)


def _energy_points(rungs: Rungs, means: np.ndarray, variances: np.ndarray) -> tuple[Points, Points]:
    """The variance is the slope of the mean, so one curve must meet both."""
    event = _EXCITATION / np.maximum(rungs.betas, rungs.betas[1])
    values = rungs.points(means, event)
    noise = np.hypot(values.noise, rungs.energy_bias)
    return values._replace(noise=noise), rungs.points(-variances, event**2)


def _variance(energy: Fit, slopes: Points, poor: np.ndarray) -> Fit:
    """Where no window passed, a rung's own variance may be better than the slope."""
    terms = -np.roll(energy.terms * np.arange(TERMS), -1, axis=-1)
    noise = np.where(poor, -slopes.tables[0] / 3, slopes.noise)
    is_alone = (energy.reach == 0) & (noise < energy.noise)
    terms[:, is_alone, 0] = -slopes.tables[:, is_alone]
    return energy._replace(terms=terms, noise=np.minimum(energy.noise, slopes.noise))


def _integrated(
    rungs: Rungs, energy: Fit, variance: Fit, slopes: Points
) -> tuple[np.ndarray, np.ndarray]:
    """The terms of ln Z − N ln 2, and its possible bias in each step.

    A step takes the trapezoidal rule with its end correction. If the energy falls by more than the
    variances at its ends explain, it jumps somewhere within, and that bounds the rule's error.
    """
    steps, means = np.diff(rungs.betas), energy.terms[..., 0]
    corrections = steps**2 / 12 * np.diff(variance.terms[..., 0])
    ln_z = -(steps * _middles(means) + corrections).cumsum(axis=1)
    jump = np.abs(np.diff(means[0]) - steps * _middles(slopes.tables[0]))
    noise = np.hypot(steps * _middles(slopes.noise), jackknife_error(np.diff(means[1:]), axis=0))
    is_rough = (energy.reach[:-1] == 0) | (energy.reach[1:] == 0)
    jump = np.where(is_rough & (jump > _NOTICED * noise), jump, 0)
    bias = steps * (jump / 2 + _middles(rungs.energy_bias))
    bias += is_rough * _CUSP * np.abs(corrections[0])
    error = jackknife_error(ln_z[1:] - ln_z[0], axis=0) + 1e-12 * bias.sum() + 1e-300
    terms = -polyint(energy.terms, axis=-1)
    terms[:, 1:, 0] = widened(ln_z, np.hypot(1, bias.cumsum() / error))
    return terms, bias


def _are_unresolved(betas: np.ndarray, terms: np.ndarray, is_bent: np.ndarray) -> np.ndarray:
    """The steps in which the energy bends sharply, or some polynomial strays."""
    halves, by_power = np.diff(betas)[:, None] / 2, np.moveaxis(terms, -1, 0)
    middle = polyval(halves, by_power[:, :, :-1], tensor=False) / 2
    middle += polyval(-halves, by_power[:, :, 1:], tensor=False) / 2
    error, at_rungs = (jackknife_error(x[1:] - x[0], axis=0) for x in (middle, by_power[0]))
    allowed = _NOTICED * (at_rungs[:-1] + at_rungs[1:]) + _STRAY * np.abs(middle[0])
    return is_bent[:-1] | is_bent[1:] | (error > allowed).any(axis=1)


def _middles(values: np.ndarray) -> np.ndarray:
    return (values[..., :-1] + values[..., 1:]) / 2
