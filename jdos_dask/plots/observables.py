"""Surfaces, curves and phase diagrams of what `jdos_dask.thermo` and `studies` return."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes

from jdos_dask.errors import InputError
from jdos_dask.notices import logger
from jdos_dask.plots import common

_CYCLE_LENGTH = 10
_NAMED_OF_MANY = 6
_MOST_TICKS = 12
_TICK_WIDTH = 24
_RESOLVED = {"m", "energy"}
_SEPARATE = (*common.GRAPH_DIMS, "node", "edge")  # no line should join these


def surface(data: xr.Dataset, variable: str = "heat_capacity", *, ax: Axes | None = None) -> Axes:
    """A colour map of a variable over two dimensions, hatched where it is flagged.

    Parameters
    ----------
    data
        From `thermodynamics`, or another function of `jdos_dask.thermo`.
    variable
        Any of its variables, errors included.

    Examples
    --------
    >>> import jdos_dask as jd
    >>> result = jd.estimate("ring:6", progress=False)
    >>> data = jd.thermodynamics(result, temperature="1:4:31", field="-1:1:21")
    >>> jd.plots.surface(data, "magnetization").get_ylabel()
    'field h'
    """
    data = common.select(data, variable, with_error=False).squeeze()
    dims = data[variable].dims
    if len(dims) != 2:
        raise InputError(f"a surface needs two dimensions with several values each, not {dims}")
    data = data.transpose(*dims).sortby(list(dims)).compute()
    ax, values = common.axes(ax), data[variable]
    x, y = (data[dim] for dim in dims)
    style = common.colour_scale(values)
    cells = np.ma.masked_invalid(values.values.T)
    mesh = ax.pcolormesh(x, y, cells, shading="nearest", rasterized=True, **style)
    ax.figure.colorbar(mesh, ax=ax, label=common.label(values), extend=common.cut_off(mesh))
    if "flagged" in data and data["flagged"].any():
        _hatch(ax, x.values, y.values, data["flagged"].values.T > 0)
    ax.set(xlabel=common.label(x), ylabel=common.label(y))
    common.set_title(ax, data.attrs, *common.fixed_values(data))
    common.add_legend(ax, "upper right")
    return ax


def curves(
    data: xr.Dataset,
    variable: str = "heat_capacity",
    *,
    x: str | None = None,
    label: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Curves of a variable with their 95% bands, and crosses on the flagged points.

    Parameters
    ----------
    data, variable
        As for `surface`.
    x
        The dimension along the curves, or a coordinate along one, such as a study's `nodes`. By
        default it is `m` or `energy`, or else the longer of the grids. Each value of the other
        dimensions gets a curve.
    label
        Names the curves in the legend, for several datasets on the same axes.

    Examples
    --------
    >>> import jdos_dask as jd
    >>> result = jd.estimate("ring:6", progress=False)
    >>> data = jd.thermodynamics(result, temperature="1:4:31", field=[0, 1])
    >>> [line.get_label() for line in jd.plots.curves(data, "entropy").lines]
    ['h = 0', 'h = 1']
    """
    data = _without_false_errors(common.select(data, variable), variable)
    x = x or _natural_axis(data[variable])
    if x not in {*data[variable].coords, *data[variable].dims} or data[x].ndim != 1:
        raise InputError(f"curves need a dimension to run along, out of {data[variable].dims}")
    (along,) = data[x].dims
    data = data.squeeze([dim for dim, size in data.sizes.items() if size == 1 and dim != along])
    data = (data.sortby(x) if _is_numeric(data[x].values) else data).compute()
    ax, (label, attrs) = common.axes(ax), common.naming(label, data)
    others = [dim for dim in data[variable].dims if dim != along]
    indices = list(np.ndindex(*(data.sizes[dim] for dim in others)))
    many = len(indices) > _CYCLE_LENGTH
    named = np.linspace(0, len(indices) - 1, _NAMED_OF_MANY if many else len(indices)).round()
    for number, index in enumerate(indices):
        curve = data.isel(dict(zip(others, index, strict=True)))
        if along in _RESOLVED and "graph" in curve.coords:  # each size has its own values
            curve = curve.dropna(along, subset=[variable])
        name = ", ".join(filter(None, [label, *(common.equation(curve[dim]) for dim in others)]))
        style = {
            "label": name if name and number in named else None,
            "color": colormaps["viridis"](number / len(indices)) if many else None,
        }
        _curve(ax, curve[x].values, curve, variable, along in _SEPARATE, style)
    ax.set(xlabel=common.label(data[x]), ylabel=common.label(data[variable]))
    common.set_title(ax, attrs, *common.fixed_values(data))
    common.add_legend(ax)
    return ax


