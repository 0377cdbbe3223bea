"""What a default figure shows, and the grids that suit it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from jdos_dask import studies, thermo
from jdos_dask.grids import thinned
from jdos_dask.studies.averaging import are_samples
from jdos_dask.thermo import labels
from jdos_dask.thermo.search import mean_strength
from jdos_dask.thermo.tables import is_targeted

_MOST_CONSULTED = 8
_POINTS = 121


@dataclass(frozen=True)
class Subject:
    """A whole table, a targeted result or a study of either, at one coupling."""

    source: xr.Dataset
    coupling: float | None = None
    average: bool | None = None
    """Whether a study's graphs give one mean. By default, if they are samples of a spec."""

    @property
    def is_study(self) -> bool:
        return self.source.attrs.get("kind") == "study"

    @property
    def is_targeted(self) -> bool:
        return is_targeted(self._typical[0])

    @property
    def has_rewirings(self) -> bool:
        return self.is_study and bool(self.source["rewiring"].any())

    @property
    def is_ferromagnet(self) -> bool:
        """Whether spins that are all alike please every bond."""
        result = self._typical[0]
        if self.is_targeted:
            return bool(result.attrs.get("ferromagnetic"))
        return bool(np.isfinite(result["ln_g"].isel(v=0, k=0 if self._j >= 0 else -1)))

    def analyse(self, analysis: Callable[..., xr.Dataset], *args: Any, **grids: Any) -> xr.Dataset:
        if not self.is_study:
            return analysis(self.source, *args, **grids, coupling=self._j)
        return studies.collect(self.source, analysis, *args, **grids, coupling=self._j)

    def averaged(self, data: xr.Dataset, variable: str) -> xr.Dataset:
        wanted = self.average
        if wanted is None:
            wanted = self.is_study and are_samples(self.source)
        return studies.average(data, variable) if wanted else data

    def fields(self) -> np.ndarray:
        if self.is_targeted or self.is_study:
            return labels.fields_for(self._typical[0], None, self._j)
        # A ferromagnet yields to a field at once; anything else resists until it saturates.
        reach = self._scale(self.source) * (0.25 if self.is_ferromagnet else 1.25)
        return reach * np.linspace(-1, 1, _POINTS).round(12)

    def temperatures(self, field: np.ndarray) -> np.ndarray:
        """From nearly zero to well past the peaks, or all through a targeted run's range."""
        if self.is_targeted:
            own = labels.temperatures_for(self._typical[0], None, self._j)
            return np.linspace(own.min(), own.max(), _POINTS if np.ptp(own) else 1)
        hottest = max(self._past_the_peaks(result, field) for result in self._typical)
        return np.linspace(hottest / 40, hottest, _POINTS)

    def few_temperatures(self, field: float) -> np.ndarray:
        """Round numbers on both sides of the transition."""
        result = self._typical[-1]
        if self.is_targeted:
            own = labels.temperatures_for(result, None, self._j)
            return np.unique(np.quantile(own, np.linspace(0, 1, 4), method="nearest"))
        variable = "abs_susceptibility" if self.is_ferromagnet else "heat_capacity"
        peak = thermo.peak(result, variable, field=field, coupling=self._j)["temperature"].item()
        middle = peak if np.isfinite(peak) else self._scale(result)
        return np.array([float(f"{middle * factor:.2g}") for factor in (0.8, 1, 1.2, 1.7)])

    @cached_property
    def _typical(self) -> list[xr.Dataset]:
        """The results that set the grids: some of a study's, the largest last."""
        if not self.is_study:
            return [self.source]
        study = self.source if "graph" in self.source.dims else self.source.expand_dims("graph")
        by_size = np.argsort(np.atleast_1d(study["nodes"]), kind="stable")
        chosen = thinned(by_size, _MOST_CONSULTED)
        return list(studies.members(study.isel(graph=chosen)).values())

    @property
    def _j(self) -> float:
        return labels.coupling_for(self._typical[0], self.coupling)

    def _scale(self, table: xr.Dataset) -> float:
        """J times Σ|w| per node, which is about the mean-field critical temperature."""
        return (abs(self._j) or 1.0) * mean_strength(table.sizes["v"] - 1, table.sizes["k"] - 1)

    def _past_the_peaks(self, table: xr.Dataset, field: np.ndarray) -> float:
        scale, field = self._scale(table), thinned(np.unique(np.abs(labels.fields(field))), 9)
        grid = np.geomspace(scale / 50, 20 * scale + 5 * field.max(), 70)
        scan = thermo.thermodynamics(table, temperature=grid, field=field, coupling=self._j)
        scan = scan[["heat_capacity", "abs_susceptibility"]].compute().fillna(0)
        heat = scan["heat_capacity"].max("field").values
        if not heat.max() > 0:
            return scale
        # Hubs can keep a network ordered well past the peak of its heat capacity.
        ordering = grid[scan["abs_susceptibility"].values[:, 0].argmax()] * self.is_ferromagnet
        return max(1.6 * grid[heat >= 0.6 * heat.max()].max(), 1.5 * ordering)
