"""What a targeted run is asked for: its grid, its coupling and what to observe."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jdos_dask.errors import InputError
from jdos_dask.graphs import Graph
from jdos_dask.grids import SCAN_ADVICE, as_grid, as_number, as_temperatures, is_scan
from jdos_dask.ising.frustration import satisfying_state
from jdos_dask.observables import MEASURED, check
from jdos_dask.text import quoted

MOST_TEMPERATURES = 1000
MOST_FIELDS = 201
# Rates are in single precision, and energies at best in double.
_SCALES = 1e-15, 1e15
_COLDEST_SHARE = 1e-7


class Region:
    """The stored options, with the grid's distinct values."""

    def __init__(self, graph: Graph, options: Mapping[str, Any]) -> None:
        self.temperature, self.field = np.array(options["temperature"]), np.array(options["field"])
        self._unit = graph.site.field_unit
        self.coupling: float = options["coupling"]
        self.observe: list[str] = options["observe"]
        self.draws: int | None = options.get("draws")
        self.mirrors = not (graph.has_fields and self.coupling) and not graph.site.is_potts
        """Whether turning all spins over, and the field with them, changes nothing."""
        self.betas, self.beta_index = np.unique(1 / self.temperature, return_inverse=True)

    @cached_property
    def sampled_fields(self) -> np.ndarray:
        """As the h of H. Each has a ladder of temperatures, and serves for its mirror image too."""
        return np.unique(self._folded())

    @cached_property
    def field_index(self) -> np.ndarray:
        return np.searchsorted(self.sampled_fields, self._folded())

    @property
    def field_signs(self) -> np.ndarray:
        return np.where(self.mirrors & (self.field < 0), -1, 1).astype(np.int8)

    def _folded(self) -> np.ndarray:
        return self._unit * (np.abs(self.field) if self.mirrors else self.field)


def targeted_inputs(
    graph: Graph,
    *,
    temperature: ArrayLike,
    field: ArrayLike | None = None,
    coupling: float | None = None,
    observe: str | Iterable[str] | None = None,
    order: str | np.ndarray | None = None,
    start: np.ndarray | None = None,
    draws: int | None = None,
) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The checked options and input arrays of a run. `order` is "staggered" or amplitudes."""
    temperatures = as_temperatures(temperature)
    fields = _fields(graph, 0.0 if field is None else field)
    for grid, most, name in (
        (temperatures, MOST_TEMPERATURES, "temperatures"),
        (fields, MOST_FIELDS, "fields"),
    ):
        if len(grid) > most:
            raise InputError(
                f"a targeted run takes at most {most:,} {name}, not {len(grid):,}; "
                "thermodynamics gives the points between them afterwards"
            )
    coupling = 1.0 if coupling is None else as_number(coupling, "coupling")
    names = _names(observe) | ({"states"} if draws is not None else set())
    options: dict[str, Any] = {
        "temperature": temperatures.tolist(),
        "field": (fields + 0.0).tolist(),
        "coupling": coupling,
        "observe": _observed(names) + ["order"] * (order is not None),
    }
    check(options["observe"], graph)
    if "levels" in names:  # the ladder keeps them anyway, and a large graph must then take it
        options["levels"] = True
    if draws is not None:
        if not isinstance(draws, Integral) or int(draws) < 1:
            raise InputError(f"--draws is a whole number from 1 up, not {quoted(draws)}")
        options["draws"] = int(draws)
    inputs = {}
    if start is not None:
        signs = np.where(start > 0, 1, -1).astype(np.int8)
        inputs["start"] = signs if graph.site.is_ising else graph.site.states_of(start)
    if order is None:
        return options, inputs
    if not isinstance(order, str) and not order.any():
        raise InputError("--order gives every node the amplitude 0")
    return options, inputs | {"order": _staggered(graph) if isinstance(order, str) else order}


def _fields(graph: Graph, field: Any) -> np.ndarray:
    if isinstance(field, Mapping):
        raise InputError(f"field cannot be a mapping: {SCAN_ADVICE}")
    fields = as_grid(field, "field")
    if len(fields) == graph.n_nodes and not is_scan(field, fields):
        raise InputError(
            f"field has one value for each node, but {SCAN_ADVICE}. To scan these values, give "
            'them as text, such as "0,0.1,0.5"'
        )
    return fields


def check_scales(graph: Graph, region: Region) -> None:
    """The limits of the sampler's arithmetic."""
    temperatures, fields, j = region.temperature, region.sampled_fields, region.coupling
    strongest = max(
        abs(j) * np.abs(np.r_[graph.couplings, graph.fields]).max(), np.abs(fields).max()
    )
    if temperatures.min() < _SCALES[0] or max(strongest, temperatures.max()) > _SCALES[1]:
        raise InputError(
            f"a targeted run needs temperatures from {_SCALES[0]:g}, and those, couplings and "
            f"fields up to {_SCALES[1]:g}: choose a unit near the couplings' size"
        )
    if temperatures.min() < _COLDEST_SHARE * strongest:
        raise InputError(
            f"the temperature {temperatures.min():g} is below the limit of {_COLDEST_SHARE:g} "
            f"times the strongest coupling or field, {strongest:g}"
        )


def _names(observe: str | Iterable[str] | None) -> set[str]:
    given = observe.split(",") if isinstance(observe, str) else observe or ()
    return {str(name).strip().lower() for name in given} - {""}


def _observed(names: set[str]) -> list[str]:
    known = [name for name in MEASURED if name != "order"]  # which has its own option
    if unknown := sorted(names - {*known, "levels"}):
        choices = ", ".join(known)
        raise InputError(f"cannot observe {quoted(unknown[0])}: choose from {choices}")
    return [name for name in known if name in names]


def _staggered(graph: Graph) -> np.ndarray:
    signs = satisfying_state(graph.edges, -np.ones(graph.n_edges), np.zeros(graph.n_nodes))
    if signs is None:
        raise InputError(
            f"{graph.name} is not bipartite, so it has no staggered order: give --order a sign "
            "for each node"
        )
    return signs
