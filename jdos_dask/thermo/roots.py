"""The complex zeros of the partition function.

In either variable Z(x) = Σ exp(a + x b), over levels. Polynomials that stand for stretches of the
real axis give candidates, and Newton's method on the sum itself refines them in every table.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.special import softmax

from jdos_dask.errors import InputError
from jdos_dask.grids import as_number
from jdos_dask.kernels.boltzmann import N_MARKS
from jdos_dask.notices import logger
from jdos_dask.stats import jackknife_error
from jdos_dask.thermo import labels
from jdos_dask.thermo.energies import shared_out
from jdos_dask.thermo.result import Grid, Result, read

_NEGLIGIBLE = 40.0
_LONGEST_STRETCH = 12.0
"""The most that x times the mean of b may change: about three standard deviations of b."""
_STEEPEST_TILT = 80.0
"""The same for the range of b. Past it, a polynomial's small coefficients give false roots."""
_MOST_DEGREE = 300
_SIGNAL_TO_NOISE = 3.0
_EXACT = 1e-10
_CIRCLE = np.exp(2j * np.pi * np.arange(24) / 24)


def zeros(
    result: xr.Dataset,
    *,
    temperature: float | None = None,
    field: float | None = None,
    coupling: float | None = None,
) -> xr.Dataset:
    """The Lee-Yang zeros of Z in the field, or its Fisher zeros in 1/T.

    Parameters
    ----------
    result, coupling
        As for `thermodynamics`.
    temperature
        Gives the zeros in h at this temperature.
    field
        Gives the zeros in 1/T at this field. With neither, that is 0 or a run's weakest.

    Returns
    -------
    xarray.Dataset
        Over `zero`, nearest the real axis first: `real` and `imag`, each with its `_error`, and
        `flagged`. Conjugates and periodic images are left out, and so are negative temperatures.
        The list ends before the first zero that the replicas do not agree on, or that rounding
        hides.

    Examples
    --------
    >>> import jdos_dask as jd
    >>> first = jd.thermo.zeros(jd.estimate("square:4x4", progress=False), field=0).isel(zero=0)
    >>> round(first["real"].item(), 4), round(first["imag"].item(), 4)
    (0.3646, 0.1994)
    """
    if temperature is not None and field is not None:
        raise InputError(
            "give --temperature for the Lee-Yang zeros in the field, or --field for the Fisher "
            "zeros in 1/T, but not both"
        )
    source = read(result, coupling)
    if temperature is None:
        name, value = "field", source.one_field(field)
        source.check_reach(value)
        found, shares = _fisher(source, source.h(value))
    else:
        name, value = "temperature", labels.temperatures(as_number(temperature, "temperature"))[0]
        found, shares = _lee_yang(source, value)
    if not found.places.size:
        logger.warning("no zero stands out from the noise, within what this result reaches")
    variables = source.with_errors({"real": found.places.real, "imag": found.places.imag}, shares)
    for error in "real_error", "imag_error":
        variables[error] = np.hypot(variables[error], found.rounding * (found.rounding > _EXACT))
    attrs = source.provenance("zeros", plane="1/T" if name == "field" else "h")
    listed = labels.labelled(variables, {"zero": np.arange(len(shares))}, attrs)
    return listed.assign_coords(labels.labelled({}, {name: [value]}, attrs).squeeze().coords)


class _Found(NamedTuple):
    places: np.ndarray
    """[table, zero]"""
    rounding: np.ndarray


def _fisher(source: Result, field: float) -> tuple[_Found, np.ndarray]:
    spectrum = source.spectrum(field)
    with np.errstate(divide="ignore"):
        limits = 1 / np.array(source.span[::-1])
    found = _Sum(spectrum.ln_g, -spectrum.energy, source).zeros(*limits)
    temperatures = np.clip(1 / np.maximum(found.places[0].real, 1e-9), *source.span)
    if not len(temperatures):
        return found, np.zeros((0, N_MARKS))
    return found, source.reach(temperatures, field)[1][:, 0]


def _lee_yang(source: Result, temperature: float) -> tuple[_Found, np.ndarray]:
    fields = source.h(source.fields(None))
    if not source.reach(temperature, fields)[0].any():
        raise InputError("this temperature lies beyond what the run sampled")
    # The zeros come nearest to the real axis where the susceptibility is greatest.
    spread = source.pooled.observe([labels.observable("susceptibility")], temperature, fields)
    centre = fields[np.nanargmax(spread[0, :, 0])]
    ln_p = source.ln_distribution(Grid(np.array([temperature]), np.array([centre])))[0][:, 0, 0]
    slopes = source.zeeman_sums(ln_p.shape[1]) / temperature
    places, rounding = _Sum(ln_p, slopes[None], source).zeros(-np.inf, np.inf)
    places, unit = places + centre, source.site.field_unit
    places.real[np.abs(places.real) < _SIGNAL_TO_NOISE * rounding] = 0  # or it would be noise
    reals, where = np.unique(np.r_[centre, places[0].real.round(9)], return_inverse=True)
    shares = source.reach(temperature, reals)[1][0, where[1:]]
    return _Found(places / unit, rounding / unit), shares


class _Candidate(NamedTuple):
    place: complex
    clearance: float
    """The distance to the next root."""


