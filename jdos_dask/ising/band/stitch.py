"""One round's estimate: solves the links, judges the outcome and steers what follows."""

from collections.abc import Callable, Sequence
from operator import attrgetter, itemgetter

import numpy as np
from dask.delayed import Delayed

from jdos_dask.engine.method import Arrays, Estimate, States
from jdos_dask.ising.band import steering
from jdos_dask.ising.band.doubts import band_doubts
from jdos_dask.ising.band.extremes import (
    NO_EXTREMES,
    extreme_cells,
    joined_extremes,
    search_extremes,
)
from jdos_dask.ising.band.patches import (
    Settled,
    settle_borders,
    settle_patch,
    solve_patch,
    values_at,
)
from jdos_dask.ising.band.plan import BandPlan
from jdos_dask.ising.band.solve import whole_solution
from jdos_dask.ising.band.symmetry import impose_symmetry
from jdos_dask.ising.band.tallies import union
from jdos_dask.ising.checks import table_doubts
from jdos_dask.ising.table import Levels
from jdos_dask.stats import jackknife_error

_CARRIED = {"ln_g": np.float64, "guess": np.float64, "focus": np.float32}
_LEARNING = "The walkers are still learning their weights, which biases ln g."
_LEAST_FRESH = 0.5


def stitch_graph(
    plan: BandPlan,
    with_plan: Callable[..., Callable],
    states: States,
    previous: Delayed,
    round: int,
    guides_a_fork: bool,
    search: tuple[float, tuple[int, ...]],
) -> Delayed:
    """Each band's tallies stay in its own tasks. Only the borders and the conclusion are serial.

    `search` has the nominal seconds and the seed of each band's search for its rows' extremes.
    """
    walkers = {band: [it for it in states if it.v == first] for first, band in plan.bands.items()}
    task, patches, searches = states.task, [], []
    known = task("split-previous", with_plan(_by_band), previous)
    for band in walkers:
        own_known = task("previous", itemgetter(band.first_row), known)
        searches.append(task("search-band", with_plan(search_extremes, band, *search), own_known))
        if walkers[band]:
            solve = with_plan(solve_patch, band, walkers[band])
            patches.append(states.reduced("solve-band", walkers[band], solve, own_known))
    outlines = [task("outline", attrgetter("outline"), patch) for patch in patches]
    corrections = task("settle-borders", settle_borders, outlines)
    settled = [
        task("settle-band", settle_patch, patch, task("border", itemgetter(i), corrections))
        for i, patch in enumerate(patches)
    ]
    extremes = task("join-extremes", with_plan(joined_extremes), searches)
    return task("stitch", with_plan(conclude, round, guides_a_fork), settled, extremes, previous)