def phase_diagram(
    ridge: xr.Dataset,
    surfaces: xr.Dataset | None = None,
    *,
    label: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """A ridge of peaks in the temperature-field plane, with 95% error bars.

    Parameters
    ----------
    ridge
        From `jdos_dask.thermo.ridge`.
    surfaces
        From `thermodynamics`, to draw the ridge's variable behind it.
    label
        Names the ridge in the legend, for several on the same axes.

    Examples
    --------
    >>> import jdos_dask as jd
    >>> result = jd.estimate("square:4x4", progress=False)
    >>> ridge = jd.thermo.ridge(result, field="0:3:7", coupling=-1)
    >>> jd.plots.phase_diagram(ridge).get_title()
    'square:4x4, J = -1'
    """
    if ridge.attrs.get("kind") != "ridge":
        raise InputError("a phase diagram needs the result of jdos_dask.thermo.ridge")
    ax, variable, along = common.axes(ax), ridge.attrs["variable"], ridge.attrs["along"]
    style: dict[str, Any] = {}
    if surfaces is not None:
        surface(surfaces.transpose("temperature", "field"), variable, ax=ax)
        style = {"color": "black", "markerfacecolor": "white"}
    width = common.half_width(ridge[f"{along}_error"].values, ridge.attrs)
    style["xerr" if along == "temperature" else "yerr"] = np.where(np.isinf(width), np.nan, width)
    t, h, flagged = ridge["temperature"], ridge["field"], ridge["flagged"].values
    label, attrs = common.naming(label, ridge)
    name = label or f"peak of {variable.replace('_', ' ')}"
    if not np.isfinite(ridge[along]).any():
        name, style = f"no sharp {name}" if label is None else f"{name}: no peak", {"alpha": 0}
    # Points only: the highest peak can jump between branches, and a line would join them.
    ax.errorbar(t.values, h.values, fmt="o", markersize=4, elinewidth=1, label=name, **style)
    common.mark_flagged(ax, t.values[flagged], h.values[flagged])
    ax.set(xlabel=common.label(t), ylabel=common.label(h))
    common.set_title(ax, attrs)
    common.add_legend(ax, "upper right")
    return ax


def comparison(data: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """A network's curve with its 95% band, over the mean and the spread of its rewirings.

    Parameters
    ----------
    data
        From `jdos_dask.studies.compare`, for one network and along one dimension.

    Examples
    --------
    >>> import jdos_dask as jd
    >>> study = jd.study("square:3x3", rewirings=3, seed=1, progress=False)
    >>> curves = jd.studies.collect(study, jd.thermodynamics, temperature="1:4:31")
    >>> jd.plots.comparison(jd.studies.compare(curves)).lines[0].get_label()
    'mean of 3 rewirings'
    """
    if data.attrs.get("kind") != "comparison":
        raise InputError("this plot needs the result of jdos_dask.studies.compare")
    data = data.squeeze()
    dims = data["observed"].dims
    if len(dims) != 1 or dims == ("network",):
        raise InputError(f"select one network and one dimension to draw along, out of {dims}")
    data = data.sortby(dims[0])
    ax, x, mean = common.axes(ax), data[dims[0]].values, data["null_mean"].values
    name = f"mean of {data['null_count'].max().item()} rewirings"
    ax.plot(x, mean, "--", color="0.3", label=name)
    for part, meaning, grey in (
        ("null_spread", "between graphs", "0.85"),
        ("null_sampling_error", "of sampling", "0.6"),
    ):
        width = 2 * data[part].where(np.isfinite(data[part])).values
        if (width > 0).any():
            name = f"± 2 s.d. {meaning}"
            ax.fill_between(x, mean - width, mean + width, label=name, facecolor=grey)
    observed, flagged = data["observed"].values, data["flagged"].values
    width = common.half_width(data["observed_error"].values, data.attrs)
    common.draw_band(ax, x, observed, width, color="tab:blue", label="the network")
    common.mark_flagged(ax, x[flagged], observed[flagged])
    ax.set(xlabel=common.label(data[dims[0]]), ylabel=common.label(data["observed"]))
    common.set_title(
        ax, data.attrs | {"graph_name": data["network"].item()}, *common.fixed_values(data)
    )
    common.add_legend(ax)
    return ax


def _natural_axis(values: xr.DataArray) -> str | None:
    """Graphs lie along the x axis only where nothing else varies."""
    grids = {str(dim): size for dim, size in values.sizes.items() if dim not in _SEPARATE}
    for dim in grids.keys() & _RESOLVED:
        return "concentration" if "concentration" in values.coords else dim
    sizes = grids if max(grids.values(), default=0) > 1 else values.sizes
    longest = max(sizes, key=lambda dim: sizes[dim], default=None)
    if longest == "graph" and len(np.unique(values.coords.get("nodes", []))) == sizes[longest]:
        return "nodes"
    return None if longest is None else str(longest)


def _without_false_errors(data: xr.Dataset, variable: str) -> xr.Dataset:
    """`mean("graph")` averages the errors too. It shows in a flag that has become a number."""
    has_owner = {"graph", "samples"} & set(data.coords) or "graph_hash" in data.attrs
    if has_owner or "flagged" not in data or data["flagged"].dtype == bool:
        return data
    logger.warning("a plain mean over graphs has no valid error: use jdos_dask.studies.average")
    return data.drop_vars(f"{variable}_error", errors="ignore")


def _is_numeric(values: np.ndarray) -> bool:
    return values.dtype.kind in "iuf"


def _curve(
    ax: Axes, x: np.ndarray, curve: xr.Dataset, variable: str, apart: bool, style: dict[str, Any]
) -> None:
    y = curve[variable].values
    attrs = {"replicas": curve["samples"].values} if "samples" in curve.coords else curve.attrs
    width = common.half_width(np.asarray(curve.get(f"{variable}_error", np.nan)), attrs)
    if not _is_numeric(x):
        names, x = [common.plain(name, _TICK_WIDTH) for name in x], np.arange(len(x))
        step = -(-len(x) // _MOST_TICKS)
        ax.set_xticks(x[::step], names[::step], rotation=45, ha="right", parse_math=False)
    if apart or len(x) == 1:
        width = np.where(np.isfinite(width), width, np.nan)
        ax.errorbar(x, y, width, fmt="o", markersize=4, elinewidth=1, **style)
    else:
        common.draw_band(ax, x, y, width, **style)
    if "flagged" in curve:
        flagged = curve["flagged"].broadcast_like(curve[variable]).values > 0
        common.mark_flagged(ax, x[flagged], y[flagged])


def _hatch(ax: Axes, x: np.ndarray, y: np.ndarray, flagged: np.ndarray) -> None:
    style: dict[str, Any] = {"facecolor": "none", "edgecolor": common.FLAG_COLOUR, "linewidth": 0}
    ax.contourf(x, y, flagged.astype(float), levels=[0.5, 1.5], hatches=["//"]).set(**style)
    ax.fill([], [], hatch="//", label=common.FLAG_LABEL, **style)
