"""Observables of a density of states, with errors carried through from its replicas."""

from jdos_dask.thermo.caloric import temperature_change
from jdos_dask.thermo.crossings import binder_crossings
from jdos_dask.thermo.energies import coexistence, energy_distribution
from jdos_dask.thermo.finite_size import scaling
from jdos_dask.thermo.gas import lattice_gas
from jdos_dask.thermo.ground import ground_state, sample_set
from jdos_dask.thermo.peaks import peak, ridge
from jdos_dask.thermo.profiles import (
    fixed_magnetization,
    free_energy_profile,
    magnetization_distribution,
)
from jdos_dask.thermo.roots import zeros
from jdos_dask.thermo.surfaces import entropy_change, local, thermodynamics

__all__ = [
    "binder_crossings",
    "coexistence",
    "energy_distribution",
    "entropy_change",
    "fixed_magnetization",
    "free_energy_profile",
    "ground_state",
    "lattice_gas",
    "local",
    "magnetization_distribution",
    "peak",
    "ridge",
    "sample_set",
    "scaling",
    "temperature_change",
    "thermodynamics",
    "zeros",
]
