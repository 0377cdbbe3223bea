"""One round's estimate: solves the links, judges the outcome and steers what follows."""

from collections.abc import Callable, Sequence
from operator import attrgetter, itemgetter

import numpy as np
from dask.delayed import Delayed

from jdos_dask.engine.method import Arrays, Estimate, States
from jdos_dask.ising.band import steering
from jdos_dask.ising.band.extremes import extreme_cells, search_extremes
from jdos_dask.ising.band.patches import (
    Settled,
    settle_borders,
    settle_patch,
    solve_patch,
    values_at,
)
from jdos_dask.ising.band.plan import BandPlan
from jdos_dask.ising.band.solve import Solution, whole_solution
from jdos_dask.ising.band.symmetry import impose_symmetry
from jdos_dask.ising.band.tallies import Progress, union
from jdos_dask.ising.checks import excess_over_errors, table_doubts
from jdos_dask.ising.table import Levels
from jdos_dask.kernels.lanes import LANES
from jdos_dask.stats import jackknife_error

_CARRIED = {"ln_g": np.float64, "guess": np.float64, "focus": np.float32}
_LEARNING = "The walkers are still learning their weights, which biases ln g."

_LEAST_CROSSINGS = 2 * LANES
_LONGEST_STAY = 0.6
_HARD_SHARE = 0.01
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
    task, patches, extremes = states.task, [], []
    known = task("split-previous", with_plan(_by_band), previous)
    for band in walkers:
        own_known = task("previous", itemgetter(band.first_row), known)
        extremes.append(task("search-band", with_plan(search_extremes, band, *search), own_known))
        if walkers[band]:
            solve = with_plan(solve_patch, band, walkers[band])
            patches.append(states.reduced("solve-band", walkers[band], solve, own_known))
    outlines = [task("outline", attrgetter("outline"), patch) for patch in patches]
    corrections = task("settle-borders", settle_borders, outlines)
    settled = [
        task("settle-band", settle_patch, patch, task("border", itemgetter(i), corrections))
        for i, patch in enumerate(patches)
    ]
    return task("stitch", with_plan(conclude, round, guides_a_fork), settled, extremes, previous)


def conclude(
    plan: BandPlan,
    round: int,
    guides_a_fork: bool,
    bands: Sequence[Settled],
    extremes: Sequence[np.ndarray],
    previous: Estimate | None,
) -> Estimate:
    solution, old = whole_solution(plan, bands), _known(previous)
    visited = solution.cells
    # Every level found so far. One whose tallies were dropped keeps its last value.
    searched = [extreme_cells(plan, it) for it in extremes if it.size]
    cells = union([visited, old["cells"], *searched])
    known = {"cells": cells} | {name: values_at(cells, old, name) for name in _CARRIED}
    ln_g, guess, now = known["ln_g"], known["guess"], np.searchsorted(cells, visited)
    sighted = union(band.sighted for band in bands)
    sighted = sighted[~np.isin(sighted, cells, kind="table")]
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
    is_new = ~np.isin(cells, old["cells"], kind="table") & (previous is not None)
    frontier = np.r_[cells[~is_supported & (known["focus"] >= 0) | is_new], sighted]
    is_unreached = is_new | np.isin(cells, old.get("unreached", cells[:0]), kind="table")
    is_unreached[now] = False
    is_deep = is_unreached  # only the search has been there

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
            is_deep = is_deep | steering.is_seldom_reached(error, known["focus"])
        known["focus"] = steering.refocus(plan, cells, error, known["focus"])
        progress = [band.progress for band in bands]
        more, figures = band_doubts(plan, solution, levels, previous, sighted, progress)
        doubts, checks = doubts + more, checks | figures

    known["focus"] = steering.with_search(plan, cells, known["focus"], frontier)
    known["focus"] = steering.with_descents(plan, known, cells[is_deep])
    count = levels.count(plan.n)
    expected = np.isin(old.get("sighted", cells[:0]), cells, kind="table").sum()
    found = (is_new.sum() - expected) / len(cells)
    missed = (np.sum(~is_fresh) + len(sighted)) / len(cells)
    gain = steering.next_gain(plan, round, previous, found, missed)
    guide = steering.make_guide(plan, known, is_fresh, gain)
    if previous and not learning:
        guide["spacing"] = steering.tally_spacing(plan, cells, known["focus"])
        # A round spent in a trap knows less than its guide did. The walkers now free themselves.
        guide = dict(previous.guide) if is_fresh.mean() < _LEAST_FRESH else guide
    for band in bands if guides_a_fork else ():
        guide |= band.progress.parents
    arrays = (
        levels.arrays()
        | known
        | {"sighted": sighted, "new": cells[is_new], "unreached": cells[is_unreached]}
    )
    arrays |= {f"extremes_{first}": it for first, it in zip(plan.bands, extremes, strict=True)}
    return Estimate(arrays, levels.rms_error(plan.n), count, doubts, checks, guide, learning)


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
            "extremes": known.get(f"extremes_{first}", np.zeros(0, np.uint8)),
        }
    return parts


