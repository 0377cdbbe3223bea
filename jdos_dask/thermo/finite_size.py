"""Finite-size scaling: a continuous transition's temperature and exponents, from several sizes."""

import contextlib
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr
from scipy.interpolate import CubicSpline

from jdos_dask.errors import InputError
from jdos_dask.grids import as_positive
from jdos_dask.observables.declaration import Observable
from jdos_dask.thermo import labels
from jdos_dask.thermo.crossings import by_size, crossing_on
from jdos_dask.thermo.energies import coexistence
from jdos_dask.thermo.power_laws import Fit, Series, fit
from jdos_dask.thermo.result import Result, standard_error
from jdos_dask.thermo.surfaces import thermodynamics

_CURVES = "binder", "abs_magnetization", "abs_susceptibility"
_OF_ORDER = "order_binder", "abs_order", "order_susceptibility"
_SQUARE = Observable("", "", "", lambda a: a.moment_squared / a.temperature / a.n)
_COLUMNS = {"binder": 0, "abs_magnetization": 1, "abs_susceptibility": 2, "susceptibility": 2}
_LEAST_SIZES, _LEAST_POINTS = 3, 5
_POINTS_DRAWN = 41
_POOR_QUALITY = 0.01
_COARSE = 0.08
"""A step of the cumulant between a grid's points, past which a spline does not give its slope."""
_FIRST_ORDER = (
    "a first-order transition has no critical exponents: see coexistence, or "
    "jdos thermo STORE --coexistence"
)


def scaling(
    results: xr.Dataset | Iterable[xr.Dataset],
    *,
    coupling: float | None = None,
    dimension: float | None = None,
    omega: float = 0.8,
) -> xr.Dataset:
    """The critical temperature and exponents at zero field, from three or more sizes.

    Parameters
    ----------
    results
        A study of sizes, or a list of results from independent runs. If they were run with
        `order`, that is the order parameter, and otherwise the magnetisation.
    coupling
        J, by default 1 or a targeted run's own.
    dimension
        For graphs that are not lattices: take L = N^(1/dimension). With 1, the exponents are
        those of scaling with N.
    omega
        The corrections to scaling are taken to fade at least as fast as L^−omega.

    Returns
    -------
    xarray.Dataset
        The scalars `critical_temperature`, `nu`, `beta_over_nu` and `gamma_over_nu`. Each has an
        `_error`, and `_drift` is the part of it that comes from the corrections. `quality` is the
        chance of a worse fit, and `flagged` is set below 0.01. The curves that `plots.collapse`
        draws lie over `size` and `point`, and may be lazy.

    Raises
    ------
    InputError
        For fewer than three sizes, cumulants that do not cross, or a first-order transition.
    """
    runs, omega = by_size(results, coupling), as_positive(omega, "omega")
    if len(runs) < _LEAST_SIZES:
        raise InputError(
            f"exponents and their drift need at least three sizes, and there are {len(runs)}; "
            "two give a crossing: see binder_crossings, or jdos thermo STORE --crossings"
        )
    lengths, dimension = _lengths(runs, dimension)
    _refuse_two_phases(runs)
    sizes = [_Size(run, all("abs_order" in x.dataset for x in runs)) for run in runs]
    low, high = max(x.span[0] for x in sizes), min(x.span[1] for x in sizes)
    critical = _first_guess(sizes, low, high)
    margin = np.exp(sizes[0].step)
    for _ in range(4):  # each fit is linear about the last one's temperature
        centre = float(np.clip(critical, low * margin, high / margin))
        ratio = [x.near("binder", centre) for x in sizes]
        crossing = fit(lengths, ratio, None, omega)
        critical = centre * np.exp(crossing.value)
    if not low <= critical <= high:
        raise InputError(
            f"the critical point seems to be near T = {critical:.5g}, which not every run reaches: "
            "make runs with a --temperature that spans it"
        )
    inverse_nu = fit(lengths, ratio, [x.slope_near(centre) for x in sizes], omega)
    if inverse_nu.value > 0.95 * dimension:
        raise InputError(f"the cumulant's slope grows as the volume does, and {_FIRST_ORDER}")
    beta, gamma = (
        fit(lengths, ratio, [x.near(name, centre) for x in sizes], omega)
        for name in ("abs_magnetization", "susceptibility")
    )
    fits = {
        "critical_temperature": crossing.mapped(critical, critical),
        "nu": inverse_nu.mapped(1 / inverse_nu.value, inverse_nu.value**-2),
        "beta_over_nu": beta.mapped(-beta.value, 1),
        "gamma_over_nu": gamma,
    }
    return _dataset(fits, sizes, lengths, centre, {"dimension": dimension, "omega": omega})


