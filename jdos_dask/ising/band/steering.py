"""Turns an estimate into the next rounds' weights: flat, but denser where the error is."""

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter, uniform_filter1d

from jdos_dask.engine.method import Arrays, Estimate
from jdos_dask.ising.band.plan import BandPlan
from jdos_dask.ising.band.survey import rough_ln_g
from jdos_dask.ising.band.weights import FOCUS_STEP, disorder

_MOST_LEARNING_ROUNDS = 12
_MOST_UNSETTLED = 5e-3
_GAINS = (0.2, 0.2, 0.05, 0.02)
_FOCUS_RATE = 0.5
_FOCUS_RANGE = (-2.0, 4.5)
_DISTRUST = 2.0
_BLUR_WIDTHS, _OWN_WEIGHT = (3, 9, 27), 0.3
_PASSED_ON = 1.0
_FRONTIER_WIDTHS, _FRONTIER_SHARE = (9, 27, 81), 0.5
_MOST_FRONTIER = 600.0  # over the width. More would hold chains there for most of a run
_SELDOM_ERROR, _SELDOM_FOCUS = 0.5, 1.0
_DESCENT_VISITS = 2.0  # over all the others
_MOST_EFFORT = 2.5
_MOST_SPACING = 4


def next_gain(
    plan: BandPlan, round: int, previous: Estimate | None, found: float, missed: float
) -> float:
    """The Wang-Landau ln f after a round that found, and missed, these shares of the known levels.

    A level that the last round sighted is no find. A missed one counts double, as it shows that the
    weights are wrong. Once zero, ln f stays so.
    """
    has_settled = found + 2 * missed <= _MOST_UNSETTLED or round + 1 >= _MOST_LEARNING_ROUNDS
    is_fixed = previous is not None and not previous.guide["gain"]
    if is_fixed or (has_settled and round + 1 >= plan.tuning.learning_rounds):
        return 0.0
    return _GAINS[min(round + 1, len(_GAINS) - 1)]


def refocus(plan: BandPlan, cells: np.ndarray, error: np.ndarray, focus: np.ndarray) -> np.ndarray:
    """Move the log of each level's share of the visits towards the one that minimises the error.

    That share goes as the root of variance times visits. The variance is blurred: eight replicas
    measure it roughly, and a slow mode relaxes through the levels around it. A level without an
    error bar counts as having a large one. A row's bulk has small errors, but passes its noise on
    to the whole row, so it bears a part of the typical cost.
    """
    if not error.any():
        return focus
    cost = np.minimum(error, 1.0) ** 2 * np.exp(focus)
    cost = _blurred(plan, cells, cost / cost.mean())
    cost += _PASSED_ON * np.median(cost)
    focus = (1 - _FOCUS_RATE) * focus + _FOCUS_RATE * 0.5 * np.log(cost / cost.mean() + 1e-12)
    return _centred(focus)


def with_frontier(
    plan: BandPlan, cells: np.ndarray, focus: np.ndarray, frontier: np.ndarray
) -> np.ndarray:
    """Give the surroundings of the frontier a fixed share of the visits, however small it is.

    Its levels are new, sighted or without an error bar. They add little to the RMS error, but
    they hold the verdict back, and more may lie beyond them.
    """
    if not len(frontier):
        return focus
    table = np.zeros((plan.rows, plan.columns), np.float32)
    table.flat[frontier] = 1
    visits = np.zeros(len(cells), np.float32)
    for width in _FRONTIER_WIDTHS:
        near = uniform_filter(table, width, mode="constant").ravel()[cells].clip(0)
        wanted = _FRONTIER_SHARE / len(_FRONTIER_WIDTHS) * near / max(near.mean(), 1e-12)
        visits += np.minimum(wanted, _MOST_FRONTIER / width)
    return _centred(np.log(np.maximum(np.exp(focus), visits)))


def is_seldom_reached(error: np.ndarray, focus: np.ndarray) -> np.ndarray:
    """By level: whether its error is still large, although it has had extra visits."""
    return (error > _SELDOM_ERROR) & (focus > _SELDOM_FOCUS)


