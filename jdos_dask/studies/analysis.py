"""One analysis over all of a study's graphs, and a network set against its rewirings."""

from collections.abc import Callable
from itertools import islice
from typing import Any

import numpy as np
import xarray as xr

from jdos_dask.errors import InputError
from jdos_dask.studies.dataset import FACTS, each_member, uneven_attributes
from jdos_dask.studies.stacking import largest, with_labels_alike

_CARRIED = ("network", "rewiring", "nodes", "linear_size", "run_converged")
_JOINED_AT_ONCE = 1024
_TIE = 1e-9
_LONG_NAMES = {
    "observed_error": "sampling error of the network's own value",
    "null_mean": "mean over the rewirings",
    "null_mean_error": "standard error of the mean over the rewirings",
    "null_spread": "standard deviation between the rewirings, without sampling error",
    "null_sampling_error": "RMS sampling error of one rewiring",
    "null_count": "rewirings with a value",
    "z_score": "z-score against the rewirings",
    "p_value": "two-sided p-value from the rank among the rewirings",
    "flagged": "flagged in the network or in a rewiring",
}


def collect(
    study: xr.Dataset, analysis: Callable[..., xr.Dataset], /, *args: Any, **options: Any
) -> xr.Dataset:
    """Analyse each graph of a study, and join the answers along `graph`.

    Parameters
    ----------
    study
        From `study` or `open_study`, or a selection of its graphs.
    analysis
        `thermodynamics`, a function of `jdos_dask.thermo` or any other from a result to a Dataset.
    *args, **options
        What `analysis` takes after the result.

    Returns
    -------
    xarray.Dataset
        With the coordinates `network`, `rewiring`, `nodes`, `run_converged` and a lattice's
        `linear_size` along `graph`. It is lazy if `analysis` is.

    Examples
    --------
    >>> import jdos_dask as jd
    >>> study = jd.study(["square:3x3", "square:4x4"], progress=False)
    >>> jd.studies.collect(study, jd.thermo.peak).temperature.values.round(2).tolist()
    [2.48, 2.44]
    """
    answers = (analysis(result, *args, **options) for _, result in each_member(study))
    parts = []
    while some := list(islice(answers, _JOINED_AT_ONCE)):  # each Dataset takes 30 kB by itself
        parts.append(_joined(some))
    if not parts:
        raise InputError("the selection holds no graph")
    joined = _joined(parts) if len(parts) > 1 else parts[0]
    carried = [name for name in ("graph", *_CARRIED) if name in study.coords]
    joined = joined.assign_coords({name: ("graph", np.atleast_1d(study[name])) for name in carried})
    dropped = {*FACTS, *uneven_attributes(study)} - {"kind"}
    joined.attrs = {name: value for name, value in joined.attrs.items() if name not in dropped}
    networks = np.unique(joined["network"])
    converged = int(joined["run_converged"].all())
    return joined.assign_attrs(
        {} if converged else {"verdict": study.attrs["verdict"]},
        graph_name=str(networks[0]) if len(networks) == 1 else "",
        replicas=int(study["replicas"].min()),
        converged=converged,
    )


def _joined(parts: list[xr.Dataset]) -> xr.Dataset:
    """Nodes are matched by their labels, and what has none, such as edges, by its place."""
    sizes = largest([part.sizes for part in parts])
    uneven = {dim for part in parts for dim, n in part.sizes.items() if n != sizes[dim]} - {"graph"}
    parts = with_labels_alike(parts)
    if uneven:
        parts = [
            it.assign_coords(
                {d: range(n) for d, n in it.sizes.items() if d in uneven - {*it.coords}}
            )
            for it in parts
        ]
    texts = [name for part in parts for name, c in part.variables.items() if c.dtype == "O"]
    return xr.concat(
        parts,
        "graph",
        data_vars="all",
        coords="different",
        compat="equals",
        join="outer",
        fill_value={"flagged": False, **dict.fromkeys(texts, "")},
        combine_attrs="override",
    )


