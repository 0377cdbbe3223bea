"""Joins the links in one band's rows into a linear system, about a first fit of ln g."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from jdos_dask.ising.band.laplacian import Laplacian
from jdos_dask.ising.band.tallies import Tallies
from jdos_dask.kernels.balance import add_imbalance, add_log_ratios
from jdos_dask.kernels.multigrid import find_pieces

_LEAST_WEIGHT = 1e-6


@dataclass(frozen=True)
class Network:
    """Its nodes number the visited levels. `add_imbalance` defines the last four arrays."""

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
    force: np.ndarray
    noise: np.ndarray

    def weights(self) -> np.ndarray:
        weights = self.slope * np.minimum(self.trust[self.lower], self.trust[self.upper])
        return weights.clip(_LEAST_WEIGHT, out=weights)


def join_links(
    parts: Sequence[Tallies], cells: np.ndarray, start: np.ndarray, trust: np.ndarray, sides: int
) -> Network:
    """`cells` lists every visited level, and `start` is a guess at its ln g."""
    n, bounds = len(cells), np.cumsum([0, *(len(part.links) for part in parts)])
    placed = [
        (part, np.searchsorted(cells, part.cells).astype(np.int32), slice(*span))
        for part, span in zip(parts, pairwise(bounds), strict=True)
    ]
    lower, upper = (
        np.concatenate([node[part.links[:, side]] for part, node, _ in placed]) for side in (0, 1)
    )
    support = np.concatenate([part.link_support for part in parts])
    pieces = np.array([find_pieces(n, lower, upper, support >= least) for least in range(3)])
    weights, pull = np.empty(len(lower), np.float32), np.zeros(n)
    for part, node, span in placed:
        per_visit = start[node] - np.log(part.visits.sum(axis=0, dtype=float))
        counted = part.links, part.link_counts
        add_log_ratios(*counted, node, per_visit, trust, pieces[1], weights[span], pull)
    laplacian = Laplacian(n, lower, upper, weights)
    ln_g, fitted = start + laplacian.solve(pull[:, None], absolute=1e-3)[:, 0], laplacian.finished
    del laplacian, weights

    slope, excess = np.empty((2, len(lower)), np.float32)
    force, noise = np.zeros((n, sides)), np.zeros(n)
    for part, node, span in placed:
        tallies, at_nodes = (part.links, part.visits, part.counts), (ln_g, trust, pieces[1])
        add_imbalance(*tallies, node, *at_nodes, slope[span], excess[span], force, noise)
    labels, narrow = cells.astype(np.int32)[pieces], force.astype(np.float32)
    return Network(cells, ln_g, fitted, trust, labels, lower, upper, slope, excess, narrow, noise)