def band_doubts(
    plan: BandPlan,
    solution: Solution,
    levels: Levels,
    previous: Estimate,
    sighted: np.ndarray,
    progress: Sequence[Progress],
) -> tuple[list[str], dict[str, float]]:
    doubts: list[str] = []
    checks: dict[str, float] = {}
    if not solution.finished:
        doubts.append("The solver ran out of iterations before it had joined the bands.")
    checks["new_levels"] = levels.count(plan.n) - previous.levels
    if recent := checks["new_levels"] + previous.checks.get("new_levels", 0):
        doubts.append(f"Levels are still being found ({recent:.0f} in the last two rounds).")
    checks["sighted_levels"] = int(np.where(sighted // plan.columns * 2 == plan.n, 1, 2).sum())
    if len(sighted):
        doubts.append(
            f"{checks['sighted_levels']} levels lie one flip from a visited state, yet are unseen."
        )
    checks["crossings"] = min(band.crossings for band in progress)
    if checks["crossings"] < _LEAST_CROSSINGS:
        doubts.append("Some walkers have hardly travelled between their lowest and highest k.")
    checks["longest_stay"] = max(band.longest_stay for band in progress)
    if checks["longest_stay"] > _LONGEST_STAY:
        doubts.append(
            f"Some chains have stayed in ordered states for {checks['longest_stay']:.0%} of the "
            "run, so all replicas may err alike there."
        )
    checks["loops"] = float(np.sqrt(np.mean(solution.misfit**2)))
    if checks["loops"] > 1.3 + 4 / np.sqrt(len(solution.misfit)):
        doubts.append(
            f"The links disagree around loops by {checks['loops']:.1f} times their errors."
        )
    tests = {"row_sums": (solution.row_gaps, "The links' row sums miss C(N, v)")}
    if previous.learning:
        doubts.append("There is no earlier round to compare with yet.")
    else:
        drift, hard_drift = _drift(levels, previous.arrays)
        tests["drift"] = drift, "ln g has drifted"
        tests["hard_drift"] = hard_drift, "At the hardest levels ln g has drifted"
    for name, (gaps, complaint) in tests.items():
        checks[name], suspect = excess_over_errors(gaps)
        if suspect:
            doubts.append(f"{complaint} by {checks[name]:.1f} times what the errors allow.")
    return doubts, checks


def _drift(levels: Levels, previous: Arrays) -> tuple[np.ndarray, np.ndarray]:
    """[level, version]: the change of ln g since the last round, and that of the hardest levels.

    Those are too few to show among the rest. Their errors differ widely, and so are their unit.
    """
    old = Levels.from_arrays(previous)
    keys = [(part.v.astype(np.int64) << 32) + part.k for part in (levels, old)]
    kept = np.searchsorted(keys[0], keys[1])
    both = np.isfinite(old.error) & np.isfinite(levels.error[kept])
    kept, focus, error = kept[both], previous["focus"][both], old.error[both]
    drift = np.column_stack([np.float32(levels.ln_g[kept] - old.ln_g[both]), levels.shift[kept]])
    drift[:, 1:] -= old.shift[both]
    hard = (focus > np.quantile(np.r_[focus, 0], 1 - _HARD_SHARE)) & (error > 0)
    return drift, drift[hard] / error[hard, None]
