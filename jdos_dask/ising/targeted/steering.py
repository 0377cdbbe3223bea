"""The next round's guides: new rungs while the chains settle, then effort where the error is."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from jdos_dask.ising.targeted.clones import can_clone
from jdos_dask.ising.targeted.flat_histogram import Barriers
from jdos_dask.ising.targeted.guide import Guide
from jdos_dask.ising.targeted.mixing import Mixing
from jdos_dask.ising.targeted.region import Region
from jdos_dask.ising.targeted.rungs import place_rungs
from jdos_dask.ising.targeted.walker import Ladder

_RESTART_EFFORT = 0.4


def next_guides(
    fields: Sequence[tuple[Ladder, Mixing, tuple[float, float], Barriers | None]],
    region: Region,
    squared_errors: np.ndarray,
    focus: np.ndarray,
    round: int,
    placing: bool,
    least_effort: float,
) -> list[Guide]:
    """`squared_errors` and `focus`, the likely size of the errors, are [grid's β, field].

    Each field comes with its `Outlook.beyond`.
    """
    needs = [
        _needs(ladder.guide, mixing, region.betas, errors)
        for (ladder, mixing, *_), errors in zip(fields, squared_errors.T, strict=True)
    ]
    most = max(need.max() for need in needs)
    guides = []
    for field, need, weights in zip(fields, needs, focus.T, strict=True):
        ladder, mixing, beyond, barriers = field
        guide, windows = ladder.guide, len(need)
        efforts = np.maximum(need / most, least_effort) if 0 < most < np.inf else np.ones(windows)
        is_cloned = bool(guide.is_cloned[0]) or (
            mixing.is_near_equilibrium and can_clone(ladder.model, len(guide.betas))
        )
        begins = placing or is_cloned != guide.is_cloned[0]
        if barriers:
            is_short = beyond[0] - guide.betas[-1] > guide.betas[-1] - region.betas[-1] + 1e-9
            begins = begins or is_short or barriers.lacks_rungs or barriers.outdated.any()
        if not (begins or mixing.has_gap or mixing.unsettled.any()):
            efforts[mixing.doubted.reshape(windows, -1).any(axis=1)] = 1
            guides.append(replace(guide, efforts=efforts))
            continue
        profile, pinned = mixing.profile, bool(region.observe)
        if placing or barriers:
            profile = profile.extended(*beyond)
        grid = np.union1d(region.betas, profile.betas[-1])
        focused = None if ladder.model.frustrated else weights
        if focused is not None:
            focused = np.r_[focused, np.zeros(len(grid) - len(focused))]
        coexistence = barriers.coexistence if barriers else None
        betas = place_rungs(profile, len(guide.betas), grid, focused, pinned, coexistence)
        more = {"is_cloned": np.array([is_cloned])}
        if barriers and (biases := barriers.biases_at(betas)).any():
            more["biases"] = biases
        # The windows have moved, so each takes over the effort of the rungs that it now covers.
        by_rung = np.maximum(efforts.repeat(len(betas) // windows), mixing.unsettled)
        efforts = np.interp(betas, guide.betas, by_rung).reshape(windows, -1).max(axis=1)
        efforts = np.maximum(efforts, _RESTART_EFFORT)
        placed = profile, betas, region.betas[0], efforts
        guides.append(Guide.placed(round, ladder.model, *placed, **more))
    return guides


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
