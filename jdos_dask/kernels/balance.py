"""How far the counted flips are from balancing, pooled and with each replica left out."""

import numpy as np

from jdos_dask.kernels.jit import kernel


@kernel
def add_imbalance(
    links: np.ndarray,
    visits: np.ndarray,
    counts: np.ndarray,
    node: np.ndarray,
    ln_g: np.ndarray,
    trust: np.ndarray,
    slopes: np.ndarray,
    excesses: np.ndarray,
    force: np.ndarray,
    noise: np.ndarray,
) -> None:
    """Add one band's links to the Newton system, and note each one's excess and its slope in ln g.

    Of a link's counts, the share on its lower side should be p, with p / (1 - p) =
    (lower visits × upper g) / (upper visits × lower g). The excess is linear in the counts, so
    small counts cause no bias, as their logarithms would. `force[:, 0]` gains the pooled excess
    and `force[:, 1 + r]` its change when replica r is left out, both times the lesser `trust` of
    the link's nodes. `noise[node]` gains the excess's jackknife variance over its slope.
    """
    replicas = visits.shape[1]
    rescale = replicas / (replicas - 1)
    for link in range(len(links)):
        lower, upper, kind = links[link, 0], links[link, 1], links[link, 2]
        up = down = below = above = 0.0
        for r in range(replicas):
            up += counts[lower, kind, 0, r]
            down += counts[upper, kind, 1, r]
            below += visits[lower, r]
            above += visits[upper, r]
        a, b = node[lower], node[upper]
        ratio = np.exp(min(max(ln_g[b] - ln_g[a], -50.0), 50.0))
        p = below * ratio / (below * ratio + above)
        excess = up * (1 - p) - down * p
        # The second term bounds the step of a link that is far from balance.
        slope = max((up + down) * p * (1 - p), abs(excess) / 2) + 1e-30
        weight, variance = min(trust[a], trust[b]), 0.0
        slopes[link], excesses[link] = slope, excess
        force[b, 0] += weight * excess
        force[a, 0] -= weight * excess
        for r in range(replicas):
            left_below = max(below - visits[lower, r], 0.0) * ratio
            left_above = max(above - visits[upper, r], 0.0)
            left_up, left_down = up - counts[lower, kind, 0, r], down - counts[upper, kind, 1, r]
            left = left_up * left_above - left_down * left_below
            change = rescale * left / (left_below + left_above + 1e-300) - excess
            variance += change**2 / rescale
            force[b, 1 + r] += weight * change
            force[a, 1 + r] -= weight * change
        noise[a] += variance / slope
        noise[b] += variance / slope
