"""A guide's weights, laid out for the kernels of one band."""

import numpy as np

from jdos_dask.engine.method import Arrays
from jdos_dask.ising.band.plan import Band, BandPlan
from jdos_dask.ising.band.planes import fit_planes
from jdos_dask.ising.band.weights import (
    FOCUS_STEP,
    disorder,
    end_zones,
    extra_bonus,
    extrapolated,
    margin_focus,
    tile_excess,
)
from jdos_dask.kernels.band.planes import mirror
from jdos_dask.kernels.band.tables import Layout, Planes

_TILE = 16  # the cells in a cache line
_STALE_BONUS = 2.0
_LEAST_GAIN_FOCUS = -2.0


class WalkTables:
    """A band's rows and its margins, between walls. Past N/2 lies their mirror image.

    They are made once for all the walkers that follow a guide, and only read.
    """

    def __init__(self, plan: BandPlan, band: Band, guide: Arrays) -> None:
        self.band, self.guide = band, guide
        rows = plan.rows_with_margins(band)
        self.first_row, own_rows = rows.start, np.array(band.rows) - rows.start
        guided = guide["ln_weight"][rows]
        focus = FOCUS_STEP * guide["focus"][rows] if "focus" in guide else np.zeros_like(guided)
        ln_g = focus - guided
        focus = margin_focus(ln_g, focus, own_rows)
        # A margin's unknown levels are left to their own band. A chain on one drifts off it.
        ln_weight = focus - ln_g
        least = np.nan_to_num(np.fmin.reduce(ln_weight, axis=1, keepdims=True), nan=-plan.n)
        np.copyto(ln_weight, least, where=np.isnan(ln_weight))
        own, unknown = guided[own_rows], np.zeros(guided.shape, bool)
        zone = np.zeros(guided.shape, np.int8)
        ln_weight[own_rows] = extrapolated(own)
        unknown[own_rows], zone[own_rows] = np.isnan(own), end_zones(own)
        is_found = ~unknown
        if "stale_cells" in guide:
            span = plan.span_of(band, guide["stale_cells"])
            stale = guide["stale_cells"][span] - rows.start * plan.columns
            np.maximum.at(ln_weight.reshape(-1), stale, guide["stale_weights"][span] + _STALE_BONUS)
            is_found.flat[stale] = True
        bonus = np.zeros_like(ln_weight)
        if not guide["gain"]:
            bonus[own_rows] = extra_bonus(is_found[own_rows], ln_weight[own_rows])

        mirrored = rows.stop == plan.rows
        v = np.arange(rows.start, plan.n + 1 - rows.start if mirrored else rows.stop)
        folded = np.minimum(v, plan.n - v) - rows.start
        self.ln_weight = _unfolded(ln_weight + bonus, folded, wall=-np.inf)
        self.unknown = _unfolded(unknown, folded)
        self.extra_bonus = _unfolded(bonus, folded)[self.unknown]
        self.spacing = int(guide["spacing"][band.first_row]) if "spacing" in guide else 1
        # The band's cells have a slot each, and one more takes the tallies that are not kept.
        slots = np.full(len(rows), own.size, np.int32)
        slots[own_rows] = np.arange(len(own)) * plan.columns
        self.row_slots = np.pad(slots[folded], 1)
        self._known, self._rows = _unfolded(~np.isnan(guided), folded), len(v) + 2
        self._levels = self._tiles(np.ones_like(self.ln_weight))
        # Equal gains would flatten the visits, and so undo the focus.
        self.gain = _unfolded(np.exp(-np.maximum(focus, _LEAST_GAIN_FOCUS)), folded)
        stride = _padded(plan.columns) << plan.shift
        zones = _unfolded(zone, folded), _unfolded(disorder(ln_g) == 1, folded)
        self.layout = Layout(stride, plan.shift, plan.n - 2 * (rows.start - 1), *zones)
        self.planes = Planes(np.zeros(1, np.int64), 0, plan.block_strength)
        if plan.block and not np.isnan(guided).all():
            fitted = fit_planes(plan, rows, np.where(np.isnan(guided), np.nan, ln_weight))
            records = _unfolded(fitted.view(np.int64), folded)
            mirror(records.view(fitted.dtype).reshape(self._rows, -1)[1 + len(rows) :])
            self.planes = self.planes._replace(records=records, block=plan.block)

    def flatten(self, ln_weight: np.ndarray, before: np.ndarray) -> None:
        """Change the weights tile by tile, against the visits that took them down from `before`."""
        with np.errstate(invalid="ignore"):  # at the walls
            excess = tile_excess(self._tiles(before - ln_weight), self._levels)
        ln_weight.reshape(-1, _TILE)[:] -= np.float32(excess).reshape(-1, 1)

    def _tiles(self, values: np.ndarray) -> np.ndarray:
        """[row, tile]: the sums over the levels that the guide knows."""
        known = np.where(self._known, values, np.float32(0)).reshape(self._rows, -1, _TILE)
        return np.einsum("ijk->ij", known)


def _padded(columns: int) -> int:
    """An odd number of cache lines. Rows of 2^n + 1 cells would all evict each other."""
    return (-(-columns // _TILE) | 1) * _TILE


def _unfolded(table: np.ndarray, rows: np.ndarray, wall: float = 0) -> np.ndarray:
    """Those rows of the table, flat, with `wall` around them."""
    columns = table.shape[1]
    unfolded = np.full((len(rows) + 2, _padded(columns)), wall, table.dtype)
    unfolded[1:-1, :columns] = table[rows]
    return unfolded.ravel()
