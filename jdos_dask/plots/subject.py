"""What a default figure is asked to show, and the grids that suit it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from jdos_dask import studies, thermo
from jdos_dask.errors import InputError
from jdos_dask.grids import as_number, thinned
from jdos_dask.plots.common import axes
from jdos_dask.store.store import StorePath
from jdos_dask.studies.averaging import are_samples
from jdos_dask.thermo import labels
from jdos_dask.thermo.result import Result, read

_MOST_CONSULTED = 8
_POINTS = 121


@dataclass(frozen=True)
class Subject:
    """The arguments of `plot`."""

    source: xr.Dataset
    store: StorePath | None
    given_ax: Axes | None
    temperature: np.ndarray | None
    field: np.ndarray | None
    coupling: float | None
    average: bool | None
    options: Mapping[str, Any]
    """Those of a single kind of figure."""

    @cached_property
    def ax(self) -> Axes:
        return axes(self.given_ax)

    @property
    def is_study(self) -> bool:
        return self.source.attrs.get("kind") == "study"

    @property
    def typical(self) -> Result:
        return self._consulted[0]

    def one_result(self) -> xr.Dataset:
        if self.is_study:
            raise InputError("this plot shows one graph: give one of the study's stores")
        return self.source

    def one_store(self) -> StorePath:
        self.one_result()
        if self.store is None:
            raise InputError("this plot needs the run's store, not only its result")
        return self.store

    def analyse(self, analysis: Callable[..., xr.Dataset], **options: Any) -> xr.Dataset:
        if self.is_study:
            return studies.collect(self.source, analysis, **options, coupling=self.coupling)
        return analysis(self.source, **options, coupling=self.coupling)

    def averaged(self, data: xr.Dataset, variable: str) -> xr.Dataset:
        """By default, a study gives one mean if its graphs are samples of a spec."""
        wanted = (
            self.is_study and are_samples(self.source) if self.average is None else self.average
        )
        return studies.average(data, variable) if wanted else data

    def few_fields(self) -> np.ndarray:
        fields = self.fields()
        return fields[[np.abs(fields).argmin()]] if self.field is None else fields

    def is_dear(self, variable: str) -> bool:
        """Whether it needs an exact result's P(m), which takes seconds at each point."""
        groups = (group for result in self._consulted for group in result.deferred)
        return variable.startswith("abs_") and any(variable in group for group in groups)

    def one_value(self, name: str) -> float | None:
        return None if (given := getattr(self, name)) is None else as_number(given, name)

    def fields(self) -> np.ndarray:
        if self.field is not None:
            return self.field
        if self.typical.grid or self.is_study:
            return self.typical.fields(None)
        # A ferromagnet yields to a field at once; anything else resists until it saturates.
        reach = _scale(self.typical) * (0.25 if self.typical.is_ferromagnet else 1.25)
        return reach / self.typical.site.field_unit * np.linspace(-1, 1, _POINTS).round(12)

    def temperatures(self) -> np.ndarray:
        """All through the run's own range, or else from nearly zero to well past the peaks."""
        if self.temperature is not None:
            return self.temperature
        if self.typical.grid:
            own = self.typical.grid.temperature
            return np.linspace(own.min(), own.max(), _POINTS if np.ptp(own) else 1)
        hottest = max(_past_the_peaks(result, self.fields()) for result in self._consulted)
        return np.linspace(hottest / 40, hottest, _POINTS)

    def few_temperatures(self) -> np.ndarray:
        """Some of the run's own, or else round numbers on both sides of the transition."""
        result, field = self._consulted[-1], self.few_fields()[0]
        if result.grid:
            own = result.grid.temperature
            return np.unique(np.quantile(own, np.linspace(0, 1, 4), method="nearest"))
        variable = "abs_susceptibility" if result.is_ferromagnet else "heat_capacity"
        peak = thermo.peak(result.dataset, variable, field=field, coupling=result.coupling)
        middle = np.nan_to_num(peak["temperature"].item(), nan=_scale(result))
        return np.array([float(f"{middle * factor:.2g}") for factor in (0.8, 1, 1.2, 1.7)])

    @cached_property
    def _consulted(self) -> list[Result]:
        """The results that set the grids: some of a study's, the largest last."""
        if not self.is_study:
            return [read(self.source, self.coupling)]
        study = self.source if "graph" in self.source.dims else self.source.expand_dims("graph")
        by_size = np.argsort(np.atleast_1d(study["nodes"]), kind="stable")
        chosen = studies.members(study.isel(graph=thinned(by_size, _MOST_CONSULTED)))
        return [read(member, self.coupling) for member in chosen.values()]


def _scale(result: Result) -> float:
    """About the mean-field critical temperature."""
    return (abs(result.coupling) or 1.0) * result.whole_table().mean_strength


def _past_the_peaks(result: Result, field: np.ndarray) -> float:
    field = thinned(np.unique(np.abs(result.h(labels.fields(field)))), 9)
    grid = np.geomspace(_scale(result) / 50, 20 * _scale(result) + 5 * field.max(), 70)
    observables = [labels.observable(name) for name in ("heat_capacity", "abs_susceptibility")]
    scan = np.nan_to_num(result.pooled.observe(observables, grid, field))
    heat = scan[..., 0].max(axis=1)
    if not heat.max() > 0:
        return _scale(result)
    # Hubs can keep a network ordered well past the peak of its heat capacity.
    ordering = grid[scan[:, 0, 1].argmax()] * result.is_ferromagnet
    return max(1.6 * grid[heat >= 0.6 * heat.max()].max(), 1.5 * ordering)
