"""Checked numbers and grids of them, from values or from text such as ``1:4:61``."""

import math
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from jdos_dask.errors import InputError

MAX_COUNT = 1_000_000
SCAN_ADVICE = (
    "it is a scan over uniform fields; a field on each node goes in local_fields, in a targeted run"
)


def as_grid(values: ArrayLike, name: str) -> np.ndarray:
    """A new 1-D array of finite floats. `name` says in an error what the values are."""
    try:
        grid = _parse(values, name) if isinstance(values, str) else _real(values, name)
    except InputError:
        raise
    except (TypeError, ValueError):
        raise InputError(
            f"{name} must be a number, a list of numbers or start:stop:count, not {values!r:.60}"
        ) from None
    if grid.ndim != 1 or not grid.size:
        raise InputError(f"{name} must be one number or a flat list of at least one")
    if not np.isfinite(grid).all():
        raise InputError(f"{name} must be finite, not {grid[~np.isfinite(grid)][0]}")
    return grid


def as_number(value: ArrayLike, name: str) -> float:
    grid = as_grid(value, name)
    if len(grid) > 1:
        raise InputError(f"{name} must be one number, not {len(grid)}")
    return float(grid[0])


def as_positive(value: ArrayLike, name: str) -> float:
    if (number := as_number(value, name)) <= 0:
        raise InputError(f"{name} must be above zero, not {number:g}")
    return number


def as_temperatures(values: ArrayLike) -> np.ndarray:
    grid = as_grid(values, "temperature")
    if (grid <= 0).any():
        raise InputError(f"temperature must be above zero, not {grid.min():g}")
    return grid


def is_scan(given: object, grid: np.ndarray) -> bool:
    """Whether values are plainly a grid, and not one for each of as many nodes."""
    steps = np.diff(grid)
    is_even = np.allclose(steps, steps[:1], rtol=1e-6, atol=0) and steps.all()
    return isinstance(given, str) or bool(is_even)


def as_chances(values: ArrayLike, name: str) -> np.ndarray:
    grid = as_grid(values, name)
    if (outside := grid[(grid < 0) | (grid > 1)]).size:
        raise InputError(f"{name} must be in [0, 1], not {outside[0]}")
    return grid


def as_whole(value: object, name: str, least: int, most: float = math.inf) -> int:
    if isinstance(value, Integral) and not isinstance(value, bool) and least <= int(value) <= most:
        return int(value)
    span = f"a whole number of at least {least}" if most == math.inf else f"from {least} to {most}"
    raise InputError(f"{name} must be {span}, not {value!r:.40}")


def _real(values: ArrayLike, name: str) -> np.ndarray:
    """NumPy would drop an imaginary part with only a warning."""
    given = np.asarray(values)
    if any(map(np.iscomplexobj, given.flat if given.dtype == object else [given])):
        raise InputError(f"{name} must be real, not complex")
    return np.array(given, float, ndmin=1)


def _parse(text: str, name: str) -> np.ndarray:
    if ":" not in text:
        return np.array([float(part) for part in text.split(",")])
    first, last, size = text.split(":")
    start, stop = as_number(first, name), as_number(last, name)
    least = 1 if start == stop else 2
    if not (size.strip().isdecimal() and least <= int(size) <= MAX_COUNT):
        raise InputError(
            f"{name}: the count in start:stop:count must be a whole number "
            f"from {least} to {MAX_COUNT:,}, not {size!r:.20}"
        )
    # Shedding the steps' rounding lets `.sel(temperature=2.3)` find its point.
    scale = max(abs(start), abs(stop))
    grid = np.linspace(start, stop, int(size))
    if 1e-6 < scale < 1e6 and abs(stop - start) > 1e-6 * scale:
        grid[1:-1] = grid[1:-1].round(14 - int(np.ceil(np.log10(scale)))) + 0.0
    return grid


def thinned(values: np.ndarray, most: int) -> np.ndarray:
    """At most so many, evenly spaced from the first to the last."""
    return values[np.linspace(0, len(values) - 1, min(most, len(values))).round().astype(int)]
