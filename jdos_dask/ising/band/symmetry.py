"""Makes a bipartite graph's estimate obey g(k) = g(M - k), which removes much of its noise.

Turning one side of such a graph takes k to M - k. Near the aligned state, g(k) comes from rows with
few spins up, whose errors are small. The other end of the table is far from any exact sum.
"""

import numpy as np

from jdos_dask.graphs.graph import Graph
from jdos_dask.ising.bounds import aligned_k
from jdos_dask.ising.table import Levels
from jdos_dask.stats import ln_binomial


def impose_symmetry(graph: Graph, levels: Levels) -> None:
    """Changes ln g and its shifts in place. The table must lack no level."""
    v, k, ln_g, size = levels.v, levels.k, levels.ln_g, graph.total_coupling + 1
    peak = np.full(size, -np.inf)
    np.maximum.at(peak, k, ln_g)
    terms = levels.copies(graph.n_nodes) * np.exp(ln_g - peak[k])
    sums, mirror = np.bincount(k, terms, size), size - 1 - k
    terms /= sums[k]
    negative = aligned_k(graph) / max(graph.total_coupling, 1)
    share = np.where(k > mirror, 1 - negative, negative)
    ln_g -= share * (np.log(sums[k] / sums[mirror]) + peak[k] - peak[mirror])

    chances = np.exp(ln_g - ln_binomial(graph.n_nodes, np.arange(v[-1] + 1))[v])
    row_sums = np.bincount(v, chances)[v]
    ln_g -= np.log(row_sums)
    chances /= row_sums
    for shift in levels.shift.T:
        moved = np.bincount(k, terms * shift, size)
        shift -= share * (moved[k] - moved[mirror])
        shift -= np.bincount(v, chances * shift)[v]
