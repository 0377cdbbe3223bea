"""One replica of one window: a chain on each of its rungs, and what they have tallied."""

import math
from dataclasses import dataclass

import numpy as np

from jdos_dask.engine.method import Arrays, Segment
from jdos_dask.ising.targeted.cells import add_cells
from jdos_dask.ising.targeted.clones import Cloning, cloned
from jdos_dask.ising.targeted.cost import Cycle
from jdos_dask.ising.targeted.flat_histogram import kernel_sites
from jdos_dask.ising.targeted.guide import Guide
from jdos_dask.ising.targeted.landscape import Landscape, Outlook
from jdos_dask.ising.targeted.local import Observer
from jdos_dask.ising.targeted.model import Model
from jdos_dask.ising.targeted.search import Annealer
from jdos_dask.ising.targeted.table import extras
from jdos_dask.kernels import clock
from jdos_dask.kernels.canonical import Bonds
from jdos_dask.kernels.lane_random import lane_seeds
from jdos_dask.kernels.lanes import LANES, aligned
from jdos_dask.kernels.multispin import CLONES, exchange_clone, temper_bits
from jdos_dask.kernels.random import seed_from
from jdos_dask.kernels.tallies import PROBES, Cells, Tallies
from jdos_dask.kernels.tempering import Chains, Pace, temper

CHAIN_STATE = ("spins", "chain_at", "from_hottest", "lowest_energy", "lowest_state")
"""What outlives an epoch. The rest of a walker's state is tallies."""

_SETTLING_SHARE = 0.25
_SNAPSHOT_CELLS = 2**20
_QUENCH_SHARE = 0.03
_QUENCH_STAGES = 8
_VISIT_SHARE = 0.2
"""The time of the moves that clones lack, over that of the clones. Half for a glass, as they
seldom help it."""
_SHORTEST_VISIT = 1.5e-3


def first_chains(
    landscape: Landscape, copies: int, blocks: int, replica: int, rng: np.random.Generator
) -> Arrays:
    """Replicas that start alike fail alike.

    So the odd ones start at random, and the others by turns in the lowest state and in many.
    """
    model, shape = landscape.model, (copies, blocks, LANES)
    if replica % 2:
        spins = model.codes[rng.integers(len(model.codes), size=(*shape, model.n), dtype=np.int8)]
    else:
        states = landscape.assorted(blocks * LANES, rng) if replica % 4 else landscape.states[:1]
        spins = np.resize(states, (*shape, model.n))
    lowest = landscape.search_anew(rng) if replica % 2 else landscape.states[0]
    return {
        "spins": _packed(model, np.ascontiguousarray(spins.swapaxes(-1, -2))),
        "chain_at": np.tile(np.arange(blocks * LANES), (copies, 1)),
        "from_hottest": np.zeros((copies, blocks * LANES), bool),
        "lowest_energy": np.full(1, model.energy(lowest)),
        "lowest_state": lowest,
    }


def _packed(model: Model, spins: np.ndarray) -> np.ndarray:
    return np.packbits(spins > 0, axis=-1) if model.site.is_ising else spins


def _unpacked(model: Model, spins: np.ndarray) -> np.ndarray:
    return np.unpackbits(spins, axis=-1).view(np.int8) * 2 - 1 if model.site.is_ising else spins


