"""Merges a band's tallies over windows and replicas, and lists the links between its levels."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NotRequired, TypedDict

import numpy as np
import xarray as xr

from jdos_dask.engine.method import Arrays, Walker
from jdos_dask.ising.band.plan import Band, BandPlan
from jdos_dask.kernels.balance import list_links
from jdos_dask.kernels.lanes import LANES


class Counts(TypedDict):
    """One walker's tallies, at the levels that it has visited."""

    cells: np.ndarray
    visits: np.ndarray
    counts: np.ndarray
    """[level, class, side]"""


class BandState(Counts):
    spins: np.ndarray
    """[site, lane], packed into bits."""
    last_zone: np.ndarray
    """The end of its row that each chain touched last."""
    crossings: np.ndarray
    frozen: np.ndarray
    """[2, lane]: the sweeps since each chain was last melted, and the most so far."""
    sweeps: np.ndarray
    """Since the weights were fixed."""
    adapted: np.ndarray
    """Whether the tallies were taken under moving weights."""
    ln_weight: NotRequired[np.ndarray]
    """Those weights, between the segments of a round."""
    last_weights: NotRequired[np.ndarray]
    """The log weight under which each chain stopped."""


@dataclass(frozen=True)
class Transitions:
    """One band's transition counts, from which the transition-matrix estimator gives ln g."""

    cells: np.ndarray
    visits: np.ndarray
    """[replica, level]"""
    counts: np.ndarray
    """[replica, level, class, side]: side 0 counts flips to the next row, side 1 the way back."""
    links: np.ndarray
    """[link, 3]: the level in the lower row, the level in the upper row, and the class."""
    link_counts: np.ndarray
    """[link, side], pooled over replicas."""
    link_support: np.ndarray
    """How many replicas saw the rarer side."""
    sighted: np.ndarray
    """The cells, in these rows or beside them, that a counted flip leads to but that are absent."""


@dataclass(frozen=True)
class Progress:
    """How far a band's walkers have come."""

    crossings: float
    """The fewest of any walker, or `inf` if no row has two ends to cross between."""
    longest_stay: float
    """The share of the run for which a chain has stayed ordered: the most in the median walker."""
    adapted: bool
    """Whether some of their tallies were taken under moving weights."""
    parents: Arrays
    """[window, replica, ...]: what the walkers that fork from these need."""


def merge_tallies(
    plan: BandPlan, band: Band, walkers: list[Walker], states: Iterable[BandState]
) -> tuple[Transitions, Progress]:
    shape = max(walker.window for walker in walkers) + 1, plan.replicas
    spins = np.zeros((*shape, plan.n, LANES // 8), np.uint8)
    crossings, adapted = np.zeros(shape, np.int64), np.zeros(shape, bool)
    by_replica: dict[int, Counts] = {}
    stays = []
    for (_, window, replica), state in zip(walkers, states, strict=True):
        _add(by_replica, replica, own_tallies(plan, band, state))
        place = window, replica
        spins[place], crossings[place] = state["spins"], state["crossings"]
        adapted[place] = state["adapted"]
        if window == 0 and state.get("sweeps"):  # forks are younger, and old stores lack it
            stays.append(state["frozen"][1].max() / state["sweeps"])
    tallies = _linked(plan, band, by_replica)
    # A time budget can end a round before a new window has run. Each replica has the first.
    fewest = min(crossings[0].min(), *(crossings[walker[1:]] for walker in walkers))
    has_ends = (np.diff(tallies.cells // plan.columns) == 0).any()
    parents: Arrays = {
        f"spins_{band.first_row}": spins,
        f"crossings_{band.first_row}": crossings * ~adapted,
    }
    travelled = float(fewest) if has_ends else np.inf, float(np.median(stays or 0))
    return tallies, Progress(*travelled, bool(adapted.any()), parents)


def union(cells: Iterable[np.ndarray]) -> np.ndarray:
    """Of sorted arrays, which a stable sort merges much faster than `np.unique` does."""
    merged = np.sort(np.concatenate(list(cells)), kind="stable")
    return merged[np.diff(merged, prepend=-1) > 0]


def own_tallies(plan: BandPlan, band: Band, state: Counts) -> Counts:
    """Those in the band's rows. Format 1 holds some beyond them too, which can be biased."""
    span = plan.span_of(band, state["cells"])
    return Counts(
        cells=state["cells"][span], visits=state["visits"][span], counts=state["counts"][span]
    )


def _add(by_replica: dict[int, Counts], replica: int, part: Counts) -> None:
    if replica in by_replica:
        parts = by_replica[replica], part
        cells = union(it["cells"] for it in parts)
        counts = np.zeros((len(cells), *part["counts"].shape[1:]), np.float32)
        part = Counts(cells=cells, visits=np.zeros(len(cells), np.float32), counts=counts)
        for it in parts:
            places = np.searchsorted(cells, it["cells"])
            part["visits"][places] += it["visits"]
            part["counts"][places] += it["counts"]
    by_replica[replica] = part


def _linked(plan: BandPlan, band: Band, by_replica: dict[int, Counts]) -> Transitions:
    """Uses up `by_replica`."""
    cells = union(part["cells"] for part in by_replica.values())
    visits = np.zeros((plan.replicas, len(cells)), np.float32)
    counts = np.zeros((plan.replicas, len(cells), band.classes, 2), np.float32)
    while by_replica:
        replica, part = by_replica.popitem()
        levels = np.searchsorted(cells, part["cells"])
        visits[replica, levels], counts[replica, levels] = part["visits"], part["counts"]
    labelled = xr.Variable(("replica", "level", "class", "side"), counts)
    pooled = labelled.sum("replica", skipna=False).values
    has_seen = labelled.copy(data=(counts > 0).view(np.uint8))
    support = has_seen.sum("replica", dtype=np.min_scalar_type(plan.replicas)).values
    v, k = plan.level_of(cells)
    above = (v + 1) * plan.columns + (k + band.first_delta >> plan.shift)
    below = (v - 1) * plan.columns + (k - band.first_delta >> plan.shift)
    steps = plan.deltas(band) - band.first_delta >> plan.shift
    targets = above, below, steps
    links, both, least, sighted = list_links(cells, *targets, plan.columns, pooled, support)
    sighted = sighted[sighted < plan.rows * plan.columns]
    return Transitions(cells, visits, counts, links, both, least, sighted)
