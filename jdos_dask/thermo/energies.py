"""The distribution of the energy, and what its two peaks say of a first-order transition."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy.ndimage import gaussian_filter1d
from scipy.optimize import isotonic_regression
from scipy.special import log_ndtr, logsumexp, softmax

from jdos_dask.errors import InputError
from jdos_dask.grids import as_positive
from jdos_dask.kernels.boltzmann import N_MARKS
from jdos_dask.thermo import labels
from jdos_dask.thermo.result import POOR, Grid, Result, Spectrum, read

_MOST_ENERGIES = 5000
_NEGLIGIBLE = 1e-12
_TAIL = 1e-3
# A Gaussian this wide, in teeth, leaves under a thousandth of a comb's ripple.
_WIDTH_PER_GRAIN = 0.65
_LEAST_WIDTH = 1 / 25
_STEPS_PER_WIDTH, _STEPS_PER_BIN = 8, 4
_POOR_ERROR = 0.25
_LEAST_BARRIER, _SIGNIFICANT = 0.02, 3.0


def energy_distribution(
    result: xr.Dataset,
    *,
    temperature: ArrayLike | None = None,
    field: ArrayLike | None = None,
    coupling: float | None = None,
    resolution: float | None = None,
) -> xr.Dataset:
    """P(E), the distribution of the energy per spin, with the field's term included.

    Parameters
    ----------
    result, temperature, field, coupling
        As for `thermodynamics`.
    resolution
        Smooth over about this much energy per spin. By default every energy is given as it is,
        if there are at most 5,000; but a targeted run that tallied several energies together
        is smoothed over a fifth of a peak's standard deviation or so.

    Returns
    -------
    xarray.Dataset
        Over (temperature, field, energy): `probability`, which sums to 1, and `density`, which
        is that per unit of `energy`; each with its `_error`; and `flagged`.

    Examples
    --------
    >>> import jdos_dask as jd
    >>> found = jd.thermo.energy_distribution(jd.estimate("ring:4", progress=False), temperature=2)
    >>> found.energy.values.tolist(), found.probability.values.round(3).ravel().tolist()
    ([-1.0, 0.0, 1.0], [0.546, 0.444, 0.01])
    """
    source = read(result, coupling)
    points = Grid(source.temperatures(temperature), source.fields(field))
    least = 0 if resolution is None else as_positive(resolution, "resolution") * source.n_nodes
    fields = source.h(points.field)
    reached, shares = source.reach(points.temperature, fields)
    spectra = {h: _Levels(source.spectrum(fields[h])) for h in np.flatnonzero(reached.any(axis=0))}
    if not spectra:
        raise InputError("these temperatures and fields lie beyond what the run sampled")
    cases = {(t, h): (spectra[h], points.temperature[t]) for t, h in np.argwhere(reached)}
    shapes = {place: levels.shape(t) for place, (levels, t) in cases.items()}
    axis = np.zeros(0)
    if is_discrete := not least and all(shape.is_discrete for shape in shapes.values()):
        axis = _distinct(np.concatenate([x.single_energies() for x in spectra.values()]), source)
    if not (is_discrete := is_discrete and len(axis) <= _MOST_ENERGIES):
        axis = _fine_axis(list(shapes.values()), least)
    kept = slice(None, None, 1 if is_discrete else _STEPS_PER_BIN)
    p = np.full((len(source.tables), *reached.shape, len(axis[kept])), np.nan)
    for (t, h), (levels, at) in cases.items():
        width = max(shapes[t, h].width, least)
        found = (levels.binned(at, axis) if is_discrete else levels.smoothed(at, axis, width))[
            :, kept
        ]
        p[:, t, h] = found / found.sum(axis=1, keepdims=True)
    energy = axis[kept] / source.n_nodes + 0.0
    spacing = np.gradient(energy) if len(energy) > 1 else np.nan
    shares = np.broadcast_to(shares[:, :, None], (*p.shape[1:], N_MARKS))
    variables = source.with_errors({"probability": p, "density": p / spacing}, shares)
    if len(p) > 1:
        variables["flagged"] |= ~(variables["probability_error"] < _POOR_ERROR * p[0])
    coords = points._asdict() | {"energy": energy}
    return labels.labelled(variables, coords, source.provenance("energy_distribution"))


def coexistence(
    result: xr.Dataset,
    *,
    field: float | None = None,
    coupling: float | None = None,
    ratio: float = 1.0,
) -> xr.Dataset:
    """The temperature at which two peaks of P(E) have equal weights, and what lies between them.

    Parameters
    ----------
    result, field, coupling
        As for `peak`.
    ratio
        The weight of the lower peak over that of the upper one. If q ordered phases share the
        lower, as in a Potts model, `ratio=q` removes the temperature's drift as 1/N.

    Returns
    -------
    xarray.Dataset
        The scalars `temperature`; `lower_energy` and `upper_energy`, the two phases' means per
        spin, and their difference `latent_heat`; and `barrier`, ln(P_max / P_min) where the peaks
        are equally high. Each has its `_error`.

    Raises
    ------
    InputError
        If P(E) has one peak, or the weights are never equal in the run's range.
    """
    source, ratio = read(result, coupling), as_positive(ratio, "ratio")
    field = source.one_field(field)
    source.check_reach(field)
    levels = _Levels(source.spectrum(source.h(field)))
    unit = np.ptp(levels.energy[0]) / source.n_nodes or 1.0
    ends = source.span if np.isfinite(source.span[1]) else (unit / 300, unit * 10)
    if not np.ptp(ends):
        raise InputError("this needs a run over a range of temperatures, and this run has one")
    start = levels.steepest(np.geomspace(*ends, 101))
    shape = levels.shape(start)
    axis = _fine_axis([shape], 0)
    bulk = (axis > shape.bulk[0] - shape.width) & (axis < shape.bulk[1] + shape.width)
    curves = levels.smoothed(start, axis, shape.width)[:, bulk]
    barrier, cut, apart = np.transpose([_valley(axis[bulk], curve) for curve in curves])
    error = source.with_errors({"barrier": barrier}, np.zeros(N_MARKS))["barrier_error"]
    is_clear = barrier[0] > _LEAST_BARRIER and not barrier[0] < _SIGNIFICANT * error < np.inf
    if not (is_clear and apart[0] > shape.deviation):
        raise InputError(
            f"the energy's distribution has one peak at T = {start:.5g}, where the heat capacity "
            "is greatest, so no two phases coexist at this size: a first-order transition needs "
            "a larger graph or other temperatures, and a continuous one has no latent heat"
        )
    temperature, lower, upper = levels.balanced(start, cut, shape.width, ratio)
    if not source.span[0] <= temperature[0] <= source.span[1]:
        raise InputError(
            f"the two peaks have these weights near T = {temperature[0]:.4g}, outside the run's "
            "range: make a run with a --temperature that spans it"
        )
    totals = {"latent_heat": upper - lower, "lower_energy": lower, "upper_energy": upper}
    samples = {name: total / source.n_nodes for name, total in totals.items()}
    shares = source.reach(temperature[:1], source.h(field))[1][0, 0].copy()
    shares[POOR] += not error < _POOR_ERROR + 0.1 * barrier[0] and len(barrier) > 1
    variables = source.with_errors(
        {"temperature": temperature, **samples, "barrier": barrier}, shares
    )
    variables = {name: np.reshape(x, 1) for name, x in variables.items()}
    attrs = source.provenance("coexistence", ratio=ratio, resolution=shape.width / source.n_nodes)
    return labels.labelled(variables, {"field": [field]}, attrs).isel(field=0)


class _Shape(NamedTuple):
    """Of the pooled P(E) at one temperature."""

    ends: np.ndarray
    bulk: np.ndarray
    deviation: float
    width: float
    """Of the narrowest Gaussian that hides the gaps between its levels."""
    is_discrete: bool


class _Levels:
    """A `Spectrum`, in the order of the pooled table's energies."""

    def __init__(self, spectrum: Spectrum) -> None:
        known = np.flatnonzero(np.isfinite(spectrum.ln_g[0]))
        order = known[np.argsort(spectrum.energy[0, known])]
        self.ln_g = spectrum.ln_g[:, order]
        self.energy = np.broadcast_to(spectrum.energy[:, order], self.ln_g.shape)
        self.cell = np.broadcast_to(spectrum.width, spectrum.ln_g[0].shape)[order]

    def weights(self, temperature: float, tables: slice = slice(None)) -> np.ndarray:
        return softmax(self.ln_g[tables] - self.energy[tables] / temperature, axis=1)

    def shape(self, temperature: float) -> _Shape:
        energy, p = self.energy[0], self.weights(temperature, slice(1))[0]
        low, first, last, high = np.searchsorted(
            p.cumsum(), [_NEGLIGIBLE, _TAIL, 1 - _TAIL, 1 - _NEGLIGIBLE]
        ).clip(max=len(p) - 1)
        bulk, deviation = slice(first, last + 1), np.sqrt(p @ (energy - p @ energy) ** 2)
        # The median of many cells' points would miss the few wide ones, and their maximum is noise.
        grain = max(np.quantile(self.cell[bulk], 0.9), np.diff(energy[bulk]).max(initial=0))
        width = max(_WIDTH_PER_GRAIN * grain, _LEAST_WIDTH * max(deviation, temperature))
        is_discrete = p @ (self.cell > 0) < 1e-6
        return _Shape(energy[[low, high]], energy[[first, last]], deviation, width, is_discrete)

    def single_energies(self) -> np.ndarray:
        return self.energy[0, self.cell == 0]

    def binned(self, temperature: float, axis: np.ndarray) -> np.ndarray:
        """[table, energy]: each level's probability, at the nearest energy of the axis."""
        nearest = np.searchsorted((axis[1:] + axis[:-1]) / 2, self.energy[0])
        return np.array([np.bincount(nearest, p, len(axis)) for p in self.weights(temperature)])

    def smoothed(self, temperature: float, axis: np.ndarray, width: float) -> np.ndarray:
        """[table, energy], on an even axis.

        A Gaussian alone would lower the peaks and fill the valleys. Smoothing the ratio of the
        data to that first estimate, and multiplying by it, leaves a bias of the fourth order
        (Jones, Linton and Nielsen's multiplicative correction).
        """
        step, weights = axis[1] - axis[0], self.weights(temperature)
        places = (self.energy - axis[0]) / step
        raw = np.array([shared_out(x, p, len(axis)) for x, p in zip(places, weights, strict=True)])
        blur = {"sigma": max(width / step, _STEPS_PER_BIN), "mode": "constant", "truncate": 8}
        first = gaussian_filter1d(raw, **blur)
        return first * gaussian_filter1d(raw / np.maximum(first, 1e-300), **blur)

    def steepest(self, grid: np.ndarray) -> float:
        """Where the mean energy rises fastest, even if that is a step between two points."""
        for _ in range(5):
            mean = [self.weights(t, slice(1))[0] @ self.energy[0] for t in grid]
            best = int(np.argmax(np.diff(mean) / np.diff(grid)))
            grid = np.linspace(grid[max(best - 1, 0)], grid[min(best + 2, len(grid) - 1)], 16)
        return float(grid.mean())

    def balanced(self, start: float, cut: np.ndarray, width: float, ratio: float) -> np.ndarray:
        """[3, table]: T where the two sides' weights have this ratio, and their mean energies."""
        above = (self.energy - cut[:, None]) / width
        sides = self.ln_g + log_ndtr([-above, above])
        beta = np.full(len(cut), 1 / start)
        for _ in range(50):  # Newton's method, on a curve that is nearly straight
            ln_weights = sides - beta[:, None] * self.energy
            lower, upper = (softmax(ln_weights, axis=2) * self.energy).sum(axis=2)
            step = (np.log(ratio) - np.subtract(*logsumexp(ln_weights, axis=2))) / (upper - lower)
            beta += step
            if np.abs(step / beta).max() < 1e-12:
                break
        return np.array([1 / beta, lower, upper])


