"""The rungs of one field, from infinite temperature to the coldest, and the cells they tally in.

Distances along the ladder are in standard deviations of the energy: the thermodynamic length.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.special import softmax

from jdos_dask.ising.targeted.model import Model

_ANCHOR_SPACING = 2.0
_GRID_SPACING = 1.25
_SPARE_IN_FOCUS = 0.9
_SPARE_CROSSING = 0.8
_BINS_PER_DEVIATION = 3
_TAIL_DEVIATIONS = 4
_RESOLVED_DEVIATIONS = 8
_LEAST_ROWS = 256
_FAINTEST = 30.0  # −ln of the least weight that is kept


@dataclass(frozen=True)
class Profile:
    """Means and standard deviations of the energy and of |Σσ|, at rising β from 0."""

    betas: np.ndarray
    energy: np.ndarray
    energy_spread: np.ndarray
    size: np.ndarray
    size_spread: np.ndarray

    @classmethod
    def guessed(cls, model: Model, betas: np.ndarray) -> Self:
        """As if every bond were alone, which is exact on a tree."""
        mesh = np.r_[0, np.geomspace(min(betas[0] / 30, model.hottest), betas[-1], 60)]
        energy, variance = np.zeros((2, len(mesh)))
        for factors, values in model.terms:
            (factors, terms), (values, states) = map(np.unique_counts, (factors, values))
            gains = np.outer(values, factors)
            for part in np.array_split(
                np.arange(len(mesh)), min(1 + gains.size // 1000, len(mesh))
            ):
                chances = softmax(mesh[part, None, None] * gains + np.log(states)[:, None], axis=1)
                mean = (chances * gains).sum(axis=1, keepdims=True)
                energy[part] -= (mean * terms).sum(axis=(1, 2))
                variance[part] += (chances * (gains - mean) ** 2 * terms).sum(axis=(1, 2))
        return cls(mesh, energy, np.sqrt(variance), 0 * mesh, np.full(len(mesh), float(model.span)))

    def extended(self, beta: float, fall: float) -> Self:
        """With a colder point, where the energy is lower by `fall`."""
        if beta <= self.betas[-1]:
            return self
        rest = (np.r_[x, x[-1]] for x in (self.energy_spread, self.size, self.size_spread))
        return type(self)(
            np.r_[self.betas, beta], np.r_[self.energy, self.energy[-1] - fall], *rest
        )

    def lengths(self, hottest: float) -> np.ndarray:
        """The distance of each point from β = 0.

        The fall of the mean catches a transition between two points. Below `hottest`, a stretch
        where nothing fluctuates still counts by its ratio of temperatures.
        """
        steps = np.diff(self.betas)
        variance = ((self.energy_spread[1:] + self.energy_spread[:-1]) / 2 * steps) ** 2
        fall = steps * np.abs(np.diff(self.energy))
        ratio = steps / np.maximum((self.betas[1:] + self.betas[:-1]) / 2, hottest)
        return np.r_[0, np.cumsum(np.sqrt(np.maximum(variance, fall) + ratio**2))]


def longest_ladder(model: Model, betas: np.ndarray) -> tuple[float, float]:
    """Bounds on the length from β = 0 to the grid, in anchor steps, and on that of the grid.

    Both follow from the Cauchy-Schwarz inequality, since the energy falls by at most Σ|w| and the
    entropy by at most N ln q.
    """
    total, entropy = float(model.strengths.sum()), model.n * np.log(model.site.n_states)

    def by_entropy(low: float, high: float) -> float:
        return float(np.sqrt((entropy + np.log(high / low)) * np.log(high / low)))

    def by_energy(low: float, high: float) -> float:
        return float(np.sqrt(total * (high - low)))

    turn = min(betas[0], model.n / max(total, 1e-300))
    anchor = min(by_energy(0, betas[0]), by_energy(0, turn) + by_entropy(turn, betas[0]))
    grid = min(by_energy(betas[0], betas[-1]), by_entropy(betas[0], betas[-1]))
    return anchor / _ANCHOR_SPACING, grid


def place_rungs(
    profile: Profile,
    count: int,
    grid: np.ndarray,
    focus: np.ndarray | None,
    pinned: bool,
    coexistence: tuple[float, float] | None = None,
    descending: np.ndarray | None = None,
) -> np.ndarray:
    """`count` values of β. The `grid`'s own are among them if `pinned`.

    Rungs are about a deviation apart within the grid, and wider on the way to it. Those to spare
    gather round the grid's points in proportion to `focus`, or else spread evenly. Where two
    phases coexist, between two values of β, most go there: those are the chains that cross.

    Given the share of the chains at each of the profile's points that are `descending` from β = 0,
    they go where it falls fastest, to speed round trips (Katzgraber and others, 2006).
    """
    lengths = profile.lengths(grid[0])
    points = np.interp(grid, profile.betas, lengths)
    mesh = np.linspace(0, lengths[-1], 16 * count)
    middle = (mesh[1:] + mesh[:-1]) / 2
    share = mesh[1] / np.where(middle > points[0] - 1, _GRID_SPACING, _ANCHOR_SPACING)
    spare = count - 1 - share.sum()
    if coexistence:
        crossing = max(int(_SPARE_CROSSING * (spare - pinned * len(grid))), count // 8)
        crossing = max(min(crossing, count - len(grid) - 2), 0)
        rest = place_rungs(profile, count - crossing, grid, focus, pinned)
        return np.sort(np.r_[rest, np.linspace(*coexistence, crossing)])
    if focus is not None and focus.any() and spare > 0:
        bumps = (focus * np.exp(-0.5 * (middle[:, None] - points) ** 2)).sum(axis=1)
        share += _SPARE_IN_FOCUS * spare * bumps / bumps.sum()
    if descending is not None and spare > 0:
        falls = np.r_[0, np.cumsum(np.sqrt(np.maximum(-np.diff(descending), 0)))]
        share += spare * np.diff(np.interp(mesh, lengths[: len(falls)], falls)) / falls[-1]
    rank = np.r_[0, np.cumsum(share)] * (count - 1) / share.sum()
    pins = np.r_[0, grid if pinned else grid[-1:]]
    pin_ranks = np.interp(np.interp(pins, profile.betas, lengths), mesh, rank)
    # Each gap between pins takes one step, and the rest go where the gaps are wider than that.
    wanted = np.cumsum(np.maximum(np.diff(pin_ranks) - 1, 1e-9))
    places = np.arange(len(pins)) + np.r_[0, np.rint(wanted / wanted[-1] * (count - len(pins)))]
    ranks = np.interp(np.arange(count), places, pin_ranks)
    betas = np.interp(np.interp(ranks, rank, mesh), lengths, profile.betas)
    betas[places.astype(int)] = pins
    return betas


def energy_bins(
    profile: Profile, hottest: float, bound: float, has_gap: bool
) -> tuple[np.ndarray, int]:
    """The bins' lower edges from −`bound` up, and how many of them the grid can reach.

    They stay narrower between two phases if chains are to cross there.
    """
    tail = _TAIL_DEVIATIONS * (4 if has_gap else 1)
    spread = np.maximum(profile.energy_spread, 0.5 / np.maximum(profile.betas, hottest))
    edges, top = [-bound], (profile.energy + _RESOLVED_DEVIATIONS * spread).max()
    while edges[-1] < top:
        edges.append(edges[-1] + _width(edges[-1], profile.energy, spread, tail))
    reach = np.interp(hottest, profile.betas, profile.energy + _RESOLVED_DEVIATIONS * spread)
    # Across a first-order transition, hotter rungs still count from much farther off.
    hotter = profile.betas < hottest
    betas = np.r_[profile.betas[hotter], hottest]
    energy = np.interp(betas, profile.betas, profile.energy)
    area = cumulative_trapezoid(energy, betas, initial=0)
    ln_weight = (area[-1] - area - (hottest - betas) * energy)[:-1]
    tops = (profile.energy + _TAIL_DEVIATIONS * spread)[hotter]
    reach = tops[ln_weight > -_FAINTEST].max(initial=reach)
    return np.array(edges), int(np.searchsorted(edges, reach + _FAINTEST / hottest))


def row_starts(profile: Profile, n: int) -> np.ndarray:
    """The least v of each row. Rows mirror each other, and none holds both signs of Σσ."""
    upper = [n // 2 + 1]
    while upper[-1] <= n:
        width = _width(2 * upper[-1] - n, profile.size, profile.size_spread, _TAIL_DEVIATIONS) / 2
        upper.append(upper[-1] + max(min(int(width), n // _LEAST_ROWS), 1))
    ends = np.minimum(upper, n + 1)
    return np.unique(np.r_[n + 1 - ends, ends[:-1]])


def _width(place: float, means: np.ndarray, spreads: np.ndarray, tail: float) -> float:
    """A share of the narrowest distribution that reaches here. Far from all, bins grow."""
    reach = np.maximum(spreads, np.abs(place - means) / tail)
    return float(reach.min()) / _BINS_PER_DEVIATION
