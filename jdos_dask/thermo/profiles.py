"""Quantities resolved by the magnetisation m."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy.special import softmax

from jdos_dask.thermo import labels
from jdos_dask.thermo.result import Grid, Result, read


def magnetization_distribution(
    result: xr.Dataset,
    *,
    temperature: ArrayLike | None = None,
    field: ArrayLike | None = None,
    coupling: float | None = None,
) -> xr.Dataset:
    """P(m), the probability of each magnetisation.

    The parameters are those of `thermodynamics`. A targeted run on over 511 nodes tallies several
    neighbouring m together, and its P(m) is smooth on that scale.

    Returns
    -------
    xarray.Dataset
        `probability`, `probability_error` and `flagged`, over (temperature, field, m).
    """
    source = read(result, coupling)
    points = Grid(source.temperatures(temperature), source.fields(field))
    ln_weights, own = source.ln_distribution(points._replace(field=source.h(points.field)))
    p = softmax(ln_weights, axis=-1)
    shares = np.fmax(own, (p[0, ..., None] * own).sum(axis=2, keepdims=True))
    return _over_m(
        source, "magnetization_distribution", {"probability": p}, shares, points._asdict()
    )


def free_energy_profile(
    result: xr.Dataset,
    *,
    temperature: ArrayLike | None = None,
    field: ArrayLike | None = None,
    coupling: float | None = None,
) -> xr.Dataset:
    """The whole system's free energy at each m above its minimum: −T ln(P(m) / max P).

    A barrier's height and its error can be read off directly. The parameters are those of
    `thermodynamics`.

    Returns
    -------
    xarray.Dataset
        `profile`, `profile_error` and `flagged`, over (temperature, field, m).
    """
    source = read(result, coupling)
    points = Grid(source.temperatures(temperature), source.fields(field))
    ln_weights, own = source.ln_distribution(points._replace(field=source.h(points.field)))
    likeliest = ln_weights[:1].argmax(axis=-1, keepdims=True)
    depth = np.take_along_axis(ln_weights, likeliest, axis=-1) - ln_weights
    profile = points.temperature[:, None, None] * depth
    shares = np.maximum(own, np.take_along_axis(own, likeliest[0, ..., None], axis=2))
    return _over_m(source, "free_energy_profile", {"profile": profile}, shares, points._asdict())


def fixed_magnetization(
    result: xr.Dataset, *, temperature: ArrayLike | None = None, coupling: float | None = None
) -> xr.Dataset:
    """Averages with the magnetisation held fixed, as in a lattice gas or a binary alloy.

    There is no field, which would only add −hm to the energies; a targeted run takes each m from
    the field that sampled it best. The parameters are those of `thermodynamics`.

    Returns
    -------
    xarray.Dataset
        Over (temperature, m), per spin: `free_energy`, `internal_energy`, `entropy` and
        `heat_capacity`, each with its `_error`; and `flagged`. NaN where the run has too
        few states with that m. A 0/1 model has the coordinate `concentration` too.
    """
    source = read(result, coupling)
    temperature = source.temperatures(temperature)
    ((energy, entropy, variance), shares), t = (
        source.fixed_moment(temperature),
        temperature[:, None],
    )
    totals = {
        "free_energy": energy - t * entropy,
        "internal_energy": energy,
        "entropy": entropy,
        "heat_capacity": variance / t / t,
    }
    samples = {name: total / source.n_nodes for name, total in totals.items()}
    return _over_m(source, "fixed_magnetization", samples, shares, {"temperature": temperature})


def _over_m(
    source: Result, kind: str, samples: dict[str, np.ndarray], shares: np.ndarray, coords: dict
) -> xr.Dataset:
    steps, own = shares.shape[-2] - 1, source.site.magnetization
    v = np.arange(steps + 1)
    m = (own.max() * v + own.min() * v[::-1]) / steps
    variables = source.with_errors(samples, shares)
    found = labels.labelled(variables, coords | {"m": m}, source.provenance(kind))
    if source.dataset.attrs.get("spins") == "01":
        found.coords["concentration"] = "m", v / steps, {"long_name": "concentration x"}
    return found
