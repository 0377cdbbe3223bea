"""Solves the links in one band's rows: first alone, and then with its borders held.

Each link lies in one band, and neighbours share only a row. Between the two solves, a coarse one
settles those rows for the whole table. Arrays [node, side] hold ln g, or a step in it, and then
what leaving out each replica would change, unless the walkers are still learning.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from jdos_dask.engine.method import Arrays, Walker
from jdos_dask.ising.band import steering
from jdos_dask.ising.band.laplacian import Laplacian
from jdos_dask.ising.band.plan import Band, BandPlan
from jdos_dask.ising.band.tallies import BandState, Progress, Transitions, merge_tallies
from jdos_dask.kernels.balance import add_bias, add_imbalance, add_log_ratios, take_flows
from jdos_dask.kernels.multigrid import find_pieces

_LEAST_STRENGTH = 1e-9

_LEAST_WEIGHT = 1e-6


@dataclass(frozen=True)
class Outline:
    """A band's links between its coarse nodes, and its own solution on its first and last row."""

    nodes: int
    lower: np.ndarray
    upper: np.ndarray
    weights: np.ndarray
    cells: np.ndarray
    aggregate: np.ndarray
    values: np.ndarray
    strength: np.ndarray
    """The weight of all the band's links at the cell."""
    pieces: np.ndarray


@dataclass(frozen=True)
class Correction:
    """What the other bands have to say to one."""

    coarse: np.ndarray
    """The step of each of its coarse nodes."""
    cells: np.ndarray
    values: np.ndarray
    """At those cells, which it shares."""
    labels: list[tuple[np.ndarray, np.ndarray]]
    """For each kind of piece, the bands' own labels and the whole table's."""
    finished: bool

    def renamed(self, pieces: np.ndarray) -> np.ndarray:
        pieces = pieces.copy()
        for piece, (own, whole) in zip(pieces, self.labels, strict=True):
            places = np.searchsorted(own, piece)
            shared = np.append(own, -1)[places] == piece
            piece[shared] = whole[places[shared]]
        return pieces


def settle_borders(outlines: Sequence[Outline]) -> list[Correction]:
    """A band that is solved alone errs along k like a chain, the whole table only like a sheet.

    So the bands are not just shifted to meet: each may bend, as stiffly as its own links are.
    """
    starts = np.cumsum([0, *(it.nodes for it in outlines)]).tolist()
    placed = list(zip(outlines, starts, strict=False))
    lower, upper, node = (
        np.concatenate([getattr(it, name) + start for it, start in placed], dtype=np.int32)
        for name in ("lower", "upper", "aggregate")
    )
    sides = min(it.values.shape[1] for it in outlines)
    values = np.concatenate([it.values[:, :sides] for it in outlines])
    weights, cells, strength, pieces = (
        np.concatenate([getattr(it, name) for it in outlines], axis=-1)
        for name in ("weights", "cells", "strength", "pieces")
    )
    order = np.argsort(cells, kind="stable")
    twice = np.flatnonzero(np.diff(cells[order]) == 0)
    a, b = order[twice].astype(np.int32), order[twice + 1].astype(np.int32)

    strength += _LEAST_STRENGTH
    share = strength[b] / (strength[a] + strength[b])
    ties = (2 * strength[a] * share).astype(np.float32)
    step, finished = np.zeros((starts[-1], sides)), True
    if len(ties):
        pull, force = np.zeros_like(values), np.zeros_like(step)
        take_flows(a, b, ties, values, pull)
        np.add.at(force, node, pull)
        links = np.r_[lower, node[a]], np.r_[upper, node[b]], np.r_[weights, ties]
        laplacian = Laplacian(len(step), *links)
        # Offsets between bands can dwarf the rest of ln g's step, but not of the shifts.
        step[:, 0] = laplacian.solve(force[:, 0], absolute=1e-7)
        step[:, 1:] = laplacian.solve(force[:, 1:], relative=1e-3)
        finished = laplacian.finished
    values += step[node]
    values[a] = values[b] = values[a] + share[:, None] * (values[b] - values[a])

    labels = [_joined_labels(piece[a], piece[b]) for piece in pieces]
    shared, bounds = np.sort(np.r_[a, b]), np.cumsum([0, *(len(it.cells) for it in outlines)])
    by_band = np.split(shared, np.searchsorted(shared, bounds[1:-1]))
    return [
        Correction(step[slice(*span)], cells[own], values[own], labels, finished)
        for span, own in zip(pairwise(starts), by_band, strict=True)
    ]


