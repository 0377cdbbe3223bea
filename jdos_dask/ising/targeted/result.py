"""The Dataset of a targeted run."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from jdos_dask.engine.method import Arrays
from jdos_dask.graphs import Graph
from jdos_dask.ising.targeted.model import HARMLESS
from jdos_dask.ising.targeted.region import Region
from jdos_dask.ising.targeted.table import PRECISION
from jdos_dask.observables import coordinates, measured_observables
from jdos_dask.stats import jackknife_error

SIGN_CONVENTION = (
    "H = -J (sum w s s + sum b s) - h sum s; J w > 0 is ferromagnetic, h > 0 favours up"
)

LEVELS = {
    "ln_g": "ln of the number of states that the level stands for",
    "level_energy": "total energy, without the uniform field's",
    "level_moment": "sum of the spins, or the number of Potts sites in state 0",
    "level_quadrupole": "mean sum of the spins' squares",
    "level_abs_moment": "mean of N |m|, by the commonest state",
    "level_abs_moment_squared": "mean of its square",
    "level_abs_moment_fourth": "mean of its fourth power",
    "level_field": "field at which the level was sampled",
    "level_samples": "samples behind the level",
    "level_poor": "sampled by chains that the verdict doubts",
    "level_first_v": "fewest spins up in the level's cell",
    "level_last_v": "most spins up in the level's cell",
}


def targeted_dataset(graph: Graph, region: Region, arrays: Arrays) -> xr.Dataset:
    coords: dict[str, Any] = {"temperature": region.temperature, "field": region.field}
    coords["node"] = graph.label_array()
    meaning = {"long_name": "each level stands for its mirror too"}
    variables: dict[str, tuple] = {"mirrors": ((), region.mirrors, meaning)}
    if arrays:
        variables |= _levels(arrays) if "ln_g" in arrays else {}
        variables |= _lowest(graph, region, arrays) | _local(region, arrays)
        coords["replica"] = np.arange(arrays["lowest_energy"].shape[1])
        coords |= coordinates(region.observe, graph)
    is_even = not (graph.has_fields and region.coupling)
    is_ferromagnet = is_even and (region.coupling * graph.couplings >= 0).all()
    attrs = {"sign_convention": SIGN_CONVENTION, "coupling": region.coupling}
    attrs |= {"ferromagnetic": int(is_ferromagnet)}
    attrs |= graph.attributes | {"precision": _precision(graph, region)}
    return xr.Dataset(variables, coords, attrs)


def precision_in_words(checks: Mapping[str, float]) -> dict[str, Any]:
    """Two fields of a `Description`."""
    errors = {x.removesuffix("_error"): checks[x] for x in checks if x.endswith("_error")}
    worst = sorted(errors, key=errors.__getitem__)[-1:]
    return {
        "precision": (
            "their RMS over the grid, as a share of the peak, was "
            f"{errors.get('heat_capacity', np.inf):.2g} for the heat capacity and "
            f"{errors.get('abs_susceptibility', np.inf):.2g} for the susceptibility of |m|"
        ),
        "if_imprecise": [f"The least precise variable, which sets it, is {it}." for it in worst],
    }


def _precision(graph: Graph, region: Region) -> float:
    """The relative error that rounding leaves. Large terms get better arithmetic."""
    strength = np.abs(region.coupling * np.r_[graph.couplings, graph.fields]).sum() / graph.n_nodes
    return HARMLESS / max(region.betas[-1] * strength, HARMLESS / PRECISION)


def _levels(arrays: Arrays) -> dict[str, tuple]:
    variables: dict[str, tuple] = {}
    for name in (name for name in LEVELS if name in arrays):
        values, meaning = arrays[name], LEVELS[name]
        variables[name] = "level", np.atleast_2d(values)[0], {"long_name": meaning}
        if values.ndim == 2:
            variables[f"{name}_jackknife"] = ("replica", "level"), values[1:]
    with np.errstate(invalid="ignore"):
        error = jackknife_error(variables["ln_g_jackknife"][1], axis=0)
    error[np.isnan(error)] = np.inf
    return variables | {"ln_g_error": ("level", error, {"long_name": "standard error of ln g"})}


def _lowest(graph: Graph, region: Region, arrays: Arrays) -> dict[str, tuple]:
    energy, state = (arrays[name][region.field_index] for name in ("lowest_energy", "lowest_state"))
    state, site = state * region.field_signs[:, None], graph.site
    # No energy is lower than that of a state in which every bond and every site is at its best.
    numbers, weights = site.states_of(state), region.coupling * graph.couplings
    bonds = weights * site.pair[numbers[:, graph.edges[:, 0]], numbers[:, graph.edges[:, 1]]]
    proven = (bonds >= np.maximum(weights * site.pair.min(), weights * site.pair.max())).all(axis=1)
    fields = region.coupling * graph.fields + site.field_unit * region.field[:, None]
    own = fields * site.zeeman[numbers] - site.energy[numbers]
    for zeeman, energy_alone in zip(site.zeeman, site.energy, strict=True):
        proven &= (own >= fields * zeeman - energy_alone).all(axis=1)
    return {
        "lowest_energy": (("replica", "field"), energy.T, {"long_name": "lowest total energy"}),
        "lowest_state": (("field", "node"), state),
        "lowest_proven": ("field", proven, {"long_name": "no state can have a lower energy"}),
    }


def _local(region: Region, arrays: Arrays) -> dict[str, tuple]:
    variables, arrays = {}, _fourth_moment(arrays) | arrays
    for name, observable in measured_observables().items():
        for suffix in ("", "_error", "_jackknife"):
            if name + suffix not in arrays:
                continue
            values = arrays[name + suffix][np.ix_(region.beta_index, region.field_index)]
            dims = "temperature", "field", *observable.dims
            if suffix == "_jackknife":
                dims, values = ("replica", *dims), np.moveaxis(values, -1, 0)
            if observable.odd and suffix != "_error":
                values = values * region.field_signs.reshape(-1, *[1] * len(observable.dims))
            variables[name + suffix] = dims, values, observable.attributes(suffix)
    return variables


def _fourth_moment(arrays: Arrays) -> Arrays:
    """An estimate of store format 2 holds ⟨q⁴⟩ only within the cumulant. Its error is a bound."""
    if "overlap_binder" not in arrays:
        return {}
    squared, ratio = arrays["overlap_squared"], 3 * (1 - arrays["overlap_binder"])
    error = 2 * ratio * squared * arrays["overlap_squared_error"]
    error += 3 * squared**2 * arrays["overlap_binder_error"]
    return {"overlap_fourth": ratio * squared**2, "overlap_fourth_error": error}
