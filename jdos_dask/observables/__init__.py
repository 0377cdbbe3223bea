"""Every observable, declared once. A new one is one file and one line here.

A file lists its `Observable`s in `OBSERVABLES`. Runs, results, tables and plots take all that they
know of an observable from there.
"""

from importlib import import_module
from typing import Any

from jdos_dask.observables.declaration import Observable
from jdos_dask.sites import ISING, Site

# Functions of the `Moments` of the energy and the magnetisation, which every result has.
THERMODYNAMIC = [
    "jdos_dask.observables.thermodynamic",
]
# Measured on sampled states, by the name that `observe` takes. Each file has a function
# `measure(Snapshots) -> [snapshot, temperature, ...]`, and may ask for `COPIES` of the system.
MEASURED = {
    "nodes": "jdos_dask.observables.nodes",
    "edges": "jdos_dask.observables.edges",
    "states": "jdos_dask.observables.states",
    "overlap": "jdos_dask.observables.overlap",
    "order": "jdos_dask.observables.order",
}


def measurement(name: str) -> Any:
    return import_module(MEASURED[name])


def copies(observe: list[str]) -> int:
    """How many independent copies of the system these measurements need side by side."""
    return max((getattr(measurement(name), "COPIES", 1) for name in observe), default=1)


def thermodynamic_observables(site: Site | None = ISING) -> dict[str, Observable]:
    """Those that a model with such sites has; or with None, that any has."""
    declared = _declared_in(*THERMODYNAMIC)
    return {name: it for name, it in declared.items() if site is None or it.applies(site)}


def measured_observables() -> dict[str, Observable]:
    return _declared_in(*MEASURED.values())


def all_observables() -> dict[str, Observable]:
    return _declared_in(*THERMODYNAMIC, *MEASURED.values())


def _declared_in(*modules: str) -> dict[str, Observable]:
    return {it.name: it for module in modules for it in import_module(module).OBSERVABLES}
