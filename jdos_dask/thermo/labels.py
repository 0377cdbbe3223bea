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
    Observable("molar_entropy_change", "entropy change ΔS", "R (S(T, h) − S(T, h₀)) / N"),
    Observable("temperature_change", "adiabatic temperature change ΔT", ""),
    Observable("density", "probability density", "P(E) per unit of E/N"),
    Observable("latent_heat", "latent heat per spin", "upper_energy − lower_energy"),
    Observable("lower_energy", "energy per spin of the colder phase", ""),
    Observable("upper_energy", "energy per spin of the hotter phase", ""),
    Observable("barrier", "barrier between the phases, ΔF/T", "ln(max P(E) / min P(E))"),
    Observable("chemical_potential", "chemical potential μ", ""),
    Observable("concentration", "concentration ⟨x⟩", "⟨Σx⟩ / N"),
    Observable("compressibility", "compressibility ∂⟨x⟩/∂μ", "var(Σx) / (N T)"),
    Observable("pressure", "pressure", "T ln Σ exp(−(E − μ Σx)/T) / N"),
    Observable("size", "linear size L", ""),
    Observable("critical_temperature", "critical temperature", ""),
    Observable("nu", "exponent ν", ""),
    Observable("beta_over_nu", "exponent β/ν", ""),
    Observable("gamma_over_nu", "exponent γ/ν", ""),
    Observable("quality", "chance of a worse fit", ""),
    Observable("flagged", "the error may be too small", ""),
    Observable("poor_weight", "Boltzmann weight on poorly sampled levels", ""),
    Observable("edge_weight", "Boltzmann weight on the edge of what was seen", ""),
)

# By the kind of analysis, the names that mean something else there.
_MEANINGS = {
    "energy_distribution": (
        Observable("energy", "energy E/N", "H / N"),
        Observable(
            "probability", "probability P(E)", "Σ exp(−H/T) / Z, over the states with that H"
        ),
    ),
    "zeros": (Observable("real", "real part", ""), Observable("imag", "imaginary part", "")),
    "lattice_gas": (Observable("internal_energy", "internal energy U/N", "⟨E⟩ / N"),),
}
# For a model with a magnetic moment. Whatever is not here is a pure number.
_UNITS = {
    "K": "temperature critical_temperature temperature_change free_energy internal_energy energy "
    "total_energy profile latent_heat lower_energy upper_energy chemical_potential pressure",
    "T": "field",
    "1/K": "susceptibility abs_susceptibility order_susceptibility compressibility density",
    "k_B": "entropy heat_capacity entropy_change",
    "J/(mol K)": "molar_entropy_change",
    "{moment:g} μ_B": "m magnetization abs_magnetization node_magnetization",
}
_SUFFIXES = "_error", "_jackknife", "_drift"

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
        if name in thermodynamic_observables(None):
            raise InputError(f"{name} has no meaning for a model with the spins {site.name}")
        raise InputError(f"unknown variable {name!r}: choose from {', '.join(known)}")
    return known[name]


def _bounded(values: Any, name: str) -> Any:
    if np.abs(values).max() > _LARGEST:
        raise InputError(f"{name} must be at most {_LARGEST:g} in size")
    return values


def units(name: str, attrs: Mapping[str, Any]) -> dict[str, str]:
    """A variable's attribute `units`, if the model has real ones."""
    if not attrs.get("moment"):
        return {}
    if name in ("real", "imag"):
        return {"units": "T" if attrs["plane"] == "h" else "1/K"}
    unit = next((unit for unit, names in _UNITS.items() if name in names.split()), "1")
    return {"units": unit.format_map(attrs)}


def labelled(
    variables: Mapping[str, Any],
    coords: Mapping[str, Any],
    attrs: Mapping[str, Any],
    **same_units: str,
) -> xr.Dataset:
    """A Dataset whose variables each span all of `coords`, in their order."""
    declared = {it.name: it for it in _OTHERS} | all_observables()
    declared |= {it.name: it for it in _MEANINGS.get(attrs["kind"], ())}
    if attrs.get("moment"):
        declared["field"] = Observable("field", "field B", "")

    def variable(name: str, dims: tuple[str, ...], values: Any) -> xr.Variable:
        suffix = next(filter(name.endswith, _SUFFIXES), "")
        base = name.removesuffix(suffix)
        it = declared.get(base) or Observable(base, base, "")
        own = it.attributes(suffix) | units(same_units.get(base, base), attrs)
        if suffix == "_drift":
            own["long_name"] = f"part of the error of {it.meaning} that is drift with size"
        dims = ("replica",) * (suffix == "_jackknife") + dims + it.dims
        return xr.Variable(dims, values, own, fastpath=True)

    return xr.Dataset(
        {name: variable(name, tuple(coords), values) for name, values in variables.items()},
        {name: variable(name, (name,), values) for name, values in coords.items()},
        attrs,
    )
