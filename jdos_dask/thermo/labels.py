"""Checks of the physical arguments, and the names and attributes of what is returned."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from jdos_dask.errors import InputError
from jdos_dask.grids import as_grid, as_number, as_temperatures
from jdos_dask.observables import all_observables, thermodynamic_observables
from jdos_dask.observables.declaration import Observable
from jdos_dask.sites import ISING, Site

# What the analyses give beside the observables.
_OTHERS = (
    Observable("temperature", "temperature T", ""),
    Observable("field", "field h", ""),
    Observable("m", "magnetisation per spin m", "Σσ / N"),
    Observable("height", "height of the peak", ""),
    Observable("probability", "probability P(m)", "Σ exp(−H/T) / Z, over the states with that m"),
    Observable("profile", "free energy above its minimum, ΔF(m)", "−T ln(P(m) / max P)"),
    Observable("entropy_change", "entropy change ΔS/N", "(S(T, h) − S(T, h₀)) / N"),
    Observable("energy", "ground-state energy E/N", "min H / N"),
    Observable("total_energy", "ground-state energy E", "min H"),
    Observable("objective", "the source's objective", ""),
    Observable("proven", "no state can have a lower energy", ""),
    Observable("found_by", "replicas that reached the lowest energy", ""),
    Observable("ln_degeneracy", "ln of the number of ground states", "ln g(min H)"),
    Observable("state", "lowest state found", "", dims=("node",)),
    Observable("flagged", "the error may be too small", ""),
    Observable("poor_weight", "Boltzmann weight on poorly sampled levels", ""),
    Observable("edge_weight", "Boltzmann weight on the edge of what was seen", ""),
)

# Within these, no energy over a temperature, nor its square, overflows.
_LARGEST = 1e50


def temperatures(values: ArrayLike) -> np.ndarray:
    grid = _bounded(as_temperatures(values), "temperature")
    if grid.min() < 1 / _LARGEST:
        raise InputError(f"temperature must be at least {1 / _LARGEST:g}, not {grid.min():g}")
    return grid


def fields(values: ArrayLike) -> np.ndarray:
    return _bounded(as_grid(values, "field"), "field")


def coupling(value: ArrayLike) -> float:
    return _bounded(as_number(value, "coupling"), "coupling")


def searched(grid: np.ndarray, name: str) -> np.ndarray:
    """A grid in order, on which to look for a peak or a crossing."""
    grid = np.unique(grid)
    if len(grid) < 3:
        raise InputError(f"a search along {name} needs a grid of at least three values")
    return grid


def observable(name: str, site: Site = ISING) -> Observable:
    if name not in (known := thermodynamic_observables(site)):
        raise InputError(f"unknown variable {name!r}: choose from {', '.join(known)}")
    return known[name]


def _bounded(values: Any, name: str) -> Any:
    if np.abs(values).max() > _LARGEST:
        raise InputError(f"{name} must be at most {_LARGEST:g} in size")
    return values


def labelled(
    variables: Mapping[str, Any], coords: Mapping[str, Any], attrs: Mapping[str, Any]
) -> xr.Dataset:
    """A Dataset whose variables each span all of `coords`, in their order."""
    declared = {it.name: it for it in _OTHERS} | all_observables()

    def variable(name: str, dims: tuple[str, ...], values: Any) -> xr.Variable:
        base = name.removesuffix("_error").removesuffix("_jackknife")
        it = declared.get(base) or Observable(base, base, "")
        dims = ("replica",) * name.endswith("_jackknife") + dims + it.dims
        return xr.Variable(dims, values, it.attributes(name.removeprefix(base)), fastpath=True)

    return xr.Dataset(
        {name: variable(name, tuple(coords), values) for name, values in variables.items()},
        {name: variable(name, (name,), values) for name, values in coords.items()},
        attrs,
    )
