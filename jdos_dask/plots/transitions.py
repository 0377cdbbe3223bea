"""Figures of a phase transition: the scaling collapse, the zeros of Z, and two phases' peaks."""

from collections.abc import Iterable
from decimal import Decimal

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from jdos_dask import thermo
from jdos_dask.errors import InputError
from jdos_dask.plots import common

_POWERS = {
    "abs_magnetization": ("beta_over_nu", 1, "β/ν"),
    "abs_order": ("beta_over_nu", 1, "β/ν"),
    "abs_susceptibility": ("gamma_over_nu", -1, "γ/ν"),
    "order_susceptibility": ("gamma_over_nu", -1, "γ/ν"),
}


def collapse(
    data: xr.Dataset | Iterable[xr.Dataset], variable: str | None = None, *, ax: Axes | None = None
) -> Axes:
    """Each size's curve, scaled by the critical temperature and the exponents, with its 95% band.

    Parameters
    ----------
    data
        From `thermo.scaling`; or a study of sizes, or a list of results, to pass to it. To try
        other values, assign them, as in ``fit.assign(nu=1)``.
    variable
        `binder`, which is the default, `abs_magnetization` or `abs_susceptibility`. For runs with
        an `order` they are `order_binder`, `abs_order` and `order_susceptibility`.
    """
    is_fit = isinstance(data, xr.Dataset) and data.attrs.get("kind") == "scaling"
    fit = data if is_fit and isinstance(data, xr.Dataset) else thermo.scaling(data)
    names = [str(x) for x in fit if "point" in fit[x].dims and not str(x).endswith("_error")]
    variable = names[0] if variable is None else variable
    if not isinstance(variable, str) or variable.replace("-", "_") not in names:
        raise InputError(f"the variable of a collapse is one of {', '.join(names)}")
    variable, ax = variable.replace("-", "_"), common.axes(ax)
    label, stated = common.label(fit[variable]), {"critical_temperature": "$T_c$", "nu": "ν"}
    factor = xr.ones_like(fit["size"])
    if variable in _POWERS:
        exponent, sign, symbol = _POWERS[variable]
        factor, stated[exponent] = fit["size"] ** (sign * fit[exponent]), symbol
        label += f" × $L^{{{'-' * (sign < 0)}{symbol}}}$"
    x = (fit["temperature"] / fit["critical_temperature"] - 1) * fit["size"] ** (1 / fit["nu"])
    y, error = (fit[[variable, f"{variable}_error"]].compute() * factor).values()
    for row, size in enumerate(fit["size"].values):
        width = common.half_width(error.values[row], fit.attrs)
        style = {"label": f"L = {size:.4g}", "zorder": 3 - row / len(x)}
        common.draw_band(ax, x.values[row], y.values[row], width, **style)
    ax.set(xlabel=r"$(T/T_c - 1)\,L^{1/ν}$", ylabel=label)
    lines = [f"{symbol} = {_with_error(fit, name)}" for name, symbol in stated.items()]
    ax.legend(title="\n".join(lines), fontsize="small", title_fontsize="small")
    common.set_title(ax, fit.attrs, *["flagged"] * bool(fit["flagged"]))
    return ax


def zeros(data: xr.Dataset, *, label: str | None = None, ax: Axes | None = None) -> Axes:
    """Zeros of the partition function in the upper half of their plane, with 95% error bars.

    Parameters
    ----------
    data
        From `thermo.zeros`, or from `studies.collect` of it.
    label
        Names them in the legend, for several on the same axes.
    """
    if data.attrs.get("kind") != "zeros":
        raise InputError("this plot needs the result of jdos_dask.thermo.zeros")
    ax, (label, attrs) = common.axes(ax), common.naming(label, data)
    for part in _each_graph(data):
        x, y, flagged = part["real"].values, part["imag"].values, part["flagged"].values
        across, up = (common.half_width(part[f"{n}_error"].values, attrs) for n in ("real", "imag"))
        name = label or _graph_name(part)
        ax.errorbar(x, y, up, across, fmt="o", markersize=3, elinewidth=1, label=name)
        common.mark_flagged(ax, x[flagged], y[flagged])
    symbol = data.attrs["plane"].replace("h", "B" if data.attrs.get("moment") else "h")
    for axis, name, short in (ax.xaxis, "real", "Re"), (ax.yaxis, "imag", "Im"):
        axis.set_label_text(common.label(data[name].assign_attrs(long_name=f"{short} {symbol}")))
    ax.set_ylim(bottom=0)
    low, high = ax.get_xlim()
    half = max(high - low, ax.get_ylim()[1] / 2) / 2  # lest rounding fill the axis
    ax.set_xlim((low + high) / 2 - half, (low + high) / 2 + half)
    whose = "Fisher" if symbol == "1/T" else "Lee-Yang"
    common.set_title(ax, attrs, f"{whose} zeros", *common.fixed_values(data))
    common.add_legend(ax)
    return ax


def coexistence(
    result: xr.Dataset,
    *,
    field: float | None = None,
    coupling: float | None = None,
    ratio: float = 1.0,
    label: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """P(E) on a log scale, at the temperature where its two peaks have equal weights.

    Parameters
    ----------
    result, field, coupling, ratio
        As for `thermo.coexistence`.
    label
        Names the curve in the legend, for several on the same axes.
    """
    found = thermo.coexistence(result, field=field, coupling=coupling, ratio=ratio)
    point = {name: found[name].item() for name in ("temperature", "field")}
    point["resolution"] = found.attrs["resolution"]
    data = thermo.energy_distribution(result, **point, coupling=coupling).squeeze()
    ax, (label, attrs) = common.axes(ax), common.naming(label, data)
    depth = min(found["barrier"].item(), 100) + 5
    data = data.isel(energy=data["density"].values > data["density"].values.max() * np.exp(-depth))
    x, y, flagged = (data[name].values for name in ("energy", "density", "flagged"))
    width = np.minimum(common.half_width(data["density_error"].values, attrs), 0.9 * y)
    facts = (_with_error(found, name) for name in ("temperature", "latent_heat", "barrier"))
    name = "T = {}\nlatent heat {}, barrier {}".format(*facts)
    common.draw_band(ax, x, y, width, label=f"{label}: {name}" if label else name)
    common.mark_flagged(ax, x[flagged], y[flagged])
    ax.set(xlabel=common.label(data["energy"]), ylabel=common.label(data["density"]), yscale="log")
    common.set_title(ax, attrs, common.equation(data["field"]))
    common.add_legend(ax, "lower center")
    return ax


def _each_graph(data: xr.Dataset) -> list[xr.Dataset]:
    return (
        [data.isel(graph=n) for n in range(data.sizes["graph"])] if "graph" in data.dims else [data]
    )


def _graph_name(data: xr.Dataset) -> str | None:
    return str(data["graph"].item()) if "graph" in data.coords else None


def _with_error(data: xr.Dataset, name: str) -> str:
    """To the second digit of the standard error."""
    value, error = data[name].item(), data[f"{name}_error"].item()
    if not 0 < error < np.inf:
        return f"{value:.5g}"
    digits = max(1 - Decimal(error).adjusted(), 0)
    return f"{value:.{digits}f} ± {error:.{digits}f}"