def shared_out(places: np.ndarray, weights: np.ndarray, size: int) -> np.ndarray:
    """Each weight split between the two whole numbers round its place, which keeps the mean."""
    inside = (places >= 0) & (places <= size - 1)
    part, below = np.modf(places[inside])
    below, weights = below.astype(int), weights[inside]
    both = np.r_[below, below + 1], np.r_[weights * (1 - part), weights * part]
    return np.bincount(*both, size + 1)[:size]


def _distinct(energies: np.ndarray, source: Result) -> np.ndarray:
    """In order, without those that differ from the one before only by rounding."""
    energies = np.unique(energies)
    rounding = max(source.precision, 1e-13) * np.abs(energies).max()
    return energies[np.diff(energies, prepend=-np.inf) > rounding]


def _fine_axis(shapes: list[_Shape], least: float) -> np.ndarray:
    widths = np.maximum([shape.width for shape in shapes], least)
    ends = np.array([shape.ends for shape in shapes]) + 4 * widths[:, None] * [-1, 1]
    steps = int(np.ptp(ends) / widths.min() * _STEPS_PER_WIDTH)
    return np.linspace(ends.min(), ends.max(), min(steps, _STEPS_PER_BIN * _MOST_ENERGIES))


def _valley(energy: np.ndarray, p: np.ndarray) -> tuple[float, float, float]:
    """The greatest depth of ln P below its concave hull, its place, and the span of that chord.

    A change of temperature only tilts ln P, so this is the barrier between peaks of equal height.
    """
    ln_p = np.log(np.maximum(p, 1e-300))
    hull = isotonic_regression(np.diff(ln_p), increasing=False)
    depth = np.r_[0, np.cumsum(hull.x - np.diff(ln_p))]
    deepest = int(depth[1:-1].argmax()) + 1
    chord = hull.blocks[np.searchsorted(hull.blocks, deepest, "right") - 1 :][:2]
    before, middle, after = depth[deepest - 1 : deepest + 2]
    offset = (after - before) / (2 * max(2 * middle - before - after, 1e-300))
    place = energy[deepest] + np.clip(offset, -1, 1) * (energy[1] - energy[0])
    return middle if p[deepest] else np.inf, place, float(np.ptp(energy[chord]))
