"""Peaks of an observable, located anew in each replica so that their errors mean something."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy.optimize import minimize_scalar

from jdos_dask.errors import InputError
from jdos_dask.kernels.boltzmann import N_MARKS
from jdos_dask.observables.declaration import Observable
from jdos_dask.stats import jackknife_error
from jdos_dask.thermo import labels
from jdos_dask.thermo.result import Table, read

_ROUNDING = 1e-10
_RIVAL_ERRORS = 2.5
_REACH_IN_ERRORS = 3.0


def peak(
    result: xr.Dataset,
    variable: str = "heat_capacity",
    *,
    temperature: ArrayLike | None = None,
    field: float | None = None,
    coupling: float | None = None,
) -> xr.Dataset:
    """The highest peak of an observable over temperature, at one field.

    Parameters
    ----------
    result
        A density of states.
    variable
        An observable of `thermodynamics`. Without a field, a ferromagnet's `susceptibility` only
        grows on cooling, and the one that peaks is `abs_susceptibility`.
    temperature
        The grid to search, by default one that suits the graph. The peak is then refined between
        its points.
    field, coupling
        h and J: by default 0 and 1, or a targeted run's weakest field and its coupling.

    Returns
    -------
    xarray.Dataset
        The scalars `temperature` and `height`, each with its `_error`, and `flagged`. They are NaN
        if there is no peak inside the grid.
    """
    field = read(result, coupling).one_field(field)
    line = ridge(result, variable, temperature=temperature, field=field, coupling=coupling)
    return line.isel(field=0)


def ridge(
    result: xr.Dataset,
    variable: str = "heat_capacity",
    *,
    temperature: ArrayLike | None = None,
    field: ArrayLike | None = None,
    coupling: float | None = None,
    along: str = "temperature",
) -> xr.Dataset:
    """The line of an observable's highest peaks in the field-temperature plane.

    Parameters
    ----------
    result, variable, coupling
        As for `peak`.
    temperature, field
        The one that `along` names is the grid to search, and has a default that suits the graph.
        The other gives the points of the ridge, and is required unless the run is targeted.
    along
        "temperature" finds the peak's temperature at each field. "field" finds its field at each
        temperature, which suits a ridge that drops steeply to T = 0.

    Returns
    -------
    xarray.Dataset
        The peaks' `temperature` over `field`, or the reverse, and their `height`, each with its
        `_error`; and `flagged`. NaN where there is no peak inside the grid.
    """
    source = read(result, coupling)
    observable = labels.observable(variable, source.site)
    if along not in ("temperature", "field"):
        raise InputError(f"along must be 'temperature' or 'field', not {along!r}")
    across, given = ("field", field) if along == "temperature" else ("temperature", temperature)
    if given is None and source.grid is None:
        raise InputError(f"a search along {along} needs the values of {across}")
    if along == "temperature":
        points, scan = source.fields(given), _along_temperature
        grid = source.search_temperatures(points) if temperature is None else temperature
        grid = labels.searched(labels.temperatures(grid), along)
    else:
        points, scan = source.temperatures(given), _along_field
        grid = source.search_fields(points) if field is None else field
        grid = labels.searched(labels.fields(grid), along)
    unit = source.site.field_unit
    found = np.array([list(scan(x, observable, grid, points, unit)) for x in source.tables])
    found, curves = np.split(found, [2 + N_MARKS], axis=-1)
    values, shares = {along: found[..., 0], "height": found[..., 1]}, found[0, :, 2:]
    variables = source.with_errors(values, shares)
    if not source.is_smooth and len(source.tables) > 1:
        doubts = _plateau(grid, curves, found[..., 0], found[..., 1])
        for name, doubt in zip(values, doubts, strict=True):
            variables[f"{name}_error"] = np.maximum(variables[f"{name}_error"], doubt)
    attrs = source.provenance("ridge", variable=variable, along=along)
    return labels.labelled(variables, {across: points}, attrs, height=variable)


def _plateau(
    grid: np.ndarray, curves: np.ndarray, places: np.ndarray, heights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The least errors of each peak's place and height, from all that is not clearly below it.

    A targeted run's noise varies quickly with the temperature. On a broad peak the highest point
    is then a ripple, which stays put when a replica is left out.
    """
    drops = heights[..., None] - curves
    rivals = drops[0] < _RIVAL_ERRORS * jackknife_error(drops[1:], axis=0)
    reach = np.where(rivals, np.abs(grid - places[0, :, None]), 0).max(axis=-1)
    mean_drop = np.where(rivals, drops[0], 0).sum(axis=-1) / np.maximum(rivals.sum(axis=-1), 1)
    return reach / _REACH_IN_ERRORS, mean_drop


def _along_temperature(
    table: Table, observable: Observable, grid: np.ndarray, points: np.ndarray, unit: float
) -> Iterator[np.ndarray]:
    curves = table.observe([observable], grid, unit * points)[..., 0].T
    for field, curve in zip(unit * points, curves, strict=True):
        observe = partial(table.observe, [observable], field=field)
        yield np.r_[_summit(observe, grid, curve), curve]


def _along_field(
    table: Table, observable: Observable, grid: np.ndarray, points: np.ndarray, unit: float
) -> Iterator[np.ndarray]:
    for temperature in points[:, None]:
        observe = partial(table.observe, [observable], temperature, rows=table.rows(temperature))
        curve = observe(unit * grid)[0, :, 0]
        place, *rest = _summit(observe, unit * grid, curve)
        yield np.r_[place / unit, rest, curve]


def _summit(
    observe: Callable[[float], np.ndarray], grid: np.ndarray, curve: np.ndarray
) -> np.ndarray:
    """The place and height of the curve's highest inner maximum, and the marked weights there."""
    inner, before, after = curve[1:-1], curve[:-2], curve[2:]
    stands_out = inner - np.minimum(before, after) > _ROUNDING * np.abs(inner)
    tops = np.flatnonzero((inner >= before) & (inner >= after) & stands_out) + 1
    if not len(tops):
        return np.r_[np.nan, np.nan, np.zeros(N_MARKS)]
    # A narrow peak may be the highest although its grid point is not.
    rivals = tops[np.argsort(-curve[tops], kind="stable")[:3]]
    fits = [
        minimize_scalar(
            lambda x: -observe(x)[0, 0, 0],
            bounds=(grid[top - 1], grid[top + 1]),
            method="bounded",
            options={"xatol": 1e-7 * (grid[top + 1] - grid[top - 1])},
        )
        for top in rivals
    ]
    # Of mirror images in the field, every replica must pick the same one.
    lowest = min(fit.fun for fit in fits)
    place = max(fit.x for fit in fits if fit.fun <= lowest + _ROUNDING * abs(lowest))
    return np.r_[place, observe(place)[0, 0]]
