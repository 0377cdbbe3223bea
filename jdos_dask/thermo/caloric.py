"""The adiabatic temperature change of a magnet."""

from collections.abc import Callable
from functools import partial

import numpy as np
import xarray as xr
from numpy.polynomial.legendre import leggauss
from numpy.typing import ArrayLike
from scipy.optimize.elementwise import bracket_root, find_root

from jdos_dask.errors import InputError
from jdos_dask.grids import as_number, as_positive
from jdos_dask.notices import logger
from jdos_dask.thermo import labels
from jdos_dask.thermo.result import EDGE, Grid, Result, read

HeatCapacity = Callable[[np.ndarray], np.ndarray]

_NODES, _WEIGHTS = (np.array(leggauss(48)) + np.array([[1], [0]])) / 2  # on [0, 1]
_WIDEST = 1e4
"""The greatest factor by which a temperature is looked for."""
_FLAT = 1e-9


def temperature_change(
    result: xr.Dataset,
    *,
    temperature: ArrayLike | None = None,
    field: ArrayLike | None = None,
    initial_field: float = 0.0,
    coupling: float | None = None,
    lattice_heat_capacity: float | Callable[[float], float] = 0.0,
    debye_temperature: float | None = None,
    atoms: float | None = None,
) -> xr.Dataset:
    """The change of temperature when the field goes from `initial_field` to `field` adiabatically.

    Parameters
    ----------
    result, temperature, field, coupling
        As for `thermodynamics`. The temperatures are those before the change.
    initial_field
        For cooling by demagnetisation, this is the strong one.
    lattice_heat_capacity
        That of all but the spins, in k_B for each spin: a number, or a function of T.
    debye_temperature, atoms
        Adds the heat capacity of a Debye solid with so many atoms for each spin, by default 1.

    Returns
    -------
    xarray.Dataset
        `temperature_change`, `temperature_change_error` and `flagged`, over (temperature, field).
        NaN where no temperature has the initial entropy, or none in a targeted run's range.

    Examples
    --------
    Spins that do not interact keep the ratio of h to T:

    >>> import jdos_dask as jd
    >>> ring = jd.estimate("ring:4", progress=False)
    >>> found = jd.thermo.temperature_change(
    ...     ring, temperature=1, field=3, initial_field=1, coupling=0
    ... )
    >>> round(found.temperature_change.item(), 9)
    2.0
    """
    source, initial_field = read(result, coupling), as_number(initial_field, "initial_field")
    points = Grid(source.temperatures(temperature), source.fields(field))
    lattice = _lattice(lattice_heat_capacity, debye_temperature, atoms)
    before, after = source.h(labels.fields(initial_field)[0]), source.h(points.field)
    source.check_reach(initial_field, "initial field")
    start = _entropies(source, points.temperature, before)
    found = [_adiabat(source, lattice, points.temperature, start, h, h == before) for h in after]
    change, shares = np.stack([x for x, _ in found], 2), np.stack([x for _, x in found], 1)
    if lost := np.isnan(change[0]).sum():
        where = " within what the run sampled" * bool(np.isfinite(source.span[1]))
        message = "%d of %d changes are NaN, as no one temperature%s has the initial entropy"
        logger.warning(message, lost, change[0].size, where)
    variables = source.with_errors({"temperature_change": change}, shares)
    attrs = source.provenance("temperature_change", initial_field=initial_field)
    return labels.labelled(variables, points._asdict(), attrs)


def _entropies(source: Result, temperature: np.ndarray, field: float) -> np.ndarray:
    """[table, temperature, column]: S/N, C/N and the weights that flag the point."""
    wanted = [labels.observable("entropy"), labels.observable("heat_capacity")]
    return np.array([table.observe(wanted, temperature, field)[:, 0] for table in source.tables])


def _adiabat(
    source: Result,
    lattice: HeatCapacity,
    initial: np.ndarray,
    start: np.ndarray,
    field: float,
    is_unchanged: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """The change as [table, temperature], and the weights that flag either of its ends."""
    if is_unchanged:
        return 0 * start[..., 0], start[0, :, 2:]

    def final(ln_ratio: np.ndarray, initial: np.ndarray) -> np.ndarray:
        return np.clip(initial * np.exp(ln_ratio).clip(1 / _WIDEST, _WIDEST), *source.span)

    def excess(ln_ratio: np.ndarray, initial: np.ndarray, entropy: np.ndarray) -> np.ndarray:
        t = final(ln_ratio, initial)
        spins = source.pooled.observe([labels.observable("entropy")], t.ravel(), field)[:, 0, 0]
        on_the_way = initial[..., None] * (t / initial)[..., None] ** _NODES
        return (
            spins.reshape(t.shape)
            - entropy
            + np.log(t / initial) * (lattice(on_the_way) @ _WEIGHTS)
        )

    known = initial, start[0, :, 0]
    bracket = bracket_root(excess, -0.05, 0.05, args=known, factor=3, maxiter=6)
    root = find_root(excess, bracket.bracket, args=known, tolerances={"xatol": 1e-13})
    is_found = bracket.success & root.success
    t = final(np.where(is_found, root.x, 0), initial)
    end = _entropies(source, t, field)
    slope = end[0, :, 1] + lattice(t)
    # Where the entropy is flat to within its rounding, it does not fix a temperature.
    is_found &= slope > max(_FLAT, source.precision) * np.abs(end[0, :, 0])
    gain = end[..., 0] - start[..., 0]
    with np.errstate(divide="ignore", invalid="ignore"):  # one Newton step gives each other table's
        change = np.where(is_found, t - initial - t * (gain - gain[0]) / slope, np.nan)
    shares = np.maximum(start[0, :, 2:], end[0, :, 2:])
    shares[~is_found, EDGE] = np.isfinite(source.span[1])
    return change, shares


def _lattice(
    given: float | Callable[[float], float], debye_temperature: float | None, atoms: float | None
) -> HeatCapacity:
    if atoms is not None and debye_temperature is None:
        raise InputError("--atoms N is for a Debye solid, so it needs --debye-temperature too")
    own: HeatCapacity
    if callable(given):
        own = np.vectorize(given, otypes=[float])
    else:
        own = partial(np.full_like, fill_value=as_number(given, "lattice_heat_capacity"))
    count = as_positive(1 if atoms is None else atoms, "atoms")
    if debye_temperature is not None:
        debye_temperature = as_positive(debye_temperature, "debye_temperature")

    def heat_capacity(temperature: np.ndarray) -> np.ndarray:
        if not ((found := own(temperature)) >= 0).all():
            raise InputError("lattice_heat_capacity must be zero or more at every temperature")
        return found + (count * _debye(debye_temperature / temperature) if debye_temperature else 0)

    return heat_capacity


def _debye(ratio: np.ndarray) -> np.ndarray:
    """The heat capacity of one atom, from Θ/T."""
    top = np.minimum(ratio, 50)
    x = top[..., None] * _NODES
    return 9 * top / ratio**3 * ((x * x / (2 * np.sinh(x / 2))) ** 2 @ _WEIGHTS)
