"""The Metropolis rule in vector lanes, without a logarithm or an exponential.

Any weights are valid, so they are rounded down to a ladder of powers of 2^(1/8). A move down d
rungs is then accepted with chance 2^(-d/8), and the exponent of u^8 for a uniform u decides that.
"""

from typing import Any

import numpy as np

from jdos_dask.kernels.jit import inlined
from jdos_dask.kernels.lanes import bits_of, cast, floor, load, store

_RUNGS_PER_NAT = 8 / float(np.log(2))
# Centres 31 bits so that their eighth power spans 2^-124 to 2^124, which a float32 holds.
_CENTRING = 2**-15.5
_TOP_EXPONENT = 124 + 127  # with a float32's bias


@inlined
def rung(ln_weight: Any) -> Any:
    return floor(ln_weight * _RUNGS_PER_NAT)


@inlined
def allowed_drop(state: Any) -> Any:
    """The next state of Blackman and Vigna's xoshiro128+, and a number of rungs.

    That number exceeds d with chance 2^(-d/8), for any d from 0 on.
    """
    a, b, c, d = state
    u = cast(((a + d) >> 1) | 1, np.float32) * _CENTRING
    u = u * u
    u = u * u
    drop = cast(_TOP_EXPONENT - (bits_of(u * u) >> 23), np.float32)
    c, d = c ^ a, d ^ b
    return (a ^ d, b ^ c, c ^ (b << 9), (d << 11) | (d >> 21)), drop


@inlined
def load_generator(rows: np.ndarray) -> Any:
    return load(rows, 0), load(rows, 1), load(rows, 2), load(rows, 3)


@inlined
def store_generator(rows: np.ndarray, state: Any) -> None:
    store(rows, 0, state[0])
    store(rows, 1, state[1])
    store(rows, 2, state[2])
    store(rows, 3, state[3])
