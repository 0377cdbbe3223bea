"""Where the Binder cumulants of different sizes cross."""

from collections.abc import Iterable, Mapping
from itertools import pairwise
from pkgutil import resolve_name
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from jdos_dask.errors import InputError
from jdos_dask.thermo import labels
from jdos_dask.thermo.result import Result, Table, read

_ROUNDING = 1e-9
_MEMBERS = "jdos_dask.studies.dataset:members"  # by name, as studies lie in a layer above


def binder_crossings(
    results: xr.Dataset | Iterable[xr.Dataset],
    *,
    temperature: ArrayLike | None = None,
    coupling: float | None = None,
) -> xr.Dataset:
    """The zero-field crossing of the Binder cumulants of each two consecutive sizes.

    Parameters
    ----------
    results
        A study, or results from independent runs, on two or more sizes in any order.
    temperature
        The grid to search, by default one that suits the graphs. The crossing is then refined
        between its points.
    coupling
        J, by default 1 or a targeted run's own. The cumulant is that of the uniform
        magnetisation, which orders in a ferromagnet.

    Returns
    -------
    xarray.Dataset
        Over `pair`, with the node counts `smaller` and `larger` as coordinates: `temperature` and
        `binder`, each with its `_error`, and `flagged`. NaN where the curves do not cross. The
        errors are statistical, and leave out the crossing's drift with size.
    """
    runs = by_size(results, coupling)
    sizes = [run.n_nodes for run in runs]
    if len(sizes) < 2:
        raise InputError(f"a crossing needs two or more results of different sizes, not {sizes}")
    if temperature is None:
        temperature = runs[-1].search_temperatures(np.zeros(1))
    grid = labels.searched(labels.temperatures(temperature), "temperature")
    curves = {run: [_Curve(table, grid) for table in run.tables] for run in runs}
    pairs = [_pair(small, large, curves) for small, large in pairwise(runs)]
    crossings = labels.labelled(
        {name: np.array([pair[name] for pair in pairs]) for name in pairs[0]},
        {"pair": np.arange(len(pairs))},
        {"kind": "binder_crossings", "coupling": runs[0].coupling} | runs[0].site.attributes,
    )
    return crossings.assign_coords(smaller=("pair", sizes[:-1]), larger=("pair", sizes[1:]))


def by_size(results: xr.Dataset | Iterable[xr.Dataset], coupling: float | None) -> list[Result]:
    """Results and studies' members, all at the first one's coupling, and the smallest first."""
    is_one = isinstance(results, xr.Dataset | str) or not isinstance(results, Iterable)
    listed: Any = [results] if is_one else results
    runs = []
    for given in listed.values() if isinstance(listed, Mapping) else listed:
        is_study = isinstance(given, xr.Dataset) and given.attrs.get("kind") == "study"
        for result in resolve_name(_MEMBERS)(given).values() if is_study else [given]:
            runs.append(read(result, coupling))
            coupling = runs[0].coupling
    sizes = sorted(run.n_nodes for run in runs)
    if len(set(sizes)) < len(sizes):
        raise InputError(
            f"this needs two or more results of different sizes, one of each, not {sizes!s:.60}"
        )
    if len({run.site for run in runs}) > 1:
        raise InputError("these results are of models with different spins")
    return sorted(runs, key=lambda run: run.n_nodes)


def crossing_on(gap: np.ndarray) -> int | None:
    """The point of a grid after which the larger graph's lead in the cumulant ends."""
    gap = np.nan_to_num(gap, posinf=0, neginf=0)
    # Noise crosses the curves wherever they run together. The real crossing has the most area
    # on its two sides, so it is where the running sum of the gap is greatest.
    area = np.cumsum(gap)
    last = int(area.argmax())
    if min(area[last], area[last] - area[-1]) < _ROUNDING or not gap[last] > 0 >= gap[last + 1]:
        return None
    return last


class _Curve:
    """One table's Binder cumulant at h = 0."""

    def __init__(self, table: Table, grid: np.ndarray) -> None:
        self.table, self.grid, self._binder = table, grid, [labels.observable("binder")]
        self.on_grid = table.observe(self._binder, grid, 0)[:, 0, 0]

    def at(self, temperature: float) -> np.ndarray:
        """The cumulant, then the weights that flag the point."""
        return self.table.observe(self._binder, temperature, 0)[0, 0]


def _pair(small: Result, large: Result, curves: dict[Result, list[_Curve]]) -> dict[str, float]:
    """The runs are independent, so each one's replicas vary in turn and the variances add."""
    variations = {
        small: [_cross(curve, curves[large][0]) for curve in curves[small]],
        large: [_cross(curves[small][0], curve) for curve in curves[large]],
    }
    temperature, binder = variations[small][0]
    error, flagged = np.zeros(2), False
    for run, samples in variations.items():
        pooled = curves[run][0]
        shares = pooled.at(pooled.grid[0] if np.isnan(temperature) else temperature)[1:]
        found = run.with_errors({"crossing": np.array(samples)}, shares)
        error = np.hypot(error, found["crossing_error"])
        flagged |= found["flagged"] and not np.isnan(temperature)
    return {
        "temperature": temperature,
        "temperature_error": error[0],
        "binder": binder,
        "binder_error": error[1],
        "flagged": flagged,
    }


def _cross(small: _Curve, large: _Curve) -> tuple[float, float]:
    """The temperature below which the larger graph is the more ordered, and the cumulant there."""
    if (last := crossing_on(large.on_grid - small.on_grid)) is None:
        return np.nan, np.nan
    temperature = brentq(lambda t: large.at(t)[0] - small.at(t)[0], *small.grid[last : last + 2])
    return temperature, large.at(temperature)[0]
