"""The links that counted flips make, and how far they are from balancing."""

import numpy as np

from jdos_dask.kernels.jit import kernel

FAINT = 1e-3
"""The worth of a link seen from one side, which gives a mere bound, between unjoined pieces."""
_MOST_BIAS = 0.25  # of a link, past which the second order says little


@kernel
def list_links(
    cells: np.ndarray,
    above: np.ndarray,
    below: np.ndarray,
    steps: np.ndarray,
    columns: int,
    pooled: np.ndarray,
    support: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The links, their counts and their support, and the absent cells that flips lead to.

    A level's flips of class c lead to the cells `above + steps[c]` and `below - steps[c]`.
    """
    levels, classes, _ = pooled.shape
    first = (cells[0] // columns - 1) * columns if levels else 0
    size = (cells[-1] // columns + 2) * columns - first if levels else 0
    level_at, is_sighted = np.full(size, -1, np.int32), np.zeros(size, np.bool_)
    for level in range(levels):
        level_at[cells[level] - first] = level
    links = np.empty((levels * classes, 3), np.int32)
    counts, least = np.empty((len(links), 2), np.float32), np.empty(len(links), np.int16)
    found = 0
    for lower in range(levels):
        next_row = (cells[lower] // columns + 1) * columns
        for kind in range(classes):
            back, onward = below[lower] - steps[kind], above[lower] + steps[kind]
            if pooled[lower, kind, 1] and level_at[back - first] < 0:
                is_sighted[back - first] = True
            if not next_row <= onward < next_row + columns:
                continue
            ahead, upper = pooled[lower, kind, 0], level_at[onward - first]
            if upper < 0:
                is_sighted[onward - first] |= ahead > 0
            elif ahead or pooled[upper, kind, 1]:
                links[found, 0], links[found, 1], links[found, 2] = lower, upper, kind
                counts[found, 0], counts[found, 1] = ahead, pooled[upper, kind, 1]
                least[found] = min(support[lower, kind, 0], support[upper, kind, 1])
                found += 1
    return links[:found], counts[:found], least[:found], np.nonzero(is_sighted)[0] + first


@kernel
def add_log_ratios(
    links: np.ndarray,
    counts: np.ndarray,
    ln_g_per_visit: np.ndarray,
    trust: np.ndarray,
    piece: np.ndarray,
    weights: np.ndarray,
    force: np.ndarray,
) -> None:
    """Add the links to a least-squares fit, which is biased but near enough for Newton."""
    for link in range(len(links)):
        lower, upper, ahead, back = links[link, 0], links[link, 1], counts[link, 0], counts[link, 1]
        if ahead and back:
            weight = ahead * back / (ahead + back)
        else:
            weight, ahead, back = FAINT * (piece[lower] != piece[upper]), ahead or 0.5, back or 0.5
        weights[link] = weight * min(trust[lower], trust[upper])
        misfit = np.log(np.float64(ahead) / back) + ln_g_per_visit[lower] - ln_g_per_visit[upper]
        force[upper] += weights[link] * misfit
        force[lower] -= weights[link] * misfit


@kernel
def add_imbalance(
    links: np.ndarray,
    visits: np.ndarray,
    counts: np.ndarray,
    ln_g: np.ndarray,
    trust: np.ndarray,
    piece: np.ndarray,
    slopes: np.ndarray,
    excesses: np.ndarray,
    skews: np.ndarray,
    force: np.ndarray,
    noise: np.ndarray,
) -> None:
    """Add the links to the Newton system, and note each one's excess, slope in ln g and 1 - 2p.

    Of a link's counts, the share on its lower side should be p, with p / (1 - p) =
    (lower visits × upper g) / (upper visits × lower g). The excess is linear in the counts, so
    small counts cause no bias, as their logarithms would. `force[:, 0]` gains the pooled excess
    and any `force[:, 1 + r]` its change when replica r is left out, both times the lesser `trust`
    of the link's nodes. `noise[node]` gains the excess's jackknife variance over its slope.
    """
    replicas = len(visits)
    rescale = replicas / (replicas - 1)
    for link in range(len(links)):
        lower, upper, kind = np.uint32(links[link, 0]), np.uint32(links[link, 1]), links[link, 2]
        up = down = below = above = 0.0
        for r in range(replicas):
            up += counts[r, lower, np.uint32(kind), 0]
            down += counts[r, upper, np.uint32(kind), 1]
            below += visits[r, lower]
            above += visits[r, upper]
        worth = 1.0 if piece[lower] == piece[upper] else FAINT
        ratio = np.exp(min(max(ln_g[upper] - ln_g[lower], -50.0), 50.0))
        p = below * ratio / (below * ratio + above)
        excess = worth * (up * (1 - p) - down * p)
        # The second term bounds the step of a link that is far from balance.
        slope = max(worth * (up + down) * p * (1 - p), abs(excess) / 2) + 1e-30
        weight, variance = min(trust[lower], trust[upper]), 0.0
        slopes[link], excesses[link], skews[link] = slope, excess, 1 - 2 * p
        force[upper, 0] += weight * excess
        force[lower, 0] -= weight * excess
        for r in range(force.shape[1] - 1):
            left_below = max(below - visits[r, lower], 0.0) * ratio
            left_above = max(above - visits[r, upper], 0.0)
            left_up = up - counts[r, lower, np.uint32(kind), 0]
            left_down = down - counts[r, upper, np.uint32(kind), 1]
            left = left_up * left_above - left_down * left_below
            change = worth * rescale * left / (left_below + left_above + 1e-300) - excess
            variance += change * change
            force[upper, np.uint32(1 + r)] += weight * change
            force[lower, np.uint32(1 + r)] -= weight * change
        noise[lower] += variance / (rescale * slope)
        noise[upper] += variance / (rescale * slope)


@kernel
def add_bias(
    lower: np.ndarray,
    upper: np.ndarray,
    weights: np.ndarray,
    skews: np.ndarray,
    visits: np.ndarray,
    step: np.ndarray,
    force: np.ndarray,
) -> None:
    """Add the force that undoes the fit's own bias: the jackknife's correction, to second order.

    `step[:, 1:]` are the first-order shifts. A link's excess bends as ln g moves, and its slope
    changes when a replica's share of the `visits` [level, replica] is left out.
    """
    replicas = visits.shape[1]
    for link in range(len(weights)):
        a, b, p = np.uint32(lower[link]), np.uint32(upper[link]), (1 - skews[link]) / 2
        bias = 0.0
        for r in range(replicas):
            shift = step[b, 1 + r] - step[a, 1 + r]
            lost = 1 - replicas * ((1 - p) * visits[a, r] + p * visits[b, r])
            bias += shift * (lost + (replicas - 1) * skews[link] * shift / 2) / replicas
        flow = weights[link] * min(max(bias, -_MOST_BIAS), _MOST_BIAS)
        force[b] += flow
        force[a] -= flow


@kernel
def take_flows(
    lower: np.ndarray, upper: np.ndarray, weights: np.ndarray, x: np.ndarray, force: np.ndarray
) -> None:
    """Take off `force` what the step `x` balances."""
    for link in range(len(weights)):
        a, b = np.uint32(lower[link]), np.uint32(upper[link])
        for side in range(x.shape[1]):
            flow = weights[link] * (x[b, side] - x[a, side])
            force[b, side] -= flow
            force[a, side] += flow