class _Size:
    """One run's order parameter, as a function of the temperature."""

    def __init__(self, run: Result, has_order: bool) -> None:
        self.run, self.span, self.step = run, run.span, 0.01 / np.sqrt(run.n_nodes)
        self.spline = _order_spline(run) if has_order else None
        if self.spline:
            self.span = self.spline.x[0], self.spline.x[-1]

    def values(self, name: str, temperature: np.ndarray, tables: slice = slice(None)) -> np.ndarray:
        """[table, temperature]. One at a time, since |m| is dear in an exact result."""
        if self.spline:
            return self.spline(temperature)[tables, :, _COLUMNS[name]]
        wanted = [_SQUARE if name == "susceptibility" else labels.observable(name)]
        return np.array(
            [x.observe(wanted, temperature, 0)[:, 0, 0] for x in self.run.tables[tables]]
        )

    def near(self, name: str, temperature: float) -> Series:
        """The logarithm of a quantity; for the cumulant, that of the ratio ⟨m⁴⟩/⟨m²⟩²."""
        sides = self._logs(name, temperature, [-0.1, 0.1])
        return self._series(sides.mean(axis=1), np.diff(sides[0])[0] / (0.2 * self.step))

    def slope_near(self, temperature: float) -> Series:
        """The logarithm of that one's slope."""
        rises = np.diff(self._logs("binder", temperature, [-1, 0, 1])) / self.step
        with np.errstate(invalid="ignore", divide="ignore"):
            return self._series(
                np.log(rises.mean(axis=1)), np.diff(np.log(rises[0]))[0] / self.step
            )

    def _logs(self, name: str, temperature: float, steps: list[float]) -> np.ndarray:
        found = self.values(name, temperature * np.exp(self.step * np.array(steps)))
        with np.errstate(invalid="ignore", divide="ignore"):
            return np.log(3 - 3 * found if name == "binder" else found)

    def _series(self, samples: np.ndarray, slope: float) -> Series:
        lacks_errors = len(samples) == 1 and self.run.pooled.bare_error
        if lacks_errors or not np.isfinite([*samples, slope]).all():
            raise InputError(
                f"{self.run.dataset.attrs.get('graph_name', 'a run')} does not fix the order "
                "parameter and its slope at the crossing: sample it for longer"
            )
        return Series(samples, slope)

    def is_flagged(self, temperature: float) -> bool:
        if self.spline:
            ends = self.spline.x[np.searchsorted(self.spline.x, temperature) - 1 :][:2]
            if np.ptp(self.spline(ends)[0, :, 0]) > _COARSE:
                return True
        return bool(self.run.is_flagged(self.run.reach(temperature, 0)[1]).any())


def _order_spline(run: Result) -> CubicSpline:
    """An order of the user's own is measured at the grid's points, and cannot be reweighted."""
    data = run.dataset.drop_duplicates("temperature").sortby("temperature")
    if data.sizes["temperature"] < _LEAST_POINTS or 0 not in data["field"].values:
        raise InputError("scaling with --order needs runs at five or more temperatures, at h = 0")
    if run.coupling != data.attrs["coupling"]:
        raise InputError("an order is known only at the run's own coupling")
    if len(run.tables) > 1 and "abs_order_jackknife" not in data:
        raise InputError("this result holds no replicas of its order: resume it further")
    data = data.isel(field=np.abs(data["field"].values).argmin())
    tables = [
        np.vstack([data[x], *(data[[f"{x}_jackknife"]].values() if len(run.tables) > 1 else [])])
        for x in _OF_ORDER
    ]
    return CubicSpline(data["temperature"].values, np.stack(tables, axis=-1), axis=1)


