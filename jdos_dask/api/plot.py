"""The public function behind `jdos plot`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from jdos_dask.errors import InputError, check_keywords
from jdos_dask.grids import as_grid, as_temperatures
from jdos_dask.plots.common import set_title
from jdos_dask.plots.recipes import ising_kinds, kinds_for
from jdos_dask.plots.subject import Subject
from jdos_dask.store.store import StorePath
from jdos_dask.studies.dataset import read_source

Limits = str | Sequence[float]


def plot(
    source: StorePath | xr.Dataset,
    kind: str | None = None,
    *,
    temperature: ArrayLike | None = None,
    field: ArrayLike | None = None,
    coupling: float | None = None,
    average: bool | None = None,
    title: str | None = None,
    xlim: Limits | None = None,
    ylim: Limits | None = None,
    logx: bool | None = None,
    logy: bool | None = None,
    ax: Axes | None = None,
    **options: Any,
) -> Axes:
    """Draw a finished figure of a run or a study, on grids that suit it.

    Parameters
    ----------
    source
        A store, a study's folder, or the Dataset of either. Networks and `convergence` need the
        store.
    kind
        Such as ``"heat-capacity"`` or ``"phase-diagram"``; ``jdos plot --help`` lists them.
    temperature, field, coupling
        As for `thermodynamics`. A few fields give curves, and more a surface.
    average
        Whether to draw a study's mean. By default, if its graphs are samples of a spec.
    title
        Plain text. The words "not converged" are added where they hold.
    xlim, ylim, logx, logy
        The axes' two limits, and whether they are logarithmic.
    ax
        Where to draw.
    **options
        The further keywords of the figure's own function, such as `initial_field` or `plane`.

    Examples
    --------
    >>> import jdos_dask as jd
    >>> result = jd.estimate("square:4x4", progress=False)
    >>> jd.plot(result, "heat-capacity", field=0, xlim=(1, 4)).get_title()
    'square:4x4, J = 1, h = 0'
    """
    limits = _limits(xlim, "xlim"), _limits(ylim, "ylim")
    temperature = None if temperature is None else as_temperatures(temperature)
    field = None if field is None else as_grid(field, "field")
    result, store = (
        (source, None) if isinstance(source, xr.Dataset) else (read_source(source), source)
    )
    options = {name: value for name, value in options.items() if value is not None}
    subject = Subject(result, store, ax, temperature, field, coupling, average, options)
    kinds, default = kinds_for(subject)
    check_keywords(options, {name for _, own in ising_kinds().values() for name in own})
    name = (kind or default).lower().replace("-", "_")
    if name not in kinds:
        choices = ", ".join(kinds).replace("_", "-")
        raise InputError(f"no plot {kind!r} for this store: choose from {choices}")
    draw, taken = kinds[name]
    shared = {x: getattr(subject, x) for x in ("temperature", "field", "coupling", "average")}
    for option, value in (shared | options).items():
        applies = option in taken and (option != "average" or subject.is_study)
        if value is not None and not applies:
            flag = option.replace("_", "-")
            raise InputError(f"--{flag} does not apply to this {kind or default} plot")
    draw(subject)
    if title is not None:
        set_title(subject.ax, {"converged": result.attrs.get("converged", True)}, title)
    _shape_axis(subject.ax, "x", limits[0], logx)
    _shape_axis(subject.ax, "y", limits[1], logy)
    return subject.ax


def _limits(given: Limits | None, name: str) -> np.ndarray | None:
    if given is None:
        return None
    limits = as_grid(given.replace(":", ",") if isinstance(given, str) else given, name)
    if len(limits) != 2 or limits[0] == limits[1]:
        raise InputError(f"{name} must be two different numbers, such as 1.5:3")
    return limits


def _shape_axis(ax: Axes, name: str, limits: np.ndarray | None, log: bool | None) -> None:
    axis = getattr(ax, f"{name}axis")
    if log and not (ax.axison and axis.get_data_interval().max() > 0):
        raise InputError(f"the {name} axis has no positive values to show on a log scale")
    if log is not None and log != (axis.get_scale() == "log"):
        ax.autoscale(axis=name)  # type: ignore[arg-type]
        ax.set(**{f"{name}scale": "log" if log else "linear"})
    if limits is not None:
        if axis.get_scale() == "log" and limits.min() <= 0:
            raise InputError(f"{name}lim must be above zero on a log axis")
        ax.set(**{f"{name}lim": tuple(limits)})
