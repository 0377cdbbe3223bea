"""The parts of a walker's segment: how its weights move in each, and whether it counts."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jdos_dask.engine.method import Segment
from jdos_dask.ising.band.walk_tables import WalkTables

_NODES_PER_FLATTENING, _MOST_FLATTENINGS = 64, 12  # in a segment
_BURN_IN = 0.4  # of the first round with fixed weights

_CROWDING = 1000  # times the mean visits, which no focus asks for
_SUSPECT_SHARE, _TRAPPED_SHARE = 0.02, 0.3
_LOOKS = 12
_FREEING_GAIN = 0.1


class Stage(NamedTuple):
    share: float
    gain: float
    tallied: bool = True
    flattens: bool = False


def burn_in(segment: Segment) -> float:
    """The share of the segment in which chains that moving weights have driven still settle."""
    return min(max(_BURN_IN * segment.count - segment.index, 0), 1)


def learning_stages(nodes: int, gain: float) -> list[Stage]:
    count = min(max(nodes // _NODES_PER_FLATTENING, 1), _MOST_FLATTENINGS)
    return [Stage(1 / count, gain, flattens=count > 1)] * count


def settling_stages(share: float) -> list[Stage]:
    return [Stage(share, 0.0, tallied=False), Stage(1 - share, 0.0)][: 1 + (share < 1)]


def fixed_stages(tables: WalkTables, old_visits: np.ndarray, visits: np.ndarray) -> Iterator[Stage]:
    """One stage, unless the walker's tallies show that it has been trapped.

    A few levels whose weights are far too high can hold all of a band's chains. Moving weights
    free them, but would bias any tallies, so they move only when they must. Walk each stage before
    asking for the next, which depends on the `visits` tallied so far.
    """
    levels = int(np.isfinite(tables.guide["ln_weight"][tables.band.rows]).sum())
    if _crowded_share(levels, old_visits) <= _SUSPECT_SHARE:
        yield Stage(1.0, 0.0)
        return
    trapped = False
    for _ in range(_LOOKS):
        before = visits.copy()
        yield Stage(1 / _LOOKS, _FREEING_GAIN * trapped, tallied=not trapped)
        trapped = _crowded_share(levels, visits - before) > _TRAPPED_SHARE


def _crowded_share(levels: int, visits: np.ndarray) -> float:
    total = visits.sum(dtype=float)
    return visits[visits > _CROWDING * total / max(levels, 1)].sum(dtype=float) / max(total, 1)
