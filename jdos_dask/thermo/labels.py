"""Checks of the physical arguments, and the names and attributes of what is returned."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from jdos_dask.errors import InputError
from jdos_dask.grids import as_grid, as_number, as_temperatures
from jdos_dask.kernels.boltzmann import OBSERVABLES

LONG_NAMES = {
    "temperature": "temperature T",
    "field": "field h",
    "m": "magnetisation per spin m",
    "ln_z": "ln Z",
    "free_energy": "free energy F/N",
    "internal_energy": "internal energy U/N",
    "entropy": "entropy S/N",
    "heat_capacity": "heat capacity C/N",
    "magnetization": "magnetisation ⟨m⟩",
    "abs_magnetization": "magnetisation ⟨|m|⟩",
    "susceptibility": "susceptibility χ/N",
    "abs_susceptibility": "susceptibility of |m|, χ′/N",
    "binder": "Binder cumulant",
    "height": "height of the peak",
    "probability": "probability P(m)",
    "profile": "free energy above its minimum, ΔF(m)",
    "entropy_change": "entropy change ΔS/N",
    "energy": "ground-state energy E/N",
    "ln_degeneracy": "ln of the number of ground states",
    "flagged": "leans on poorly sampled levels or on the edge of what was seen",
    "poor_weight": "Boltzmann weight on poorly sampled levels",
    "edge_weight": "Boltzmann weight on the edge of what was seen",
}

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


def column(variable: str) -> int:
    """Where the kernels put an observable."""
    if variable not in OBSERVABLES:
        raise InputError(f"unknown variable {variable!r}: choose from {', '.join(OBSERVABLES)}")
    return OBSERVABLES.index(variable)


def _bounded(values: Any, name: str) -> Any:
    if np.abs(values).max() > _LARGEST:
        raise InputError(f"{name} must be at most {_LARGEST:g} in size")
    return values


def labelled(
    variables: Mapping[str, Any], coords: Mapping[str, Any], attrs: Mapping[str, Any]
) -> xr.Dataset:
    """A Dataset whose variables each span all of `coords`, in their order."""
    dims = tuple(coords)
    return xr.Dataset(
        {name: (dims, values, _describe(name)) for name, values in variables.items()},
        coords={name: (name, values, _describe(name)) for name, values in coords.items()},
        attrs=attrs,
    )


def provenance(result: xr.Dataset, kind: str, coupling: float) -> dict[str, Any]:
    return {**result.attrs, "kind": kind, "coupling": coupling}


def _describe(name: str) -> dict[str, str]:
    base = name.removesuffix("_error")
    long_name = LONG_NAMES.get(base, base)
    return {"long_name": long_name if base == name else f"standard error of {long_name}"}
