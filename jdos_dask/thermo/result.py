"""What the analyses and plots may ask of an Ising result, whichever method made it.

`Result.grid`, `fields` and `search_fields` are in the user's units, which may be tesla. Every field
that is passed to a `Table`, or to a method that a subclass writes, is the h of H: see `Result.h`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import cached_property
from pkgutil import resolve_name
from typing import Any, NamedTuple

import dask
import numpy as np
import xarray as xr
from dask.delayed import Delayed
from numpy.typing import ArrayLike

from jdos_dask.errors import InputError
from jdos_dask.grids import SCAN_ADVICE, as_number, is_scan
from jdos_dask.kernels.boltzmann import N_MARKS
from jdos_dask.notices import logger
from jdos_dask.observables.declaration import Moments, Observable, estimated
from jdos_dask.sites import Site
from jdos_dask.stats import jackknife_error
from jdos_dask.thermo import labels

# By the attribute `kind`. A new form of result is one subclass of `Result` and one line here.
READERS = {
    "ising": "jdos_dask.thermo.whole_table:WholeTable",
    "targeted": "jdos_dask.thermo.reweighted:Reweighted",
    "curves": "jdos_dask.thermo.interpolated:Interpolated",  # of a large graph's targeted run
    "exact": "jdos_dask.thermo.eliminated:Eliminated",
}
NO_LEVELS = "the result has no levels yet: let the run go on for longer"
UNSUPPORTED, POOR, EDGE = range(3)
"""The marks of a level: no error bar, a large one, and nothing known beyond it.

They are the bits of a mark, and the order of the Boltzmann weights that a table reports for them.
"""

_SOME_WEIGHT = 0.01
_MOST_WEIGHT = 0.5
_POINTS_SEARCHED = 101


def read(dataset: xr.Dataset, coupling: float | None = None) -> "Result":
    """The result at this coupling, or at its own."""
    if not isinstance(dataset, xr.Dataset):
        raise InputError(
            f"expected a result from estimate or open_result, not a {type(dataset).__name__}"
        )
    kind = dataset.attrs.get("kind", "ising")
    if kind == "study":
        raise InputError("this is a study: use jdos_dask.studies.collect, or one of its members")
    if kind == "targeted" and dataset.sizes.get("rung"):
        kind = "curves"
    if kind not in READERS:
        raise InputError(f"this is a {kind} result, and it has no density of states")
    if coupling is None:
        coupling = float(dataset.attrs.get("coupling", 1))
    return resolve_name(READERS[kind])(dataset, labels.coupling(coupling))


class Table(ABC):
    """One estimate of the density of states: the pooled one, or that with one replica left out."""

    n_nodes: int
    bare_error: float
    """The error of every observable, if there are no replicas to compare."""

    def rows(self, temperature: np.ndarray) -> Any:
        """Whatever work all fields share at these temperatures."""
        return ()

    @abstractmethod
    def moments(self, rows: Any, temperature: np.ndarray, field: np.ndarray) -> np.ndarray:
        """[temperature, field, column]: the `Moments`, then the weights that flag a point."""

    def observe(
        self, observables: Sequence[Observable], temperature: Any, field: Any, rows: Any = None
    ) -> np.ndarray:
        """[temperature, field, column]: these observables, then the weights that flag a point."""
        temperature, field = np.array(temperature, float, ndmin=1), np.array(field, float, ndmin=1)
        found = self.moments(self.rows(temperature) if rows is None else rows, temperature, field)
        columns = found.transpose(2, 0, 1)
        moments = Moments(self.n_nodes, temperature[:, None], *columns[:-N_MARKS])
        return np.array([*estimated(observables, moments), *columns[-N_MARKS:]]).transpose(1, 2, 0)


class Grid(NamedTuple):
    temperature: np.ndarray
    field: np.ndarray


class Spectrum(NamedTuple):
    """The density of states over the energy at one field: Z = Σ exp(ln_g − energy / T).

    The levels are in any order, and may repeat an energy.
    """

    energy: np.ndarray
    """[table, level]: H, with the field's term. One row may serve for all tables."""
    ln_g: np.ndarray
    """[table, level]"""
    width: Any = 0.0
    """[level]: of the cell of energies that a level stands for a share of. 0 for one energy."""


