"""Averages at fixed magnetisation from a sampled P(m), by its derivatives in 1/T.

Among the states of one m, ⟨H⟩ is that of all states less ∂β ln P(m), and var(H) is that of all
states plus ∂β² ln P(m). Reweighting makes P(m) smooth in β, so a small step gives both.
"""

from typing import Any

import numpy as np

from jdos_dask.kernels.boltzmann import ENERGY, ENERGY_VARIANCE, N_MARKS
from jdos_dask.thermo.result import EDGE, Result

_STEP = 1e-3
_LEAST_SAMPLES = 10
_FEW_SAMPLES = 100


def fixed_moment(
    source: Result, temperature: np.ndarray, mirrors: bool
) -> tuple[np.ndarray, np.ndarray]:
    """`Result.fixed_moment`, with each m from the field that sampled it best.

    The tables have `distribution(T, h)`: P(v), and the effective samples of each v.
    """
    fields = source.h(source.fields(None))
    fields = np.unique(np.abs(fields) if mirrors else fields)
    found, shares = zip(*(_at(source, t, fields, mirrors) for t in temperature), strict=True)
    return np.stack(found, axis=2), np.array(shares)


def _at(
    source: Result, temperature: float, fields: np.ndarray, mirrors: bool
) -> tuple[np.ndarray, np.ndarray]:
    samples = np.array([source.pooled.distribution(temperature, h)[1] for h in fields])
    best, v = samples.argmax(axis=0), np.arange(samples.shape[1])
    is_known = samples.max(axis=0) >= _LEAST_SAMPLES
    found = np.full((3, len(source.tables), len(v)), np.nan)
    for index in np.unique(best[is_known]):
        rows = np.stack([_rows(x, source, temperature, fields[index]) for x in source.tables], 1)
        found = np.where(is_known & (best == index), rows, found)
    shares = source.pooled.observe([], temperature, fields)[0, best, -N_MARKS:]
    shares[samples.max(axis=0) < _FEW_SAMPLES, EDGE] = 1
    if mirrors:  # against a strong field, P(m) underflows
        v = np.maximum(v, v[::-1])
    return found[..., v], shares[v]


def _rows(table: Any, source: Result, temperature: float, field: float) -> np.ndarray:
    """[quantity, v]"""
    point = np.array([temperature]), np.array([field])
    ln_z, energy, variance = table.moments((), *point)[0, 0, [0, ENERGY, ENERGY_VARIANCE]]
    beta = 1 / temperature
    step = _STEP / np.fmax(np.sqrt(variance), temperature)
    p = [table.distribution(1 / (beta + x), field)[0] for x in (-step, 0, step)]
    zeeman = source.zeeman_sums(len(p[0]))
    with np.errstate(divide="ignore", invalid="ignore"):
        below, middle, above = np.log(p)
        energy = energy - (above - below) / (2 * step)
        variance = variance + (above - 2 * middle + below) / step**2
        return np.array([energy + field * zeeman, ln_z + middle + beta * energy, variance])
