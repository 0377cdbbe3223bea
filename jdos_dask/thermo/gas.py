"""A model of 0/1 variables as a lattice gas, in the grand canonical ensemble."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from jdos_dask.errors import InputError
from jdos_dask.grids import as_grid
from jdos_dask.kernels.boltzmann import N_MARKS
from jdos_dask.observables.declaration import Observable
from jdos_dask.thermo import labels
from jdos_dask.thermo.result import read

_FROM_SPINS = "magnetization", "susceptibility", "free_energy", "internal_energy", "entropy"


def lattice_gas(
    result: xr.Dataset,
    *,
    temperature: ArrayLike | None = None,
    chemical_potential: ArrayLike | None = None,
    coupling: float | None = None,
) -> xr.Dataset:
    """The isotherms of a model of occupations x = 0 or 1, whose weights are exp(−(E − μ Σx)/T).

    Parameters
    ----------
    result
        Of a model that was loaded with ``spins="01"``. E is that model's own energy.
    temperature, coupling
        As for `thermodynamics`.
    chemical_potential
        μ, which is twice the field h. By default the run's own.

    Returns
    -------
    xarray.Dataset
        Over (temperature, chemical_potential), per site: `concentration`; `compressibility`, its
        slope in μ; `pressure`; `internal_energy`, without μ's term; and `entropy`. Each has its
        `_error`; and `flagged`.
    """
    source = read(result, coupling)
    if result.attrs.get("spins") != "01":
        raise InputError("a lattice gas has sites that are empty or full: load it with --spins 01")
    temperature = source.temperatures(temperature)
    if chemical_potential is None:
        h = source.h(source.fields(None))
    else:
        h = labels.fields(as_grid(chemical_potential, "chemical_potential")) / 2
    wanted: list[Observable] = [labels.observable(name) for name in _FROM_SPINS]
    found = np.array([table.observe(wanted, temperature, h) for table in source.tables])
    m, susceptibility, free_energy, energy, entropy = np.moveaxis(found[..., :-N_MARKS], -1, 0)
    samples = {  # h Σσ = μ Σx − h N
        "concentration": (1 + m) / 2,
        "compressibility": susceptibility / 4,
        "pressure": h - free_energy,
        "internal_energy": energy + h * m,
        "entropy": entropy,
    }
    variables = source.with_errors(samples, found[0, ..., -N_MARKS:])
    coords = {"temperature": temperature, "chemical_potential": 2 * h}
    return labels.labelled(variables, coords, source.provenance("lattice_gas"))
