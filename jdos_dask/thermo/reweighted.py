"""A targeted run's result, which answers near its own grid by histogram reweighting."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from scipy.interpolate import PchipInterpolator
from scipy.special import expit

from jdos_dask.errors import InputError
from jdos_dask.ising.targeted.table import COMMON, PRECISION, FieldLevels, per_table
from jdos_dask.kernels.boltzmann import ENERGY, ENERGY_VARIANCE, MOMENT, N_MARKS, SHARES
from jdos_dask.kernels.reweighting import weigh_levels
from jdos_dask.sites import SPINS, Site
from jdos_dask.thermo import differences
from jdos_dask.thermo.result import EDGE, NO_LEVELS, Grid, Recipe, Result, Spectrum, Table

_LEAST_SHARE_OF_SAMPLES = 0.02
_LEAST_SAMPLES_IN_ROW = 100
_HIDDEN_PHASE_GAIN = 7.0
_ROUNDING = 1e-9
_TIE = 1e-13


@dataclass(frozen=True)
class RegionTable(Table):
    """NaN outside the run's region."""

    site: Site
    n_nodes: int
    scale: float
    """The coupling as a multiple of the run's, which only rescales T, h and the energies."""
    span: tuple[float, float]
    mirrors: bool
    is_pooled: bool
    """Only the pooled table judges how far the samples reach, so that all agree on it."""
    fields: list[FieldLevels]
    bare_error: float = np.inf

    def moments(self, rows: Any, temperature: np.ndarray, field: np.ndarray) -> np.ndarray:
        columns = SHARES + (self.site.name in SPINS) + N_MARKS
        out = np.full((len(temperature), len(field), columns), np.nan)
        out[..., -N_MARKS:] = np.arange(N_MARKS) == EDGE
        low, high = self.span
        inside = (temperature >= low * (1 - _ROUNDING)) & (temperature <= high * (1 + _ROUNDING))
        for place, h in enumerate(field):
            out[inside, place] = self._at_field(temperature[inside] / self.scale, h / self.scale)
        out[..., ENERGY] *= self.scale
        out[..., ENERGY_VARIANCE] *= self.scale**2
        return out

    def _at_field(self, temperature: np.ndarray, field: float) -> np.ndarray:
        part, shift = self._nearest(field)
        found = part.moments(temperature, field, self.mirrors)
        values, lost = found[:, :-2], np.zeros(len(temperature))
        if shift and self.is_pooled:
            # The effective sample size here, over that at the sampled field.
            kept = part.moments(temperature, part.field, self.mirrors)[:, -1] / found[:, -1]
            lost = np.maximum(1 - kept, 0)
            if not self.mirrors:  # the phase with the opposite moment may never have been seen
                lost[-2 * shift * values[:, MOMENT] / temperature > _HIDDEN_PHASE_GAIN] = 1
            values[kept < _LEAST_SHARE_OF_SAMPLES] = np.nan
        return np.column_stack([values, np.zeros(len(lost)), found[:, -2], lost])

    def _nearest(self, field: float) -> tuple[FieldLevels, float]:
        """The levels that serve at a field, and how far it is from theirs."""
        folded = abs(field) if self.mirrors else field
        part = min(self.fields, key=lambda part: abs(folded - part.field))
        return part, folded - part.field

    def distribution(self, temperature: float, field: float) -> tuple[np.ndarray, np.ndarray]:
        """Each v's probability, and the effective sample size of its row of cells."""
        temperature, field = temperature / self.scale, field / self.scale
        n, (part, _) = _steps(self.site, self.n_nodes), self._nearest(field)
        weights, signs = np.empty((2, part.levels.shape[1]))
        weigh_levels(part.levels, 1 / temperature, field, part.field, self.mirrors, weights, signs)
        first, last = part.first_v, part.last_v
        if self.mirrors:  # sum over |m| first, as each v's share of that is known
            first, last = np.maximum(first, n - last), np.maximum(last, n - first)
        edges = np.unique(np.r_[0, first, last + 1, n + 1])
        row, size, widths = np.searchsorted(edges, first), len(edges) - 1, np.diff(edges)
        mass = np.bincount(row, weights, size)
        squares = np.bincount(row, weights**2 * part.marks[0], size)
        samples = np.divide(mass**2, squares, out=np.zeros(size), where=squares > 0).repeat(widths)
        # The shape within a row comes from a smooth curve through the running total.
        flat, knots = (mass / widths).repeat(widths), edges
        if self.mirrors:  # folded, it would have a step at m = 0
            flat, knots = flat + flat[::-1], np.union1d(edges, n + 1 - edges)
        shape = np.diff(PchipInterpolator(knots, np.r_[0, flat.cumsum()][knots])(np.arange(n + 2)))
        shape = np.maximum(shape, 1e-13)
        p = shape * (mass / np.add.reduceat(shape, edges[:-1])).repeat(widths)
        if not self.mirrors:
            return p, samples
        moments = self.n_nodes * self.site.values[-1] * np.linspace(-1, 1, n + 1)
        up = expit(2 * field * moments / temperature)
        return (p + p[::-1]) * up, np.maximum(samples, samples[::-1])


