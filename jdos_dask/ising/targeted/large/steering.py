"""Where the rungs go, and how the blocks share a round."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jdos_dask.ising.targeted.large.curves import Curves
from jdos_dask.ising.targeted.large.settling import LEAST_CYCLES
from jdos_dask.ising.targeted.large.walker import Guide
from jdos_dask.ising.targeted.model import Model

LANES = 32  # as in kernels.lanes, which is slow to import
_LEAST_BLOCKS, _SPARE_RUNGS, _MOST_NEW_BLOCKS = 3, 24, 12
_MARGIN = 1.08  # beyond the grid's ends, so that fits there have both sides
_ANCHOR_DENSITY = 0.3
_MATURE_CYCLES = 10
_WORTH_A_BLOCK = 0.4
_DOMINANT = 0.1
_LEAST_SPREAD = 8.0
"""In deviations of the energy. Rungs closer than this give no better slope than a variance does."""
_LEAST_SHARE = 0.02


def first_blocks(points: int) -> int:
    return max(math.ceil((points + _SPARE_RUNGS) / LANES), _LEAST_BLOCKS)


def first_rungs(model: Model, grid: np.ndarray) -> np.ndarray:
    """[block, lane], with β = 0 and the grid's points. Steps are even while spins are almost free,
    and grow with β after that. Hubs order a network long before its mean site is bound."""
    at_bonds = np.average(model.reach, weights=model.reach + 1e-300)
    free = 1 / max(model.reach.mean(), min(at_bonds, 1 / grid[0]), 1 / grid[-1])
    pins = np.r_[0, grid[0] / _MARGIN, grid, grid[-1] * _MARGIN]
    places = np.arcsinh(pins / free)
    lengths = np.diff(places) * np.r_[_ANCHOR_DENSITY, np.ones(len(pins) - 2)]
    count = first_blocks(len(grid)) * LANES
    wanted = np.maximum(lengths / lengths.sum() * count - 1, 1e-9).cumsum()
    ranks = np.arange(len(pins)) + np.r_[0, np.rint(wanted / wanted[-1] * (count - len(pins)))]
    betas = free * np.sinh(np.interp(np.arange(count), ranks, places))
    betas[ranks.astype(int)] = pins
    return betas.reshape(-1, LANES)


def whole_cycles(shares: np.ndarray, total: int) -> np.ndarray:
    return np.diff(np.rint(shares.cumsum() / shares.sum() * total), prepend=0).astype(int)


@dataclass(frozen=True)
class Needs:
    """What one field's blocks contribute to the error, and what they still lack."""

    guide: Guide
    """The last one, with its cycles done."""
    curves: Curves
    grid: np.ndarray
    errors: np.ndarray
    """[3, point]: the squares for the heat capacity, the susceptibility and all observed."""
    settled: np.ndarray
    """[block, lane]"""
    unready: np.ndarray
    short: np.ndarray
    """The first blocks whose observations may be from the burn-in, and those with too few."""
    gaps: np.ndarray
    """The steps between rungs that leave ln Z in doubt."""

    @cached_property
    def settling(self) -> np.ndarray:
        """The blocks that must go on, whatever their errors."""
        betas, first = self.guide.betas, len(self.unready)
        must = self.guide.done < LEAST_CYCLES
        must[:first] |= self.unready | self.short
        there = betas == self.grid[:, None, None]
        unsettled = ~(there & self.settled).any(axis=(1, 2))
        # The block with the most chains at such a point, and of equals the newest.
        must[::-1][there.sum(axis=2)[unsettled, ::-1].argmax(axis=1)] = True
        must[first:] |= self.settled[first:].mean(axis=1) < 0.5
        ends = np.r_[self.curves.betas[:-1][self.gaps], self.curves.betas[1:][self.gaps]]
        return must | (np.isin(betas, ends) & ~self.settled).any(axis=1)

    @property
    def worth(self) -> np.ndarray:
        """Each block's best total of cycles, but for a factor (Neyman's allocation)."""
        say = self._near * self.guide.done[:, None]
        say = say.sum(axis=-1) / say.sum(axis=(-2, -1))[..., None]
        return np.sqrt(np.einsum("cp,cpb->b", self.errors, say) * self.guide.done)

    def new_block(self, is_urgent: bool) -> np.ndarray | None:
        """Rungs round the few points that hold most of the error, or where ln Z is in doubt.

        A block's burn-in is dear, so unless the error is far too large they come ever more seldom.
        """
        done, first = self.guide.done, len(self.unready)
        if len(done) >= first + _MOST_NEW_BLOCKS or done[:first].max() < _MATURE_CYCLES:
            return None
        if self.settling[first:].any() or not (is_urgent or self.gaps.any() or self._is_old):
            return None
        errors = self.errors[:2].ravel()
        lanes = np.zeros(len(errors), int)
        if errors.max() > 0:
            lanes = whole_cycles(np.sqrt(errors * (errors > _DOMINANT * errors.max())), LANES)
        present = self._near[:2].sum(axis=-1).max(axis=-1).ravel()
        left = errors @ np.minimum(present / np.maximum(lanes, 1), 1) + self.errors[2].sum()
        if left < _WORTH_A_BLOCK * self.errors.sum():
            return np.sort(np.concatenate(list(map(self._round, range(len(lanes)), lanes))))
        if self.gaps.any() and not self.settling.any():
            bias = np.r_[0, (self.curves.ln_z_bias * self.gaps).cumsum()]
            return np.interp((np.arange(LANES) + 0.5) / LANES * bias[-1], bias, self.curves.betas)
        return None

    @property
    def _is_old(self) -> bool:
        return bool(self.guide.done.max() > 30 * _MATURE_CYCLES * len(self.guide.done))

    def _round(self, number: int, count: int) -> np.ndarray:
        """A variance wants its chains at the point itself, and a slope wants them spread."""
        curves, (is_susceptibility, point) = self.curves, divmod(number, len(self.grid))
        beta, rung = self.grid[point], self._rungs[point]
        width = curves.reach[0, rung] or min(
            np.ptp(curves.betas[rung - 1 : rung + 2]) / 2, beta / 20
        )
        deviations = width * np.sqrt(max(curves.at_rungs("energy_variance")[0, rung], 0))
        if is_susceptibility or deviations < _LEAST_SPREAD:
            return np.full(count, beta)
        return beta + min(width, beta / 2) * (np.arange(count) - count // 2) / (count // 2 + 1)

    @cached_property
    def _rungs(self) -> np.ndarray:
        return np.searchsorted(self.curves.betas, self.grid)

    @cached_property
    def _near(self) -> np.ndarray:
        """[3, point, block, lane]: how much a sample there counts towards each of the errors."""
        reach = np.vstack([self.curves.reach[:, self._rungs], np.zeros(len(self.grid))])
        distance = np.abs(self.guide.betas - self.grid[:, None, None])
        near = np.maximum(1 - distance / (reach + 1e-12 * self.grid)[..., None, None], 0)
        near[2, :, len(self.unready) :] = 0
        return near


def share_round(fields: list[Needs], total: int, is_urgent: bool) -> list[Guide]:
    """The neediest field's blocks take `total` cycles, and the other fields' fewer."""
    worth, done = [x.worth for x in fields], [x.guide.done for x in fields]
    # Towards the best totals at the end of this round.
    scale = (sum(map(np.sum, done)) + total * len(fields)) / max(sum(map(np.sum, worth)), 1e-300)
    lacking = [np.maximum(scale * x - own, 0) for x, own in zip(worth, done, strict=True)]
    most = max(max(map(np.sum, lacking)), 1e-300)
    weight = 1.0 if is_urgent or not any(x.settling.any() for x in fields) else 0.2
    plans = []
    for needs, lack in zip(fields, lacking, strict=True):
        betas, settling, shares = needs.guide.betas, needs.settling, weight * lack / most
        if (block := needs.new_block(is_urgent)) is not None:
            # The points that it takes over need not settle in their old blocks any more.
            betas, settling = np.vstack([betas, block]), np.r_[settling, 3]
            shares = np.r_[0 * shares, 0]
        plans.append((betas, shares + settling / max(settling.sum(), 1) + _LEAST_SHARE))
    largest, guides = max(shares.sum() for _, shares in plans), []
    for needs, (betas, shares) in zip(fields, plans, strict=True):
        cycles = whole_cycles(shares, math.ceil(total * shares.sum() / largest - 1e-9))
        old = needs.guide
        observed_from = np.where(needs.unready, old.done[: len(needs.unready)], old.observed_from)
        before = np.r_[old.done, np.zeros(len(betas) - len(old.done), int)]
        guides.append(Guide(betas, before, cycles, observed_from))
    return guides
