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


@kernel
def temper(
    bonds: Bonds,
    chains: Chains,
    betas: np.ndarray,
    pace: Pace,
    moves: Moves,
    cells: Cells,
    tallies: Tallies,
    watched: np.ndarray,
    snapshots: np.ndarray,
    seeds: np.ndarray,
    state: np.uint64,
) -> None:
    """Run until `snapshots` [copy, snapshot, watched rung, site] is full."""
    copies, blocks, n = chains.spins.shape[:3]
    spins, chain_at = chains.spins.reshape(-1, n, LANES), chains.chain_at
    by_copy = np.zeros((copies, blocks, EXTRAS, LANES))
    measures, rates = (
        by_copy.reshape(-1, EXTRAS, LANES),
        np.empty((len(spins), 1, LANES), np.float32),
    )
    parents, signs = np.empty((n + 1, LANES), np.int32), np.empty((n + 1, LANES), np.int8)
    clashes = np.empty((len(bonds.neighbours) // 2 + 1, 3), np.uint32)
    bins, turns, parity = np.zeros((blocks, LANES), np.uint64), np.full_like(signs, -1), 0
    pairs = Groups(np.arange(0, 2 * n + 1, 2).astype(np.uint32), np.empty(2 * n, np.uint32))
    even_odds, weights = np.zeros((1, LANES), np.float32), np.ones(len(betas))
    state, head_start = uniform(state)
    due, rate_of = np.full(len(moves.jumps.per_step), head_start), rates.reshape(copies, -1)
    for copy in range(copies):
        for rung, chain in enumerate(chain_at[copy]):
            rate_of[copy, chain] = RATE_PER_BETA * betas[rung]
    for snapshot in range(snapshots.shape[1]):
        for _ in range(pace.cycles_per_snapshot):
            for b in range(len(spins)):
                flip_clusters(bonds, spins[b], rates[b], seeds, parents, clashes, signs)
                measure(bonds, spins[b], measures[b])
                flip_groups(
                    bonds, spins[b], rates[b], moves.groups, turns, even_odds, seeds, measures[b]
                )
            for step in range(1, pace.steps_per_cycle + 1):
                if len(due):
                    state = _jump(bonds, chains, rates, moves, due, seeds, measures, state)
                if len(moves.partners.sites):
                    state, drawn = draw_pairs(moves.partners, pairs, state)
                    for b in range(len(spins)):
                        flip_groups(
                            bonds, spins[b], rates[b], drawn, turns, even_odds, seeds, measures[b]
                        )
                is_stale = step % STEPS_PER_PATTERN == 0
                for b in range(blocks // 2, blocks if is_stale and pace.crosses else 0):
                    colder = chain_at[:, b * LANES : (b + 1) * LANES]
                    cross_copies(bonds, chains.spins, colder, seeds, parents, clashes, signs)
                for b in range(len(spins)):
                    if step % STEPS_PER_COMMUNITY_FLIP == 0 and len(moves.communities.sites):
                        loose = moves.communities
                        flip_groups(
                            bonds, spins[b], rates[b], loose, turns, even_odds, seeds, measures[b]
                        )
                    sweep(bonds, spins[b], rates[b], pace.sweeps_per_step, seeds, measures[b])
                    if is_stale:
                        measure(bonds, spins[b], measures[b])
                for copy in range(copies):
                    own = by_copy[copy]
                    lowest = tally(chain_at[copy], own, weights, cells, tallies, bins)
                    if lowest >= 0:
                        _copy_chain(chains.spins[copy], lowest, tallies.lowest_state)
                    state = _swap(chains, copy, betas, rate_of[copy], own, parity, tallies, state)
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
    chains: Chains,
    rates: np.ndarray,
    moves: Moves,
    due: np.ndarray,
    seeds: np.ndarray,
    measures: np.ndarray,
    state: np.uint64,
) -> np.uint64:
    """Offer every chain a jump of each community whose turn it is."""
    rungs, phases, jumps = np.empty_like(chains.chain_at), moves.phases, moves.jumps
    for copy, chain_at in enumerate(chains.chain_at):
        for rung, chain in enumerate(chain_at):
            rungs[copy, chain] = rung
    by_block, spins = rungs.reshape(-1, LANES), chains.spins.reshape(len(rates), -1, LANES)
    for which in range(len(due)):
        due[which] += jumps.per_step[which]
        if due[which] < 1:
            continue
        due[which] -= 1
        for b, own in enumerate(by_block):
            state = jump(
                bonds, phases, jumps, which, spins[b], own, rates[b], seeds, measures[b], state
            )
    return state


@kernel
def _swap(
    chains: Chains,
    copy: int,
    betas: np.ndarray,
    rates: np.ndarray,
    measures: np.ndarray,
    parity: int,
    tallies: Tallies,
    state: np.uint64,
) -> np.uint64:
    """Even and odd pairs take turns, which carries a chain on in one direction."""
    chain_at, from_hottest = chains.chain_at[copy], chains.from_hottest[copy]
    for rung in range(parity, len(betas) - 1, 2):
        hot, cold = chain_at[rung], chain_at[rung + 1]
        gap = measures[hot // LANES, ENERGY, hot % LANES]
        gap -= measures[cold // LANES, ENERGY, cold % LANES]
        state, chance = uniform(state)
        step = (cold - hot) * (chance < np.exp((betas[rung] - betas[rung + 1]) * gap))
        hot, cold = hot + step, cold - step
        chain_at[rung], chain_at[rung + 1] = hot, cold
        rates[hot], rates[cold] = RATE_PER_BETA * betas[rung], RATE_PER_BETA * betas[rung + 1]
    from_hottest[chain_at[0]] = True
    tallies.passages[0] += from_hottest[chain_at[-1]]
    from_hottest[chain_at[-1]] = False
    for rung, chain in enumerate(chain_at):
        tallies.descents[rung] += from_hottest[chain]
    return state
