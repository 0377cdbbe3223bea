"""Chains that are near equilibrium are cloned into the bits of a word, where the model allows it.

Clones take only single flips and swaps. One at a time changes places with the chain that they came
from, and so has all the other moves too.
"""

import math
from functools import cached_property

import numpy as np
from scipy.sparse.csgraph import dijkstra

from jdos_dask.ising.targeted.model import Model
from jdos_dask.kernels.canonical import RATE_PER_BETA, Bonds
from jdos_dask.kernels.lanes import LANES
from jdos_dask.kernels.multispin import CLONES, FRACTION_BITS, MOST_NEIGHBOURS, Links, Odds

_FEWEST_NODES = 64
_MOST_WORDS = 2**20
# Beyond these, and on trees, the clusters of an unfrustrated model beat any speed of single flips.
_WIDEST = 80
_LEAST_MEAN_DEGREE = 2.9
# Nanoseconds for one block of lanes: for each site, edge and call.
_SWEEP, _SWAP, _TALLY = (12.0, 7.0, 50.0), (3.0, 4.0, 1200.0), (4.0, 4.0, 11000.0)
_TALLY_SHARE = 0.15
_LOOKING_SPEEDUP = 3


def can_clone(model: Model, rungs: int) -> bool:
    fits = _FEWEST_NODES <= model.n <= _MOST_WORDS / rungs
    if not (fits and model.is_sparse) or np.ptp(np.abs(model.matrix.data)):
        return False
    return model.frustrated or bool(
        model.matrix.nnz > _LEAST_MEAN_DEGREE * model.n
        and dijkstra(abs(model.matrix), indices=0, unweighted=True).max() <= _WIDEST
    )


def cloned(spins: np.ndarray, chain_at: np.ndarray) -> np.ndarray:
    """The `bits` of `kernels.multispin`, from chains [copy, block, site, lane]."""
    copies, blocks, n, _ = spins.shape
    bits = np.zeros((copies, n + 2, blocks * LANES), np.int32)
    for into, own, at in zip(bits, spins, chain_at, strict=True):
        into[:n][own[at // LANES, :, at % LANES].T > 0] = -1
    return bits.reshape(copies, -1, LANES)


class Cloning:
    """The tables and the pace of the clones of so many blocks of rungs."""

    def __init__(self, model: Model, blocks: int) -> None:
        self._model, self._blocks = model, blocks

    @cached_property
    def links(self) -> Links:
        model, blocks, bonds = self._model, self._blocks, Bonds(*self._model.rows)
        degrees, ghost = np.diff(model.matrix.indptr), model.n + 1
        sites, others = np.arange(model.n).repeat(degrees), model.matrix.indices
        earlier = others < sites

        def terms(a: np.ndarray, b: np.ndarray, signs: np.ndarray) -> np.ndarray:
            listed = np.column_stack([a * blocks, b * blocks, -1 * (signs < 0)])
            return np.pad(listed, ((0, -len(a) % 4), (0, 0))).astype(np.int32)

        sums = (
            terms(sites[earlier], others[earlier], bonds.weights[earlier]),
            terms(np.arange(model.n), np.full(model.n, ghost), np.ones(model.n)),
            terms(sites[earlier], others[earlier], bonds.pattern[earlier]),
        )
        neighbours = np.outer(np.arange(model.n).repeat(MOST_NEIGHBOURS), [blocks, 0])
        places = MOST_NEIGHBOURS * sites + np.arange(len(sites)) - model.matrix.indptr[sites]
        neighbours[places] = terms(sites, others, bonds.weights)[: len(sites), 1:]
        strength = float(abs(model.matrix.data[0]))
        return Links(degrees.astype(np.int64), neighbours.astype(np.int32), sums, strength)

    def odds(self, betas: np.ndarray, rng: np.random.Generator) -> Odds:
        """A random order of the bits keeps any two clones from flipping together."""
        strength, shape = self.links.strength, (-1, self._blocks, LANES)
        allowed = CLONES * np.exp(-2 * strength * np.outer(np.arange(MOST_NEIGHBOURS + 1), betas))
        order = rng.permuted(np.tile(np.arange(CLONES), (len(betas), 1)), axis=1)
        first = np.pad(np.cumsum(1 << order, axis=1), ((0, 0), (1, 0)))
        whole, rungs = np.minimum(allowed.astype(int), CLONES - 1), np.arange(len(betas))
        chance = np.rint((allowed - whole) * 2**FRACTION_BITS).astype(int)
        rows = first[rungs, whole], first[rungs, whole + 1], chance
        flips = np.stack([x.reshape(shape) for x in rows], axis=2).astype(np.int32)
        gaps, swaps = RATE_PER_BETA * strength * np.diff(betas), np.zeros((2, len(betas)))
        swaps[0, ::2], swaps[1, :-2:2] = gaps[::2], gaps[1::2]
        return Odds(flips.reshape(-1, LANES), swaps.reshape(shape).astype(np.float32))

    def pace(self, looking: float) -> tuple[tuple[int, int, int], float]:
        """For one copy, and the seconds of a snapshot. A chain's snapshot takes `looking`."""
        model = self._model
        sweep, swap, tally = (
            1e-9 * self._blocks * (site * model.n + edge * len(model.ends) + call)
            for site, edge, call in (_SWEEP, _SWAP, _TALLY)
        )
        sweeps = 2 if model.frustrated else 6
        step, looking = sweeps * sweep + swap, CLONES * looking / _LOOKING_SPEEDUP
        steps = math.ceil(tally / _TALLY_SHARE / step)
        tallies = max(math.ceil(looking / _TALLY_SHARE / (steps * step + tally)), 1)
        return (sweeps, steps, tallies), tallies * (steps * step + tally) + looking
