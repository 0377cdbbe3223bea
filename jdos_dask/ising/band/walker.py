"""One segment of one walker: `LANES` chains in a band, and the tallies they have gathered."""

from collections.abc import Iterable

import numpy as np

from jdos_dask.engine.method import Arrays, Segment, Walker
from jdos_dask.ising.band.plan import Band, BandPlan
from jdos_dask.ising.band.stages import (
    Stage,
    burn_in,
    fixed_stages,
    learning_stages,
    settling_stages,
)
from jdos_dask.ising.band.tallies import BandState, Counts, own_tallies
from jdos_dask.ising.band.walk_tables import WalkTables
from jdos_dask.kernels import clock
from jdos_dask.kernels.band.draws import MOST_DRAWS, new_draws, rungs_of
from jdos_dask.kernels.band.tables import Chains, Tallies, Weights
from jdos_dask.kernels.band.walk import walk
from jdos_dask.kernels.lanes import LANES, aligned
from jdos_dask.kernels.random import seed_from

# A level that the guide does not know starts too attractive, and each visit makes it less so.
_UNSEEN_GAIN = 0.25
_UNSEEN_DECAY = 0.97
_KEEP = np.float32(0.95)  # of the older tallies in each round, which fades the start
_MOST_RISE = 3.0  # of a chain's log weight. More would leave little but copies of one chain
_MOST_ATTEMPTS = 4e9  # what a uint32 tally can hold


def walk_band(
    plan: BandPlan, tables: WalkTables, state: BandState | None, segment: Segment
) -> BandState:
    band, gain, rng = tables.band, float(tables.guide["gain"]), segment.rng
    state = state or _first_state(plan, band, rng)
    state = {**_new_state(band, state["spins"]), **state, **own_tallies(plan, band, state)}
    ln_weight = state.pop("ln_weight", np.zeros(0))
    if len(ln_weight) != len(tables.ln_weight):  # formats 1 and 2 learnt without margins
        ln_weight = tables.ln_weight.copy()
    if segment.index == 0 and "last_weights" in state:
        now = ln_weight[_positions(plan, tables, state) >> plan.shift]
        _resample(state, now - state["last_weights"], rng)
    settling = burn_in(segment) if state["adapted"] and not gain else 0
    if state["adapted"] and (segment.index == 0 if gain else settling < 1):
        _drop_tallies(state)
    elif segment.index == 0:
        state["visits"] *= _KEEP
        state["counts"] *= _KEEP

    chains, tallies = _chains(plan, tables, state), _blank_tallies(plan, tables)
    stages: Iterable[Stage] = fixed_stages(tables, state["visits"], tallies.visits[:-1])
    if gain or settling:
        stages = learning_stages(plan.n, gain) if gain else settling_stages(settling)
    seconds = tables.guide["effort"][band.first_row] * segment.seconds
    sweeps = min(
        seconds / plan.sweep_seconds(band, tables.spacing), _MOST_ATTEMPTS / LANES / plan.n
    )
    for stage in stages:
        count = int(stage.share * sweeps) + 1
        crossings = _walk_stage(plan, tables, stage, count, ln_weight, chains, tallies, rng)
        state["crossings"] = state["crossings"] + crossings * stage.tallied
        state["sweeps"] = state["sweeps"] + count

    state["spins"] = np.packbits(plan.unswept(chains.spins), axis=1)
    state["last_weights"] = ln_weight[chains.position[0] >> plan.shift]
    state["adapted"] = np.array(bool(gain) or settling == 1)
    if gain and segment.index + 1 < segment.count:
        state["ln_weight"] = ln_weight
    return {**state, **_added(plan, band, tallies, state)}


def _walk_stage(
    plan: BandPlan,
    tables: WalkTables,
    stage: Stage,
    sweeps: int,
    ln_weight: np.ndarray,
    chains: Chains,
    tallies: Tallies,
    rng: np.random.Generator,
) -> int:
    """Changes the weights, the chains and the tallies in place, and returns the crossings."""
    if not (stage.tallied or stage.gain):  # or unknown levels would be given up, and never counted
        ln_weight = ln_weight.copy()
    weights = _weights(plan, tables, ln_weight, stage.gain)
    slots = np.maximum(tables.row_slots, 0 if stage.tallied else len(tallies.visits))
    before = ln_weight.copy() if stage.flattens else None
    with clock.in_kernel():
        crossings = walk(
            plan.couplings,
            plan.swept_clusters,
            tables.layout,
            weights,
            rungs_of(ln_weight),
            tables.planes,
            chains,
            tallies._replace(row_slots=slots),
            new_draws(rng),
            seed_from(rng),
            sweeps,
            plan.stops_per_tally(tables.band) * tables.spacing,
        )
    clock.totals.flips += chains.position[2].sum()
    if before is not None:
        tables.flatten(ln_weight, before)
    return crossings