@dataclass(frozen=True)
class Ladder:
    """All that the walkers of one field share."""

    landscape: Landscape
    guide: Guide
    observer: Observer
    may_clone: bool

    @property
    def model(self) -> Model:
        return self.landscape.model

    @property
    def outlook(self) -> Outlook:
        return self.landscape.outlook(self.guide.betas, Cycle.of(self.model, self.observer.names))

    @property
    def _relaxing_cycles(self) -> float:
        """Several autocorrelation times of cluster moves at a critical point.

        Chains whose rungs have moved lag in all replicas alike, which no scatter would show.
        """
        model = self.model
        return 0 if model.frustrated else (3 if model.site.is_ising else 6) * model.n**0.25

    def walk(self, window: int, state: Arrays, segment: Segment) -> Arrays:
        guide, effort = self.guide, self.guide.efforts[window]
        is_new = not np.array_equal(state.get("epoch", ()), guide.epoch)
        has_moved = not np.array_equal(state.get("betas", guide.betas), guide.betas)
        if is_new:
            kept = [*CHAIN_STATE, *state.keys() & ({"clones"} if guide.is_cloned[0] else set())]
            state = {name: state[name] for name in kept}
        state |= {"epoch": guide.epoch, "betas": guide.betas}
        walk = (_ClonedWalk if guide.is_cloned[0] else _Walk)(self, window, state, segment.rng)
        snapshots = max(round(segment.seconds * effort / walk.snapshot_seconds), 2)
        if is_new:
            walk.settle(round(effort * self._relaxing_cycles) if has_moved else 0)
            walk.advance(int(_SETTLING_SHARE * snapshots) + 1, observe=False)
            walk.forget()
        # The halves of each round are tallied apart, so that a drift shows in the first already.
        first_piece = 2 * (segment.round - int(guide.epoch[0]))
        probes = np.zeros((first_piece + 2, *walk.tallies.probes.shape))
        probes[: len(state.get("probes", ()))] = state.get("probes", 0)
        for half in 0, 1:
            walk.advance(snapshots // 2, observe=True)
            probes[first_piece + (2 * segment.index + half) // segment.count] += walk.tallies.probes
            walk.tallies.probes[:] = 0
        if window == len(guide.efforts) - 1:
            walk.quench(int(_QUENCH_SHARE * walk.sweeps))
        return walk.saved() | {"probes": probes}


class _Walk:
    """A walker's state, unpacked for the kernels during one segment."""

    _states_per_snapshot = 1

    def __init__(
        self, ladder: Ladder, window: int, state: Arrays, rng: np.random.Generator
    ) -> None:
        model, guide = ladder.model, ladder.guide
        self._ladder, self._state, self._rng, self.sweeps = ladder, state, rng, 0
        self._bonds, self._betas = Bonds(*model.rows), np.array(guide.betas[guide.stretch(window)])
        self._watched = guide.watched(window, ladder.observer.betas)
        spins = aligned(_unpacked(model, state["spins"]))
        self._sites = kernel_sites(model, guide.every_bias[guide.stretch(window)])
        self._chains = Chains(spins, state["chain_at"].copy(), state["from_hottest"].copy())
        (self._moves, cycle), (copies, blocks) = ladder.outlook[:2], spins.shape[:2]
        cycles = cycle.per_snapshot(blocks, len(self._watched))
        crosses = model.suits_houdayer and copies > 1
        self._pace = Pace(cycle.sweeps_per_step, cycle.steps, cycles, crosses)
        self._cycle_seconds = copies * blocks * cycle.seconds
        self._looking = len(self._watched) * cycle.snapshot_seconds
        self.snapshot_seconds = cycles * self._cycle_seconds + copies * self._looking
        self._batch = max(_SNAPSHOT_CELLS // max(len(self._watched) * model.n, 1), 1)
        row_of = np.searchsorted(guide.row_starts, np.arange(model.span + 1), "right") - 1
        self._cells = Cells(
            np.array(guide.energy_edges),
            int(guide.resolved_bins[0]),
            row_of.astype(np.int32),
            2.0 * guide.row_starts - model.span,
            ladder.observer.is_even,
        )
        columns = 6 + 2 * len(extras(model.site))
        self.tallies = Tallies(
            np.zeros((len(guide.energy_edges), len(guide.row_starts), columns)),
            np.zeros((len(self._betas), len(PROBES), 3)),
            np.zeros(1, np.int64),
            np.zeros(len(self._betas), np.int64),
            state["lowest_energy"].copy(),
            state["lowest_state"].copy(),
        )

    def advance(self, snapshots: int, observe: bool) -> None:
        (copies, _, n, _), watched = self._chains.spins.shape, self._watched
        for done in range(0, snapshots, self._batch):
            count = min(self._batch, snapshots - done) * self._states_per_snapshot
            states = np.empty((copies, count, len(watched), n), np.int8)
            with clock.in_kernel():
                self._fill(states)
            if observe and len(watched):
                self._ladder.observer.add(self._state, states, self._betas[watched])

    def settle(self, cycles: int) -> None:
        with clock.in_kernel():
            self._run(cycles, self._cells, self.tallies)

    def _run(self, cycles: int, cells: Cells, tallies: Tallies) -> None:
        """Without snapshots."""
        copies, _, n, _ = self._chains.spins.shape
        pace, nothing = (
            self._pace._replace(cycles_per_snapshot=cycles),
            np.empty((copies, 1, 0, n), np.int8),
        )
        self._temper(pace, cells, tallies, self._watched[:0], nothing)

    def _fill(self, states: np.ndarray) -> None:
        self._temper(self._pace, self._cells, self.tallies, self._watched, states)

    def _temper(
        self, pace: Pace, cells: Cells, tallies: Tallies, watched: np.ndarray, states: np.ndarray
    ) -> None:
        given = self._bonds, self._chains, self._betas, self._sites, pace, self._moves, cells
        temper(*given, tallies, watched, states, lane_seeds(self._rng), seed_from(self._rng))
        sweeps = states.shape[1] * math.prod(pace[:3])
        self.sweeps += sweeps
        clock.totals.flips += sweeps * self._chains.spins.size

    def forget(self) -> None:
        tallies = self.tallies
        tallies.sums[tallies.sums[..., 0] > 0] = 0
        tallies.probes[:] = tallies.passages[:] = tallies.descents[:] = 0
        if self._sites:
            self._sites.visits[:] = 0

    def quench(self, sweeps: int) -> None:
        """Cool copies of the coldest chains towards T = 0, in search of a lower state."""
        model, chains, tallies = self._ladder.model, self._chains, self.tallies
        block, lane = np.divmod(chains.chain_at[0, -LANES:], LANES)
        annealer = Annealer(model, self._rng)
        betas = self._betas[-1] / np.linspace(1, 1e-3, _QUENCH_STAGES + 1)[1:]
        with clock.in_kernel():
            spins = annealer.cool(
                chains.spins[0, block, :, lane].T, betas, sweeps // len(betas) + 1
            )
            energies = annealer.energies(spins)
            is_lower = energies.min() < tallies.lowest_energy[0]
            best = spins[:, energies.argmin()] if is_lower else tallies.lowest_state
            tallies.lowest_state[:] = annealer.crossed(best, spins)
        tallies.lowest_energy[0] = model.energy(tallies.lowest_state)

    def saved(self) -> Arrays:
        tallies, state, chains = self.tallies, self._state, self._chains
        sums = tallies.sums.reshape(-1, tallies.sums.shape[-1])
        keys = np.flatnonzero(sums[:, 0])
        parts = [(state["cells"], state["sums"])] if "cells" in state else []
        keys, sums = add_cells([*parts, (keys, sums[keys].T)])
        if self._sites:
            state = state | {"visits": state.get("visits", 0) + self._sites.visits}
        return state | {
            "spins": _packed(self._ladder.model, chains.spins),
            "chain_at": chains.chain_at,
            "from_hottest": chains.from_hottest,
            "lowest_energy": tallies.lowest_energy,
            "lowest_state": tallies.lowest_state,
            "cells": keys,
            "sums": sums,
            "passages": state.get("passages", 0) + tallies.passages // len(chains.spins),
            "descents": state.get("descents", 0) + tallies.descents,
        }


class _ClonedWalk(_Walk):
    """Only the clones are tallied."""

    _states_per_snapshot = CLONES

    def __init__(
        self, ladder: Ladder, window: int, state: Arrays, rng: np.random.Generator
    ) -> None:
        super().__init__(ladder, window, state, rng)
        spins, chain_at, _ = self._chains
        self._bits = aligned(state["clones"] if "clones" in state else cloned(spins, chain_at))
        self._cloning = Cloning(ladder.model, spins.shape[1])
        self._odds = self._cloning.odds(self._betas, rng)
        self._bit_pace, seconds = self._cloning.pace(self._looking)
        is_glass = ladder.model.frustrated and not ladder.model.suits_houdayer
        self._visit_seconds = len(spins) * seconds * _VISIT_SHARE / (2 if is_glass else 1)
        self.snapshot_seconds = len(spins) * seconds + self._visit_seconds
        soonest = max(self._cycle_seconds, _SHORTEST_VISIT) / self._visit_seconds
        self._batch = max(min(self._batch // CLONES, math.ceil(soonest)), 1)
        self._owed = 0.0
        one_cell = Cells(np.zeros(1), 0, *self._cells[2:])
        probes, passages, descents = map(np.zeros_like, self.tallies[1:4])
        blank = Tallies(np.zeros((1, 1, 6)), probes, passages, descents, *self.tallies[4:])
        self._uncounted = one_cell, blank

    def _fill(self, states: np.ndarray) -> None:
        bits, (spins, chain_at, _), snapshots = self._bits, self._chains, states.shape[1] // CLONES
        given = self._cloning.links, self._odds, bits, self._bit_pace, self._cells, self.tallies
        temper_bits(*given, self._watched, states, lane_seeds(self._rng))
        clock.totals.flips += snapshots * math.prod(self._bit_pace) * CLONES * spins.size
        self._owed += snapshots * self._visit_seconds
        if self._owed >= max(self._cycle_seconds, _SHORTEST_VISIT):
            cycles, self._owed = divmod(self._owed, self._cycle_seconds)
            exchange_clone(bits, self._rng.integers(CLONES), spins, chain_at)
            self._run(int(cycles), *self._uncounted)

    def saved(self) -> Arrays:
        return super().saved() | {"clones": self._bits}
