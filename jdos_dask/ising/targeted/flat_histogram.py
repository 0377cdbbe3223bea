"""Multicanonical weights, which carry chains with many states across a first-order transition.

Each rung's bias fills the dip between the two peaks of its distribution, up to their common
tangent (Berg and Neuhaus, PRL 68, 9, 1992). The distribution is that of the energy, or of Σs² where
an anisotropy drives the transition: there a mixture of the phases has a higher energy than either.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.optimize import isotonic_regression

from jdos_dask.ising.targeted.model import Model
from jdos_dask.kernels.canonical import ENERGY, EXTRAS
from jdos_dask.kernels.many_states import Sites

BINS = 512
_POOLED = 0.1  # rungs whose β are within this share pool their histograms
_FEWEST_VISITS = 30
_PEAK_VISITS = 0.01
_NARROWEST, _FLANK = 6, 4  # bins
# The rest are in units of the temperature.
_SHALLOWEST, _OUTDATED = 1.5, 2.0
_COEXISTING, _FAINTEST = 2.5, 20.0
_LEAST_LATENT_HEAT = 10.0
_FARTHEST = 0.3


def kernel_sites(model: Model, biases: np.ndarray) -> Sites | None:
    """None for the Ising model. `biases` is [rung, bin]."""
    site = model.site
    if site.is_ising:
        return None
    origin, width = _bins(model)
    return Sites(
        site.n_states,
        site.is_potts,
        bool((model.weights >= 0).all() and (model.fields >= 0).all()),
        site.anisotropy,
        EXTRAS if site.anisotropy > 0 else ENERGY,
        origin,
        1 / width,
        bool(biases.any()),
        (biases / np.log(2)).astype(np.float32),
        np.zeros((*biases.shape, 2)),
    )


def _bins(model: Model) -> tuple[float, float]:
    """The first one's lower edge, and their width."""
    squares = [(np.ones(model.n), -(model.site.values**2))]
    terms = squares if model.site.anisotropy > 0 else model.terms
    low = sum(np.minimum(-x * values.min(), -x * values.max()).sum() for x, values in terms)
    span = sum(np.abs(x).sum() * np.ptp(values) for x, values in terms)
    steps = [
        np.abs(x[x != 0]).min() * np.diff(np.unique(values)).min()
        for x, values in terms
        if x.any() and np.ptp(values)
    ]
    # Whole steps to a bin, with one to spare for rounding, and edges where no level can lie.
    step = min(steps, default=1.0)
    width = step * max(np.ceil(span / step / (BINS - 4)), 1)
    return float(low - width - 0.4142 * step), float(width)


def bin_energy(model: Model) -> float:
    """The part of H that goes with one bin."""
    return _bins(model)[1] * (model.site.anisotropy if model.site.anisotropy > 0 else 1)


class Dip(NamedTuple):
    """Between two peaks of one rung's distribution."""

    beta: float
    tilt: float
    """ln of the second peak's height over the first's."""
    latent_heat: float
    """The second's energy less the first's."""
    is_crossed: bool
    """Whether chains have been in all of it."""


