"""Fits of power laws in the size L, whose errors take in the corrections to scaling.

With t = ln(T_c / T) small, each quantity at the temperature T is

    y(L) = y₀ + x ln L − t dy/d ln T + Σ c L^−ω (1 + k/2),  for k = 0, 1, ...

For the Binder ratio x = 0, which fixes t. A few sizes cannot fix the amplitudes c, and to leave
them out would understate the error. So they are Gaussian unknowns, and the fit is averaged over
their scale in proportion to its likelihood: generalised least squares, with a Bayesian average.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.special import chdtrc, softmax

_SCALES = np.geomspace(0.03, 1, 7)
_TERMS = 8
_ROUNDING = 1e-6


class Series(NamedTuple):
    """A quantity at one size."""

    samples: np.ndarray
    """[table]"""
    slope: float
    """In ln T."""


class Fit(NamedTuple):
    value: float
    error: float
    drift: float
    """The part of the error that sampling does not cause."""
    quality: float
    """The chance of a greater χ², if the corrections are as large as they may be."""

    def mapped(self, value: float, slope: float) -> "Fit":
        """A function of the value, from its own value and slope."""
        return Fit(value, slope * self.error, slope * self.drift, self.quality)


def fit(
    lengths: np.ndarray, ratio: Sequence[Series], other: Sequence[Series] | None, omega: float
) -> Fit:
    """The exponent x of `other`, fitted together with the Binder ratio. Without one, t."""
    columns = [ratio] if other is None else [ratio, other]
    n, count = len(lengths), len(columns)
    y, slopes = np.array([(x.samples[0], x.slope) for column in columns for x in column]).T
    design = np.column_stack([np.kron(np.eye(count), np.ones((n, 1))), -slopes])
    if other is not None:
        design = np.column_stack([design, np.r_[np.zeros(n), np.log(lengths)]])
    sampling = _ROUNDING**2 * np.eye(n * count)
    for size, own in enumerate(zip(*columns, strict=True)):
        if (replicas := len(own[0].samples) - 1) > 1:
            spread = np.cov([x.samples[1:] for x in own], bias=True)
            sampling[size::n, size::n] += (replicas - 1) * spread
    terms = lengths[:, None] ** (-omega * (1 + np.arange(_TERMS) / 2))
    units = [y[n - 1], 1.0][:count]  # the ratio's corrections are a share of its size

    def solved(scales: Sequence[float]) -> tuple[float, float, np.ndarray, float, float]:
        drifts = ((s * unit) ** 2 * terms @ terms.T for s, unit in zip(scales, units, strict=True))
        factor = np.linalg.cholesky(sampling + block_diag(*drifts))
        whiten = np.linalg.inv(factor)
        q, r = np.linalg.qr(whiten @ design)
        gain = q[:, -1] @ whiten / r[-1, -1]
        misfit = np.sum((whiten @ y - q @ (q.T @ (whiten @ y))) ** 2)
        ln_evidence = -misfit / 2 - np.log(np.abs([*np.diag(factor), *np.diag(r)])).sum()
        return gain @ y, r[-1, -1] ** -2, gain, misfit, ln_evidence

    fits = [solved(scales) for scales in itertools.product(_SCALES, repeat=count)]
    values, variances, gains, misfits, ln_evidences = map(np.array, zip(*fits, strict=True))
    weights = softmax(ln_evidences)
    value, gain = weights @ values, weights @ gains
    variance = weights @ (variances + (values - value) ** 2)
    drift = np.sqrt(max(variance - gain @ sampling @ gain, 0))
    return Fit(value, np.sqrt(variance), drift, chdtrc(-np.diff(design.shape)[0], misfits[-1]))