def with_descents(plan: BandPlan, known: Arrays, deep: np.ndarray) -> np.ndarray:
    """The focus, with most of the visits on the way down to these cells at their rows' ends.

    A chain picks its valley where it orders, far from the end, and seldom picks the deepest. So it
    must go up and down often. That takes a share which falls as the root of the height.
    """
    if not len(deep):
        return known["focus"]
    cells, ln_g = known["cells"], known["guess"]
    (v, k), (deep_v, deep_k), mean = plan.level_of(cells), plan.level_of(deep), plan.moments[0]
    is_wanted, width = np.zeros((2, plan.rows), np.float32), int(plan.n**0.5)
    is_wanted[(deep_k > mean[deep_v]).astype(int), deep_v] = 1
    wanted = uniform_filter1d(maximum_filter1d(is_wanted, width), width // 2 + 1).clip(0)
    firsts = np.flatnonzero(np.diff(v, prepend=-1))
    sizes, is_high = np.diff(firsts, append=len(v)), k > mean[v]
    ends = np.where(is_high, np.repeat(k[firsts + sizes - 1], sizes), np.repeat(k[firsts], sizes))
    melting = disorder(ln_g, np.repeat(np.maximum.reduceat(ln_g, firsts), sizes))
    share = wanted[is_high.astype(int), v] * (1 - melting) ** 3 / np.sqrt(abs(k - ends) + 3)
    share *= _DESCENT_VISITS / max(share.mean(), 1e-12)
    return _centred(np.log(np.maximum(np.exp(known["focus"]), share)))


def tally_spacing(plan: BandPlan, cells: np.ndarray, focus: np.ndarray) -> np.ndarray:
    """By first row. Visits grow as the root of a level's relaxation time, and so should this."""
    visits = np.exp(focus)
    slowness = _by_band(plan, cells, visits * focus) / (_by_band(plan, cells, visits) + 1e-12)
    return np.exp(slowness).clip(1, _MOST_SPACING).astype(np.int8)


def trust(focus: np.ndarray) -> np.ndarray:
    """What a sample is worth in the stitch, by level.

    Levels earn extra visits by relaxing slowly, so their many samples say little. Taken at face
    value, a slow mode there that all replicas share would bend the table far around it.
    """
    return np.exp(-_DISTRUST * np.maximum(focus, 0))


def _centred(focus: np.ndarray) -> np.ndarray:
    return np.clip(focus - np.log(np.exp(focus).mean()), *_FOCUS_RANGE).astype(np.float32)


def _blurred(plan: BandPlan, cells: np.ndarray, values: np.ndarray) -> np.ndarray:
    tables = np.zeros((2, plan.rows, plan.columns), np.float32)
    tables.reshape(2, -1)[:, cells] = values, np.ones(len(cells))
    total = _OWN_WEIGHT * values
    for width in _BLUR_WIDTHS:
        sums, levels = uniform_filter(tables, (1, width, width), mode="constant").reshape(2, -1)
        total += np.maximum(sums[cells], 0) / levels[cells]
    return total


def first_guide(plan: BandPlan) -> Arrays:
    ln_g = rough_ln_g(plan)
    cells = np.flatnonzero(~np.isnan(ln_g))
    effort = _effort(plan, cells, np.zeros(len(cells)))
    return {"ln_weight": -ln_g, "effort": effort, "gain": np.array(_GAINS[0])}


def make_guide(plan: BandPlan, known: Arrays, is_fresh: np.ndarray, gain: float) -> Arrays:
    """A level whose old value is too high would never be visited again, so only fresh ones guide.

    An old value is still a floor for the guess that takes its place.
    """
    cells, focus = known["cells"][is_fresh], known["focus"][is_fresh]
    # Any weights are valid, and rounded ones compress. One above a single state's would be a trap.
    weights = np.round((known["focus"] - np.maximum(known["guess"], 0)) * 32) / 32
    ln_weight = np.full((plan.rows, plan.columns), np.nan, np.float32)
    steps = np.zeros(ln_weight.shape, np.int8)
    ln_weight.flat[cells], steps.flat[cells] = weights[is_fresh], np.round(focus / FOCUS_STEP)
    is_stale = ~is_fresh & (known["guess"] > 0)
    return {
        "ln_weight": ln_weight,
        "stale_cells": known["cells"][is_stale],
        "stale_weights": weights[is_stale].astype(np.float32),
        "focus": steps,
        "effort": _effort(plan, cells, focus),
        "gain": np.array(gain),
    }


def _effort(plan: BandPlan, cells: np.ndarray, focus: np.ndarray) -> np.ndarray:
    """By first row, each band's time relative to the mean. Capped, as a round waits for all."""
    effort = _by_band(plan, cells, np.exp(focus))
    return np.clip(effort * len(plan.bands) / effort.sum(), 0.1, _MOST_EFFORT)


def _by_band(plan: BandPlan, cells: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Their sums, at the bands' first rows."""
    by_row, sums = np.bincount(cells // plan.columns, values, plan.rows), np.zeros(plan.rows)
    for first, band in plan.bands.items():
        sums[first] = by_row[band.rows].sum()
    return sums
