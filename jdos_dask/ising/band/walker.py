"""One segment of one walker: `LANES` chains in a band, and the tallies they have gathered."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jdos_dask.engine.method import Arrays, Segment, Walker
from jdos_dask.ising.band.plan import Band, BandPlan
from jdos_dask.ising.band.slopes import fit_slopes
from jdos_dask.ising.band.tallies import BandState, Counts, own_tallies
from jdos_dask.ising.band.weights import (
    FOCUS_STEP,
    disorder,
    end_zones,
    extrapolated,
    margin_focus,
    tile_excess,
)
from jdos_dask.kernels import clock
from jdos_dask.kernels.band.draws import MOST_DRAWS, new_draws, rungs_of
from jdos_dask.kernels.band.tables import TILE, Chains, Layout, Tallies, Weights
from jdos_dask.kernels.band.walk import tile_sums, walk
from jdos_dask.kernels.lanes import LANES, aligned
from jdos_dask.kernels.random import seed_from

_STALE_BONUS = 2.0
_LEAST_GAIN_FOCUS = -2.0

_UPDATES = 2  # in a sweep. They drive a chain out of equilibrium, and the bias adds up along a row
_NODES_PER_FLATTENING, _MOST_FLATTENINGS = 64, 12  # in a segment
# A level that the guide does not know starts too attractive, and each visit makes it less so.
_UNSEEN_GAIN = 0.25
_UNSEEN_DECAY = 0.97
_KEEP = np.float32(0.95)  # of the older tallies in each round, which fades the start
_MOST_ATTEMPTS = 4e9  # what a uint32 tally can hold

_CROWDING = 1000  # times the mean visits, which no focus asks for
_SUSPECT_SHARE, _TRAPPED_SHARE = 0.02, 0.3
_LOOKS = 12
_FREEING_GAIN = 0.1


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
        if "stale_cells" in guide:
            span = plan.span_of(band, guide["stale_cells"])
            stale = guide["stale_cells"][span] - rows.start * plan.columns
            np.maximum.at(ln_weight.reshape(-1), stale, guide["stale_weights"][span] + _STALE_BONUS)

        mirrored = rows.stop == plan.rows
        v = np.arange(rows.start, plan.n + 1 - rows.start if mirrored else rows.stop)
        folded = np.minimum(v, plan.n - v) - rows.start
        self.ln_weight = _unfolded(ln_weight, folded, wall=-np.inf)
        self.unknown = _unfolded(unknown, folded)
        # The band's cells have a slot each, and one more takes the tallies that are not kept.
        slots = np.full(len(rows), own.size, np.int32)
        slots[own_rows] = np.arange(len(own)) * plan.columns
        self.row_slots = np.pad(slots[folded], 1)
        self._known, self._rows = _unfolded(~np.isnan(guided), folded), len(v) + 2
        self.levels = self.tiles(np.ones_like(self.ln_weight))
        # Equal gains would flatten the visits, and so undo the focus.
        self.gain = _unfolded(np.exp(-np.maximum(focus, _LEAST_GAIN_FOCUS)), folded)
        stride = _padded(plan.columns) << plan.shift
        zones = _unfolded(zone, folded), _unfolded(disorder(ln_g) == 1, folded)
        self.layout = Layout(stride, plan.shift, plan.n - 2 * (rows.start - 1), *zones)
        self.slopes = fit_slopes(plan, rows.start, np.where(np.isnan(guided), np.nan, ln_weight))

    def tiles(self, values: np.ndarray) -> np.ndarray:
        """[row, tile]: the sums over the levels that the guide knows."""
        return tile_sums(values, self._known).reshape(self._rows, -1)


def _blank_tallies(plan: BandPlan, tables: WalkTables) -> Tallies:
    band = tables.band
    visits = np.zeros(len(band.rows) * plan.columns + 1, np.uint32)
    counts = np.zeros((len(visits), band.classes), np.int64)
    fresh = aligned(np.zeros((band.classes + 1, LANES), np.int64))
    return Tallies(plan.deltas(band), *plan.groups[band], tables.row_slots, visits, counts, fresh)


def _added(fresh: Tallies, old: Counts, first_cell: int) -> Counts:
    """At the occupied levels."""
    old_slots, occupied = old["cells"] - first_cell, fresh.visits[:-1] > 0
    occupied[old_slots] = True
    slots = np.flatnonzero(occupied)
    visits = fresh.visits[slots].astype(np.float32)
    counts = fresh.counts.take(slots, axis=0)[..., None].view(np.uint32).astype(np.float32)
    places = np.searchsorted(slots, old_slots) if len(slots) > len(old_slots) else slice(None)
    visits[places] += old["visits"]
    counts[places] += old["counts"]
    return Counts(cells=slots + first_cell, visits=visits, counts=counts)


def _padded(columns: int) -> int:
    """An odd number of cache lines. Rows of 2^n + 1 cells would all evict each other."""
    return (-(-columns // TILE) | 1) * TILE


def _unfolded(table: np.ndarray, rows: np.ndarray, wall: float = 0) -> np.ndarray:
    """Those rows of the table, flat, with `wall` around them."""
    columns = table.shape[1]
    unfolded = np.full((len(rows) + 2, _padded(columns)), wall, table.dtype)
    unfolded[1:-1, :columns] = table[rows]
    return unfolded.ravel()


def walk_band(
    plan: BandPlan, tables: WalkTables, state: BandState | None, segment: Segment
) -> BandState:
    band, guide = tables.band, tables.guide
    state = state or _first_state(plan, band, segment.rng)
    state = {**_new_state(band, state["spins"]), **state, **own_tallies(plan, band, state)}
    if segment.index == 0:
        _begin_round(state)
    sweeps = guide["effort"][band.first_row] * segment.seconds / plan.sweep_seconds(band)
    sweeps = min(sweeps, _MOST_ATTEMPTS / LANES / plan.n)
    ln_weight = state.pop("ln_weight", np.zeros(0))
    if len(ln_weight) != len(tables.ln_weight):  # formats 1 and 2 learnt without margins
        ln_weight = tables.ln_weight.copy()
    chains, tallies = _chains(plan, tables, state), _blank_tallies(plan, tables)
    stages = _stages(plan, tables, state["visits"], tallies.visits[:-1])
    for share, gain, tallied, flattens in stages:
        weights = _weights(plan, tables, ln_weight, gain)
        slots = np.maximum(tables.row_slots, 0 if tallied else len(tallies.visits))
        before = tables.tiles(ln_weight) if flattens else None
        with clock.in_kernel():
            crossings = walk(
                plan.couplings,
                plan.swept_clusters,
                tables.layout,
                weights,
                rungs_of(ln_weight),
                tables.slopes,
                chains,
                tallies._replace(row_slots=slots),
                new_draws(segment.rng),
                seed_from(segment.rng),
                int(share * sweeps) + 1,
                plan.halves_per_tally(band),
            )
        if before is not None:
            excess = tile_excess(before - tables.tiles(ln_weight), tables.levels)
            ln_weight.reshape(-1, TILE)[:] -= np.float32(excess).reshape(-1, 1)
        clock.totals.flips += chains.position[2].sum()
        state["crossings"] = state["crossings"] + crossings * tallied
        state["sweeps"] = state["sweeps"] + int(share * sweeps) + 1
    state["spins"] = np.packbits(chains.spins[np.argsort(plan.order)], axis=1)
    adapts = bool(guide["gain"])
    state["adapted"] = np.array(adapts)
    if adapts and segment.index + 1 < segment.count:
        state["ln_weight"] = ln_weight
    return {**state, **_added(tallies, state, band.first_row * plan.columns)}


def _first_state(plan: BandPlan, band: Band, rng: np.random.Generator) -> BandState:
    v = rng.integers(band.first_row, band.last_row + 1, LANES)
    return _new_state(
        band, np.packbits(rng.permuted(np.arange(plan.n)[:, None] < v, axis=0), axis=1)
    )


def forked_state(plan: BandPlan, walker: Walker, guide: Arrays) -> BandState:
    """Goes on from the chains of an older walker of the same replica, without its tallies."""
    spins, crossings = (guide[f"{name}_{walker.v}"] for name in ("spins", "crossings"))
    parent = walker.window % len(spins), walker.replica
    return _new_state(plan.bands[walker.v], spins[parent], crossings[parent])


def _new_state(band: Band, spins: np.ndarray, crossings: int = 0) -> BandState:
    return {
        "spins": spins,
        "last_zone": np.zeros(LANES, np.int8),
        "crossings": np.array(crossings),
        "frozen": np.zeros((2, LANES), np.int64),
        "sweeps": np.array(0),
        "adapted": np.array(False),
        "cells": np.zeros(0, np.int64),
        "visits": np.zeros(0, np.float32),
        "counts": np.zeros((0, band.classes, 2), np.float32),
    }


def _begin_round(state: BandState) -> None:
    """Tallies taken under moving weights are biased, so none outlives its round.

    Where that bias keeps the chains away, the next guide knows nothing, and so guesses high.
    """
    if state["adapted"]:
        state["cells"], state["visits"] = state["cells"][:0], state["visits"][:0]
        state["counts"], state["crossings"] = state["counts"][:0], np.array(0)
        state["frozen"], state["sweeps"] = np.zeros_like(state["frozen"]), np.array(0)
    state["visits"] *= _KEEP
    state["counts"] *= _KEEP


def _chains(plan: BandPlan, tables: WalkTables, state: BandState) -> Chains:
    spins = np.unpackbits(state["spins"], axis=1).view(np.int8)
    row, k = spins.sum(axis=0) - tables.first_row + 1, plan.k_of(spins)
    return Chains(
        aligned(-spins[plan.order]),
        aligned(np.tile(row * tables.layout.stride + k, (3, 1)).astype(np.int32)),
        aligned(np.zeros(spins.shape, plan.couplings.weights.dtype)),
        aligned(np.zeros((MOST_DRAWS, LANES), np.int8)),
        aligned(np.zeros((1, LANES), np.int32)),
        state["last_zone"],
        state["frozen"],
    )


def _weights(plan: BandPlan, tables: WalkTables, ln_weight: np.ndarray, gain: float) -> Weights:
    """With no gain, only unknown levels change their weights."""
    attempts = plan.n // _UPDATES + 1
    gains = np.float32(gain) * tables.gain
    gains[tables.unknown] = max(gain, _UNSEEN_GAIN)
    if gain:
        return Weights(ln_weight, gains, 1.0, attempts)
    return Weights(ln_weight, gains, _UNSEEN_DECAY, plan.n + 1)


class Stage(NamedTuple):
    share: float
    gain: float
    tallied: bool = True
    flattens: bool = False


def _stages(
    plan: BandPlan, tables: WalkTables, old_visits: np.ndarray, visits: np.ndarray
) -> Iterator[Stage]:
    """Walk each before asking for the next, which may depend on the `visits` tallied so far."""
    guide = tables.guide
    if guide["gain"]:
        count = min(max(plan.n // _NODES_PER_FLATTENING, 1), _MOST_FLATTENINGS)
        yield from [Stage(1 / count, float(guide["gain"]), flattens=count > 1)] * count
    else:
        known = int(np.isfinite(guide["ln_weight"][tables.band.rows]).sum())
        yield from _fixed_stages(known, old_visits, visits)


def _fixed_stages(levels: int, old_visits: np.ndarray, visits: np.ndarray) -> Iterator[Stage]:
    """One stage, unless the walker's tallies show that it has been trapped.

    A few levels whose weights are far too high can hold all of a band's chains. Moving weights
    free them, but would bias any tallies, so they move only when they must.
    """
    if _crowded_share(levels, old_visits) <= _SUSPECT_SHARE:
        yield Stage(1.0, 0.0)
        return
    trapped = False
    for _ in range(_LOOKS):
        before = visits.copy()
        yield Stage(1 / _LOOKS, _FREEING_GAIN * trapped, tallied=not trapped)
        trapped = _crowded_share(levels, visits - before) > _TRAPPED_SHARE


def _crowded_share(levels: int, visits: np.ndarray) -> float:
    total = visits.sum(dtype=float)
    return visits[visits > _CROWDING * total / max(levels, 1)].sum(dtype=float) / max(total, 1)
