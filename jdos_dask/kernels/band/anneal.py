"""Anneals `LANES` chains, each held near a row of its own by a spring."""

from typing import Any

import numpy as np

from jdos_dask.kernels.band.draws import MOST_DRAWS, RUNGS_PER_NAT, Draws, take_drops
from jdos_dask.kernels.band.flips import find_deltas
from jdos_dask.kernels.band.tables import Couplings
from jdos_dask.kernels.jit import borrowing, inlined
from jdos_dask.kernels.lanes import LANES, cast, load, store, where, window, zeros


@borrowing
def anneal(
    couplings: Couplings,
    spins: np.ndarray,
    deltas: np.ndarray,
    draws: Draws,
    betas: np.ndarray,
    fields: np.ndarray,
    sweeps: int,
    stiffness: float,
    creep: float,
    rises: np.ndarray,
) -> None:
    """Make `sweeps` at each β, and add to `rises[step, lane]` how far k lay above its start.

    A row far from the middle needs a field to hold it, `fields[0, lane]` in units of k. The spring
    can find that: after each sweep it takes on the share `creep` of its stretch as a lasting force.
    """
    colour_starts, spring = couplings.colour_starts, np.float32(stiffness * RUNGS_PER_NAT)
    k, force, lasting = zeros(np.int32), zeros(np.float32), zeros(np.float32)
    fall = np.float32(0)
    for step in range(len(betas)):
        before, fall = fall, np.float32(betas[step] * RUNGS_PER_NAT)
        force = force - load(fields, 0) * (fall - before)
        for _ in range(sweeps):
            for colour in range(len(colour_starts) - 1):
                first, end = colour_starts[colour], colour_starts[colour + 1]
                find_deltas(couplings, first, end, spins, deltas)
                k, force = _flip_sites(first, end, spins, deltas, draws, fall, spring, k, force)
            taken = (force - lasting) * creep
            force, lasting = force + taken, lasting + taken
            store(rises, step, load(rises, step) + cast(k, np.float64))


@inlined
def _flip_sites(
    first: int,
    end: int,
    spins: np.ndarray,
    deltas: np.ndarray,
    draws: Draws,
    fall: float,
    spring: float,
    k: Any,
    force: Any,
) -> Any:
    for start in range(first, end, MOST_DRAWS):
        stop = min(start + MOST_DRAWS, end)
        draw = take_drops(draws, stop - start)
        for site in range(start, stop):
            spin = load(spins, site)
            sign = cast(spin, np.int32) | 1
            change, dv = cast(load(deltas, site), np.int32) * sign, cast(sign, np.float32)
            spare = cast(window(draws.drops, draw), np.float32) - spring / 2
            flip = spare - cast(change, np.float32) * fall > dv * force
            k, force = where(flip, k + change, k), where(flip, force + dv * spring, force)
            store(spins, site, where(flip, spin ^ -1, spin))
            draw += LANES
    return k, force
