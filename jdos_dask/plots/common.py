"""What all the plots share."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm, LogNorm, Normalize
from scipy.special import stdtrit

from jdos_dask.errors import InputError

GRAPH_DIMS = ("graph", "network")
FLAG_LABEL = "flagged: errors may be too small"
FLAG_COLOUR = "tab:red"
_TITLE_WIDTH = 48
_LETTERS_PER_INCH = 10
_SYMBOLS = {"temperature": "T", "field": "h", "chemical_potential": "μ"}
_UNSIGNED = ("binder", "entropy", "free_energy", "internal_energy")  # zero is nothing special
_DIVERGENT = ("susceptibility", "abs_susceptibility")
_ROUNDING = 1e-9


def axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot  # picks a backend, so it waits until one is needed

    return pyplot.subplots(layout="constrained")[1]


def select(data: xr.Dataset, variable: str, with_error: bool = True) -> xr.Dataset:
    """The variable with its error and its flag, so that nothing else is computed."""
    if variable not in data.data_vars:
        names = [str(name) for name in data.data_vars if not str(name).endswith("_error")]
        raise InputError(f"unknown variable {variable!r}: choose from {', '.join(names)}")
    wanted = dict.fromkeys([variable, *[f"{variable}_error"] * with_error, "flagged"])
    return data[[name for name in wanted if name in data]]


def naming(label: str | None, data: xr.Dataset) -> tuple[str | None, dict[str, Any]]:
    """A labelled dataset is one of several, so its name and verdict go from title to legend."""
    if not label:
        return None, data.attrs
    warning = "" if data.attrs.get("converged", True) else " (not converged)"
    return label + warning, data.attrs | {"graph_name": "", "converged": True}


def set_title(ax: Axes, attrs: Mapping[str, Any], *details: str) -> None:
    """The graph's name, as plain text whatever is in it, and a warning if the run needs one."""
    width = min(_TITLE_WIDTH, int(_LETTERS_PER_INCH * ax.figure.bbox.width / ax.figure.dpi))
    name = plain(attrs.get("graph_name", ""), width)
    coupling = f"J = {attrs['coupling']:g}" if "coupling" in attrs else ""
    warning = "" if attrs.get("converged", True) else "not converged"
    rest = ", ".join(filter(None, [coupling, *details, warning]))
    title = (", " if len(name + rest) < width else "\n").join(filter(None, [name, rest]))
    ax.set_title(title, parse_math=False, usetex=False, fontsize="medium")


def plain(name: object, width: int) -> str:
    """One line of at most that many characters, with the end kept."""
    text = "".join(c if c.isprintable() else " " for c in str(name))
    return text if len(text) <= width else "…" + text[1 - width :]


def fixed_values(data: xr.Dataset | xr.DataArray) -> list[str]:
    names = [name for name in (*_SYMBOLS, "m") if name in data.coords]
    fixed = [equation(data[name]) for name in names if data[name].ndim == 0]
    if "samples" in data.coords and len(counts := np.unique(data["samples"])) == 1:
        fixed.append(f"mean of {counts[0]} samples")
    return fixed


def equation(point: xr.DataArray) -> str:
    value = point.item()
    if isinstance(value, str):
        return value
    unit = _unit(point)
    symbol = "B" if unit == "T" else _SYMBOLS.get(str(point.name), point.name)
    return f"{symbol} = {value:g} {unit}".rstrip()


def colour_scale(values: xr.DataArray, colours: str = "viridis") -> dict[str, Any]:
    """Centred on zero for a signed quantity, and logarithmic where a few values dwarf the rest."""
    finite = values.values[np.isfinite(values.values)].astype(float)
    if values.name not in _UNSIGNED and finite.min(initial=0) < 0 < finite.max(initial=0):
        return {"cmap": "coolwarm", "norm": CenteredNorm()}
    if len(finite) and finite.min() >= -_ROUNDING * finite.max():
        low, most, high = np.quantile(finite, [0.1, 0.9, 1])
        if _ROUNDING * high < most < high / (4 if values.name in _DIVERGENT else 15):
            return {"cmap": colours, "norm": LogNorm(max(low, most / 100), high, clip=True)}
    return {"cmap": colours, "norm": Normalize()}


def cut_off(image: Any) -> str:
    """Which end of a colour bar stands for values beyond it too."""
    return "min" if isinstance(image.norm, LogNorm) else "neither"


def label(array: xr.DataArray) -> str:
    name = str(array.attrs.get("long_name", array.name))
    return f"{name} ({unit})" if (unit := _unit(array)) else name


def _unit(array: xr.DataArray) -> str:
    unit = str(array.attrs.get("units", "1"))
    return "" if unit == "1" else re.sub(r"(\w)_B", r"$\1_\\mathrm{B}$", unit)


def half_width(error: Any, attrs: Mapping[str, Any]) -> Any:
    """Half the 95% interval: Student's t for the run's replicas, times the standard error."""
    return stdtrit(np.maximum(attrs.get("replicas", 8) - 1, 1), 0.975) * error


def draw_band(ax: Axes, x: np.ndarray, y: np.ndarray, width: np.ndarray, **style: Any) -> None:
    """A line, and a band of that half-width wherever it is finite."""
    (line,) = ax.plot(x, y, **{"marker": "o" if len(x) == 1 else None, **style})
    width = np.where(np.isfinite(width), width, np.nan)
    ax.fill_between(x, y - width, y + width, color=line.get_color(), alpha=0.25, linewidth=0)


def mark_flagged(ax: Axes, x: np.ndarray, y: np.ndarray) -> None:
    if np.isfinite(np.asarray(y, float)).any():
        name = None if FLAG_LABEL in ax.get_legend_handles_labels()[1] else FLAG_LABEL
        ax.plot(x, y, "x", color=FLAG_COLOUR, markersize=4, label=name)


def add_legend(ax: Axes, location: Any = "best") -> None:
    entries = sorted(zip(*ax.get_legend_handles_labels(), strict=True), key=_is_flag)
    if entries:
        handles, names = zip(*entries, strict=True)
        for text in ax.legend(handles, names, loc=location, fontsize="small").get_texts():
            text.set_parse_math(False)


def _is_flag(entry: tuple[Any, str]) -> bool:
    return entry[1] == FLAG_LABEL
