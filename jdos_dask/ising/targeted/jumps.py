"""Which phases each community jumps between, how slowly and how often."""

import numpy as np
from scipy import sparse

from jdos_dask.ising.targeted.cost import Cycle
from jdos_dask.ising.targeted.groups import Structure, as_groups, membership
from jdos_dask.ising.targeted.mean_field import Solution
from jdos_dask.ising.targeted.model import Model
from jdos_dask.kernels.canonical import RATE_PER_BETA, Bonds
from jdos_dask.kernels.jumps import Jumps, draw_phases, fade
from jdos_dask.kernels.lane_random import lane_seeds
from jdos_dask.kernels.lanes import LANES
from jdos_dask.kernels.random import seed_from

_DISTINCT = 2.0
# Energies are in units of the temperature.
_LEAST_LATENT_HEAT, _LATENT_HEAT_PER_SPIN = 15.0, 0.05
_RIVAL_LN_WEIGHT, _MISPLACED_TRANSITION = 8.0, 0.06
_FAINT_LN_WEIGHT = 10.0
_TRIAL_SWEEPS, _SWEEPS_PER_NAT, _MOST_SWEEPS = 48, 5, 1000
_HIGH_BARRIER = 40.0  # the latent heat at which jumps get as much time as all other moves
_TIME_SHARES = 0.12, 2.0


def plan_jumps(
    model: Model, structure: Structure, solution: Solution, betas: np.ndarray, cycle: Cycle
) -> tuple[Jumps, Cycle]:
    """The jumps, and the cycle with their cost.

    Quick ones free a chain from any wrong phase. A community with a first-order transition is
    listed again, with careful and frequent jumps between the phases that meet there.
    """
    communities, blocks = _communities(structure, solution)
    listed: list[tuple[int, np.ndarray, int, float]] = []
    for community in range(communities.shape[0]):
        sites, own = (as_groups(x[[community]]).sites for x in (communities, blocks))
        distinct = _distinct(solution.means[..., sites])
        if (distinct.sum(axis=1) > 1).any():
            listed.append((community, distinct, 0, 0))
        ln_z, heat = (x[..., own].sum(axis=-1) for x in (solution.ln_z, solution.heat))
        rivals, latent = _rivals(distinct, ln_z, heat, len(sites))
        if rivals.any():
            needed = _fading_sweeps(model, solution, betas, rivals, sites, own)
            listed.append((community, rivals, needed, latent))
    rows, sweeps, latents = (np.array([x[i] for x in listed], int) for i in (0, 2, 3))
    offered = np.array([x[1] for x in listed], bool).reshape(len(rows), *solution.means.shape[:2])
    sizes = np.diff(communities.indptr)[rows]
    seconds = cycle.steps * cycle.jump_seconds(sizes, offered.sum(axis=-1), sweeps, model.n)
    careful, allowed = np.sign(latents), np.clip((latents / _HIGH_BARRIER) ** 2, *_TIME_SHARES)
    per_step = np.minimum(allowed * cycle.seconds / np.bincount(careful, seconds, 2)[careful], 1)
    jumps = Jumps(as_groups(communities[rows]), as_groups(blocks[rows]), offered, sweeps, per_step)
    return jumps, cycle._replace(seconds=cycle.seconds + float(per_step @ seconds))


def coldest_needed(structure: Structure, solution: Solution, beta: float) -> tuple[float, float]:
    """The β that a ladder ending at `beta` must reach, and the energy that is given off on the way.

    A phase with a millionth of the weight can hold much of the heat capacity, if its latent heat
    is large. It is sampled only if the ladder goes on to its transition.
    """
    communities, blocks = _communities(structure, solution)
    if not blocks.nnz:
        return beta, 0.0
    ln_z, heat = (blocks @ x[-1].T for x in (solution.ln_z, solution.heat))
    needs = [(0.0, 0.0)]
    for size, own, heats in zip(np.diff(communities.indptr), ln_z, heat, strict=True):
        latent, lag = heats[:, None] - heats, own[:, None] - own  # [warmer phase, colder phase]
        margin = _margin(latent)
        is_near = (lag < np.minimum(margin + _FAINT_LN_WEIGHT, latent)) & (lag > -margin)
        is_near &= np.maximum.outer(own, own) > own.max() - 1
        is_near &= _is_first_order(latent, size)
        needs += zip((lag + margin)[is_near] / latent[is_near], latent[is_near], strict=True)
    further, given_off = max(needs)
    return beta * (1 + further), given_off / beta


def _communities(structure: Structure, solution: Solution) -> tuple[sparse.csr_array, ...]:
    """Each one's sites, and its blocks. There are none without mean-field solutions."""
    sites = structure.communities[: None if solution.means.size else 0]
    return sites, sparse.csr_array(sites @ membership(structure.block_of).T).sign()


def _margin(latent: np.ndarray) -> np.ndarray:
    """How far a phase's mean-field ln Z may lag, if it is still to count as a rival."""
    return _RIVAL_LN_WEIGHT + _MISPLACED_TRANSITION * latent


def _is_first_order(latent: np.ndarray, size: int) -> np.ndarray:
    return latent > max(_LEAST_LATENT_HEAT, _LATENT_HEAT_PER_SPIN * size)


def _distinct(means: np.ndarray) -> np.ndarray:
    """[rung, phase]: which differ from all earlier ones, by their means [rung, phase, site]."""
    distinct = np.ones(means.shape[:2], bool)
    for phase in range(1, means.shape[1]):
        distances = ((means[:, :phase] - means[:, phase, None]) ** 2).sum(axis=-1)
        distinct[:, phase] = ((distances > _DISTINCT) | ~distinct[:, :phase]).all(axis=1)
    return distinct


def _rivals(
    distinct: np.ndarray, ln_z: np.ndarray, heat: np.ndarray, size: int
) -> tuple[np.ndarray, float]:
    """The phases of like weight, at the rungs where a latent heat lies between them; and that."""
    best = np.where(distinct, ln_z, -np.inf).argmax(axis=1, keepdims=True)
    latent = np.abs(heat - np.take_along_axis(heat, best, 1))
    lag = np.take_along_axis(ln_z, best, 1) - ln_z
    rivals = distinct & (lag < _margin(latent))
    is_large = _is_first_order(latent, size)
    return rivals & (rivals & is_large).any(axis=1, keepdims=True), latent[rivals].max()


def _fading_sweeps(
    model: Model,
    solution: Solution,
    betas: np.ndarray,
    rivals: np.ndarray,
    sites: np.ndarray,
    blocks: np.ndarray,
) -> int:
    """In proportion to the free energy that mean-field theory misses, as a trial measures it."""
    rng, offers = np.random.default_rng(0), np.argwhere(rivals)
    rungs, picks = offers[np.arange(LANES) * len(offers) // LANES].T.copy()
    spins = np.where(solution.means[rungs, picks].T > 0, 1, -1).astype(np.int8, order="C")
    draw_phases(solution.phases, blocks, rungs, picks, spins, seed_from(rng))
    rates = (RATE_PER_BETA * betas[None, rungs]).astype(np.float32)
    given = Bonds(*model.rows), solution.phases, sites, rungs, picks, spins, rates
    missed = -np.mean(betas[rungs] * fade(*given, _TRIAL_SWEEPS, lane_seeds(rng))[0])
    return int(min(_SWEEPS_PER_NAT * missed, _MOST_SWEEPS)) if missed > 0.5 else 0
