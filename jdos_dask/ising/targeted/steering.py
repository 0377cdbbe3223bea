"""The next round's guides: new rungs while the chains settle, then effort where the error is."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jdos_dask.ising.targeted.flat_histogram import Barriers
from jdos_dask.ising.targeted.guide import Guide
from jdos_dask.ising.targeted.mixing import Mixing
from jdos_dask.ising.targeted.region import Region
from jdos_dask.ising.targeted.rungs import place_rungs
from jdos_dask.ising.targeted.walker import Ladder

_RESTART_EFFORT = 0.4


class Field(NamedTuple):
    ladder: Ladder
    mixing: Mixing
    beyond: tuple[float, float]
    """As in `Outlook`."""
    barriers: Barriers | None


def next_guides(
    fields: Sequence[Field],
    region: Region,
    squared_errors: np.ndarray,
    focus: np.ndarray,
    round: int,
    placing: bool,
    least_effort: float,
) -> list[Guide]:
    """`squared_errors` and `focus`, the likely size of the errors, are [grid's β, field]."""
    needs = [
        _needs(ladder.guide, mixing, region.betas, errors)
        for (ladder, mixing, *_), errors in zip(fields, squared_errors.T, strict=True)
    ]
    most = max(need.max() for need in needs)
    guides = []
    for field, need, weights in zip(fields, needs, focus.T, strict=True):
        ladder, mixing = field[:2]
        guide, windows = ladder.guide, len(need)
        efforts = np.maximum(need / most, least_effort) if 0 < most < np.inf else np.ones(windows)
        # Clones relax too slowly to follow their rungs to other temperatures.
        clones = not (placing or guide.is_cloned[0]) and mixing.is_near_equilibrium
        clones = clones and ladder.may_clone and not ladder.landscape.loops
        is_kept = clones or guide.is_cloned[0] or not mixing.unsettled.any()
        if placing or not is_kept or _is_misplaced(field, region):
            guides.append(_placed_anew(field, region, weights, efforts, round, placing))
            continue
        efforts[mixing.doubted.reshape(windows, -1).any(axis=1)] = 1
        guide = replace(guide, efforts=efforts, is_cloned=guide.is_cloned | clones)
        is_burn_in = clones or (mixing.unsettled | mixing.too_short).any()
        guides.append(replace(guide, epoch=np.array([round])) if is_burn_in else guide)
    return guides


def _is_misplaced(field: Field, region: Region) -> bool:
    coldest, barriers = field.ladder.guide.betas[-1], field.barriers
    if field.mixing.has_gap or barriers is None:
        return field.mixing.has_gap
    is_short = field.beyond[0] - coldest > coldest - region.betas[-1] + 1e-9
    return bool(is_short or barriers.lacks_rungs or barriers.outdated.any())


def _placed_anew(
    field: Field, region: Region, focus: np.ndarray, efforts: np.ndarray, round: int, placing: bool
) -> Guide:
    ladder, mixing, beyond, barriers = field
    model, old, windows = ladder.model, ladder.guide.betas, len(efforts)
    profile = mixing.profile.extended(*beyond) if placing or barriers else mixing.profile
    grid = np.union1d(region.betas, profile.betas[-1])
    focused = None if model.frustrated else np.pad(focus, (0, len(grid) - len(focus)))
    coexistence = barriers.coexistence if barriers else None
    pinned = bool(region.observe)
    betas = place_rungs(profile, len(old), grid, focused, pinned, coexistence, mixing.descending)
    biases = barriers.biases_at(betas) if barriers else np.zeros(0)
    # The windows have moved, so each takes over the effort of the rungs that it now covers.
    by_rung = np.maximum(efforts.repeat(len(betas) // windows), mixing.unsettled)
    efforts = np.interp(betas, old, by_rung).reshape(windows, -1).max(axis=1)
    placed = profile, betas, region.betas[0], np.maximum(efforts, _RESTART_EFFORT)
    return Guide.placed(round, model, *placed, biases)


def _needs(guide: Guide, mixing: Mixing, grid: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Each window's best share of the time: the root of its part of the variance times its time."""
    windows, lengths = len(guide.efforts), mixing.profile.lengths(grid[0])
    if not np.isfinite(errors).all():
        return np.full(windows, np.inf)
    samples = mixing.probes[..., 0, 0].sum(axis=(0, 1))
    distance = np.interp(grid, guide.betas, lengths)[:, None] - lengths
    say = samples / (1 + distance**2) ** 2
    variance = (errors[:, None] * say / say.sum(axis=1, keepdims=True)).sum(axis=0)
    seconds = samples.reshape(windows, -1).sum(axis=1)
    return np.sqrt(variance.reshape(windows, -1).sum(axis=1) * seconds)
