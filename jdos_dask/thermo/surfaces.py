"""Observables over temperature and field. Large surfaces are lazy."""

from collections.abc import Sequence
from typing import Any

import dask
import dask.array as da
import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy.constants import gas_constant

from jdos_dask.errors import InputError
from jdos_dask.grids import as_number
from jdos_dask.kernels.boltzmann import N_MARKS
from jdos_dask.observables import measured_observables, thermodynamic_observables
from jdos_dask.observables.declaration import Observable
from jdos_dask.thermo import labels
from jdos_dask.thermo.result import EDGE, POOR, UNSUPPORTED, Grid, Result, read, standard_error

# About as long as dask takes to build and run the graph that would put the work off.
_MOST_EAGER_TERMS = 10**7
_ROWS_PER_CHUNK = 2**16
_POINTS_PER_CHUNK = 2**14


def thermodynamics(
    result: xr.Dataset,
    *,
    temperature: ArrayLike | None = None,
    field: ArrayLike | None = None,
    coupling: float | None = None,
    jackknife: bool = False,
) -> xr.Dataset:
    """Thermodynamic surfaces with their errors. Large ones are computed only when asked for.

    Parameters
    ----------
    result
        A density of states, from `estimate`, `open_result` or `xarray.open_zarr`.
    temperature, field
        Each a number, a list of numbers or text such as ``"1:4:61"``. With k_B = 1, they share
        the unit of `coupling`. Temperatures are above zero; a positive field favours up.
        The default is a targeted run's own grid. A whole table needs `temperature`, and its
        `field` is 0 by default.
    coupling
        J, positive for a ferromagnet and negative for an antiferromagnet. The default is 1, or a
        targeted run's own; there another of the same sign only rescales T and h.
    jackknife
        Whether to add `<name>_jackknife`, the value with each replica left out. It gives the error
        of a quantity of your own.

    Returns
    -------
    xarray.Dataset
        Over (temperature, field): `ln_z`; per spin, `free_energy`, `internal_energy`, `entropy`,
        `heat_capacity`, `magnetization`, `abs_magnetization`, `susceptibility` and
        `abs_susceptibility`; and `binder`. Each has a jackknife standard error, `<name>_error`.
        `flagged` marks the points whose errors may be too small, because `poor_weight` or
        `edge_weight` is large. Beyond a targeted run's reach, points are NaN and flagged.
        A large grid, or a result held in dask arrays, gives dask arrays: call ``.compute()`` on
        the Dataset, so that its variables share the work.

    Examples
    --------
    >>> import jdos_dask as jd
    >>> result = jd.estimate("ring:4", progress=False)
    >>> round(jd.thermodynamics(result, temperature=1).compute().ln_z.item(), 6)
    4.797714
    """
    source = read(result, coupling)
    declared = thermodynamic_observables(source.site)
    points = Grid(source.temperatures(temperature), source.fields(field))
    dear = [[declared[name] for name in group] for group in source.deferred]
    cheap = [it for it in declared.values() if not any(it in group for group in dear)]
    found, bare = _evaluated(source, cheap, points)
    shares, groups = found[0, ..., -N_MARKS:], [(cheap, found)]
    groups += [(group, _evaluated(source, group, points, lazily=True)[0]) for group in dear]
    twins: dict[str, dict[str, Any]] = {name: {} for name in declared}
    for observables, found in groups:
        samples = found[..., :-N_MARKS]
        errors = _errors(samples, shares, bare, source.precision)
        for column, it in enumerate(observables):
            twins[it.name] = {"": samples[0, ..., column], "_error": errors[..., column]}
            if jackknife:  # an exact result is its own only replica
                twins[it.name]["_jackknife"] = samples[int(len(samples) > 1) :, ..., column]
    variables = {name + suffix: x for name in twins for suffix, x in twins[name].items()}
    variables |= _flags(source, shares)
    return labels.labelled(variables, points._asdict(), source.provenance("thermodynamics"))


def entropy_change(
    result: xr.Dataset,
    *,
    temperature: ArrayLike | None = None,
    field: ArrayLike | None = None,
    initial_field: float = 0.0,
    coupling: float | None = None,
) -> xr.Dataset:
    """The isothermal entropy change per spin, S(T, field) − S(T, initial_field).

    The difference is taken within each replica, so what the two entropies share of their errors
    cancels. The other parameters are those of `thermodynamics`.

    Returns
    -------
    xarray.Dataset
        `entropy_change`, `entropy_change_error` and the flag, over (temperature, field). A model
        with a `moment` adds `molar_entropy_change`, in J/K for a mole of spins.
    """
    source, initial_field = read(result, coupling), as_number(initial_field, "initial_field")
    points = Grid(source.temperatures(temperature), source.fields(field))
    both = points._replace(field=labels.fields(np.r_[initial_field, points.field]))
    found, bare = _evaluated(source, [labels.observable("entropy")], both)
    change = found[:, :, 1:, :1] - found[:, :, :1, :1]
    shares = np.maximum(found[0, :, 1:, 1:], found[0, :, :1, 1:])
    variables = {
        "entropy_change": change[0, ..., 0],
        "entropy_change_error": _errors(change, shares, bare)[..., 0],
    }
    if source.site.moment:
        variables |= {f"molar_{name}": gas_constant * x for name, x in variables.items()}
    variables |= _flags(source, shares)
    attrs = source.provenance("entropy_change", initial_field=initial_field)
    return labels.labelled(variables, points._asdict(), attrs)


