"""The structure factor over wave vectors, and the correlation of pairs."""

import itertools
import re
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from jdos_dask.errors import InputError
from jdos_dask.grids import thinned
from jdos_dask.lattice import Lattice
from jdos_dask.plots import common

_MOST_ORIGINS = 128
_GRID = ("temperature", "field")


def structure_factor(data: xr.Dataset, *, plane: str | None = None, ax: Axes | None = None) -> Axes:
    """Draw S(q): as curves for a chain, and otherwise as a map at one temperature and field.

    Parameters
    ----------
    data
        From `thermo.local`, of a run with ``observe="structure"``.
    plane
        For a lattice of three dimensions, the plane to draw, such as ``"hhl"`` or ``"hk0"``.
        The default is the first, if the first two sides are equal.
    """
    data = common.select(data, "structure_factor")
    lattice = Lattice.of(data.attrs)
    own = np.zeros(0) if lattice is None else lattice.wave_vectors(lattice.waves)[:, 0]
    if lattice is None or own.shape != data["qx"].shape or not np.allclose(own, data["qx"]):
        raise InputError("this plot needs all the wave vectors of one lattice, in their own order")
    if plane is not None and len(lattice.shape) < 3:
        raise InputError("plane= is for a lattice of three dimensions")
    if len(lattice.shape) == 1:
        q = lattice.waves[:, 0] / lattice.shape[0] * np.linalg.norm(lattice.reciprocal)
        return _curves(data, "structure_factor", q / np.pi, "q / π", common.axes(ax))
    data = _one_point(data)
    waves, places, names = _section(lattice, plane) if len(lattice.shape) == 3 else _sheet(lattice)
    counts, index = np.multiply(lattice.zones, lattice.shape), waves - lattice.waves[0]
    flat = np.ravel_multi_index(tuple(np.moveaxis(index, -1, 0)), counts, "wrap")
    is_known = (lattice.repeats | ((index >= 0) & (index < counts))).all(axis=-1)
    values, ax = data["structure_factor"], common.axes(ax)
    shown = np.where(is_known, values.values[flat], np.nan)
    scale = common.colour_scale(values, "magma")
    mesh = ax.pcolormesh(*places, shown, shading="nearest", rasterized=True, **scale)
    ax.figure.colorbar(mesh, ax=ax, label=common.label(values), extend=common.cut_off(mesh))
    ax.set(**names)
    _title(ax, data)
    return ax


