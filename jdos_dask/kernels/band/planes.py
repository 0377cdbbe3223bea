"""The planes by which blocks of flips are proposed: the rungs lost for a unit of k, and for a row.

A block's plane is drawn at random, round the one that touches the log weights at the chain's level.
The chance of drawing it at the new level enters the block's test. If its covariance is the weights'
curvature, that chance cancels what the plane leaves out, and nearly every block passes.
"""

from typing import Any

import numpy as np

from jdos_dask.kernels.band.draws import RUNGS_PER_BIT, RUNGS_PER_NAT, Draws, log2, take_normals
from jdos_dask.kernels.jit import inlined
from jdos_dask.kernels.lanes import LANES, cast, floats_of, where, window

RECORD = np.dtype(
    [
        ("k_scale", "u1"),
        ("row_scale", "u1"),
        ("shear", "<u2"),
        ("k_fall", "<i2"),
        ("row_fall", "<i2"),
    ]
)
"""A level's Gaussian, in one word. The row's fall drops by `shear` for each rung that k's rises.

The scales are inverse widths, as floats cut to 4 bits of exponent and 4 of mantissa. `shear` is the
high half of a float.
"""

_K_STEPS = 8  # to a rung
_CUT_BITS, _LEAST_SCALE = 19, 111 << 4
_MOST_FALL = 2**15 - 1
_FARTHEST = 2**21  # in rungs, which no block could pass with


def as_records(
    k_fall: np.ndarray,
    row_fall: np.ndarray,
    k_width: np.ndarray,
    row_width: np.ndarray,
    shear: np.ndarray,
) -> np.ndarray:
    """From float32 arrays, in nats."""
    records = np.empty(k_fall.shape, RECORD)
    for name, fall in ("k_fall", k_fall * _K_STEPS), ("row_fall", row_fall):
        records[name] = np.rint(fall * RUNGS_PER_NAT).clip(-_MOST_FALL, _MOST_FALL)
    for name, width in ("k_scale", k_width), ("row_scale", row_width):
        bits = np.minimum(1 / (width * RUNGS_PER_NAT), 0.9).view(np.int32) + (1 << _CUT_BITS - 1)
        records[name] = ((bits >> _CUT_BITS) - _LEAST_SCALE).clip(0, 255)
    records["shear"] = shear.view(np.uint32) >> 16
    return records


def mirror(records: np.ndarray) -> None:
    """Make them those of the rows N - v, in place."""
    records["row_fall"] *= -1
    records["shear"] ^= 1 << 15


@inlined
def draw_plane(record: Any, draws: Draws) -> Any:
    k_fall, row_fall, k_scale, row_scale, shear = _unpacked(record)
    draw = take_normals(draws, 2)
    k_off = window(draws.normals, draw) / k_scale
    row_off = window(draws.normals, draw + LANES) / row_scale
    return k_fall + k_off, row_fall - shear * k_off + row_off


@inlined
def ln_density(record: Any, plane: Any) -> Any:
    """Of drawing the plane at a level, in rungs and up to a constant.

    Its fractions are spread evenly, so cutting them off leaves no bias.
    """
    k_fall, row_fall, k_scale, row_scale, shear = _unpacked(record)
    k_off = plane[0] - k_fall
    x, y = k_off * k_scale, (plane[1] - row_fall + shear * k_off) * row_scale
    rungs = (x * x + y * y) * (RUNGS_PER_NAT / 2) - log2(k_scale * row_scale) * RUNGS_PER_BIT
    return 0 - cast(where(rungs > _FARTHEST, _FARTHEST, rungs), np.int32)


@inlined
def falls_of(plane: Any, strength: int) -> Any:
    """In 16 bits, and flattened if a site of that strength would overflow them."""
    steepness = _size(plane[0]) * strength + _size(plane[1])
    scale = (_MOST_FALL - 1) / where(steepness > _MOST_FALL, steepness, _MOST_FALL)
    return cast(plane[0] * scale, np.int16), cast(plane[1] * scale, np.int16)


@inlined
def _unpacked(record: Any) -> Any:
    shape, falls = cast(record, np.int32), cast(record >> 32, np.int32)
    return (
        cast(falls << 16, np.float32) * (2.0**-16 / _K_STEPS),
        cast(falls & -(2**16), np.float32) * 2.0**-16,
        floats_of((shape & 255) + _LEAST_SCALE << _CUT_BITS),
        floats_of((shape >> 8 & 255) + _LEAST_SCALE << _CUT_BITS),
        floats_of(shape & -(2**16)),
    )


@inlined
def _size(values: Any) -> Any:
    return where(values > 0, values, 0 - values)
