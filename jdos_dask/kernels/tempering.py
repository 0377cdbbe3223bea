"""Replica exchange along a stretch of rungs, with a chain in each lane."""

from typing import NamedTuple

import numpy as np

from jdos_dask.kernels.canonical import (
    ENERGY,
    EXTRAS,
    RATE_PER_BETA,
    Bonds,
    flip_clusters,
    measure,
    sweep,
)
from jdos_dask.kernels.group_moves import Groups, draw_pairs, flip_groups
from jdos_dask.kernels.houdayer import cross_copies
from jdos_dask.kernels.jit import kernel
from jdos_dask.kernels.jumps import Jumps, Phases, jump
from jdos_dask.kernels.lanes import LANES
from jdos_dask.kernels.loops import turn_loops
from jdos_dask.kernels.many_states import (
    Sites,
    measure_states,
    sweep_states,
    turn_clusters,
    weigh_rungs,
)
from jdos_dask.kernels.random import uniform
from jdos_dask.kernels.tallies import Cells, Tallies, tally

STEPS_PER_PATTERN = 8
STEPS_PER_COMMUNITY_FLIP = 4


class Chains(NamedTuple):
    """What a walker carries from one segment to the next. Rungs run from hot to cold."""

    spins: np.ndarray
    """[copy, block, site, lane]"""
    chain_at: np.ndarray
    """[copy, rung]: the chain, as block · LANES + lane."""
    from_hottest: np.ndarray
    """Whether each chain has been on the hottest rung since it was last on the coldest."""


class Pace(NamedTuple):
    """A step is some sweeps, a tally and the swaps. A cycle is a cluster move and some steps."""

    sweeps_per_step: int
    steps_per_cycle: int
    cycles_per_snapshot: int
    crosses: bool
    """Whether two copies take Houdayer's move every few steps, on the colder half of the rungs."""


class Moves(NamedTuple):
    """What a frustrated model needs beside single flips and clusters. Any may be empty."""

    groups: Groups
    """Each is offered a flip in every cycle."""
    communities: Groups
    """These are offered one every few steps."""
    partners: Groups
    """For each site, those with which it is offered a flip in every step."""
    phases: Phases
    jumps: Jumps
    loops: int = 0
    """How many each chain is offered in every cycle."""