def correlation(data: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """Draw ⟨σσ⟩: against distance on a lattice, and otherwise as a matrix at one point.

    Parameters
    ----------
    data
        From `thermo.local`, of a run with ``observe="pairs"``. On a lattice, each marker is a mean
        over pairs at that distance. Its bar is their mean error, which bounds the mean's own.
    """
    data = common.select(data, "correlation")
    lattice = Lattice.of(data.attrs)
    if lattice is not None and data.sizes.get("node") == data.sizes.get("other") == lattice.n_nodes:
        origins = thinned(np.arange(lattice.n_nodes), _MOST_ORIGINS)
        distance = xr.DataArray(_distances(lattice, origins), dims=("node", "other"), name="r")
        pairs = data.drop_vars("flagged").isel(node=origins)
        means = pairs.groupby(distance.round(6)).mean(keep_attrs=True).assign(data[["flagged"]])
        style = {"marker": "o", "markersize": 3, "linewidth": 0.7}
        return _curves(
            means, "correlation", means["r"].values, "distance", common.axes(ax), **style
        )
    values, ax = (data := _one_point(data))["correlation"], common.axes(ax)
    if values.ndim != 2:
        raise InputError("this plot needs both node and other")
    image = ax.imshow(values.values, **common.colour_scale(values))
    ax.figure.colorbar(image, ax=ax, label=common.label(values), extend=common.cut_off(image))
    for axis, dim in (ax.yaxis, "node"), (ax.xaxis, "other"):
        ticks = thinned(np.arange(values.sizes[dim]), 12)
        labels = [common.plain(label, 12) for label in values[dim].values[ticks]]
        axis.set_ticks(ticks, labels, parse_math=False, rotation=90 * (dim == "other"))
        axis.set_label_text("node")
    _title(ax, data)
    return ax


def _one_point(data: xr.Dataset) -> xr.Dataset:
    for name in (*_GRID, *common.GRAPH_DIMS):
        if data.sizes.get(name, 1) > 1:
            raise InputError(f"this map shows one {name}, and there are {data.sizes[name]}")
    return data.squeeze([name for name in (*_GRID, *common.GRAPH_DIMS) if name in data.dims])


def _title(ax: Axes, data: xr.Dataset) -> None:
    flag = ["flagged"] * bool(np.any(data.get("flagged", False)))
    common.set_title(ax, data.attrs, *common.fixed_values(data), *flag)


def _curves(data: xr.Dataset, name: str, x: np.ndarray, label: str, ax: Axes, **style: Any) -> Axes:
    """One for each point of the grid."""
    data = data.squeeze([dim for dim in data.dims if data.sizes[dim] == 1 and dim != "r"])
    dims = [dim for dim in (*_GRID, *common.GRAPH_DIMS) if dim in data.dims]
    for place in np.ndindex(*(data.sizes[dim] for dim in dims)):
        point = data.isel(dict(zip(dims, place, strict=True)))
        width = common.half_width(point[f"{name}_error"].values, data.attrs)
        legend = ", ".join(common.equation(point[dim]) for dim in dims) or None
        common.draw_band(ax, x, point[name].values, width, label=legend, **style)
    ax.set(xlabel=label, ylabel=common.label(data[name]))
    common.add_legend(ax)
    _title(ax, data)
    return ax


def _sheet(lattice: Lattice) -> tuple[np.ndarray, np.ndarray, dict[str, Any]]:
    """The waves [row, column, axis] that fill a square of q, their places, and the axes' look."""
    steps = lattice.wave_vectors(np.eye(2))
    if steps.shape[1] > 2:  # a layer in space, turned into its own plane
        steps = np.linalg.cholesky(steps @ steps.T)
    lengths = np.linalg.norm(steps, axis=1)
    reach = 0.75 * (lengths * lattice.shape * lattice.zones).max()
    spans = np.ceil(reach * np.abs(np.linalg.inv(steps)).sum(axis=0)).astype(int)
    waves = np.moveaxis(np.indices(2 * spans + 1), 0, -1) - spans
    limits = -reach / np.pi, reach / np.pi
    names = {"xlabel": "$q_x$ / π", "ylabel": "$q_y$ / π", "xlim": limits, "ylim": limits}
    return waves, np.moveaxis(waves @ steps, -1, 0) / np.pi, names | {"aspect": "equal"}


def _section(lattice: Lattice, plane: str | None) -> tuple[np.ndarray, np.ndarray, dict[str, Any]]:
    """As `_sheet`, for a plane through q = 0, in units of the reciprocal cell."""
    plane = plane or ("hhl" if lattice.shape[0] == lattice.shape[1] else "hk0")
    letters = sorted(set(plane) - {"0"})
    if not re.fullmatch("[hkl0]{3}", plane) or len(letters) != 2:
        raise InputError("plane= has two different letters of h, k and l, as in hhl or hk0")
    directions = np.array([[part == letter for part in plane] for letter in letters], int)
    # A direction meets a wave vector of the block after one over this many reciprocal cells.
    sides = np.gcd.reduce(directions * lattice.shape, axis=1)
    spans = sides * (directions * lattice.zones).max(axis=1)
    grid = np.moveaxis(np.indices(2 * spans + 1), 0, -1) - spans
    waves = grid @ (directions * lattice.shape // sides[:, None])
    width, height = np.linalg.norm(directions @ lattice.reciprocal, axis=1)
    x, y = (", ".join(part if part == letter else "0" for part in plane) for letter in letters)
    names = {"xlabel": f"({x})", "ylabel": f"({y})", "aspect": height / width}
    return waves, np.moveaxis(grid / sides, -1, 0), names


def _distances(lattice: Lattice, origins: np.ndarray) -> np.ndarray:
    """[origin, node], to the nearest image."""
    sides = (lattice.axes * np.array(lattice.shape)[:, None])[list(lattice.periodic)]
    apart = lattice.positions - lattice.positions[origins, None]
    apart -= (apart @ np.linalg.pinv(sides)).round() @ sides
    shifts = itertools.product((-1, 0, 1), repeat=len(sides))
    return np.min([np.linalg.norm(apart + np.dot(n, sides), axis=-1) for n in shifts], axis=0)
