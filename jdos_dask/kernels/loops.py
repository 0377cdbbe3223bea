"""Loop moves, for states in which every single flip costs energy, as under the ice rule.

One flip makes a pair of defects. Flips that cost nothing, each beside the last, carry one of them
at random until a flip gives the energy back. So the move keeps the bonds' energy, and the
Metropolis-Hastings rule has only to weigh the fields, and the choices on the way there and back.
"""

import numpy as np

from jdos_dask.kernels.canonical import Bonds
from jdos_dask.kernels.jit import inlined, kernel
from jdos_dask.kernels.random import below, uniform

_STEPS_PER_SITE = 2


@kernel
def turn_loops(
    bonds: Bonds, spins: np.ndarray, rates: np.ndarray, attempts: int, state: np.uint64
) -> np.uint64:
    """Offer so many loops to each chain of `spins` [site, lane], at `rates` as in `canonical`."""
    n, starts, others = len(spins), bonds.starts, bonds.neighbours
    # In whole numbers, a flip and its reverse cost exactly the opposite.
    scale = 2.0**45 / np.abs(bonds.weights).max()
    weights, fields = np.empty(len(others), np.int64), np.empty(n, np.int64)
    for entry in range(len(others)):
        weights[entry] = round(scale * bonds.weights[entry])
    own, path = np.empty(n, np.int8), np.empty(_STEPS_PER_SITE * n, np.int64)
    choices = np.empty(n, np.int64)
    for chain in range(spins.shape[1]):
        for site in range(n):
            own[site], fields[site] = spins[site, chain], 0
            for entry in range(starts[site], starts[site + 1]):
                fields[site] += weights[entry] * spins[others[entry], chain]
        for _ in range(attempts):
            state, site = below(state, n)
            debt, length, odds, cost, is_closed = own[site] * fields[site], 0, 1.0, 0.0, False
            while debt > 0 and length < len(path):
                is_closed = own[site] * fields[site] < 0
                cost += own[site] * bonds.fields[site]
                _flip(starts, others, weights, own, fields, site)
                path[length] = site
                length += 1
                count = _free(starts, others, own, fields, site, debt, choices)
                if is_closed or not count:
                    break
                state, pick = below(state, count)
                site = choices[pick]
                odds *= count / _free(starts, others, own, fields, site, debt, choices)
            state, chance = uniform(state)
            odds *= 2.0 ** (-rates[0, chain] * cost)
            for step in range(0 if is_closed and chance < odds else length):
                _flip(starts, others, weights, own, fields, path[step])
        for site in range(n):
            spins[site, chain] = own[site]
    return state


@inlined
def _flip(
    starts: np.ndarray,
    others: np.ndarray,
    weights: np.ndarray,
    spins: np.ndarray,
    fields: np.ndarray,
    site: int,
) -> None:
    spins[site] = -spins[site]
    for entry in range(starts[site], starts[site + 1]):
        fields[others[entry]] += 2 * spins[site] * weights[entry]


@inlined
def _free(
    starts: np.ndarray,
    others: np.ndarray,
    spins: np.ndarray,
    fields: np.ndarray,
    site: int,
    debt: int,
    found: np.ndarray,
) -> int:
    """List the neighbours whose flip costs nothing or pays the debt, and count them."""
    count = 0
    for entry in range(starts[site], starts[site + 1]):
        cost = spins[others[entry]] * fields[others[entry]]
        found[count] = others[entry]
        count += (cost == 0) | (cost == -debt)
    return count
