"""A result that holds g(k, v) for every level, and so answers at any T, h and J."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
import xarray as xr

from jdos_dask.errors import InputError
from jdos_dask.ising.table import UNSEEN
from jdos_dask.kernels import boltzmann
from jdos_dask.stats import ln_binomial
from jdos_dask.thermo.result import (
    EDGE,
    NO_LEVELS,
    POOR,
    UNSUPPORTED,
    Grid,
    Recipe,
    Result,
    Spectrum,
    Table,
)

_POOR_ERROR = 0.25
_TIE = 1e-13


@dataclass(frozen=True)
class Rows(Table):
    """The known levels, row by row. A symmetric table keeps only the rows with v <= N/2."""

    n_nodes: int
    total_coupling: int
    coupling: float
    starts: np.ndarray
    k: np.ndarray
    ln_g: np.ndarray
    marks: np.ndarray
    bare_error: float = 0.0

    def rows(self, temperature: np.ndarray) -> np.ndarray:
        """[temperature, v, column]: the sums over k, which no field changes."""
        slopes = 2 * self.coupling / temperature
        sums = boltzmann.sum_rows(self.starts, self.k, self.ln_g, self.marks, slopes)
        return self.unfold(sums, axis=1)

    def moments(self, rows: np.ndarray, temperature: np.ndarray, field: np.ndarray) -> np.ndarray:
        total = float(self.total_coupling)
        return boltzmann.combine_rows(rows, temperature, field, self.coupling, total)

    def unfold(self, per_row: np.ndarray, axis: int = 0) -> np.ndarray:
        """Extend values of the rows that are kept to v = 0..N."""
        v = np.arange(self.n_nodes + 1)
        return per_row.take(np.where(v < len(self.starts) - 1, v, v[::-1]), axis=axis)

    def spectrum(self, field: float) -> tuple[np.ndarray, np.ndarray]:
        """The energy and ln g of every level, mirror images included."""
        rows = self.unfold(np.arange(len(self.starts) - 1))
        levels = np.concatenate([np.arange(*self.starts[row : row + 2]) for row in rows])
        moment = np.arange(-self.n_nodes, self.n_nodes + 1, 2).repeat(np.diff(self.starts)[rows])
        bonds = self.total_coupling - 2 * self.k[levels]
        return -self.coupling * bonds - field * moment, self.ln_g[levels]

    def lowest(self, fields: np.ndarray) -> np.ndarray:
        """[field, column]: the least energy, ln of its count, its mean |Σσ| and marked shares."""
        floors = np.zeros((len(self.starts) - 1, 2 + boltzmann.N_MARKS))
        floors[:, :2] = np.inf, -np.inf
        for v in np.flatnonzero(np.diff(self.starts)):
            row = slice(self.starts[v], self.starts[v + 1])
            energy = -self.coupling * (self.total_coupling - 2 * self.k[row])
            least = energy == energy.min()
            marks = self.marks[row][least, None] >> np.arange(boltzmann.N_MARKS) & 1
            floors[v] = energy.min(), *_pool(self.ln_g[row][least], marks)
        floors, moment = self.unfold(floors), np.arange(-self.n_nodes, self.n_nodes + 1, 2)
        values, found = np.column_stack([np.abs(moment), floors[:, 2:]]), []
        for field in fields:
            energy = floors[:, 0] - field * moment
            tied = energy <= energy.min() + _TIE * np.abs(energy[np.isfinite(energy)]).max()
            found.append(np.r_[energy.min(), _pool(floors[tied, 1], values[tied])])
        return np.array(found)


class WholeTable(Result):
    has_whole_table = True

    def __init__(self, dataset: xr.Dataset, coupling: float) -> None:
        super().__init__(dataset, coupling)
        self._variables = variables = dataset.variables
        if "ln_g" not in variables or set(variables["ln_g"].dims) != {"v", "k"}:
            raise InputError("the dataset has no density of states ln_g[v, k]")
        sizes = variables["ln_g"].sizes
        self.n_nodes, self.total_coupling = sizes["v"] - 1, sizes["k"] - 1
        labelled = [dim for dim in sizes if dim in variables]
        sliced = any((variables[d].values != np.arange(sizes[d])).any() for d in labelled)
        if sliced or self.n_nodes < 1 or dataset.attrs.get("nodes", self.n_nodes) != self.n_nodes:
            raise InputError("thermodynamics needs the whole table, with v = 0..N and k = 0..M")
        if "grid_temperature" in dataset.attrs:
            self.grid = Grid(*(np.ravel(dataset.attrs[f"grid_{name}"]) for name in Grid._fields))

    def whole_table(self) -> Self:
        return self

    def recipes(self) -> list[Recipe]:
        if "k_peak" in self._variables:
            make = partial(_mean_field_table, self.coupling, self.total_coupling)
            return [(make, {"k_peak": self._variables["k_peak"]})]
        names = [name for name in ("ln_g", "ln_g_error", "level_state") if name in self._variables]
        pooled = partial(_pooled_table, self.coupling), {name: self.layer(name) for name in names}
        if "ln_g_jackknife" not in self._variables or self.dataset.sizes.get("replica", 0) < 2:
            return [pooled]
        make = partial(_compress, self.coupling)
        return [pooled, *((make, {"ln_g": table}) for table in self.layer("ln_g_jackknife"))]

    def layer(self, name: str) -> xr.Variable:
        variable = self._variables[name]
        return variable if variable.dims[-2:] == ("v", "k") else variable.transpose(..., "v", "k")

    def cost(self, temperatures: int, fields: int) -> tuple[int, int]:
        rows = self.n_nodes + 1
        return temperatures * rows * (self.total_coupling + fields), rows

    def row_sums(self, temperature: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`Rows.rows` of every table, and the marked shares of each row."""
        sums = np.stack([table.rows(temperature) for table in self.tables])
        unseen = np.isinf(sums[0, ..., boltzmann.LN_COUNT, None])
        return sums, np.where(unseen, 1.0, sums[0, ..., boltzmann.ROW_SHARES :])

    def ln_distribution(self, points: Grid) -> tuple[np.ndarray, np.ndarray]:
        sums, shares = self.row_sums(points.temperature)
        out = np.empty((*sums.shape[:2], len(points.field), self.n_nodes + 1))
        gaps = np.empty(self.n_nodes + 1)
        for table, t, h in np.ndindex(out.shape[:3]):
            point = points.temperature[t], points.field[h], self.coupling
            boltzmann.weigh_rows(sums[table, t], *point, out[table, t, h], gaps)
        return out, shares[:, None]

    def spectrum(self, field: float) -> Spectrum:
        found = [table.spectrum(field) for table in self.tables]
        energy = np.unique(np.concatenate([np.unique(own) for own, _ in found]))
        ln_g = np.full((len(found), len(energy)), -np.inf)
        for merged, (own, counts) in zip(ln_g, found, strict=True):
            np.logaddexp.at(merged, np.searchsorted(energy, own), counts)
        return Spectrum(energy[None], ln_g)

    def fixed_moment(self, temperature: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        (sums, shares), j = self.row_sums(temperature), self.coupling
        ln_count, mode, offset, variance = np.moveaxis(sums[..., : boltzmann.ROW_SHARES], -1, 0)
        energy = -j * (self.total_coupling - 2 * mode) + 2 * j * offset
        found = energy, ln_count + 2 * j * offset / temperature[:, None], 4 * j * j * variance
        return np.where(np.isfinite(ln_count), found, np.nan), shares

    def lowest(self, field: np.ndarray) -> dict[str, np.ndarray]:
        found = np.array([table.lowest(field) for table in self.tables])
        energy, ln_count, moment = found[0, :, 0], found[..., 1], found[..., 2]
        samples = {
            "entropy": ln_count / self.n_nodes,
            "ln_degeneracy": ln_count,
            "abs_magnetization": moment / self.n_nodes,
        }
        proven = energy <= self._lower_bound(field) + _TIE * np.abs(energy)
        known = self.with_errors(samples, found[0, :, 3:])
        return {"total_energy": energy, "proven": proven, **known}

    def _lower_bound(self, field: np.ndarray) -> np.ndarray:
        """The least energy of the levels that are not proven empty."""
        is_empty = np.isneginf(self.layer("ln_g").values)
        is_empty &= "ln_g_error" in self._variables and self.layer("ln_g_error").values == 0
        bonds = -self.coupling * np.arange(self.total_coupling, -self.total_coupling - 1, -2)
        floors = np.array([bonds[~row].min(initial=np.inf) for row in is_empty])
        moment = np.arange(-self.n_nodes, self.n_nodes + 1, 2)
        return np.array([(floors - h * moment).min() for h in field])

    @property
    def is_ferromagnet(self) -> bool:
        return bool(np.isfinite(self.layer("ln_g")[0, 0 if self.coupling >= 0 else -1]))

    @property
    def mean_strength(self) -> float:
        """Σ|w| per node, and at least 1. Times J, it is about the mean-field transition's T."""
        return max(2 * self.total_coupling / self.n_nodes, 1.0)

    def search_temperatures(self, field: np.ndarray) -> np.ndarray:
        """3% steps from far below the coupling to far above any order."""
        field = self.h(field)
        strongest = np.abs(field).max()
        unit = abs(self.coupling) or np.abs(field[field != 0]).min(initial=strongest) or 1.0
        low, high = 0.02 * unit, 2 * (unit * self._largest_strength() + strongest)
        return np.geomspace(low, high, int(np.log(high / low) / 0.03))

    def search_fields(self, temperature: np.ndarray) -> np.ndarray:
        """From just below zero to well past saturation."""
        end = 1.25 * abs(self.coupling) * self._largest_strength() + 3 * temperature.max()
        # Peaks in the field are about as wide as the temperature.
        steps = int(np.clip(4 * end / temperature.min(), 400, 4000))
        return np.arange(-1, steps + 1) * end / steps / self.site.field_unit

    def _largest_strength(self) -> float:
        """The most that one flip changes k by, from the rows with no spin up and with one."""
        table = self.pooled
        first_rows = table.k[: table.starts[min(2, len(table.starts) - 1)]]
        return max(float(np.ptp(first_rows)) if len(first_rows) else 0.0, self.mean_strength)


def _pooled_table(
    coupling: float,
    ln_g: np.ndarray,
    ln_g_error: np.ndarray | None = None,
    level_state: np.ndarray | None = None,
) -> Rows:
    known = np.isfinite(ln_g)
    if not known.any():
        raise InputError(NO_LEVELS)
    table = _compress(coupling, ln_g, _mark_levels(known, ln_g_error, level_state))
    # Without replicas: 0 for an exact table, `inf` for a sampled one, NaN if it does not say.
    largest = np.nan if ln_g_error is None else float(ln_g_error[known].max())
    return replace(table, bare_error=np.inf if largest > 0 else largest)


def _compress(coupling: float, ln_g: np.ndarray, marks: np.ndarray | None = None) -> Rows:
    n_rows, n_columns = ln_g.shape
    if marks is None:
        marks = np.zeros(ln_g.shape, np.uint8)
    if np.array_equal(ln_g, ln_g[::-1]) and np.array_equal(marks, marks[::-1]):
        ln_g, marks = ln_g[: (n_rows + 1) // 2], marks[: (n_rows + 1) // 2]
    known = np.isfinite(ln_g)
    starts = np.append(0, np.cumsum(known.sum(axis=1)))
    k = np.broadcast_to(np.arange(float(n_columns)), known.shape)[known]
    levels = starts, k, ln_g[known].astype(float), marks[known]
    return Rows(n_rows - 1, n_columns - 1, coupling, *levels)


def _mean_field_table(coupling: float, total_coupling: int, k_peak: np.ndarray) -> Rows:
    n = len(k_peak) - 1
    ln_g, marks = ln_binomial(n, np.arange(n + 1)), np.zeros(n + 1, np.uint8)
    levels = np.arange(n + 2), k_peak.astype(float), ln_g, marks
    return Rows(n, total_coupling, coupling, *levels, np.nan)


def _mark_levels(
    known: np.ndarray, error: np.ndarray | None, state: np.ndarray | None
) -> np.ndarray:
    """Mark the levels [v, k] that have no error bar, a large one, or only the unseen beyond."""
    marks = np.zeros(known.shape, np.uint8)
    if error is not None:
        marks[np.isinf(error)] |= 1 << UNSUPPORTED
        marks[error > _POOR_ERROR] |= 1 << POOR
    if state is not None and (state == UNSEEN).any():
        marks[_edge(known, state == UNSEEN)] |= 1 << EDGE
    return marks


def _edge(known: np.ndarray, unseen: np.ndarray) -> np.ndarray:
    """The levels past which lie unseen ones, and whole rows beside a row that is all unseen."""
    edge = _upper_edge(known, unseen) | _upper_edge(known[:, ::-1], unseen[:, ::-1])[:, ::-1]
    for v in np.flatnonzero(~known.any(axis=1)):
        edge[max(v - 1, 0) : v + 2] = True
    return edge


def _upper_edge(known: np.ndarray, unseen: np.ndarray) -> np.ndarray:
    """The last level of each row, if it or a neighbouring row may go on to a higher k."""

    def last(mask: np.ndarray) -> np.ndarray:
        return np.where(mask.any(axis=1), mask.shape[1] - 1 - mask[:, ::-1].argmax(axis=1), -1)

    end, last_unseen = last(known), last(unseen)
    reach = np.where(last_unseen > end, last_unseen, -1)
    # The first and last rows hold one state each, and so hide nothing.
    nearby = np.r_[-1, np.maximum.reduce([reach[:-2], reach[1:-1], reach[2:]]), -1]
    v = np.flatnonzero((nearby > end) & (end >= 0))
    edge = np.zeros(known.shape, bool)
    edge[v, end[v]] = True
    return edge


def _pool(ln_counts: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The log of the total count, then the mean of each column of `values`."""
    ln_total = np.logaddexp.reduce(ln_counts)
    return np.append(ln_total, np.exp(ln_counts - ln_total) @ values)
