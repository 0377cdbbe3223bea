"""Puts the bands' solutions together as ln g, with what leaving out each replica would change."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from jdos_dask.ising.band.patches import Settled
from jdos_dask.ising.band.plan import BandPlan
from jdos_dask.ising.band.tallies import union
from jdos_dask.stats import ln_binomial

# In Poisson variances. Some counts are the same in every state, and have no noise at all.
_LEAST_NOISE = 0.1

_NEARLY_ALL = 0.9


@dataclass(frozen=True)
class Solution:
    cells: np.ndarray
    ln_g: np.ndarray
    slack: np.ndarray
    """How far too high ln g may be, where the links give only an upper bound."""
    shift: np.ndarray
    """[level, replica]"""
    linked: np.ndarray
    """Whether links join the level to the rest of its row, so that its ln g means something."""
    supported: np.ndarray
    """Whether they reach the row's bulk without any one replica, so that its error does too."""
    row_gaps: np.ndarray
    """[row, version]: from row to row, how the links' own row sums depart from C(N, v)."""
    misfit: np.ndarray
    """What the level's links still miss after the fit, in units of their errors."""
    flips: np.ndarray
    """About how many join the level to its neighbours."""
    finished: bool


def whole_solution(plan: BandPlan, bands: Sequence[Settled]) -> Solution:
    cells = union(band.cells for band in bands)
    ln_g, pieces = np.empty(len(cells)), np.empty((3, len(cells)), np.int32)
    shift = np.zeros((len(cells), plan.replicas), np.float32)
    missed, noise, flips = np.zeros((3, len(cells)), np.float32)
    for band in bands:
        levels = np.searchsorted(cells, band.cells)
        ln_g[levels], pieces[:, levels] = band.ln_g, band.pieces
        shift[levels, : band.shift.shape[1]] = band.shift
        missed[levels] += band.missed
        noise[levels] += band.noise
        flips[levels] += band.slope
    any_piece, piece, sound_piece = pieces
    rows = Rows(plan, cells, ln_g, any_piece)
    supported = rows.reach_bulk & rows.with_bulk(sound_piece)
    scaled, row_gaps = rows.scale(shift)
    slack = _slack(piece, rows.peak, scaled)
    misfit, finished = np.sqrt(missed / (noise + _LEAST_NOISE)), all(it.finished for it in bands)
    return Solution(
        cells, scaled, slack, shift, rows.linked, supported, row_gaps, misfit, flips, finished
    )


def _slack(piece: np.ndarray, peak: np.ndarray, ln_g: np.ndarray) -> np.ndarray:
    """A piece that no counted flip has entered can sink until one of its levels has one state."""
    least = np.full(piece.max() + 1, np.inf)
    np.minimum.at(least, piece, ln_g)
    return np.where(piece == piece[peak], 0, np.maximum(least[piece], 0))


class Rows:
    """Links fix ln g only within a connected piece, so each row keeps just its largest piece.

    `linked`, `peak` (the row's most populous level) and `reach_bulk` have an entry per level.
    """

    def __init__(
        self, plan: BandPlan, cells: np.ndarray, ln_g: np.ndarray, piece: np.ndarray
    ) -> None:
        v, k = plan.level_of(cells)
        is_first = np.diff(v, prepend=-1) > 0
        rows, self._starts, self._row = v[is_first], np.flatnonzero(is_first), is_first.cumsum() - 1
        self._piece = self._commonest(piece)
        self.linked = piece == self._piece[self._row]
        self._ln_g = np.where(self.linked, ln_g, -np.inf)
        peaks = np.array([part.argmax() for part in np.split(self._ln_g, self._starts[1:])])
        peaks += self._starts
        self.peak = peaks[self._row]
        self._p = np.exp(self._ln_g - self._ln_g[self.peak])
        total = np.add.reduceat(self._p, self._starts)
        self._p /= total[self._row]
        self._excess = self._ln_g[peaks] + np.log(total) - ln_binomial(plan.n, rows)
        mean, variance = (moment[rows] for moment in plan.moments)
        miss = np.abs(np.add.reduceat(self._p * k, self._starts) - mean)
        self._whole = miss <= np.sqrt(variance) / 4 + 1e-6
        self.reach_bulk = self._whole[self._row]

    def with_bulk(self, piece: np.ndarray) -> np.ndarray:
        """Whether each level is in the piece that holds nearly all of its row, or else its peak."""
        in_largest = piece == self._commonest(piece)[self._row]
        suffices = np.add.reduceat(self._p * in_largest, self._starts) > _NEARLY_ALL
        return np.where(suffices[self._row], in_largest, piece == piece[self.peak])

    def scale(self, shift: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The scaled ln g, and the steps in the scaling from row to row. Scales `shift` in place.

        A level outside its row's piece keeps the one state that was seen there.
        """
        versions = np.repeat(self._excess[:, None], 1 + shift.shape[1], axis=1)
        rows = (np.split(values, self._starts[1:]) for values in (self._p, shift))
        for p, shifts, excess in zip(*rows, versions, strict=True):
            mean = np.einsum("i,ij->j", p, shifts)
            shifts -= mean
            excess[1:] += mean
        shift[~self.linked] = 0
        steps = np.diff(versions, axis=0)[np.diff(self._piece) == 0]
        return np.where(self.linked, self._ln_g - self._borrowed_excess()[self._row], 0), steps

    def _borrowed_excess(self) -> np.ndarray:
        """A row without its bulk has no meaningful sum, and follows the nearest linked one."""
        excess = self._excess.copy()
        for row in np.flatnonzero(~self._whole):
            lenders = np.flatnonzero(self._whole & (self._piece == self._piece[row]))
            if len(lenders):
                excess[row] = excess[lenders[np.abs(lenders - row).argmin()]]
        return excess

    def _commonest(self, piece: np.ndarray) -> np.ndarray:
        pairs, counts = np.unique((self._row << 32) + piece, return_counts=True)
        firsts = np.searchsorted(pairs >> 32, np.arange(len(self._starts)))
        return pairs[np.lexsort((-counts, pairs >> 32))[firsts]] % 2**32
