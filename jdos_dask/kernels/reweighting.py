"""Boltzmann sums over point masses in energy and magnetisation."""

import numpy as np

from jdos_dask.kernels.jit import kernel

_NEGLIGIBLE = 36.0
_UNSEEN = 150.0  # a variance can rest on weights that a sum would never notice


@kernel
def ln_mixture(energies: np.ndarray, betas: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """ln Σ exp(offset − β·energy) over the rungs, for each energy."""
    out, terms = np.empty(len(energies)), np.empty(len(betas))
    top = 0
    for i, energy in enumerate(energies):
        for rung in range(len(betas)):
            terms[rung] = offsets[rung] - betas[rung] * energy
        for rung in range(len(betas)):  # neighbouring energies mostly share their top
            if terms[rung] > terms[top]:
                top = rung
        total = 0.0
        for term in terms:
            if term > terms[top] - _NEGLIGIBLE:
                total += np.exp(term - terms[top])
        out[i] = terms[top] + np.log(total)
    return out


@kernel
def weigh_levels(
    levels: np.ndarray,
    beta: float,
    field: float,
    sampled_field: float,
    mirrors: bool,
    weights: np.ndarray,
    signs: np.ndarray,
) -> float:
    """Return ln Z, and fill in each level's probability and the mean sign of its moment.

    `levels` has the rows ln g, energy without the field, and Σσ. If the model `mirrors`, a level
    also stands for its states turned over, whose share is known exactly.
    """
    # The mirror pair's weight is a ratio of two cosh. Their exponentials come first, and the
    # factors near 1 only for the levels that count.
    shift = abs(field) - sampled_field
    for i in range(len(weights)):
        moment = levels[2, i]
        pull = sampled_field * moment + shift * abs(moment) if mirrors else field * moment
        weights[i] = levels[0, i] - beta * (levels[1, i] - pull)
    top, total = weights.max(), 0.0
    for i in range(len(weights)):
        weights[i] = np.exp(weights[i] - top) if weights[i] > top - _UNSEEN else 0.0
        signs[i] = 0.0 if mirrors else np.sign(levels[2, i])
        if mirrors and weights[i] > 0:
            slope = -2 * beta * abs(levels[2, i])
            less_one = np.expm1(slope * abs(field)) if field else 0.0
            signs[i] = -np.sign(field) * less_one / (2 + less_one)
            if shift:
                weights[i] *= (2 + less_one) / (1 + np.exp(slope * sampled_field))
        total += weights[i]
    weights /= total
    return top + np.log(total)


@kernel
def observe_levels(
    levels: np.ndarray,
    marks: np.ndarray,
    temperatures: np.ndarray,
    field: float,
    sampled_field: float,
    mirrors: bool,
) -> np.ndarray:
    """[temperature, column]: the `Moments`, the weight of poor levels and 1 / samples.

    `marks` has the rows 1 / samples and whether the level is poor. 1 / samples is the
    inverse of Kish's effective sample size. The means of any further rows of `levels` follow.
    """
    out = np.zeros((len(temperatures), 9 + len(levels)))
    weights, signs = np.empty(levels.shape[1]), np.empty(levels.shape[1])
    for t, temperature in enumerate(temperatures):
        beta = 1 / temperature
        ln_z = weigh_levels(levels, beta, field, sampled_field, mirrors, weights, signs)
        energy = moment = size = square = fourth = poor = sparsity = 0.0
        for i, weight in enumerate(weights):
            a = abs(levels[2, i])
            energy += weight * (levels[1, i] - field * a * signs[i])
            moment += weight * a * signs[i]
            size += weight * a
            square += weight * a * a
            fourth += weight * (a * a) ** 2
            sparsity += weight * weight * marks[0, i]
            poor += weight * marks[1, i]
        energy_variance = variance = size_variance = 0.0
        for i, weight in enumerate(weights):
            a = abs(levels[2, i])
            within = a * a * (1 - signs[i] * signs[i])
            gap = levels[1, i] - field * a * signs[i] - energy
            energy_variance += weight * (gap * gap + field * field * within)
            variance += weight * ((a * signs[i] - moment) ** 2 + within)
            size_variance += weight * (a - size) ** 2
        point = out[t]
        point[0], point[1], point[2], point[3] = ln_z, ln_z + beta * energy, energy, energy_variance
        point[4], point[5], point[6], point[7] = moment, variance, size, size_variance
        point[8], point[9], point[10], point[11] = square, fourth, poor, sparsity
        for row in range(3, len(levels)):
            point[9 + row] = (weights * levels[row]).sum()
    return out