def compare(data: xr.Dataset, variable: str = "heat_capacity") -> xr.Dataset:
    """Set each network's value of a variable against those of its rewirings.

    Parameters
    ----------
    data
        From `collect`, on a study with two or more rewirings.
    variable
        One of its variables that has a twin ending in `_error`.

    Returns
    -------
    xarray.Dataset
        Over `network` and the variable's other dimensions: `observed` and its sampling error
        `observed_error`; the rewirings' `null_mean`, with `null_mean_error`; `null_spread`, the
        standard deviation between graphs once `null_sampling_error` is taken out of their scatter;
        `null_count`, `z_score`, `p_value` and `flagged`.

    Examples
    --------
    >>> import jdos_dask as jd
    >>> study = jd.study("square:3x3", rewirings=3, seed=1, progress=False)
    >>> peaks = jd.studies.collect(study, jd.thermo.peak)
    >>> jd.studies.compare(peaks, "height").null_count.item()
    3
    """
    if "rewiring" not in data.coords or "graph" not in data.dims:
        raise InputError("compare needs the result of collect on a study with rewirings")
    names = [str(name) for name in data.data_vars if f"{name}_error" in data]
    if variable not in names:
        raise InputError(f"unknown variable {variable!r}: choose from {', '.join(names)}")
    wanted = [name for name in (variable, f"{variable}_error", "flagged") if name in data]
    data = data[wanted].compute()
    networks = list(dict.fromkeys(data["network"].values.tolist()))
    parts = [_against_null(data.isel(graph=data["network"] == n), variable) for n in networks]
    joined = xr.concat(parts, "network", data_vars="all", coords="minimal", compat="equals")
    for name, array in joined.items():
        long_name = _LONG_NAMES.get(str(name)) or data[variable].attrs.get("long_name", variable)
        array.attrs = {"long_name": long_name}
    joined.attrs = data.attrs | {"kind": "comparison", "variable": variable}
    return joined.assign_coords(network=networks)


def _against_null(family: xr.Dataset, variable: str) -> xr.Dataset:
    is_real, network = family["rewiring"].values == 0, family["network"].values[0]
    if is_real.sum() != 1 or len(is_real) < 3:
        raise InputError(f"a comparison needs the results of {network} and two or more rewirings")
    family = family.drop_vars([name for name, c in family.coords.items() if "graph" in c.dims])
    real, null = family.isel(graph=is_real.argmax()), family.isel(graph=~is_real)
    value, error = real[variable], real[f"{variable}_error"]
    values = null[variable].where(np.isfinite(null[variable]))
    count = values.count("graph")
    with np.errstate(invalid="ignore", divide="ignore"):
        mean = values.sum("graph") / count
        scatter = ((values - mean) ** 2).sum("graph") / (count - 1).where(count > 1)
        variances = (null[f"{variable}_error"] ** 2).where(values.notnull(), 0)
        sampling = variances.sum("graph", skipna=False) / count
        # A method without errors leaves the scatter as it is.
        spread = (scatter - sampling.fillna(0)).clip(min=0).where(~np.isinf(sampling))
        of_mean = (spread + sampling.fillna(0)) / count
        gap = (value - mean).where(~(abs(value - mean) <= _TIE * abs(mean)), 0)
        z_score = gap / np.sqrt(spread + of_mean + error.fillna(0) ** 2)
    slack = _TIE * abs(value)  # what the degrees alone fix differs only by rounding
    beyond = np.minimum(
        (values >= value - slack).sum("graph"), (values <= value + slack).sum("graph")
    )
    return xr.Dataset(
        {
            "observed": value,
            "observed_error": error,
            "null_mean": mean,
            "null_mean_error": np.sqrt(of_mean),
            "null_spread": np.sqrt(spread),
            "null_sampling_error": np.sqrt(sampling),
            "null_count": count,
            "z_score": z_score.where(gap != 0, 0),
            "p_value": (2 * (beyond + 1) / (count + 1)).clip(max=1).where(gap.notnull()),
            "flagged": family.get("flagged", xr.zeros_like(family[variable], bool)).any("graph"),
        }
    )
