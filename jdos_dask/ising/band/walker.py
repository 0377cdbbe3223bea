"""One segment of one walker: `LANES` chains in a band, and the tallies they have gathered."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jdos_dask.engine.method import Arrays, Segment, Walker
from jdos_dask.ising.band.plan import Band, BandPlan
from jdos_dask.ising.band.tallies import BandState, Counts, own_tallies
from jdos_dask.ising.band.weights import (
    FOCUS_STEP,
    disorder,
    end_zones,
    extrapolated,
    first_weights,
    margin_focus,
    tile_excess,
)
from jdos_dask.ising.bounds import aligned_k
from jdos_dask.kernels import band_walk, clock
from jdos_dask.kernels.band_walk import TILE, Layout, Tallies, tile_sums
from jdos_dask.kernels.lanes import LANES, aligned
from jdos_dask.kernels.metropolis import draw_multipliers
from jdos_dask.kernels.random import seed_from

_STALE_BONUS = 2.0
_LEAST_GAIN_FOCUS = -2.0

_ATTEMPTS_PER_UPDATE = 16
# Updates drive a chain out of equilibrium, and the bias adds up along a row. Only round 1 needs
# more, to fill the holes that round 0's bias leaves in its guide, whose depth grows about as N².
_GUIDED_UPDATES = 8  # in a sweep
_NODES_PER_FLATTENING, _MOST_FLATTENINGS = 64, 12  # in a segment
# A level that the guide does not know starts too attractive, and each visit makes it less so.
_UNSEEN_GAIN = 0.25
_UNSEEN_DECAY = 0.97
_KEEP = np.float32(0.95)  # of the older tallies in each round, which fades the start
_MOST_ATTEMPTS = 4e9  # what a uint32 tally can hold

# Round 0 is plain Wang-Landau from a guess: (share of the round, ln f).
_FIRST_GAINS = ((0.3, 6.0), (0.3, 1.5), (0.4, 0.3))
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
        rows = plan.rows_with_margins(band) if guide else band.rows
        self.first_row, own_rows = rows.start, np.array(band.rows) - rows.start
        guided = guide["ln_weight"][rows] if guide else first_weights(plan, np.array(rows))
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

        # The band's cells have a slot each, and one more takes the tallies that are not kept.
        slot = np.full(guided.shape, own.size, np.uint32)
        slot[own_rows] = np.arange(own.size).reshape(own.shape)

        mirrored = rows.stop == plan.rows
        v = np.arange(rows.start, plan.n + 1 - rows.start if mirrored else rows.stop)
        folded = np.minimum(v, plan.n - v) - rows.start
        self.ln_weight = _unfolded(ln_weight, folded, wall=-np.inf)
        self.unknown, self.slot = _unfolded(unknown, folded), _unfolded(slot, folded)
        self._known, self._rows = _unfolded(~np.isnan(guided), folded), len(v) + 2
        self.levels = self.tiles(np.ones_like(self.ln_weight))
        # Equal gains would flatten the visits, and so undo the focus.
        self.gain = _unfolded(np.exp(-np.maximum(focus, _LEAST_GAIN_FOCUS)), folded)
        stride = _padded(plan.columns) << plan.shift
        middle = (plan.rows - rows.start + 1) * stride - 1
        zones = _unfolded(zone, folded), _unfolded(disorder(ln_g) == 1, folded)
        self.layout = Layout(stride, plan.shift, middle, len(v) + 1 if mirrored else 0, *zones)

    def tiles(self, values: np.ndarray) -> np.ndarray:
        """[row, tile]: the sums over the levels that the guide knows."""
        return tile_sums(values, self._known).reshape(self._rows, -1)


def _blank_tallies(plan: BandPlan, tables: WalkTables) -> Tallies:
    band = tables.band
    visits = np.zeros(len(band.rows) * plan.columns + 1, np.uint32)
    counts = np.zeros((len(visits), band.classes), np.int64)
    return Tallies(plan.deltas(band), plan.candidates[band], tables.slot, visits, counts)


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
    effort = guide["effort"][band.first_row] if guide else _first_effort(plan)[band.first_row]
    sweeps = min(
        effort * segment.seconds / plan.sweep_seconds(band), _MOST_ATTEMPTS / LANES / plan.n
    )
    ln_weight = state.pop("ln_weight", np.zeros(0))
    if len(ln_weight) != len(tables.ln_weight):  # formats 1 and 2 learnt without margins
        ln_weight = tables.ln_weight.copy()
    chains, tallies = _chains(plan, tables, state, segment.rng), _blank_tallies(plan, tables)
    stages = _stages(plan, tables, state["visits"], segment, tallies.visits[:-1])
    for share, gain, tallied, flattens in stages:
        weights = _weights(plan, tables, ln_weight, gain, segment.round)
        slot = tables.slot if tallied else np.full_like(tables.slot, len(tallies.visits) - 1)
        before = tables.tiles(ln_weight) if flattens else None
        with clock.in_kernel():
            flips, crossings = band_walk.walk(
                plan.couplings,
                plan.clusters,
                tables.layout,
                weights,
                chains,
                tallies._replace(slot=slot),
                seed_from(segment.rng),
                int(share * sweeps) + 1,
                plan.halves_per_tally(band),
            )
        if before is not None:
            excess = tile_excess(before - tables.tiles(ln_weight), tables.levels)
            ln_weight.reshape(-1, TILE)[:] -= np.float32(excess).reshape(-1, 1)
        clock.totals.flips += flips
        state["crossings"] = state["crossings"] + crossings * tallied
        state["sweeps"] = state["sweeps"] + int(share * sweeps) + 1
    state["spins"] = np.packbits(chains.spins, axis=1)
    adapts = not guide or bool(guide["gain"])
    state["adapted"] = np.array(adapts)
    if adapts and segment.index + 1 < segment.count:
        state["ln_weight"] = ln_weight
    return {**state, **_added(tallies, state, band.first_row * plan.columns)}


def _first_effort(plan: BandPlan) -> np.ndarray:
    """By first row, each band's time relative to the mean: in step with its levels."""
    effort = np.zeros(plan.rows)
    effort[list(plan.bands)] = [band.levels for band in plan.bands.values()]
    return np.maximum(effort * len(plan.bands) / effort.sum(), 0.1)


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