@kernel
def temper(
    bonds: Bonds,
    chains: Chains,
    betas: np.ndarray,
    sites: Sites | None,
    pace: Pace,
    moves: Moves,
    cells: Cells,
    tallies: Tallies,
    watched: np.ndarray,
    snapshots: np.ndarray,
    seeds: np.ndarray,
    state: np.uint64,
) -> None:
    """Run until `snapshots` [copy, snapshot, watched rung, site] is full.

    The Ising model has no `sites`, and numba then compiles none of their branches.
    """
    copies, blocks, n = chains.spins.shape[:3]
    spins, chain_at = chains.spins.reshape(-1, n, LANES), chains.chain_at
    rows = EXTRAS + (tallies.sums.shape[2] - 6) // 2
    by_copy = np.zeros((copies, blocks, rows, LANES))
    measures, rates = (
        by_copy.reshape(-1, rows, LANES),
        np.empty((len(spins), 1, LANES), np.float32),
    )
    parents, signs = np.empty((n + 1, LANES), np.int32), np.empty((n + 1, LANES), np.int8)
    clashes = np.empty((len(bonds.neighbours) // 2 + 1, 3), np.uint32)
    bins, turns, parity = np.zeros((blocks, LANES), np.uint64), np.full_like(signs, -1), 0
    pairs = Groups(np.arange(0, 2 * n + 1, 2).astype(np.uint32), np.empty(2 * n, np.uint32))
    even_odds, weights = np.zeros((1, LANES), np.float32), np.ones(len(betas))
    state, head_start = uniform(state)
    due, rate_of = np.full(len(moves.jumps.per_step), head_start), rates.reshape(copies, -1)
    rungs, odds = np.empty(rates.shape, np.int32), np.zeros(len(betas))
    rung_of = rungs.reshape(copies, -1)
    for copy in range(copies):
        for rung, chain in enumerate(chain_at[copy]):
            rate_of[copy, chain], rung_of[copy, chain] = RATE_PER_BETA * betas[rung], rung
    if sites is not None:
        for b in range(len(spins)):
            measure_states(bonds, sites, spins[b], measures[b])
    for snapshot in range(snapshots.shape[1]):
        for _ in range(pace.cycles_per_snapshot):
            for b in range(len(spins)):
                if sites is None:
                    flip_clusters(bonds, spins[b], rates[b], seeds, parents, clashes, signs)
                    if moves.loops:
                        state = turn_loops(bonds, spins[b], rates[b], moves.loops, state)
                    measure(bonds, spins[b], measures[b])
                else:
                    own, room = (spins[b], rates[b], rungs[b]), (parents, clashes, signs)
                    turn_clusters(bonds, sites, *own, seeds, *room, measures[b])
                    if sites.is_biased and sites.coordinate == ENERGY:
                        continue
                flip_groups(
                    bonds, spins[b], rates[b], moves.groups, turns, even_odds, seeds, measures[b]
                )
            for step in range(1, pace.steps_per_cycle + 1):
                is_stale, count = step % STEPS_PER_PATTERN == 0, pace.sweeps_per_step
                if sites is None:
                    if len(due):
                        state = _jump(
                            bonds, spins, rates, rungs, moves, due, seeds, measures, state
                        )
                    state, drawn = draw_pairs(moves.partners, pairs, state)
                    for b in range(blocks // 2, blocks if is_stale and pace.crosses else 0):
                        colder = chain_at[:, b * LANES : (b + 1) * LANES]
                        cross_copies(bonds, chains.spins, colder, seeds, parents, clashes, signs)
                    for b in range(len(spins)):
                        block, rest = (spins[b], rates[b]), (turns, even_odds, seeds, measures[b])
                        if len(moves.partners.sites):
                            flip_groups(bonds, *block, drawn, *rest)
                        if step % STEPS_PER_COMMUNITY_FLIP == 0 and len(moves.communities.sites):
                            flip_groups(bonds, *block, moves.communities, *rest)
                        sweep(bonds, *block, count, seeds, measures[b])
                        if is_stale:
                            measure(bonds, spins[b], measures[b])
                else:
                    for b in range(len(spins)):
                        own = spins[b], rates[b], rungs[b]
                        sweep_states(bonds, sites, *own, count, seeds, measures[b])
                        if is_stale:
                            measure_states(bonds, sites, spins[b], measures[b])
                for copy in range(copies):
                    if sites is not None:
                        weigh_rungs(sites, chain_at[copy], by_copy[copy], weights, odds)
                    lowest = tally(chain_at[copy], by_copy[copy], weights, cells, tallies, bins)
                    if lowest >= 0:
                        _copy_chain(chains.spins[copy], lowest, tallies.lowest_state)
                    state = _swap(chain_at[copy], betas, odds, by_copy[copy], parity, state)
                    _follow(chains, copy, betas, rate_of[copy], rung_of[copy], tallies)
                parity = 1 - parity
        for copy in range(copies):
            for place, rung in enumerate(watched):
                into = snapshots[copy, snapshot, place]
                _copy_chain(chains.spins[copy], chain_at[copy, rung], into)


@kernel
def _copy_chain(spins: np.ndarray, chain: int, into: np.ndarray) -> None:
    block, lane = divmod(np.uint64(chain), np.uint64(LANES))
    for site in range(len(into)):
        into[site] = spins[block, site, lane]


@kernel
def _jump(
    bonds: Bonds,
    spins: np.ndarray,
    rates: np.ndarray,
    rungs: np.ndarray,
    moves: Moves,
    due: np.ndarray,
    seeds: np.ndarray,
    measures: np.ndarray,
    state: np.uint64,
) -> np.uint64:
    """Offer every chain a jump of each community whose turn it is."""
    phases, jumps = moves.phases, moves.jumps
    for which in range(len(due)):
        due[which] += jumps.per_step[which]
        if due[which] < 1:
            continue
        due[which] -= 1
        for b in range(len(spins)):
            own = spins[b], rungs[b, 0].astype(np.int64), rates[b]
            state = jump(bonds, phases, jumps, which, *own, seeds, measures[b], state)
    return state


@kernel
def _swap(
    chain_at: np.ndarray,
    betas: np.ndarray,
    odds: np.ndarray,
    measures: np.ndarray,
    parity: int,
    state: np.uint64,
) -> np.uint64:
    """Even and odd pairs take turns, which carries a chain on in one direction."""
    for rung in range(parity, len(betas) - 1, 2):
        hot, cold = chain_at[rung], chain_at[rung + 1]
        gap = measures[hot // LANES, ENERGY, hot % LANES]
        gap -= measures[cold // LANES, ENERGY, cold % LANES]
        state, chance = uniform(state)
        step = (cold - hot) * (chance < np.exp((betas[rung] - betas[rung + 1]) * gap + odds[rung]))
        chain_at[rung], chain_at[rung + 1] = hot + step, cold - step
    return state


@kernel
def _follow(
    chains: Chains,
    copy: int,
    betas: np.ndarray,
    rates: np.ndarray,
    rungs: np.ndarray,
    tallies: Tallies,
) -> None:
    """Give each chain its rung's temperature, and count those on their way down the ladder."""
    chain_at, from_hottest = chains.chain_at[copy], chains.from_hottest[copy]
    from_hottest[chain_at[0]] = True
    tallies.passages[0] += from_hottest[chain_at[-1]]
    from_hottest[chain_at[-1]] = False
    for rung in range(len(betas)):
        chain = np.uint64(chain_at[rung])
        rates[chain], rungs[chain] = RATE_PER_BETA * betas[rung], rung
        tallies.descents[rung] += from_hottest[chain]