@dataclass(frozen=True)
class Barriers:
    """What the visits of one field's chains show of its transitions."""

    betas: np.ndarray
    visits: np.ndarray
    """As in `Sites`."""
    biases: np.ndarray
    """Those under which the visits were made."""
    unbiased: np.ndarray
    """The β whose rungs must stay canonical, as their states are observed."""
    bin_energy: float

    def biases_at(self, betas: np.ndarray) -> np.ndarray:
        biases = np.array([self._filled(beta)[0] for beta in betas], np.float32)
        return biases * ~np.isin(betas, self.unbiased)[:, None]

    @cached_property
    def outdated(self) -> np.ndarray:
        """The rungs whose weights fill much less than their own visits ask for."""
        change = self.biases - np.array([bias for bias, _ in self._own])
        is_off = ((change > _OUTDATED) & (self.visits[..., 0] > _FEWEST_VISITS)).any(axis=1)
        return is_off & ~np.isin(self.betas, self.unbiased)

    @cached_property
    def coexistence(self) -> tuple[float, float] | None:
        """The β between which both phases of the largest transition have weight."""
        dips = [dip for _, dips in self._own for dip in dips]
        largest = max((abs(dip.latent_heat) for dip in dips), default=0)
        least = max(largest / 2, _LEAST_LATENT_HEAT / self.betas[-1])
        dips = [dip for dip in dips if dip.is_crossed and abs(dip.latent_heat) > least]
        if not dips:
            return None
        dip = min(dips, key=lambda dip: abs(dip.tilt))
        beta, reach = dip.beta + dip.tilt / dip.latent_heat, _COEXISTING / abs(dip.latent_heat)
        return (beta - reach, beta + reach) if reach < beta < self.betas[-1] + reach else None

    @property
    def lacks_rungs(self) -> bool:
        ends = self.coexistence
        return ends is not None and bool(np.ptp(np.searchsorted(self.betas, ends)) < 4)

    def beyond(self, beta: float) -> tuple[float, float]:
        """As from `jumps.coldest_needed`."""
        latent = max((abs(dip.latent_heat) for dip in self._filled(beta)[1]), default=0.0)
        return beta + (min(_FAINTEST / latent, _FARTHEST * beta) if latent else 0), latent

    @cached_property
    def _own(self) -> list[tuple[np.ndarray, list[Dip]]]:
        return [self._filled(beta) for beta in self.betas]

    @cached_property
    def _steps(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The bins that were visited; their visits; and, from each to the next, [3, rung, bin]: the
        weight of a rung's say, times 1, the rise of ln P at β = 0, and that of the energy.

        Such ratios of neighbours hold even while the phases' weights are wrong (Berg's recursion).
        """
        bins = np.flatnonzero(self.visits[..., 0].any(axis=0))
        visits = self.visits[:, bins]
        counts = visits[..., 0]
        seen = np.maximum(counts, 1)
        says = counts[:, 1:] * counts[:, :-1] / (seen[:, 1:] + seen[:, :-1])
        rise = np.diff(visits[..., 1] / seen)
        ratio = np.diff(np.log(seen) + self.biases[:, bins]) + self.betas[:, None] * rise
        return bins, visits, says * np.array([np.ones_like(rise), ratio, rise])

    def _filled(self, beta: float) -> tuple[np.ndarray, list[Dip]]:
        """The bias at one β, and the dips that it fills."""
        (bins, visits, steps), distance = self._steps, np.abs(self.betas - beta)
        near = (distance <= _POOLED * beta) | (distance == distance.min())
        (says, ratio, rise), (counts, energy) = steps[:, near].sum(axis=1), visits[near].sum(0).T
        known, bias = np.flatnonzero(says > _FEWEST_VISITS), np.zeros(len(bins))
        dips: list[Dip] = []
        if len(known) < _NARROWEST:
            return np.zeros(BINS), dips
        widths = np.diff(bins)
        slopes = (ratio - beta * rise) / np.maximum(says, 1) / widths
        for place in np.flatnonzero(np.diff(known) > 1):  # no chain has been here
            flanks = known[max(place + 1 - _FLANK, 0) : place + 1 + _FLANK]
            slopes[known[place] + 1 : known[place + 1]] = slopes[flanks].mean()
        seen = slice(known[0], known[-1] + 1)
        hull = isotonic_regression(slopes[seen], weights=widths[seen], increasing=False)
        for first, end in pairwise(hull.blocks + known[0]):
            if end - first < _NARROWEST or counts[[first, end]].min() < _PEAK_VISITS * counts.max():
                continue
            if beta * self.bin_energy * (bins[end] - bins[first]) < _LEAST_LATENT_HEAT:
                continue  # a small model's ragged spectrum
            rises = slopes[first:end] * widths[first:end]
            depth = np.cumsum(rises - rises.sum() * widths[first:end] / widths[first:end].sum())
            if depth.min() < -_SHALLOWEST:
                bias[first + 1 : end + 1] = depth
                latent = energy[end] / counts[end] - energy[first] / counts[first]
                dips.append(Dip(beta, rises.sum(), latent, says[first:end].min() > _FEWEST_VISITS))
        return np.interp(np.arange(BINS), bins, bias), dips
