"""The levels that a targeted run sampled at one field, reweighted to any temperature."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr

from jdos_dask.kernels.boltzmann import SHARES
from jdos_dask.kernels.reweighting import observe_levels
from jdos_dask.observables import thermodynamic_observables
from jdos_dask.observables.declaration import Moments, estimated
from jdos_dask.sites import Site

COMMON = ("level_field", "level_samples", "level_poor", "level_first_v", "level_last_v")
PRECISION = 1e-6
"""The relative error that single precision leaves, which shows only where a model is frozen."""


def extras(site: Site) -> tuple[str, ...]:
    """The means over a level's states that its energy and its moment do not give."""
    if site.is_potts:
        return "level_abs_moment", "level_abs_moment_squared", "level_abs_moment_fourth"
    return () if site.is_ising else ("level_quadrupole",)


def per_table(site: Site) -> tuple[str, ...]:
    """The variables that have a twin ending in `_jackknife`."""
    return "ln_g", "level_energy", "level_moment", *extras(site)


@dataclass(frozen=True)
class FieldLevels:
    site: Site
    n_nodes: int
    field: float
    levels: np.ndarray
    """The rows of `per_table`."""
    marks: np.ndarray
    """The rows 1 / samples, and whether the level is poor."""
    first_v: np.ndarray
    last_v: np.ndarray

    @classmethod
    def split(cls, site: Site, n_nodes: int, columns: Mapping[str, np.ndarray]) -> list[Self]:
        known, parts = np.isfinite(columns["ln_g"]), []
        for field in np.unique(columns["level_field"][known]):
            own = known & (columns["level_field"] == field)
            levels = np.array([columns[name][own] for name in per_table(site)], float)
            marks = np.array([1 / columns["level_samples"][own], columns["level_poor"][own]], float)
            rows = (columns[name][own].astype(int) for name in ("level_first_v", "level_last_v"))
            parts.append(cls(site, n_nodes, float(field), levels, marks, *rows))
        return parts

    def moments(self, temperature: np.ndarray, field: float, mirrors: bool) -> np.ndarray:
        """[temperature, column]: `Moments`, the poor levels' weight, and 1 / effective samples."""
        found = observe_levels(self.levels, self.marks, temperature, field, self.field, mirrors)
        moments, marks, more = np.split(found.T, [SHARES, SHARES + 2])
        if not self.site.is_potts:
            return np.vstack([moments, more, marks]).T
        q, (zeros, variance), (size, squared, fourth) = self.site.n_states, moments[4:6], more
        signed = (q * zeros - self.n_nodes) / (q - 1), variance * (q / (q - 1)) ** 2
        sizes = size, np.maximum(squared - size**2, 0), squared, fourth
        return np.vstack([moments[:4], *signed, *sizes, marks]).T


def reweighted(
    levels: xr.Dataset, site: Site, n_nodes: int, temperature: np.ndarray, mirrors: bool
) -> dict[str, np.ndarray]:
    """Every thermodynamic observable as [table, temperature], from one field's levels."""
    common, found = {name: levels[name].values for name in COMMON}, []
    names = per_table(site)
    for own in zip(*(levels[name].values for name in names), strict=True):
        (part,) = FieldLevels.split(site, n_nodes, common | dict(zip(names, own, strict=True)))
        found.append(part.moments(temperature, part.field, mirrors))
    moments = Moments(n_nodes, temperature, *np.array(found).transpose(2, 0, 1)[:-2])
    declared = thermodynamic_observables(site)
    return dict(zip(declared, estimated(list(declared.values()), moments), strict=True))