Recipe = tuple[Callable[..., Table], Mapping[str, xr.Variable]]
"""A function that makes a `Table`, and the variables whose values it takes as keywords."""


class Result(ABC):
    """A result's Dataset at one coupling. What it cannot give, it refuses with the reason."""

    n_nodes: int
    grid: Grid | None = None
    """The points that the run was made for, if any."""
    precision = 0.0
    """The relative error that no amount of sampling removes."""
    is_smooth = True
    """Whether its noise varies slowly with the temperature."""
    has_whole_table = False
    span = (0.0, np.inf)
    """The temperatures between which it answers."""
    deferred: Sequence[Collection[str]] = ()
    """Groups of observables' names, each so dear that `thermodynamics` waits until it is read."""

    def __init__(self, dataset: xr.Dataset, coupling: float) -> None:
        self.dataset, self.coupling = dataset, coupling
        self.site = Site.of(dataset.attrs)

    @abstractmethod
    def recipes(self) -> list[Recipe]:
        """For the pooled table, and then for the jackknife's."""

    @abstractmethod
    def cost(self, temperatures: int, fields: int) -> tuple[int, int]:
        """The terms that one table sums for such a grid, and the size of one of its `rows`."""

    @abstractmethod
    def ln_distribution(self, points: Grid) -> tuple[np.ndarray, np.ndarray]:
        """ln P + const as [table, temperature, field, v], and the weights that flag each v.

        v counts the steps of Σ `Site.zeeman` from its least: 0 ... N, or 0 ... 2SN for spin-S.
        """

    @abstractmethod
    def lowest(self, field: np.ndarray) -> dict[str, np.ndarray]:
        """At each field `total_energy`, `proven`, `flagged` and what else is known of the state."""

    @property
    @abstractmethod
    def is_ferromagnet(self) -> bool:
        """Whether spins that are all alike satisfy every bond."""

    def whole_table(self) -> Any:
        """The result as a `WholeTable`."""
        raise InputError(
            "this needs the whole table g(k, v), and a targeted run holds only the levels that "
            "matter in its region: make a run without --temperature"
        )

    def spectrum(self, field: float) -> Spectrum:
        return self.whole_table().spectrum(field)

    def fixed_moment(self, temperature: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """⟨H⟩, the entropy and var(H) at h = 0, among the states of each v of `ln_distribution`.

        They are [quantity, table, temperature, v], and NaN where a v is not known. The weights
        that flag them follow, as [temperature, v, mark].
        """
        return self.whole_table().fixed_moment(temperature)

    def h(self, field: Any) -> Any:
        """A field in the user's units, as an energy."""
        return field * self.site.field_unit

    def search_temperatures(self, field: np.ndarray) -> np.ndarray:
        """A grid on which to look for peaks and crossings."""
        own = self.temperatures(None)
        return np.geomspace(own.min(), own.max(), _POINTS_SEARCHED)

    def search_fields(self, temperature: np.ndarray) -> np.ndarray:
        return self.fields(None)

    def temperatures(self, given: ArrayLike | None) -> np.ndarray:
        if given is not None:
            return labels.temperatures(given)
        if self.grid is None:
            raise InputError("give --temperature, such as 1:4:61: this run has no grid of its own")
        return self.grid.temperature

    def fields(self, given: ArrayLike | None) -> np.ndarray:
        if given is None:
            return np.zeros(1) if self.grid is None else self.grid.field
        fields = labels.fields(given)
        if len(fields) == self.n_nodes and not is_scan(given, fields):
            logger.warning("field has one value for each node, but %s", SCAN_ADVICE)
        return fields

    def one_field(self, given: float | None) -> float:
        """By default 0, or the run's weakest."""
        own = self.fields(None) if given is None else labels.fields(as_number(given, "field"))
        return float(own[np.abs(own).argmin()])

    def zeeman_sums(self, count: int) -> np.ndarray:
        """What h multiplies, at each v of `ln_distribution`."""
        return self.n_nodes * np.linspace(self.site.zeeman.min(), self.site.zeeman.max(), count)

    def reach(self, temperature: Any, field: Any) -> tuple[np.ndarray, np.ndarray]:
        """[temperature, field]: whether the result answers there, and the weights that flag it."""
        wanted = [labels.observable("ln_z")] * bool(np.isfinite(self.span[1]))
        found = self.pooled.observe(wanted, temperature, field)
        return np.isfinite(found).all(axis=-1), found[..., -N_MARKS:]

    def check_reach(self, field: float, name: str = "field") -> None:
        if np.isfinite(self.span[1]) and not self.reach(self.span[1], self.h(field))[0].all():
            raise InputError(f"the {name} {field:g} lies beyond what the run sampled")

    @cached_property
    def pooled(self) -> Any:
        return _made(*self.recipes()[0])

    @cached_property
    def tables(self) -> list[Any]:
        """Made one at a time, so that only one dense table is ever in memory."""
        return [self.pooled, *(_made(*recipe) for recipe in self.recipes()[1:])]

    def lazy_tables(self) -> list[Delayed]:
        """Nothing is read until they are computed."""
        return [
            dask.delayed(make)(**{name: _deferred(x) for name, x in variables.items()})
            for make, variables in self.recipes()
        ]

    def is_flagged(self, shares: Any) -> Any:
        """From the weights [..., mark] of the marked levels.

        Most rows of a finished table end before what can be proven, and those ends carry some
        weight at any low temperature. So a converged run is doubted only where they carry most.
        """
        edge_limit = _MOST_WEIGHT if self.dataset.attrs.get("converged") else _SOME_WEIGHT
        return (shares[..., POOR] > _SOME_WEIGHT) | (shares[..., EDGE] > edge_limit)

    def with_errors(self, samples: Mapping[str, np.ndarray], shares: np.ndarray) -> dict[str, Any]:
        """Each quantity [table, ...] as its pooled value and its error, and the flag of all."""
        variables: dict[str, Any] = {}
        for name, values in samples.items():
            error = standard_error(values, shares[..., UNSUPPORTED], self.pooled.bare_error)
            variables |= {name: values[0], f"{name}_error": error}
        return variables | {"flagged": self.is_flagged(shares)}

    def provenance(self, kind: str, **more: Any) -> dict[str, Any]:
        """The attributes of an analysis."""
        return {**self.dataset.attrs, "kind": kind, "coupling": self.coupling, **more}


def standard_error(samples: np.ndarray, unsupported: Any, bare: float) -> np.ndarray:
    """The error of `samples[0]`, from the leave-one-out values that follow it.

    `unsupported` is the weight on levels without an error bar, of which the replicas' spread
    says nothing.
    """
    if len(samples) == 1:
        error = np.full(samples.shape[1:], bare)
    else:
        with np.errstate(invalid="ignore", over="ignore"):
            error = jackknife_error(samples[1:] - samples[0], axis=0)
        error = np.where(np.isnan(error) | (unsupported > _MOST_WEIGHT), np.inf, error)
    return np.where(np.isfinite(samples[0]), error, np.nan)


def _made(make: Callable[..., Table], variables: Mapping[str, xr.Variable]) -> Table:
    def values(x: xr.Variable) -> np.ndarray:
        return x.data.compute(scheduler="synchronous") if x.chunks else x.values

    return make(**{name: values(x) for name, x in variables.items()})


def _deferred(variable: xr.Variable) -> Any:
    """Something that a task receives as an array, and that is not read, hashed or copied now."""
    if variable.chunks is not None:
        return variable.data
    return dask.delayed(variable.to_numpy, name="read-table", pure=False)()
