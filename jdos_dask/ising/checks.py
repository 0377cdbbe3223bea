"""Checks of an estimated table that need no reference: exact sums and symmetries it must obey."""

import numpy as np
from scipy import special

from jdos_dask.graphs.graph import Graph
from jdos_dask.ising.bounds import k_moments
from jdos_dask.ising.frustration import satisfying_state
from jdos_dask.ising.table import Levels
from jdos_dask.stats import jackknife_error

_SUSPECT_RATIO = 2.0
_FALSE_ALARM_CHANCE = 1e-3
# Neighbouring gaps move together, so only a few count as independent.
_INDEPENDENT_GAPS = 3
_ROUNDING = 1e-6


def table_doubts(graph: Graph, levels: Levels) -> tuple[list[str], dict[str, float]]:
    """The reasons to distrust a table, and the figures behind them."""
    n = graph.n_nodes
    doubts: list[str] = []
    checks: dict[str, float] = {}
    if empty_rows := n // 2 + 1 - len(np.unique(levels.v)):
        return [f"{empty_rows} rows of the table have not been sampled yet."], {}
    checks["levels_without_error"] = int(levels.copies(n)[np.isinf(levels.error)].sum())
    if checks["levels_without_error"]:
        doubts.append(
            f"{checks['levels_without_error']} levels were seen by fewer than two replicas, "
            "so more may be missing."
        )
    mean, variance = _moment_gaps(graph, levels)
    tests = {
        "row_means": (mean, "The rows' means of k miss their exact values"),
        "row_variances": (variance, "The rows' variances of k miss their exact values"),
    }
    if _is_bipartite(graph):
        gaps, unmatched = _symmetry_gaps(graph, levels)
        tests["symmetry"] = gaps, "g(k) differs from g(M - k), which a bipartite graph forbids,"
        if unmatched:
            doubts.append(f"{unmatched} levels of g(k) lack their mirror image at M - k.")
    for name, (gaps, complaint) in tests.items():
        checks[name], suspect = excess_over_errors(gaps)
        if suspect:
            doubts.append(f"{complaint} by {checks[name]:.1f} times the error bars.")
    return doubts, checks


def excess_over_errors(gaps: np.ndarray) -> tuple[float, bool]:
    """The RMS of quantities that should be zero over that of their errors, and if it is too high.

    `gaps[:, 0]` are the pooled values and the other columns leave one replica out.
    """
    replicas = gaps.shape[1] - 1
    if not len(gaps) or replicas < 2:
        return 0.0, False
    noise = np.mean(jackknife_error(gaps[:, 1:]) ** 2) + _ROUNDING**2
    ratio = float(np.sqrt(np.mean(gaps[:, 0] ** 2) / noise))
    independent = min(_INDEPENDENT_GAPS, len(gaps))
    by_chance = special.fdtri(independent, independent * (replicas - 1), 1 - _FALSE_ALARM_CHANCE)
    return ratio, ratio > max(_SUSPECT_RATIO, np.sqrt(by_chance))


def _versions(levels: Levels) -> list[np.ndarray | float]:
    """The shifts that give the pooled ln g, and then each leave-one-out ln g."""
    return [0.0, *levels.shift.T]


def _moment_gaps(graph: Graph, levels: Levels) -> tuple[np.ndarray, np.ndarray]:
    """[row, version]: the errors of the mean and variance of k, in units of the row's width."""
    mean, variance = k_moments(graph)
    peak = np.full(levels.v[-1] + 1, -np.inf)
    np.maximum.at(peak, levels.v, levels.ln_g)
    bulk = (levels.ln_g > peak[levels.v] - 40) & (variance[levels.v] > _ROUNDING)
    v = levels.v[bulk]
    score = (levels.k[bulk] - mean[v]) / np.sqrt(variance[v])
    row = np.unique(v, return_inverse=True)[1]
    firsts, seconds = [], []
    for shift in _versions(levels):
        p = np.exp((levels.ln_g + shift)[bulk] - peak[v])
        p /= np.bincount(row, p)[row]
        firsts.append(np.bincount(row, p * score))
        seconds.append(np.bincount(row, p * score**2) - 1)
    return np.transpose(firsts), np.transpose(seconds)


def _is_bipartite(graph: Graph) -> bool:
    return satisfying_state(graph.edges, -abs(graph.couplings), np.zeros(graph.n_nodes)) is not None


def _symmetry_gaps(graph: Graph, levels: Levels) -> tuple[np.ndarray, int]:
    """[k, version]: ln g(k) - ln g(M - k), and the number of k that are seen on one side only."""
    size = graph.total_coupling + 1
    peak = np.full(size, -np.inf)
    np.maximum.at(peak, levels.k, levels.ln_g)
    seen = np.isfinite(peak)
    paired = np.flatnonzero((seen & seen[::-1])[: size // 2])
    copies = levels.copies(graph.n_nodes)
    gaps = []
    for shift in _versions(levels):
        terms = copies * np.exp(levels.ln_g + shift - peak[levels.k])
        sums = np.bincount(levels.k, terms, size)
        ratio = sums[paired] / sums[::-1][paired]
        gaps.append(np.log(ratio) + peak[paired] - peak[::-1][paired])
    return np.transpose(gaps), int((seen & ~seen[::-1]).sum())
