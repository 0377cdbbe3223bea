"""The states of lowest energy."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from jdos_dask.errors import InputError
from jdos_dask.thermo import labels
from jdos_dask.thermo.result import read


def ground_state(
    result: xr.Dataset, *, field: ArrayLike | None = None, coupling: float | None = None
) -> xr.Dataset:
    """The lowest energy that the run found, and whether it is proven to be the lowest.

    The parameters are those of `thermodynamics`.

    Returns
    -------
    xarray.Dataset
        Over `field`: `energy` per spin, `total_energy`, `abs_magnetization`, `proven` and
        `flagged`. A Max-Cut or QUBO source also gives its own `objective`, at zero field. An
        energy that is not proven is only an upper bound, and its `_error` is `inf`. It is flagged
        if the run has not converged, or gives another reason for doubt.

        A whole table or an exact result adds `ln_degeneracy` and the `entropy` per spin. A run
        with `temperature` adds the `state` over `node`; and if it was sampled, `found_by`, the
        number of replicas that reached its energy.

    Examples
    --------
    >>> import jdos_dask as jd
    >>> lowest = jd.thermo.ground_state(jd.estimate("ring:5", progress=False), coupling=-1)
    >>> lowest.total_energy.item(), lowest.proven.item()
    (-3.0, True)
    """
    source = read(result, coupling)
    field, facts = source.fields(field), result.attrs
    found = source.lowest(source.h(field))
    total, error = found.pop("total_energy"), np.where(found["proven"], 0, np.inf)
    variables = {"energy": total / source.n_nodes, "energy_error": error}
    variables |= {"total_energy": total, "total_energy_error": error}
    if facts.get("objective") and source.coupling:
        value = facts["objective_intercept"] + facts["objective_slope"] * total / source.coupling
        variables["objective"] = np.where(field == 0, value, np.nan)
        variables["objective_error"] = np.where(field == 0, error, np.nan)
    found["flagged"] |= ~found["proven"] & (not facts.get("converged"))
    lowest = labels.labelled(variables | found, {"field": field}, source.provenance("ground_state"))
    if "objective" in lowest:
        lowest["objective"].attrs["long_name"] = facts["objective"]
    return lowest.assign_coords(node=result["node"].values) if "state" in lowest else lowest


def sample_set(result: xr.Dataset, *, field: float | None = None) -> Any:
    """The lowest state that a run found, as a `dimod.SampleSet`.

    Parameters
    ----------
    result
        From a run with `temperature`. The dimod package must be installed.
    field
        By default the run's weakest.

    Returns
    -------
    dimod.SampleSet
        With the model's own labels, total energy and variables: 0 and 1 if it was given so.
    """
    found = ground_state(result, field=field)
    if not read(result).site.is_ising:
        raise InputError("a SampleSet holds variables of two values: take ground_state's `state`")
    if "state" not in found:
        raise InputError("a whole table keeps no states: make a run with --temperature")
    try:
        import dimod
    except ImportError:
        raise InputError("a SampleSet needs dimod: pip install dimod") from None
    found = found.isel(field=np.abs(found["field"].values).argmin())
    state, binary = found["state"].values, result.attrs["spins"] == "01"
    return dimod.SampleSet.from_samples(
        ([(state + 1) // 2 if binary else state], found["node"].values.tolist()),
        "BINARY" if binary else "SPIN",
        energy=[float(found["total_energy"])],
        sort_labels=False,
    )
