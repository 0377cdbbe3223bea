"""An independent xoshiro128+ generator in each lane.

Every draw returns the next state with its value: `state, x = exponential(state)`.
"""

from typing import Any

import numpy as np

from jdos_dask.kernels.jit import inlined
from jdos_dask.kernels.lanes import LANES, bits_of, cast, floats_of, load, multiply_add, store

# A Chebyshev fit of −log2(1 + f) / f for 1 + f between √½ and √2, good to 1e-6.
_C6, _C5, _C4, _C3, _C2, _C1, _C0 = (
    -0.168186591,
    0.267963871,
    -0.296119557,
    0.359524455,
    -0.480613125,
    0.721360179,
    -1.44269652,
)
_ROOT_HALF = 0x3F3504F3  # as the bits of a float32


def lane_seeds(rng: np.random.Generator) -> np.ndarray:
    return rng.integers(-(2**31), 2**31, (4, LANES), dtype=np.int32)


@inlined
def load_state(seeds: np.ndarray) -> Any:
    return load(seeds, 0), load(seeds, 1), load(seeds, 2), load(seeds, 3)


@inlined
def save_state(seeds: np.ndarray, state: Any) -> None:
    store(seeds, 0, state[0])
    store(seeds, 1, state[1])
    store(seeds, 2, state[2])
    store(seeds, 3, state[3])


@inlined
def words(state: Any) -> tuple[Any, Any]:
    """32 bits in each lane, of which the high ones are the best."""
    a, b, c, d = state
    e, f = c ^ a, d ^ b
    return (a ^ f, b ^ e, e ^ (b << 9), (f << 11) | (f >> 21)), a + d


@inlined
def exponential(state: Any) -> tuple[Any, Any]:
    """−log2 of a uniform number: it exceeds x with the chance 2^−x, down to 2^−31."""
    state, word = words(state)
    return state, exponential_of(word)


@inlined
def exponential_of(word: Any) -> Any:
    """The same from 32 random bits."""
    return minus_log2(cast((word >> 1) | 1, np.float32))


@inlined
def minus_log2(value: Any) -> Any:
    """Of `value` / 2^31."""
    shifted = bits_of(value) - _ROOT_HALF + (64 << 23)
    f = floats_of((shifted & 0x7FFFFF) + _ROOT_HALF) - 1.0
    series = multiply_add(multiply_add(multiply_add(f, _C6, _C5), f, _C4), f, _C3)
    series = multiply_add(multiply_add(multiply_add(series, f, _C2), f, _C1), f, _C0)
    return multiply_add(series, f, cast(31 + 64 - (shifted >> 23), np.float32))
