"""The checks of a band estimate that need its walkers, its links or the round before."""

from collections.abc import Sequence

import numpy as np

from jdos_dask.engine.method import Arrays, Estimate
from jdos_dask.ising.band.plan import BandPlan
from jdos_dask.ising.band.solve import Solution
from jdos_dask.ising.band.tallies import Progress
from jdos_dask.ising.checks import excess_over_errors
from jdos_dask.ising.table import Levels
from jdos_dask.kernels.lanes import LANES

_LEAST_CROSSINGS = 2 * LANES
_LONGEST_STAY = 0.6
_HARD_SHARE = 0.01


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
