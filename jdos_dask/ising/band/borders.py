"""The coarse solve that settles ln g on the rows that neighbouring bands share.

A band that is solved alone errs along k like a chain, and the whole table only like a sheet. So
the bands are not just shifted to meet: each may bend, as stiffly as its own links are.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from jdos_dask.ising.band.laplacian import Laplacian
from jdos_dask.kernels.balance import take_flows
from jdos_dask.kernels.multigrid import find_pieces

_LEAST_STRENGTH = 1e-9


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
        step[:, :1] = laplacian.solve(force[:, :1].copy(), absolute=1e-7)
        if sides > 1:
            step[:, 1:] = laplacian.solve(force[:, 1:].copy(), relative=1e-3)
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