def _joined_labels(first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The labels in these pairs, and the least one that each is joined to."""
    labels, number = np.unique(np.r_[first, second], return_inverse=True)
    lower, upper = number.astype(np.int32).reshape(2, -1)
    return labels, labels[find_pieces(len(labels), lower, upper, np.ones(len(lower), bool))]


@dataclass(frozen=True)
class Network:
    """Its nodes number the visited levels. `add_imbalance` defines the last five arrays."""

    cells: np.ndarray
    ln_g: np.ndarray
    fitted: bool
    """Whether the solver finished the first fit."""
    trust: np.ndarray
    """What one of a level's samples is worth, against an independent one."""
    pieces: np.ndarray
    """[3, node]: the first cell that is joined to each node: by any links, by flips seen from both
    sides, and by such flips without any one replica."""
    lower: np.ndarray
    upper: np.ndarray
    slope: np.ndarray
    excess: np.ndarray
    skew: np.ndarray
    force: np.ndarray
    noise: np.ndarray

    def weights(self) -> np.ndarray:
        weights = self.slope * np.minimum(self.trust[self.lower], self.trust[self.upper])
        return weights.clip(_LEAST_WEIGHT, out=weights)


def join_links(tallies: Transitions, start: np.ndarray, trust: np.ndarray, sides: int) -> Network:
    """`start` is a guess at each level's ln g."""
    cells, links, n = tallies.cells, tallies.links, len(tallies.cells)
    lower, upper = links[:, 0].copy(), links[:, 1].copy()
    support = tallies.link_support
    pieces = np.array([find_pieces(n, lower, upper, support >= least) for least in range(3)])
    weights, pull = np.empty(len(links), np.float32), np.zeros(n)
    per_visit = start - np.log(tallies.visits.sum(axis=0, dtype=float))
    add_log_ratios(links, tallies.link_counts, per_visit, trust, pieces[1], weights, pull)
    laplacian = Laplacian(n, lower, upper, weights)
    ln_g, fitted = start + laplacian.solve(pull, absolute=1e-2), laplacian.finished
    del laplacian, weights

    by_link = slope, excess, skew = [np.empty(len(links), np.float32) for _ in range(3)]
    force, noise = np.zeros((n, sides)), np.zeros(n)
    counted = links, tallies.visits, tallies.counts
    add_imbalance(*counted, ln_g, trust, pieces[1], *by_link, force, noise)
    labels, narrow = cells.astype(np.int32)[pieces], force.astype(np.float32)
    return Network(
        cells, ln_g, fitted, trust, labels, lower, upper, slope, excess, skew, narrow, noise
    )


@dataclass(frozen=True)
class Patch:
    network: Network
    step: np.ndarray
    """One Newton step to the pooled solution, and on to each leave-one-out one."""
    aggregate: np.ndarray
    """The outline's coarse node that each node belongs to."""
    outline: Outline
    finished: bool
    sighted: np.ndarray
    progress: Progress


@dataclass(frozen=True)
class Settled:
    cells: np.ndarray
    ln_g: np.ndarray
    shift: np.ndarray
    pieces: np.ndarray
    missed: np.ndarray
    """The squares of what a level's links still miss, each over its slope."""
    noise: np.ndarray
    slope: np.ndarray
    """Of all its links: about the number of flips that joined it to its neighbours."""
    finished: bool
    sighted: np.ndarray
    progress: Progress


def solve_patch(
    plan: BandPlan, band: Band, walkers: list[Walker], states: Iterable[BandState], known: Arrays
) -> Patch:
    """`known` has the cells, the guess and the focus that the last round left in these rows."""
    tallies, progress = merge_tallies(plan, band, walkers, states)
    cells, sighted = tallies.cells, tallies.sighted
    start, focus = (values_at(cells, known, name) for name in ("guess", "focus"))
    sides = 1 if progress.adapted else 1 + plan.replicas
    network = join_links(tallies, start, steering.trust(focus), sides)
    visits = np.ascontiguousarray((tallies.visits / tallies.visits.sum(axis=0)).T)
    del tallies

    laplacian = Laplacian(len(cells), network.lower, network.upper, network.weights())
    step = np.empty_like(network.force)
    if sides > 1:
        step[:, 1:] = laplacian.solve(network.force[:, 1:], relative=2e-2)
        bias = np.zeros(len(step))
        add_bias(network.lower, network.upper, network.weights(), network.skew, visits, step, bias)
        network.force[:, 0] += bias
    step[:, 0] = laplacian.solve(network.force[:, 0], relative=2e-2)
    network = replace(network, skew=np.zeros(0))  # all bands' networks are held at once
    aggregate, coarse_links = laplacian.coarsest()
    border = np.flatnonzero(np.isin(cells // plan.columns, (band.first_row, band.last_row)))
    values = step[border].astype(float)
    values[:, 0] += network.ln_g[border]
    outline = Outline(
        int(aggregate.max(initial=-1)) + 1,
        *coarse_links,
        cells[border],
        aggregate[border],
        values,
        laplacian.strength[border],
        network.pieces[:, border],
    )
    finished = network.fitted and laplacian.finished
    return Patch(network, step, aggregate, outline, finished, sighted, progress)


def settle_patch(patch: Patch, correction: Correction) -> Settled:
    network, sides, finished = patch.network, correction.coarse.shape[1], patch.finished
    step = patch.step[:, :sides] + correction.coarse[patch.aggregate]
    if len(held := np.searchsorted(network.cells, correction.cells)):
        step[held] = correction.values
        step[held, 0] -= network.ln_g[held]
        finished &= _relax(network, step, held)
    ends = network.lower, network.upper
    left = network.excess - network.slope * np.float32(step[ends[1], 0] - step[ends[0], 0])
    left *= left / network.slope
    return Settled(
        network.cells,
        network.ln_g + step[:, 0],
        step[:, 1:].astype(np.float32),
        correction.renamed(network.pieces),
        _at_ends(*ends, left, len(step)),
        network.noise,
        _at_ends(*ends, network.slope, len(step)).astype(np.float32),
        finished and correction.finished,
        patch.sighted,
        patch.progress,
    )


def values_at(cells: np.ndarray, known: Arrays, name: str) -> np.ndarray:
    """Zero at the cells that are not among the known ones."""
    places = np.searchsorted(known["cells"], cells)
    is_known = np.append(known["cells"], -1)[places] == cells
    values = np.zeros(len(cells), known[name].dtype)
    values[is_known] = known[name][places[is_known]]
    return values


def _at_ends(lower: np.ndarray, upper: np.ndarray, values: np.ndarray, n: int) -> np.ndarray:
    """For each node, the sum of its links' values."""
    return np.bincount(lower, values, n) + np.bincount(upper, values, n)


def _relax(network: Network, step: np.ndarray, held: np.ndarray) -> bool:
    """Fit the step to the links again, except at the held nodes. Returns whether that finished."""
    lower, upper, weights = network.lower, network.upper, network.weights()
    force = network.force[:, : step.shape[1]].astype(float)
    take_flows(lower, upper, weights, step, force)
    free = np.ones(len(step), bool)
    free[held] = False
    if not free.any():
        return True
    inner, number = free[lower] & free[upper], np.cumsum(free, dtype=np.int32) - 1
    ground = _at_ends(lower[~inner], upper[~inner], weights[~inner], len(step))
    links = number[lower[inner]], number[upper[inner]], weights[inner]
    laplacian = Laplacian(int(free.sum()), *links, ground[free])
    step[free, 0] += laplacian.solve(force[free, 0], relative=0.15)
    step[free, 1:] += laplacian.solve(force[free, 1:], relative=0.15)
    return laplacian.finished