def _lengths(runs: list[Result], dimension: float | None) -> tuple[np.ndarray, float]:
    if dimension is not None:
        dimension = as_positive(dimension, "dimension")
        return np.array([run.n_nodes ** (1 / dimension) for run in runs]), dimension
    facts = np.array(
        [[x.dataset.attrs.get(k, np.nan) for x in runs] for k in ("linear_size", "dimension")]
    )
    if np.isnan(facts).any():
        raise InputError(
            "only a lattice knows its linear size: give --dimension D to take L = N^(1/D), "
            "or --dimension 1 for scaling with N"
        )
    if np.ptp(facts[1]) or np.ptp([x.n_nodes for x in runs] / facts[0] ** facts[1]) > 1e-6:
        raise InputError("these are different lattices, and scaling needs sizes of one")
    return facts[0], float(facts[1, 0])


def _refuse_two_phases(runs: list[Result]) -> None:
    """A barrier that grows with the size marks a first-order transition (Lee and Kosterlitz)."""
    runs = [runs[0], *(run for run in runs[1:-1] if not run.deferred), runs[-1]]
    barriers = np.zeros((len(runs), 2))
    for row, run in zip(barriers, runs, strict=True):
        with contextlib.suppress(InputError):  # one peak, or no distribution
            found = coexistence(run.dataset, field=0, coupling=run.coupling)
            row[:] = found["barrier"], found["barrier_error"]
    (small, large), errors = barriers[[0, int(barriers[:, 0].argmax())]].T
    if large > 0.5 and not large - small < 2 * np.hypot(*errors):
        raise InputError(
            f"the energy has two peaks, with a barrier that grows to {large:.2g} with the size, "
            f"and {_FIRST_ORDER}"
        )


def _first_guess(sizes: list[_Size], low: float, high: float) -> float:
    """Where the cumulants of the smallest and the largest cross."""
    if not low < high:
        raise InputError("scaling needs a range of temperatures that all the runs share")
    grid = sizes[-1].run.search_temperatures(np.zeros(1))
    grid = np.geomspace(max(low, grid[0]), min(high, grid[-1]), len(grid) // 3)
    small, large = (x.values("binder", grid, slice(1))[0] for x in (sizes[0], sizes[-1]))
    if (last := crossing_on(large - small)) is None:
        raise InputError(
            f"the Binder cumulants do not cross between T = {grid[0]:.4g} and {grid[-1]:.4g} at "
            "h = 0, so nothing orders there; an antiferromagnet needs runs with --order"
        )
    return float(grid[last : last + 2].mean())


def _dataset(
    fits: Mapping[str, Fit], sizes: list[_Size], lengths: np.ndarray, centre: float, more: dict
) -> xr.Dataset:
    facts = [x.run.provenance("scaling", **more) for x in sizes]
    attrs = {
        k: x for k, x in facts[0].items() if all(np.array_equal(x, y.get(k, ())) for y in facts)
    }
    attrs["converged"] = int(all(x.get("converged", 1) for x in facts))
    quality = min(it.quality for it in fits.values())
    flagged = quality < _POOR_QUALITY or any(x.is_flagged(centre) for x in sizes)
    scalars: dict[str, float] = {}
    for name, it in fits.items():
        scalars |= {name: it.value, f"{name}_error": it.error, f"{name}_drift": it.drift}
    found = labels.labelled(scalars | {"quality": quality, "flagged": flagged}, {}, attrs)
    drawn = [_drawn(x, centre) for x in sizes]
    variables = {name: np.stack([x[name] for x in drawn]) for name in drawn[0]}
    coords = {"size": lengths, "point": np.arange(_POINTS_DRAWN)}
    return found.assign(labels.labelled(variables, coords, attrs)).set_coords("temperature")


def _drawn(size: _Size, centre: float) -> dict[str, Any]:
    """The curves, over about the same stretch of the scaling variable at every size."""
    run, reach = size.run, min(0.6 / size.near("binder", centre).slope, 0.3)
    low, high = np.clip(centre * np.array([1 - reach, 1 + reach]), *size.span)
    variables = {"temperature": (temperature := np.linspace(low, high, _POINTS_DRAWN))}
    if size.spline:
        for name, own in zip(_OF_ORDER, _CURVES, strict=True):
            samples = size.values(own, temperature)
            variables |= {name: samples[0], f"{name}_error": standard_error(samples, 0, 0)}
        return variables
    found = thermodynamics(run.dataset, temperature=temperature, field=0, coupling=run.coupling)
    return variables | {x + y: found[x + y].data[:, 0] for x in _CURVES for y in ("", "_error")}
