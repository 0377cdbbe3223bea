"""One model's cycle of moves on a block of lanes, and what it measures."""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import hadamard

from jdos_dask.ising.targeted.model import Model
from jdos_dask.kernels import canonical, clock, long_chains
from jdos_dask.kernels.lanes import LANES
from jdos_dask.kernels.long_chains import GROUPS, Draws, Odds

ENERGY, PATTERN, SIZE, MOMENT, SQUARE = range(5)
"""The probes: H, the bonds' pattern, |M|, M and M². The last three follow again, from clusters."""
FROM_CLUSTERS = 3

_MOST_LEVELS = 4  # past which a logarithm is quicker than comparing with each
_GROUPING_CYCLES = 3
_SIGNS = hadamard(GROUPS, float)


class Moves:
    """The model in the narrowest numbers that hold it exactly."""

    def __init__(self, model: Model, sweeps: int, start: np.ndarray) -> None:
        self.model, self.sweeps = model, sweeps
        moment = float(start.sum())
        self.origin = np.array([model.energy(start), 0, *[abs(moment), moment, 0] * 2])
        """Probes are tallied from these values, so that a frozen rung's variance is exact."""
        strengths = np.unique(model.strengths[model.strengths > 0])
        self._unit = unit = strengths[0] if len(strengths) else 1.0
        reach = np.rint(model.reach / unit)
        is_whole = np.allclose(strengths / unit, np.rint(strengths / unit), rtol=1e-13, atol=0)
        *indices, weights, fields, pattern = model.rows
        kind: np.dtype = np.dtype(model.real)
        costs, self._wide = np.empty(0), kind
        if is_whole and reach.max() < 2**15 - 1:
            kind, self._wide = np.dtype("i1" if reach.max() < 2**7 - 1 else "i2"), np.dtype("i4")
            weights, fields = np.rint(weights / unit), np.rint(fields / unit)
            costs = np.arange(reach.max() + 1)
            costs = costs[np.isin(costs % 2, reach % 2) | (costs == 0)]
            strengths = np.rint(strengths / unit)
        else:
            self._unit = 1.0
        self._bonds = canonical.Bonds(
            *indices, *(x.astype(kind) for x in (weights, fields, pattern))
        )
        self._costs, self._strengths = (
            x[: len(x) * (len(x) <= _MOST_LEVELS)].astype(kind) for x in (costs, strengths)
        )

    def cycles(
        self, spins: np.ndarray, betas: np.ndarray, numbers: range, rng: np.random.Generator
    ) -> Iterator[np.ndarray]:
        """Advance `spins` [copy, site], and give each cycle's tallies [lane, probe, power]."""
        flipping = Odds.of(betas * self._unit, self._costs, for_flips=True)
        bonding = Odds.of(betas * self._unit, self._strengths, for_flips=False)
        room = np.empty((self.model.n + 2) * LANES, np.int32)
        # So that no row straddles a cache line.
        parents = room[-room.ctypes.data % 64 // 4 :][: len(room) - LANES].reshape(-1, LANES)
        for number in numbers:
            groups = number < 2 * _GROUPING_CYCLES or number % _GROUPING_CYCLES == 0
            copies = [self._cycle(own, flipping, bonding, parents, groups, rng) for own in spins]
            yield np.sum(copies, axis=0)

    def energies(self, spins: np.ndarray) -> np.ndarray:
        return self._measure(spins)[canonical.ENERGY] * self._unit

    def _measure(self, spins: np.ndarray) -> np.ndarray:
        measures = np.empty((3, LANES))
        long_chains.measure(self._bonds, spins, measures, self._wide)
        return measures

    def _cycle(
        self,
        spins: np.ndarray,
        flipping: Odds,
        bonding: Odds,
        parents: np.ndarray,
        groups: bool,
        rng: np.random.Generator,
    ) -> np.ndarray:
        draws, series = Draws.of(rng), np.empty((self.sweeps, 2, LANES))
        with clock.in_kernel():
            long_chains.grow_clusters(self._bonds, spins, bonding, draws, parents)
            long_chains.flip_clusters(spins, draws, parents)
            parts = long_chains.group_moments(spins, parents) if groups else None
            energy, moment, pattern = self._measure(spins)
            long_chains.sweep(self._bonds, spins, flipping, Draws.of(rng), series, self._wide)
        clock.totals.flips += self.sweeps * LANES * len(spins)
        energies = np.vstack([energy, series[:, canonical.ENERGY]]).cumsum(axis=0) * self._unit
        # Turning any groups of clusters over gives a state as likely, and the rows of a Hadamard
        # matrix choose them evenly. Its first column, the ghost's, has no minus sign.
        turned = np.empty((0, LANES)) if parts is None else _SIGNS @ parts
        samples = [energies, pattern[None]]
        for moments in np.vstack([moment, series[:, canonical.MOMENT]]), turned:
            samples += [np.abs(moments), moments, moments**2]
        tallies = np.empty((LANES, len(samples), 3))
        for probe, (values, origin) in enumerate(zip(samples, self.origin, strict=True)):
            values = values - origin
            tallies[:, probe].T[:] = np.full(LANES, len(values)), values.sum(0), (values**2).sum(0)
        return tallies