class _Sum:
    """Σ exp(a + x b) in each table, with the levels in the order of b."""

    def __init__(self, a: np.ndarray, b: np.ndarray, source: Result) -> None:
        known = np.flatnonzero(np.isfinite(a[0]))
        order = known[np.argsort(b[0, known])]
        self.a = a[:, order] - a[0, order].max()
        self.b = np.broadcast_to(b[:, order], self.a.shape)
        self.rounding = np.finfo(float).eps * source.n_nodes
        self.has_errors = len(a) > 1 or not np.isinf(source.pooled.bare_error)

    def zeros(self, low: float, high: float) -> _Found:
        """Those with real parts between these, up to the first that is in doubt."""
        kept: list[tuple[np.ndarray, float]] = []
        for candidate in self._candidates(low, high) if self.has_errors else []:
            if (found := self._refined(candidate)) is None:
                break
            place = found[0][0]
            is_new = all(abs(place - other[0]) > 0.1 * candidate.clearance for other, _ in kept)
            if is_new and low - _EXACT <= place.real <= high:
                kept.append(found)
        kept.sort(key=lambda found: (round(found[0][0].imag, 9), found[0][0].real))
        places = np.array([places for places, _ in kept], complex).reshape(-1, len(self.a))
        return _Found(places.T, np.array([rounding for _, rounding in kept]))

    def _candidates(self, low: float, high: float) -> list[_Candidate]:
        a, b = self.a[0], self.b[0]
        if not (span := np.ptp(b)):
            return []
        # Beyond this, the first level or the last outweighs all the others together.
        gap = np.diff(b)[np.diff(b) > 1e-9 * span].min()
        far = (np.ptp(a) + np.log(len(a)) + 1) / gap
        found, horizon = [], np.inf
        for start, stop in self._stretches(max(low, -far), min(high, far)):
            roots, reach = self._roots(start, stop)
            horizon, slack = min(horizon, reach), 1e-3 * (stop - start)
            own = (roots.real > start - slack) & (roots.real < stop + slack) & (roots.imag > 0)
            for root in roots[own]:
                distances = np.abs(np.r_[roots, root.conjugate()] - root)
                found.append(_Candidate(root, np.partition(distances, 1)[1]))
        return sorted((x for x in found if x.place.imag < horizon), key=lambda x: x.place.imag)

    def _stretches(self, start: float, stop: float) -> Iterator[tuple[float, float]]:
        """Parts of the real axis, within each of which the same levels carry the weight."""
        if start >= stop:
            return
        p = softmax(self.a[0] + np.outer([start, stop], self.b[0]), axis=1)
        if p.min(axis=0).max() > 0.6:  # one level outweighs the rest throughout
            return
        shift, spread = (p[1] - p[0]) @ self.b[0], np.ptp(self.b[0, self._weighty(start, stop)])
        if (stop - start) * max(shift / _LONGEST_STRETCH, spread / _STEEPEST_TILT) < 1:
            yield start, stop
        else:
            middle = start + 0.45 * (stop - start)  # symmetry puts zeros at the very middle
            yield from self._stretches(start, middle)
            yield from self._stretches(middle, stop)

    def _weighty(self, start: float, stop: float) -> slice:
        ln_weights = self.a[0] + np.outer([start, stop], self.b[0])
        counts = (ln_weights > ln_weights.max(axis=1, keepdims=True) - _NEGLIGIBLE).any(axis=0)
        return slice(counts.argmax(), len(counts) - counts[::-1].argmax())

    def _roots(self, start: float, stop: float) -> tuple[np.ndarray, float]:
        """Those of a polynomial in exp(x step), and up to which imaginary part they are Z's."""
        levels, centre = self._weighty(start, stop), (start + stop) / 2
        a, b = self.a[0, levels], self.b[0, levels] - self.b[0, levels.start]
        if not b[-1]:
            return np.zeros(0, complex), np.inf
        places = b / b[-1] * np.arange(1, _MOST_DEGREE + 1)[:, None] if len(b) < 10**4 else [[0.5]]
        fits = np.abs(places - np.round(places)).max(axis=1) < 1e-4
        degree = int(fits.argmax()) + 1 if fits.any() else _MOST_DEGREE
        step = b[-1] / degree
        places = np.round(b / step) if fits.any() else b / step
        roots = np.roots(shared_out(places, softmax(a + centre * b), degree + 1)[::-1]) + 0j
        roots = np.log(roots[roots != 0])
        return centre + roots / step, np.inf if fits.any() else 1 / step

    def _refined(self, candidate: _Candidate) -> tuple[np.ndarray, float] | None:
        """The zero in each table, and what rounding does to it.

        If |Z| is well above its error all round a circle, then by Rouché's theorem the true Z has
        as many zeros inside it. A root that noise made fails that test.
        """
        start, radius = candidate.place, 0.4 * candidate.clearance
        levels = self._weighty(start.real - radius, start.real + radius)
        p = softmax(self.a[:, levels] + start.real * self.b[:, levels], axis=1)
        b = self.b[:, levels] - p[0] @ self.b[0, levels]
        radius = min(radius, 100 / np.abs(b).max())  # lest the terms overflow
        terms, shift = p * np.exp(1j * start.imag * b), np.zeros(len(p), complex)
        for _ in range(20):
            moved = terms * np.exp(shift[:, None] * b)
            slope = (moved * b).sum(axis=1)
            shift -= (step := moved.sum(axis=1) / slope)
            if not np.abs(shift).max() < radius:
                return None
            if np.abs(step).max() < 1e-9 * radius:
                break
        for point in shift[0] + radius * _CIRCLE:
            around = terms * np.exp(point * b)
            z = around.sum(axis=1)
            noise = self.rounding * np.abs(around[0]).sum()
            if abs(z[0]) < _SIGNAL_TO_NOISE * (
                noise + (jackknife_error(z[1:]) if z[1:].size else 0)
            ):
                return None
        return start + shift, self.rounding / abs(slope[0])
