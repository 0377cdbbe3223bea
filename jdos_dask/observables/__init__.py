"""Every observable, declared once. A new one is one file and one line here.

A file lists its `Observable`s in `OBSERVABLES`. Runs, results, tables and plots take all that they
know of an observable from there.
"""

import math
from importlib import import_module
from typing import Any

from jdos_dask.observables.declaration import Observable
from jdos_dask.sites import ISING, Site

# Functions of the `Moments` of the energy and the magnetisation, which every result has.
THERMODYNAMIC = [
    "jdos_dask.observables.thermodynamic",
]
# Measured on sampled states, by the name that `observe` takes. Each file has a function
# `measure(Snapshots) -> [snapshot, temperature, ...]`, which may return just the mean of its
# snapshots, as one. It may ask for `COPIES` of the system, and refuse a model in `check(graph)`.
# If the mean follows from ⟨σσ⟩ of all pairs, `from_correlations` gives it.
MEASURED = {
    "nodes": "jdos_dask.observables.nodes",
    "edges": "jdos_dask.observables.edges",
    "states": "jdos_dask.observables.states",
    "overlap": "jdos_dask.observables.overlap",
    "pairs": "jdos_dask.observables.pairs",
    "structure": "jdos_dask.observables.structure",
    "overlap_length": "jdos_dask.observables.overlap_length",
    "order": "jdos_dask.observables.order",
}


def measurement(name: str) -> Any:
    return import_module(MEASURED[name])


def copies(observe: list[str]) -> int:
    """How many independent copies of the system these measurements need side by side."""
    return max((getattr(measurement(name), "COPIES", 1) for name in observe), default=1)


def check(observe: list[str], graph: Any) -> None:
    """Refuse a measurement that this model does not have."""
    for name in observe:
        getattr(measurement(name), "check", id)(graph)


def values_per_point(observe: list[str], graph: Any) -> int:
    """How many numbers these measurements average at one temperature and field."""
    sizes = {"node": graph.n_nodes, "other": graph.n_nodes, "edge": graph.n_edges, "sample": 0}
    if lattice := graph.lattice:
        sizes["wave_vector"] = math.prod(lattice.zones + lattice.shape)
    declared = _declared_in(*(MEASURED[name] for name in observe)).values()
    return sum(math.prod(sizes[dim] for dim in it.dims) for it in declared)


def coordinates(observe: list[str], graph: Any) -> dict[str, Any]:
    """Those of the dimensions that these measurements have."""
    declared = _declared_in(*(MEASURED[name] for name in observe)).values()
    dims, labels = {dim for it in declared for dim in it.dims}, graph.label_array()
    coords: dict[str, Any] = dict.fromkeys(sorted(dims & {"node", "other"}), labels)
    if "edge" in dims:
        ends = zip(("source", "target"), graph.edges.T, strict=True)
        coords |= {name: ("edge", labels[nodes]) for name, nodes in ends}
    if "wave_vector" in dims:
        vectors = graph.lattice.wave_vectors(graph.lattice.waves).round(12) + 0.0
        coords |= {f"q{x}": ("wave_vector", q) for x, q in zip("xyz", vectors.T, strict=False)}
    return coords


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