class Reweighted(Result):
    is_smooth = False
    grid: Grid

    def __init__(self, dataset: xr.Dataset, coupling: float) -> None:
        super().__init__(dataset, coupling)
        self._variables = variables = dataset.variables
        if "lowest_state" not in variables:
            raise InputError(NO_LEVELS)
        self.precision = dataset.attrs.get("precision", PRECISION)
        sampled = dataset.attrs["coupling"]
        if coupling != sampled and (coupling * sampled <= 0 or self.site.anisotropy):
            raise InputError(
                f"this run sampled the coupling {sampled:g}, which says nothing of {coupling:g}: "
                "make a targeted run with that coupling"
            )
        self._scale = 1.0 if coupling == sampled else coupling / sampled
        self.grid = Grid(*(self._scale * np.atleast_1d(variables[x].values) for x in Grid._fields))
        self.n_nodes, self._mirrors = dataset.sizes["node"], bool(variables["mirrors"])
        self.span = self.grid.temperature.min(), self.grid.temperature.max()

    def recipes(self) -> list[Recipe]:
        facts = self.site, self.n_nodes, self._scale, self.span, self._mirrors
        make, names = partial(_region_table, facts), per_table(self.site)
        pooled = {name: self._variables[name] for name in (*names, *COMMON)}
        recipes: list[Recipe] = [(partial(make, True), pooled)]
        replicas = self.dataset.sizes["replica"]
        for replica in range(replicas if replicas > 1 else 0):
            own = {x: self._variables[f"{x}_jackknife"].isel(replica=replica) for x in names}
            recipes.append((partial(make, False), pooled | own))
        return recipes

    def cost(self, temperatures: int, fields: int) -> tuple[int, int]:
        levels = self.dataset.sizes["level"]
        return temperatures * fields * levels // len(self.grid.field), levels

    def ln_distribution(self, points: Grid) -> tuple[np.ndarray, np.ndarray]:
        pooled = self.pooled.moments((), *points)
        size = _steps(self.site, self.n_nodes) + 1
        p = np.full((len(self.tables), *pooled.shape[:2], size), np.nan)
        shares = np.repeat(pooled[..., None, -N_MARKS:], size, axis=2)
        for t, h in np.argwhere(np.isfinite(pooled[..., 0])):
            found = [x.distribution(points.temperature[t], points.field[h]) for x in self.tables]
            p[:, t, h] = [probability for probability, _ in found]
            shares[t, h, found[0][1] < _LEAST_SAMPLES_IN_ROW, EDGE] = 1
        with np.errstate(divide="ignore"):
            return np.log(p), shares

    def spectrum(self, field: float) -> Spectrum:
        sampled = self.pooled._nearest(field / self._scale)[0].field
        own = self._variables["level_field"].values == sampled
        ln_g, energy, moment = (
            np.array([variables[name].values[own] for _, variables in self.recipes()], float)
            for name in ("ln_g", "level_energy", "level_moment")
        )
        # A cell's points follow each other, a standard deviation to either side of its mean.
        cells = np.array([self._variables[name].values[own] for name in COMMON], float)
        gaps = np.abs(np.diff(energy[0] - sampled * moment[0])) * ~np.diff(cells).any(axis=0)
        width = self._scale * np.sqrt(3) * np.maximum(np.r_[0, gaps], np.r_[gaps, 0])
        if self._mirrors and field and not sampled:  # each level stands for both signs
            ln_g, energy, width = (np.tile(x, 2) for x in (ln_g - np.log(2), energy, width))
            moment = np.hstack([moment, -moment])
        pull = (abs(field) if self._mirrors else field) * moment
        return Spectrum(self._scale * energy - pull, ln_g, width)

    def fixed_moment(self, temperature: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return differences.fixed_moment(self, temperature, self._mirrors)

    def lowest(self, field: np.ndarray) -> dict[str, np.ndarray]:
        """Every sampled field's best state competes at each field that is asked for."""
        sampled, states = self.h(self.grid.field), self._variables["lowest_state"].values
        by_replica = self._scale * self._variables["lowest_energy"].values
        least = by_replica.min(axis=0)
        found_by = np.isclose(by_replica, least, rtol=_TIE, atol=0).sum(axis=0)
        proven = np.broadcast_to(self._variables.get("lowest_proven", False), least.shape)
        states = np.concatenate([states, -states]) if self._mirrors else states
        counts = np.stack([(states == value).sum(axis=1) for value in self.site.values], axis=1)
        moments = counts @ self.site.zeeman
        without_field = np.resize(least + sampled * moments[: len(least)], len(states))
        energies = without_field - field[:, None] * moments
        best, nearest = energies.argmin(axis=1), np.abs(field[:, None] - sampled).argmin(axis=1)
        is_sampled = np.isclose(field, sampled[nearest], rtol=_ROUNDING, atol=0)
        return {
            "total_energy": energies.min(axis=1),
            "proven": is_sampled & proven[nearest],
            "found_by": is_sampled * found_by[nearest],
            "abs_magnetization": self.site.abs_moment(counts[best]) / self.n_nodes,
            "flagged": ~(is_sampled & (proven | (found_by > 1))[nearest]),
            "state": states[best],
        }

    @property
    def is_ferromagnet(self) -> bool:
        return bool(self.dataset.attrs.get("ferromagnetic"))


def _steps(site: Site, n_nodes: int) -> int:
    """The largest v."""
    return n_nodes * (1 if site.is_potts else site.n_states - 1)


def _region_table(facts: tuple[Any, Any, Any, Any, Any], is_pooled: bool, **columns: Any) -> Table:
    return RegionTable(*facts, is_pooled, FieldLevels.split(facts[0], facts[1], columns))
