"""Low states of a frustrated model, found without its chains."""

from collections.abc import Iterable, Iterator

import numpy as np

from jdos_dask.ising.targeted.flat_histogram import BINS, kernel_sites
from jdos_dask.ising.targeted.model import Model
from jdos_dask.ising.targeted.table import extras
from jdos_dask.kernels.canonical import (
    ENERGY,
    EXTRAS,
    RATE_PER_BETA,
    Bonds,
    flip_clusters,
    measure,
    sweep,
)
from jdos_dask.kernels.group_moves import Groups, flip_groups
from jdos_dask.kernels.houdayer import take_gains
from jdos_dask.kernels.lane_random import lane_seeds
from jdos_dask.kernels.lanes import LANES, aligned
from jdos_dask.kernels.many_states import measure_states, sweep_states
from jdos_dask.kernels.relaxations import align_vectors

_ALIGNING_SWEEPS = 3, 12, 48, 150
_ANNEALING_STAGES = 100
_QUENCH_SWEEPS = 10
_KEPT_SPINS = 2e5


class Annealer:
    """`LANES` states [site, lane] that are cooled together."""

    def __init__(self, model: Model, rng: np.random.Generator) -> None:
        self.model, self.bonds, self.seeds = model, Bonds(*model.rows), lane_seeds(rng)
        self._measures = np.zeros((EXTRAS + len(extras(model.site)), LANES))
        self._sites = kernel_sites(model, np.zeros((1, BINS)))

    def cool(self, spins: np.ndarray, betas: Iterable[float], sweeps: int) -> np.ndarray:
        spins = aligned(np.asarray(spins, np.int8))
        for beta in betas:
            if self._sites is None:
                sweep(self.bonds, spins, _rates(beta), sweeps, self.seeds, self._measures)
            else:
                self.energies(spins)
                given = self.bonds, self._sites, spins, _rates(beta), np.zeros((1, LANES), np.int32)
                sweep_states(*given, sweeps, self.seeds, self._measures)
        return spins

    def quench(self, spins: np.ndarray) -> np.ndarray:
        return self.cool(spins, [1e3 * self.model.coldest], _QUENCH_SWEEPS)

    def settle_groups(self, spins: np.ndarray, groups: Groups) -> np.ndarray:
        spins, rates = self.quench(spins), _rates(1e3 * self.model.coldest)
        turns, odds = np.full_like(spins, -1), np.zeros_like(rates)
        for _ in range(3):
            flip_groups(self.bonds, spins, rates, groups, turns, odds, self.seeds, self._measures)
            spins = self.quench(spins)
        return spins

    def crossed(self, best: np.ndarray, spins: np.ndarray) -> np.ndarray:
        """`best`, with every part of these states, or of their mirror images, that lowers it."""
        best = best.copy()
        if self.model.site.is_ising and self.model.frustrated:
            take_gains(self.bonds, best, np.ascontiguousarray(np.vstack([spins.T, -spins.T])))
        return best

    def energies(self, spins: np.ndarray) -> np.ndarray:
        if self._sites is None:
            measure(self.bonds, spins, self._measures)
        else:
            measure_states(self.bonds, self._sites, spins, self._measures)
        return self._measures[ENERGY].copy()


def low_states(
    model: Model, groups: Groups, starts: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """[state, site]: distinct local minima from all over the landscape, the lowest first."""
    annealer, kept = Annealer(model, rng), int(np.clip(_KEPT_SPINS / model.n, 2, LANES))
    found: dict[bytes, float] = {}

    def keep(spins: np.ndarray, count: int) -> None:
        energies = annealer.energies(spins)
        found.update({spins[:, i].tobytes(): energies[i] for i in energies.argsort()[:count]})

    def lowest(count: int | None = None) -> np.ndarray:
        states = sorted(found, key=found.__getitem__)[:count]
        return np.array([np.frombuffer(state, np.int8) for state in states])

    for first in range(0, len(starts), LANES):
        keep(annealer.quench(_filled(starts[first : first + LANES])), LANES)
    for guess in _guesses(annealer, rng):
        spins = annealer.quench(guess)
        keep(spins, kept)
        if not model.site.is_potts:
            keep(annealer.quench(-spins), kept)
    if model.site.is_potts:
        return lowest()
    keep(annealer.quench(_shaken(annealer, _filled(lowest(1)))), kept)
    keep(annealer.settle_groups(_filled(lowest(LANES)), groups), kept)
    keep(_filled(annealer.crossed(lowest(1)[0], lowest().T)[None]).copy(), 1)
    return lowest()


def _guesses(annealer: Annealer, rng: np.random.Generator) -> Iterator[np.ndarray]:
    """Annealing, and then vector spins with and without the fields, which may hide a phase."""
    model, bonds = annealer.model, annealer.bonds
    betas = np.geomspace(model.hottest, model.coldest, _ANNEALING_STAGES)
    yield annealer.cool(rng.choice(model.codes, (model.n, LANES)), betas, 2)
    if not model.site.is_ising:
        ordered = model.ordered_state
        signs = 1 if model.site.is_potts or ordered is None else np.sign(ordered)
        yield _filled(np.outer(model.codes, signs * np.ones(model.n)))
    if model.site.is_potts:
        return
    for own in [bonds, _without_fields(bonds)][: 1 + bonds.fields.any()]:
        vectors = rng.normal(size=(model.n, LANES)).astype(model.real)
        for sweeps in _ALIGNING_SWEEPS:
            align_vectors(own, vectors, sweeps)
            yield np.where(vectors > 0, 1, -1) * model.codes[-1]


def _shaken(annealer: Annealer, spins: np.ndarray) -> np.ndarray:
    """Flip Swendsen-Wang clusters of every size, which turns communities over one by one."""
    model, bonds, spins = annealer.model, _without_fields(annealer.bonds), aligned(spins)
    rates = _rates(np.geomspace(model.hottest, max(30 * model.hottest, model.coldest), LANES))
    parents = np.empty((model.n + 1, LANES), np.int32)
    clashes = np.empty((len(bonds.neighbours) // 2 + 1, 3), np.uint32)
    flip_clusters(bonds, spins, rates, annealer.seeds, parents, clashes, parents.astype(np.int8))
    return spins


def _without_fields(bonds: Bonds) -> Bonds:
    return bonds._replace(fields=np.zeros_like(bonds.fields))


def _filled(states: np.ndarray) -> np.ndarray:
    """[site, lane], by repeating the states."""
    return states[np.arange(LANES) % len(states)].T


def _rates(betas: float | np.ndarray) -> np.ndarray:
    return np.full((1, LANES), RATE_PER_BETA * betas, np.float32)