def conclude(
    plan: BandPlan,
    round: int,
    guides_a_fork: bool,
    bands: Sequence[Settled],
    extremes: np.ndarray,
    previous: Estimate | None,
) -> Estimate:
    solution, old = whole_solution(plan, bands), _known(previous)
    # Every level found so far. One whose tallies were dropped keeps its last value.
    cells = union([solution.cells, old["cells"], extreme_cells(plan, extremes)])
    known = {"cells": cells} | {name: values_at(cells, old, name) for name in _CARRIED}
    ln_g, guess, now = known["ln_g"], known["guess"], np.searchsorted(cells, solution.cells)
    frontier = _frontier(cells, solution.cells, bands, old)
    sighted, deep = frontier["sighted"], frontier["unreached"]
    learning = previous is None or any(band.progress.adapted for band in bands)
    is_fresh, is_supported = np.zeros((2, len(cells)), bool)
    is_fresh[now], is_supported[now] = solution.linked, solution.supported
    # An upper bound guides well, but one that is e^20 too high would rule the thermodynamics.
    guess[is_fresh] = solution.ln_g[solution.linked]
    ln_g[is_fresh] = guess[is_fresh] - solution.slack[solution.linked]
    shift = np.zeros((len(cells), solution.shift.shape[1]), np.float32)
    shift[now] = solution.shift
    v, k = plan.level_of(cells)
    error = np.full(len(cells), np.inf)
    levels = Levels(v.astype(np.int32), (k * plan.unit).astype(np.int32), ln_g, error, shift)

    # An easy level can lack support by chance, which the next round mends unaided.
    unsettled = np.r_[cells[~is_supported & (known["focus"] >= 0)], frontier["new"], sighted]

    checks: dict[str, float] = {}
    if previous is None or learning:
        # All replicas share the bias of moving weights, so their spread is no error bar.
        doubts = [_LEARNING]
        poisson = 1 / np.sqrt(solution.flips + 1)
        rough = np.full(len(cells), np.quantile(poisson, 0.999))
        rough[now] = np.minimum(poisson, rough[now])
        known["focus"] = steering.refocus(plan, cells, rough, known["focus"])
    else:
        error[is_supported] = jackknife_error(solution.shift[solution.supported])
        doubts, checks = table_doubts(plan.graph, levels)
        # Only once the estimate has shown the symmetry unaided.
        if "symmetry" in checks and not doubts and not len(sighted):
            impose_symmetry(plan.graph, levels)
            error[:] = jackknife_error(shift)
        if not previous.learning:  # the first errors are large in many places, and soon fall
            deep = np.r_[deep, cells[steering.is_seldom_reached(error, known["focus"])]]
        known["focus"] = steering.refocus(plan, cells, error, known["focus"])
        progress = [band.progress for band in bands]
        more, figures = band_doubts(plan, solution, levels, previous, sighted, progress)
        doubts, checks = doubts + more, checks | figures

    known["focus"] = steering.with_frontier(plan, cells, known["focus"], unsettled)
    known["focus"] = steering.with_descents(plan, known, deep)
    expected = np.isin(old.get("sighted", cells[:0]), cells, kind="table").sum()
    found = (len(frontier["new"]) - expected) / len(cells)
    missed = (np.sum(~is_fresh) + len(sighted)) / len(cells)
    gain = steering.next_gain(plan, round, previous, found, missed)
    guide = steering.make_guide(plan, known, is_fresh, gain)
    if previous and not learning:
        guide["spacing"] = steering.tally_spacing(plan, cells, known["focus"])
        # A round spent in a trap knows less than its guide did. The walkers now free themselves.
        guide = dict(previous.guide) if is_fresh.mean() < _LEAST_FRESH else guide
    for band in bands if guides_a_fork else ():
        guide |= band.progress.parents
    arrays = levels.arrays() | known | frontier | {"extremes": extremes}
    rms_error, count = levels.rms_error(plan.n), levels.count(plan.n)
    return Estimate(arrays, rms_error, count, doubts, checks, guide, learning)


def _frontier(
    cells: np.ndarray, visited: np.ndarray, bands: Sequence[Settled], old: Arrays
) -> Arrays:
    """The cells that are new, that only a counted flip has shown, and that only the search has."""
    is_new = ~np.isin(cells, old["cells"], kind="table") & (len(old["cells"]) > 0)
    sighted = union(band.sighted for band in bands)
    unreached = union([cells[is_new], old.get("unreached", cells[:0])])
    return {
        "new": cells[is_new],
        "sighted": sighted[~np.isin(sighted, cells, kind="table")],
        "unreached": unreached[~np.isin(unreached, visited, kind="table")],
    }


def _known(previous: Estimate | None) -> Arrays:
    if previous is None:
        return {name: np.zeros(0, kind) for name, kind in (_CARRIED | {"cells": np.int64}).items()}
    return {"guess": previous.arrays["ln_g"]} | previous.arrays  # format 1 may hold no guess


def _by_band(plan: BandPlan, previous: Estimate | None) -> dict[int, Arrays]:
    known, parts = _known(previous), {}
    new = known.get("new", known["cells"])
    for first, band in plan.bands.items():
        span = plan.span_of(band, known["cells"])
        parts[first] = {name: known[name][span] for name in ("cells", "guess", "focus")} | {
            "new": new[plan.span_of(band, new)],
            "unreached": known.get("unreached", new[:0]),
            "extremes": known.get("extremes", NO_EXTREMES)[:, first : band.last_row + 1],
        }
    return parts