def _chains(
    plan: BandPlan, tables: WalkTables, state: BandState, rng: np.random.Generator
) -> band_walk.Chains:
    graph = plan.graph
    spins = np.unpackbits(state["spins"], axis=1).view(np.int8)
    apart = spins[graph.edges[:, 0]] ^ spins[graph.edges[:, 1]]
    k = (aligned_k(graph) + graph.couplings @ apart) // plan.unit
    row = spins.sum(axis=0) - tables.first_row + 1
    return band_walk.Chains(
        aligned(-spins),
        aligned(np.tile(row * tables.layout.stride + k, (2, 1)).astype(np.int32)),
        draw_multipliers(rng),
        aligned(np.zeros((1, LANES), np.int32)),
        aligned(np.zeros(spins.shape, plan.couplings.weights.dtype)),
        aligned(np.zeros(spins.shape, plan.couplings.weights.dtype)),
        aligned(np.zeros((1, LANES), np.int64)),
        state["last_zone"],
        state["frozen"],
    )


def _weights(
    plan: BandPlan, tables: WalkTables, ln_weight: np.ndarray, gain: float, round: int
) -> band_walk.Weights:
    """With no gain, only unknown levels change their weights."""
    attempts = min(_ATTEMPTS_PER_UPDATE, plan.n // 4 + 1)
    if tables.guide:
        depth = max(plan.n / plan.tuning.quick_nodes, 1) ** 2 if round == 1 else 1
        attempts = max(attempts, int(plan.n / (_GUIDED_UPDATES * depth)))
    gains = np.float32(gain) * tables.gain
    gains[tables.unknown] = max(gain, _UNSEEN_GAIN)
    if gain:
        return band_walk.Weights(ln_weight, gains, 1.0, attempts)
    return band_walk.Weights(ln_weight, gains, _UNSEEN_DECAY, plan.n + 1)


class Stage(NamedTuple):
    share: float
    gain: float
    tallied: bool = True
    flattens: bool = False


def _stages(
    plan: BandPlan, tables: WalkTables, old_visits: np.ndarray, segment: Segment, visits: np.ndarray
) -> Iterator[Stage]:
    """Walk each before asking for the next, which may depend on the `visits` tallied so far."""
    guide = tables.guide
    if not guide:
        yield from _first_stages(segment)
    elif guide["gain"]:
        count = min(max(plan.n // _NODES_PER_FLATTENING, 1), _MOST_FLATTENINGS)
        yield from [Stage(1 / count, float(guide["gain"]), flattens=count > 1)] * count
    else:
        known = int(np.isfinite(guide["ln_weight"][tables.band.rows]).sum())
        yield from _fixed_stages(known, old_visits, visits)


def _first_stages(segment: Segment) -> Iterator[Stage]:
    """The part of round 0's schedule that falls in this segment."""
    start = 0.0
    for share, gain in _FIRST_GAINS:
        end = start + share * segment.count
        if (overlap := min(end, segment.index + 1) - max(start, segment.index)) > 0:
            yield Stage(overlap, gain)
        start = end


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