def _first_state(plan: BandPlan, band: Band, rng: np.random.Generator) -> BandState:
    v = rng.integers(band.first_row, band.last_row + 1, LANES)
    return _new_state(band, np.packbits(plan.random_spins(v, rng), axis=1))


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


def _drop_tallies(state: BandState) -> None:
    """Those taken under moving weights are biased, and serve only until there are others.

    Where that bias keeps the chains away, the next guide knows nothing, and so guesses high.
    """
    state["cells"], state["visits"] = state["cells"][:0], state["visits"][:0]
    state["counts"], state["crossings"] = state["counts"][:0], np.array(0)
    state["frozen"], state["sweeps"] = np.zeros_like(state["frozen"]), np.array(0)


def _resample(state: BandState, rises: np.ndarray, rng: np.random.Generator) -> None:
    """Copy or drop each chain as its log weight has risen, so that all start in equilibrium.

    They would otherwise flow to where the weights have risen. A net flow biases the counts along
    its way, alike in all replicas: by about as many errors as the chains that move times the error.
    """
    shares = np.cumsum(np.exp(np.clip(rises - np.median(rises), -_MOST_RISE, _MOST_RISE)))
    kept = np.searchsorted(shares / shares[-1], (np.arange(LANES) + rng.random()) / LANES)
    state["spins"] = np.packbits(np.unpackbits(state["spins"], axis=1)[:, kept], axis=1)
    state["last_zone"] = state["last_zone"][kept]
    state["frozen"] = np.array([state["frozen"][0, kept], state["frozen"][1]])


def _positions(plan: BandPlan, tables: WalkTables, state: BandState) -> np.ndarray:
    spins = np.unpackbits(state["spins"], axis=1).view(np.int8)
    return (spins.sum(axis=0) - tables.first_row + 1) * tables.layout.stride + plan.k_of(spins)


def _chains(plan: BandPlan, tables: WalkTables, state: BandState) -> Chains:
    spins, deltas = plan.swept(np.unpackbits(state["spins"], axis=1))
    return Chains(
        spins,
        aligned(np.tile(_positions(plan, tables, state), (3, 1)).astype(np.int32)),
        deltas,
        aligned(np.zeros((MOST_DRAWS, LANES), np.int8)),
        aligned(np.zeros((1, LANES), np.int32)),
        state["last_zone"],
        state["frozen"],
    )


def _weights(plan: BandPlan, tables: WalkTables, ln_weight: np.ndarray, gain: float) -> Weights:
    """With no gain, only unknown levels change their weights.

    Updates come twice in a sweep at most. They drive a chain out of equilibrium, and the bias adds
    up along a row.
    """
    gains = np.float32(gain) * tables.gain
    gains[tables.unknown] = max(gain, _UNSEEN_GAIN) + (1 - _UNSEEN_DECAY) * tables.extra_bonus
    if gain:
        return Weights(ln_weight, gains, 1.0, plan.stops // 2)
    return Weights(ln_weight, gains, _UNSEEN_DECAY, plan.stops)


def _blank_tallies(plan: BandPlan, tables: WalkTables) -> Tallies:
    band, (groups, candidates) = tables.band, plan.groups[tables.band]
    visits = np.zeros(len(band.rows) * plan.columns + 1, np.uint32)
    counts = np.zeros((len(visits) + 1, *groups.shape, 2), np.uint32)
    return Tallies(plan.deltas(band)[groups], candidates, tables.row_slots, visits, counts)


def _added(plan: BandPlan, band: Band, fresh: Tallies, old: Counts) -> Counts:
    """At the occupied levels."""
    first_cell = band.first_row * plan.columns
    old_slots, occupied = old["cells"] - first_cell, fresh.visits[:-1] > 0
    occupied[old_slots] = True
    slots = np.flatnonzero(occupied)
    visits = fresh.visits[slots].astype(np.float32)
    by_class = np.argsort(plan.groups[band][0], axis=None)[-band.classes :]
    counts = fresh.counts.reshape(len(fresh.counts), -1, 2).take(slots, axis=0)
    counts = counts.take(by_class, axis=1).astype(np.float32)
    places = np.searchsorted(slots, old_slots) if len(slots) > len(old_slots) else slice(None)
    visits[places] += old["visits"]
    counts[places] += old["counts"]
    return Counts(cells=slots + first_cell, visits=visits, counts=counts)
