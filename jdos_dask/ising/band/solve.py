"""Puts the bands' solutions together as ln g, with what leaving out each replica would change."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from jdos_dask.ising.band.patches import Settled
from jdos_dask.ising.band.plan import BandPlan
from jdos_dask.ising.band.rows import Rows
from jdos_dask.ising.band.tallies import union

# In Poisson variances. Some counts are the same in every state, and have no noise at all.
_LEAST_NOISE = 0.1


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
    finished: bool


def whole_solution(plan: BandPlan, bands: Sequence[Settled]) -> Solution:
    cells = union(band.cells for band in bands)
    ln_g, pieces = np.empty(len(cells)), np.empty((3, len(cells)), np.int32)
    shift = np.zeros((len(cells), plan.replicas), np.float32)
    missed, noise = np.zeros((2, len(cells)), np.float32)
    for band in bands:
        levels = np.searchsorted(cells, band.cells)
        ln_g[levels], pieces[:, levels] = band.ln_g, band.pieces
        shift[levels, : band.shift.shape[1]] = band.shift
        missed[levels] += band.missed
        noise[levels] += band.noise
    any_piece, piece, sound_piece = pieces
    rows = Rows(plan, cells, ln_g, any_piece)
    supported = rows.reach_bulk & rows.with_bulk(sound_piece)
    scaled, row_gaps = rows.scale(shift)
    slack = _slack(piece, rows.peak, scaled)
    misfit, finished = np.sqrt(missed / (noise + _LEAST_NOISE)), all(it.finished for it in bands)
    return Solution(cells, scaled, slack, shift, rows.linked, supported, row_gaps, misfit, finished)


def _slack(piece: np.ndarray, peak: np.ndarray, ln_g: np.ndarray) -> np.ndarray:
    """A piece that no counted flip has entered can sink until one of its levels has one state."""
    least = np.full(piece.max() + 1, np.inf)
    np.minimum.at(least, piece, ln_g)
    return np.where(piece == piece[peak], 0, np.maximum(least[piece], 0))
