"""The Metropolis rule in vector lanes, without a logarithm or an exponential.

Any weights are valid, so they are rounded down to a ladder of powers of 2^(1/8). A move down d
rungs is then accepted with chance 2^(-d/8), and the exponent of u^8 for a uniform u decides that.
"""

from typing import Any

import numpy as np

from jdos_dask.kernels.jit import inlined, kernel
from jdos_dask.kernels.lanes import LANES, aligned, bits_of, cast
from jdos_dask.kernels.random import bits

_RUNGS_PER_NAT = np.float32(8 / np.log(2))
_WALL = np.float32(-(2**30))
# Centres 31 bits so that their eighth power spans 2^-124 to 2^124, which a float32 holds.
_CENTRING = 2**-15.5
_TOP_EXPONENT = 124 + 127  # with a float32's bias


@inlined
def rung(ln_weight: float) -> np.int32:
    return np.int32(np.floor(max(ln_weight * _RUNGS_PER_NAT, _WALL)))


@kernel
def rungs_of(ln_weight: np.ndarray) -> np.ndarray:
    rungs = np.empty(len(ln_weight), np.int32)
    for cell in range(len(rungs)):
        rungs[cell] = rung(ln_weight[cell])
    return rungs


def draw_multipliers(rng: np.random.Generator) -> np.ndarray:
    """[1, lane]: odd numbers, with which the lanes scramble a draw that they share."""
    return aligned(rng.integers(-(2**31), 2**31, (1, LANES), dtype=np.int32) | 1)


@inlined
def allowed_drop(seed: np.uint64, multipliers: Any) -> Any:
    """The next seed, and a number of rungs that exceeds d with chance 2^(-d/8), for any d from 0.

    An odd multiplier permutes the odd numbers, so each lane's draws are exactly as uniform and
    independent as the shared ones. A generator for each lane would not fit in AVX2's registers.
    """
    seed, word = bits(seed)
    u = cast(multipliers * (np.int32(word) | 1), np.float32) * _CENTRING
    u = u * u
    u = u * u
    return seed, _TOP_EXPONENT - (bits_of(u * u) >> 23)
