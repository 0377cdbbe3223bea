"""The weights that no estimate gives: of levels that are still unknown, and of a band's margins.

The margins are the rows to either side, which a band's chains may enter. Where two kinds of state
compete, such as droplets and stripes on a torus, the rarer kind is a trap: within a few rows it can
be reached only against odds that grow exponentially with the graph. Some rows away it is the common
kind, and a chain that may go there gets in and out freely. Lowering the weights on that way would
slow the mixing in proportion, so only the melted levels of a margin are lowered much.

Nothing is tallied in a margin, since its outer wall lets only one kind of state in.
"""

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d

FOCUS_STEP = np.float32(1 / 16)
"""The unit of a guide's `focus`."""

_UNSEEN_BONUS, _MOST_EXTRA = 4.0, 40.0
_SLOPE_SPAN = 6
_STEEPENING = 1.3
_NEARBY_ROWS = 13
_END_ZONE = 0.1

_TILE_ROWS = 17
_LEAST_VISITS, _CHANCE_EXCESS = 0.08, 0.6

# A level's ln g as a share of its row's greatest. The square lattice orders at 0.44.
_ORDERED, _MELTED = 0.45, 0.6
_LEAST_AWAY = -3.0  # the log of a melted level's weight in a margin
_MOST_AWAY = 0.5  # the most focus there
_MOST_TIME_AWAY = 0.6  # relative to the time in the band


def extrapolated(ln_weight: np.ndarray) -> np.ndarray:
    """Fill the NaNs with weights high enough that a level which exists gets visited.

    Past a row's ends the weights go on rising as they did, up to that of a single state. The
    last step can be far steeper than the others, so the same k in nearby rows sets a floor.
    """
    is_unknown, filled = np.isnan(ln_weight), ln_weight.copy()
    known, unknown = np.flatnonzero(~is_unknown), np.flatnonzero(is_unknown)
    if not len(known) or not len(unknown):
        return np.where(is_unknown, np.float32(_UNSEEN_BONUS), ln_weight)
    weights, (rows, columns) = ln_weight.ravel()[known], ln_weight.shape
    nearby = maximum_filter1d(np.where(is_unknown, -np.inf, ln_weight), _NEARBY_ROWS, axis=0)
    starts = np.searchsorted(known, np.arange(rows + 1) * columns)
    row, is_empty = unknown // columns, starts[1:] == starts[:-1]
    first, last = starts[:-1] * ~is_empty, (starts[1:] - 1) * ~is_empty
    span, guess = np.minimum(_SLOPE_SPAN, last - first), np.interp(unknown, known, weights)
    for end, inner, outward in (first, first + span, -1), (last, last - span, 1):
        climb, run = np.maximum(weights[end] - weights[inner], 0), abs(known[end] - known[inner])
        slope = _STEEPENING * (climb / np.maximum(run, 1))
        distance = outward * (unknown - known[end][row])
        past = np.flatnonzero(distance > 0)
        own, at_end = row[past], weights[end][row[past]]
        risen = np.minimum(at_end + slope[own] * distance[past], np.maximum(at_end, 0))
        guess[past] = np.maximum(risen, nearby.ravel()[unknown[past]])
    guess[is_empty[row]] = weights.max()
    filled[is_unknown] = guess.astype(np.float32) + _UNSEEN_BONUS
    return filled


def extra_bonus(is_found: np.ndarray, guessed: np.ndarray) -> np.ndarray:
    """What to add to the `guessed` weights past the rows' ends, for the first few visits.

    A valley that has just been found has levels with far fewer states than the known end beside
    them. At the guessed weights it would be mapped by only a level or two in each round.
    """
    rank = np.cumsum(is_found, axis=1, dtype=np.int32)
    is_past = ~is_found & ((rank == 0) | (rank == rank[:, -1:])) & (rank[:, -1:] > 0)
    return np.clip(_UNSEEN_BONUS - guessed, 0, _MOST_EXTRA) * is_past


def tile_excess(visits: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """[row, tile]: the log of the visits over their fair share, as far as chance cannot explain it.

    A guide errs smoothly but by many units of ln g, more so on a large graph. Wang-Landau updates
    of single levels would take far too long to mend that. Taking this off the weights, which is
    the multicanonical recursion, does it in a few steps.
    """
    visits, levels = (
        uniform_filter1d(it, _TILE_ROWS, axis=0).clip(0) + 1e-9 for it in (visits, levels)
    )
    excess = np.log(visits / levels * levels.sum() / visits.sum() + _LEAST_VISITS) * (levels > 1)
    return excess - excess.clip(-_CHANCE_EXCESS, _CHANCE_EXCESS)


def end_zones(ln_weight: np.ndarray) -> np.ndarray:
    """-1 and +1 on the lowest and highest known levels of each row, to count round trips."""
    rank = np.cumsum(~np.isnan(ln_weight), axis=1)
    zone = np.ceil(_END_ZONE * rank[:, -1:])
    return (rank > rank[:, -1:] - zone).astype(np.int8) - (rank <= zone)


def disorder(ln_g: np.ndarray, peak: np.ndarray | None = None) -> np.ndarray:
    """0 at ordered or unknown levels, rising to 1 at melted ones.

    For a table [row, column], or for levels with the `peak` of each one's row.
    """
    peak = np.fmax.reduce(ln_g, axis=1, keepdims=True) if peak is None else peak
    share = ((ln_g.clip(0) + 1) / (peak.clip(0) + 1) - _ORDERED) / (_MELTED - _ORDERED)
    return np.fmin(np.fmax(share, 0), 1)


def margin_focus(ln_g: np.ndarray, focus: np.ndarray, own_rows: np.ndarray) -> np.ndarray:
    """[row, column]: the focus of a band's rows, with that of its margins lowered.

    Only ordered levels can be traps, so those keep as much of their weight as time allows.
    """
    lowered = np.minimum(focus, _MOST_AWAY) + _LEAST_AWAY * disorder(ln_g)
    lowered[own_rows] = focus[own_rows]
    by_row = np.where(np.isnan(ln_g), 0, np.exp(lowered)).sum(axis=1) + 1e-9
    inside = by_row[own_rows].sum()
    lowered -= np.log(max((by_row.sum() - inside) / (_MOST_TIME_AWAY * inside), 1))
    lowered[own_rows] = focus[own_rows]
    return lowered
