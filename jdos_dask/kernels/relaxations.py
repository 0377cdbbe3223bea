"""Smooth stand-ins for an Ising model, which find its phases without crossing their barriers."""

import numpy as np

from jdos_dask.kernels.canonical import Bonds, local_field
from jdos_dask.kernels.group_moves import Groups
from jdos_dask.kernels.jit import inlined, kernel
from jdos_dask.kernels.lanes import LANES, load, store

_MOST_ITERATIONS = 30
_SETTLED = 2e-3
_NUDGE = 0.05
_SAME_MEAN = 0.05
_NEGLIGIBLE = 40.0


@kernel
def align_vectors(bonds: Bonds, vectors: np.ndarray, count: int) -> None:
    """Turn each spin, here a vector over the lanes, towards its local field.

    This solves Goemans and Williamson's relaxation (J. ACM 42, 1115), which is convex. The signs
    in one lane are a state. Fields pull along (1, 1, ...).
    """
    field = np.empty((1, LANES), vectors.dtype)
    for _ in range(count):
        for site in range(len(vectors)):
            store(field, 0, local_field(bonds, vectors, site))
            square = 0.0
            for lane in range(LANES):
                square += np.float64(field[0, lane]) ** 2
            if square > 1e-60:
                store(vectors, site, load(field, 0) * np.sqrt(LANES / square))


@kernel
def solve_mean_field(
    outer: Groups,
    weights: np.ndarray,
    blocks: Groups,
    table_starts: np.ndarray,
    energies: np.ndarray,
    betas: np.ndarray,
    seeds: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Cluster mean-field solutions: ln of the entries' chances, the spins' means and their fields.

    All are [rung, phase, ...]. Phase 0 is cooled from its seed, and the others are heated from
    theirs. `outer` and `weights` are the bonds between blocks, and `energies` each entry's own.
    """
    rungs, (phases, n) = len(betas), seeds.shape
    ln_chances, means = np.empty((rungs, phases, len(energies))), np.empty((rungs, phases, n))
    fields = np.empty_like(means)
    for phase in range(phases):
        mean, twin = seeds[phase].copy(), -1
        for step in range(rungs):
            rung = rungs - 1 - step if phase else step
            table, field = ln_chances[rung, phase], fields[rung, phase]
            if twin >= 0:
                table[:], means[rung, phase] = ln_chances[rung, twin], means[rung, twin]
                field[:] = fields[rung, twin]
                continue
            if not phase:  # or it would stay without order where that is unstable
                for site in range(n):
                    mean[site] += _NUDGE * seeds[1, site]
            change = np.inf
            for left in range(_MOST_ITERATIONS, 0, -1):
                is_last, change = change < _SETTLED or left == 1, 0.0
                for block in range(len(table_starts) - 1):
                    sites = blocks.sites[blocks.starts[block] : blocks.starts[block + 1]]
                    first, end = table_starts[block], table_starts[block + 1]
                    for site in sites:
                        field[site] = _pull(outer, weights, site, mean)
                    if len(sites) == 1 and not is_last:
                        site, bias = sites[0], (energies[first] - energies[first + 1]) / 2
                        new = 2 / (1 + np.exp(-2 * betas[rung] * (field[site] + bias))) - 1
                        change, mean[site] = max(change, abs(new - mean[site])), new
                        continue
                    own = table[first:end]
                    _weigh(sites, energies[first:end], betas[rung], field, own)
                    change = max(change, _average(sites, own, mean))
                if is_last:
                    break
            means[rung, phase] = mean
            for other in range(phase):
                if np.abs(means[rung, other] - mean).max() < _SAME_MEAN:
                    twin = other
    return ln_chances, means, fields


@inlined
def _pull(outer: Groups, weights: np.ndarray, site: int, mean: np.ndarray) -> float:
    field = 0.0
    for entry in range(outer.starts[site], outer.starts[site + 1]):
        field += weights[entry] * mean[outer.sites[entry]]
    return field


@inlined
def _weigh(
    sites: np.ndarray, energies: np.ndarray, beta: float, field: np.ndarray, table: np.ndarray
) -> None:
    """ln of the chances of a block's states, in the mean field of all other blocks."""
    table[0] = 0
    for bit, site in enumerate(sites):
        for state in range(1 << bit):
            table[state + (1 << bit)] = table[state] + 2 * field[site]
    top, total = -np.inf, 0.0
    for state in range(len(table)):
        table[state] = beta * (table[state] - energies[state])
        top = max(top, table[state])
    for state in range(len(table)):
        table[state] -= top
        total += np.exp(table[state]) if table[state] > -_NEGLIGIBLE else 0.0
    total = np.log(total)
    for state in range(len(table)):
        table[state] -= total


@inlined
def _average(sites: np.ndarray, table: np.ndarray, mean: np.ndarray) -> float:
    """Update a block's means, and return the largest change."""
    change = 0.0
    for bit, site in enumerate(sites):
        new = -1.0
        for state in range(1 << bit, len(table)):
            if state >> bit & 1 and table[state] > -_NEGLIGIBLE:
                new += 2 * np.exp(table[state])
        change, mean[site] = max(change, abs(new - mean[site])), new
    return change