def local(result: xr.Dataset, *, jackknife: bool = False) -> xr.Dataset:
    """The answers node by node and edge by edge, sample states, the overlap and the order.

    Parameters
    ----------
    result
        From a targeted run with `observe` or `order`.
    jackknife
        Whether to add `<name>_jackknife`, the value with each replica left out.

    Returns
    -------
    xarray.Dataset
        Over the run's own (temperature, field), whichever were asked for: `node_magnetization`
        over `node`; `edge_correlation` over `edge`, with the coordinates `source` and `target`;
        `states` over `sample` and `node`; `overlap_squared`, `overlap_fourth` and
        `overlap_binder`; `abs_order`, `order_susceptibility` and `order_binder`; `correlation` over
        `node` and `other`; `structure_factor`, `correlation_length` and `overlap_length`.
        All but the states have an `_error`. `flagged` is that of `thermodynamics`.
    """
    if jackknife and getattr(result, "attrs", {}).get("kind") == "exact":  # its own only replica
        estimated = [name for name in measured_observables() if f"{name}_error" in result]
        own = {f"{name}_jackknife": result[name].expand_dims("replica") for name in estimated}
        result = result.drop_dims("replica", errors="ignore").assign(own)
    source, suffixes = read(result), ["", "_error", *["_jackknife"] * jackknife]
    attributes = {
        name + suffix: observable.attributes(suffix) | labels.units(name, result.attrs)
        for name, observable in measured_observables().items()
        for suffix in suffixes
        if name + suffix in result
    }
    if not attributes:
        raise InputError(
            "nothing was observed in this run: make a targeted one, with --temperature and "
            "--order or some of --observe nodes,edges,states,overlap,pairs,structure"
        )
    if jackknife and not any(name.endswith("_jackknife") for name in attributes):
        raise InputError("this result holds no replicas of what it observed: resume it further")
    points = Grid(source.temperatures(None), source.fields(None))
    flagged = source.is_flagged(source.pooled.observe([], points[0], source.h(points[1])))
    found = labels.labelled({"flagged": flagged}, points._asdict(), source.provenance("local"))
    observed = result[list(attributes)]
    for name, labelling in attributes.items():
        observed[name].attrs = labelling
    return observed.assign_coords(found.coords).assign(found).assign_attrs(found.attrs)


def _evaluated(
    source: Result, observables: Sequence[Observable], points: Grid, lazily: bool = False
) -> tuple[Any, Any]:
    """`Table.observe` of every table, and the pooled one's `bare_error`: arrays, or dask arrays."""
    points = points._replace(field=source.h(points.field))
    terms, row_size = source.cost(*map(len, points))
    is_small = terms * (1 + source.dataset.sizes.get("replica", 0)) <= _MOST_EAGER_TERMS
    if is_small and not lazily and not any(x.chunks for x in source.dataset.variables.values()):
        found = [table.observe(observables, *points) for table in source.tables]
        return np.array(found), source.pooled.bare_error

    # All fields of a temperature share its sums over k, so only the temperatures are split.
    width = len(points.field)
    height = max(min(max(_ROWS_PER_CHUNK // row_size, 8), _POINTS_PER_CHUNK // width), 1)
    chunks = np.split(points.temperature, range(height, len(points.temperature), height))
    tables, wanted = source.lazy_tables(), dask.delayed(observables, traverse=False)

    def block(table: Any, chunk: np.ndarray) -> da.Array:
        shape = len(chunk), width, len(observables) + N_MARKS
        return da.from_delayed(table.observe(wanted, chunk, points.field), shape, float)

    strips = [da.concatenate([block(table, chunk) for chunk in chunks]) for table in tables]
    return da.stack(strips), da.from_delayed(tables[0].bare_error, (), float)


def _errors(samples: Any, shares: Any, bare: Any, precision: float = 0.0) -> Any:
    def error(samples: np.ndarray, unsupported: np.ndarray, bare: float) -> np.ndarray:
        return np.hypot(standard_error(samples, unsupported, bare), precision * samples[0])

    unsupported = shares[..., UNSUPPORTED, None]
    if isinstance(samples, np.ndarray):
        return error(samples, unsupported, bare)
    arguments = samples, "sthc", unsupported, "thc", bare, ""
    meta = np.empty((0, 0, 0))
    return da.blockwise(error, "thc", *arguments, concatenate=True, meta=meta)


def _flags(source: Result, shares: Any) -> dict[str, Any]:
    return {
        "flagged": source.is_flagged(shares),
        "poor_weight": shares[..., POOR],
        "edge_weight": shares[..., EDGE],
    }
