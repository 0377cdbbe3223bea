"""Moves that cross two states along the clusters in which they differ.

Houdayer, Eur. Phys. J. B 22, 479 (2001); Zhu, Ochoa and Katzgraber, PRL 115, 077201 (2015).
"""

import numpy as np

from jdos_dask.kernels.canonical import Bonds, flip_clusters
from jdos_dask.kernels.jit import kernel
from jdos_dask.kernels.lanes import LANES


@kernel
def cross_copies(
    bonds: Bonds,
    spins: np.ndarray,
    chain_at: np.ndarray,
    seeds: np.ndarray,
    parents: np.ndarray,
    clashes: np.ndarray,
    signs: np.ndarray,
) -> None:
    """Flip clusters of like overlap in both copies, which keeps the sum of their energies.

    `spins` is [copy, block, site, lane], and `chain_at` [copy, lane] names `LANES` pairs of chains.
    It is a Swendsen-Wang step of the overlaps at T = 0, where a field pins the spins that agree.
    """
    n = spins.shape[2]
    flat, overlaps = spins.ravel(), np.empty((n, LANES), np.int8)
    firsts = np.empty((2, LANES), np.uint64)
    for copy in range(2):
        for lane in range(LANES):
            block, place = divmod(chain_at[copy, lane], LANES)
            firsts[copy, lane] = (copy * spins.shape[1] + block) * n * LANES + place
    for site in range(n):
        row = np.uint64(site * LANES)
        for lane in range(LANES):
            overlaps[site, lane] = flat[firsts[0, lane] + row] * flat[firsts[1, lane] + row]
    weights, fields = np.abs(np.sign(bonds.weights)), np.abs(np.sign(bonds.fields))
    links = Bonds(bonds.starts, bonds.earlier_ends, bonds.neighbours, weights, fields, weights)
    frozen = np.full((1, LANES), 1e3, np.float32)
    flip_clusters(links, overlaps, frozen, seeds, parents, clashes, signs)
    for site in range(n):
        row = np.uint64(site * LANES)
        for lane in range(LANES):
            flat[firsts[0, lane] + row] *= signs[site + 1, lane]
            flat[firsts[1, lane] + row] *= signs[site + 1, lane]


@kernel
def take_gains(bonds: Bonds, best: np.ndarray, others: np.ndarray) -> None:
    """Give `best` every cluster of `others` [state, site] that does not raise its energy."""
    members = np.empty(len(best), np.int64)
    for other in others:
        differs = best != other
        unseen = differs.copy()
        for first in np.flatnonzero(differs):
            if not unseen[first]:
                continue
            members[0], unseen[first], size, done, cost = first, False, 1, 0, 0.0
            while done < size:
                site, done = members[done], done + 1
                cost += best[site] * np.float64(bonds.fields[site])
                for entry in range(bonds.starts[site], bonds.starts[site + 1]):
                    near = bonds.neighbours[entry]
                    if not differs[near]:
                        cost += best[site] * best[near] * np.float64(bonds.weights[entry])
                    elif unseen[near]:
                        members[size], unseen[near], size = near, False, size + 1
            if cost <= 0:
                for site in members[:size]:
                    best[site] = other[site]
