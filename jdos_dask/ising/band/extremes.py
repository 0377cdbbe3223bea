"""Searches for the lowest and the highest k of each row, by reheating the best states so far.

On a frustrated graph this finds levels in seconds that chains in equilibrium miss for an hour.
It only proves that they exist. Chains that started there would give their valleys too much weight.
"""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import gaussian_filter1d

from jdos_dask.engine.method import Arrays
from jdos_dask.ising.band.plan import Band, BandPlan
from jdos_dask.ising.band.survey import annealed
from jdos_dask.kernels.band.draws import new_draws
from jdos_dask.kernels.lanes import LANES

NO_EXTREMES = np.zeros((2, 0, 0), np.uint8)

_SIGNS = np.array([[-1], [1]])  # of a gain in k, by end
# In the plan's `beta_scale`. The warmest forgets the state, and the coldest only shakes it.
_REHEATS, _FROZEN = (4.0, 24.0), 35.0
_STEPS, _QUENCH_STEPS, _SITES_PER_SWEEP = 36, 4, 100
_MOST_EXTENSION, _MOST_SECONDS = 8, 15.0


def search_extremes(
    plan: BandPlan, band: Band, seconds: float, seed: tuple[int, ...], known: Arrays
) -> np.ndarray:
    """[end, row, site]: the best states, packed into bits. Empty if there has been no search.

    It goes on from the `known` extremes while the band has new levels. Without any it rests, unless
    the chains lag behind the search somewhere: it then starts afresh, to find other valleys. It
    takes so many nominal seconds, and longer while it keeps finding more than the `known` cells.
    """
    kept, cells = np.unpackbits(known["extremes"], axis=-1)[..., : plan.n], known["cells"]
    if not len(cells) or (kept.size and not len(known["new"]) and not len(known["unreached"])):
        return known["extremes"]
    rng, rows = np.random.default_rng([*seed, band.first_row]), np.array(band.rows)
    states = kept.copy() if kept.size and len(known["new"]) else _random(plan, rows, rng)
    best = _gains(plan, states)
    records = _SIGNS * _ends(plan, rows, cells)
    fields = _SIGNS * _slopes(records, plan.n**0.5 / 4)

    sweeps, draws = 1 + plan.n // _SITES_PER_SWEEP, new_draws(rng)
    price = (_STEPS + _QUENCH_STEPS) * sweeps * plan.sweep_seconds(band)
    most = min(_MOST_EXTENSION * seconds, _MOST_SECONDS) // price
    batch, wanted = 0, seconds // price
    while (batch := batch + 1) <= min(wanted, most):
        end, picks = batch % 2, rng.integers(len(rows), size=LANES)
        betas, up = -_SIGNS[end] * _cooling(plan, rng), states[end, picks].T.astype(np.int8)
        up = annealed(plan, up, betas, sweeps, draws, fields[end, picks])[0]
        up ^= 2 * up.sum(axis=0) > plan.n
        places, gains = up.sum(axis=0) - band.first_row, _SIGNS[end] * plan.k_of(up)
        for lane in np.flatnonzero((places >= 0) & (places < len(rows))):
            if gains[lane] >= best[end, places[lane]]:
                best[end, places[lane]], states[end, places[lane]] = gains[lane], up[:, lane]
        if (best > records).any():
            records, wanted = np.maximum(best, records), max(wanted, 2 * batch)
    if kept.size:
        states = np.where((best >= _gains(plan, kept))[..., None], states, kept)
    return np.packbits(states, axis=-1)


def joined_extremes(plan: BandPlan, parts: Sequence[np.ndarray]) -> np.ndarray:
    """The bands' as one. A shared row keeps the better state, and so passes valleys on."""
    if not all(part.size for part in parts):
        return NO_EXTREMES
    whole = np.zeros((2, plan.rows, parts[0].shape[-1]), np.uint8)
    best = np.full((2, plan.rows), -np.inf)
    for band, part in zip(plan.bands.values(), parts, strict=True):
        gains = _gains(plan, np.unpackbits(part, axis=-1, count=plan.n))
        end, place = np.nonzero(gains > best[:, band.rows])
        row = band.first_row + place
        whole[end, row], best[end, row] = part[end, place], gains[end, place]
    return whole


def extreme_cells(plan: BandPlan, extremes: np.ndarray) -> np.ndarray:
    states = np.unpackbits(extremes, axis=-1, count=plan.n).view(np.int8).reshape(-1, plan.n)
    # A few at a time, as each takes a word for every edge.
    parts = np.array_split(states, 1 + len(states) // LANES)
    return np.unique(np.concatenate([plan.cells_of(part.T) for part in parts]))


def _gains(plan: BandPlan, states: np.ndarray) -> np.ndarray:
    return _SIGNS * [plan.k_of(it.T) for it in states]


def _random(plan: BandPlan, rows: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return plan.random_spins(np.tile(rows, 2), rng).T.reshape(2, -1, plan.n).view(np.uint8)


def _ends(plan: BandPlan, rows: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """[end, row]: k at the first and the last of these sorted cells. An empty row borrows them."""
    firsts, afters = np.searchsorted(cells, np.array([rows, rows + 1]) * plan.columns)
    return plan.level_of(cells[np.clip([firsts, afters - 1], 0, len(cells) - 1)])[1]


def _slopes(ends: np.ndarray, blur: float) -> np.ndarray:
    """A state stays near its row in the field that levels the table's edge there."""
    ends = np.pad(ends, [(0, 0), (1, 1)], "reflect", reflect_type="odd")
    return gaussian_filter1d((ends[:, 2:] - ends[:, :-2]) / 2, blur, mode="nearest")


def _cooling(plan: BandPlan, rng: np.random.Generator) -> np.ndarray:
    warmest = plan.beta_scale * np.exp(rng.uniform(*np.log(_REHEATS)))
    frozen = plan.beta_scale * _FROZEN
    quench = np.geomspace(frozen, max(frozen, 2 * np.log(plan.n + 1)), _QUENCH_STEPS)
    return np.r_[np.geomspace(warmest, frozen, _STEPS), quench]
