"""Local polynomial regression through the rungs, with each window as wide as its bias allows.

A window passes if a cubic fits it, and the estimate is that of a quintic, whose bias is then well
below its noise. It must also agree with every narrower window that passed (Lepski's rule).
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d
from scipy.special import chdtri

TERMS = 6
_TESTED_TERMS = 2
_SIZES = 7, 9, 12, 16, 22, 30, 42
_TOP_TERMS_LIMIT = 6.0
_FALSE_ALARMS = 0.03
_AGREEMENT, _OWN_AGREEMENT = 2.0, 3.5
_CAUTION = 1.3
_IGNORED = 1e-4


class Points(NamedTuple):
    tables: np.ndarray
    """[table, rung]: the pooled values, and then the jackknife's."""
    noise: np.ndarray
    """Their likely errors, which weigh them."""


class Fit(NamedTuple):
    """Each array is over the rungs."""

    terms: np.ndarray
    """[table, rung, power of the distance from the rung]."""
    noise: np.ndarray
    """Of the value or, if slopes were given, of the slope."""
    reach: np.ndarray
    """The window's half-width; 0 where none passed."""
    misfit: np.ndarray
    """Where none passed, the narrowest one serves, with its errors widened by this factor."""


def local_fit(x: np.ndarray, values: Points, poor: np.ndarray, slopes: Points | None = None) -> Fit:
    """A rung's own value stands where no window passes. `poor` rungs serve only each other."""
    ignored = poor & ~poor[:, None]
    nearest = np.lexsort((np.abs(x - x[:, None]), ignored))
    own = slopes or values
    low, high = (own.tables[0] + sign * _OWN_AGREEMENT * own.noise for sign in (-1, 1))
    reach, power = np.zeros(len(x)), int(slopes is not None)
    for size in _SIZES:
        window = nearest[:, :size]
        weights = np.where(np.take_along_axis(ignored, window, 1), _IGNORED, 1)
        found, passes = _fit_windows(x, window, weights, values, slopes)
        if size == _SIZES[0]:
            # A cusp can hide from the one window that is centred on it, but not from the next.
            misfit = maximum_filter1d(found.misfit, 3) * _CAUTION
            passes = minimum_filter1d(passes, 3)
            terms = widened(found.terms, misfit[:, None])
            terms[..., 0] = values.tables
            noise = found.noise * misfit if slopes else values.noise.copy()
        estimate = found.terms[0, :, power]
        passes &= ~poor & (low < estimate) & (estimate < high)
        low = np.where(passes, np.maximum(low, estimate - _AGREEMENT * found.noise), low)
        high = np.where(passes, np.minimum(high, estimate + _AGREEMENT * found.noise), high)
        terms[:, passes], noise[passes] = found.terms[:, passes], found.noise[passes]
        reach[passes], misfit[passes] = found.reach[passes], 1
    return Fit(terms, noise, reach, misfit)


def widened(tables: np.ndarray, factor: np.ndarray) -> np.ndarray:
    """The same pooled values, with a jackknife error so many times larger."""
    return tables[0] + (tables - tables[0]) * factor


def _fit_windows(
    x: np.ndarray, window: np.ndarray, weights: np.ndarray, values: Points, slopes: Points | None
) -> tuple[Fit, np.ndarray]:
    distance, powers = x[window] - x[:, None], np.arange(TERMS)
    reach = np.abs(distance).max(axis=1)
    monomials = np.vander((distance / reach[:, None]).ravel(), TERMS, True).reshape(
        *window.shape, -1
    )
    centre = values.tables[0]
    parts = [(monomials, values.tables.T[window] - centre[:, None, None], values.noise)]
    if slopes is not None:
        derivatives = np.roll(monomials, 1, axis=-1) * powers / reach[:, None, None]
        parts.append((derivatives, slopes.tables.T[window], slopes.noise))
    design, data = (
        np.hstack([part[side] * (weights / part[2][window])[..., None] for part in parts])
        for side in (0, 1)
    )
    basis, triangle = np.linalg.qr(design)
    # In an orthonormal basis every coefficient has the noise 1, and none depends on another.
    projected = basis.swapaxes(1, 2) @ data
    top = (projected[:, -_TESTED_TERMS:, 0] ** 2).sum(axis=1)
    rest = ((data[..., :1] - basis @ projected[..., :1]) ** 2).sum(axis=(1, 2))
    freedom = design.shape[1] - TERMS
    inverse = np.linalg.inv(triangle) / (reach[:, None] ** powers)[..., None]
    terms = np.moveaxis(inverse @ projected, -1, 0)
    terms[..., 0] += centre
    noise = np.linalg.norm(inverse[:, int(slopes is not None)], axis=1)
    misfit = np.sqrt(np.maximum(np.maximum(top / _TESTED_TERMS, rest / freedom), 1))
    passes = (top < _TOP_TERMS_LIMIT) & (rest < chdtri(freedom, _FALSE_ALARMS))
    return Fit(terms, noise, reach, misfit), passes
