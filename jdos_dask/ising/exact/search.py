"""Searches for a cheap order of elimination, and for the spins to hold fixed in its slices.

Nothing here reads a clock or the machine, so every process finds the same for a graph.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import Generic, TypeVar

import numpy as np
from scipy import sparse

from jdos_dask.ising.exact.orders import TooWideError

_LARGE_BYTES = 2**29
_MAX_FIXED, _LOOK_AHEAD = 60, 6


class Sliced(ABC):
    """Steps that run once for each slice: a setting of the fixed spins.

    Slices are independent, and need less memory than the whole.
    """

    fixed: tuple[int, ...]
    step_seconds: np.ndarray
    bytes: int

    @property
    @abstractmethod
    def slices(self) -> int:
        """Their number."""

    @property
    def slice_seconds(self) -> float:
        return float(self.step_seconds.sum())

    @property
    def seconds(self) -> float:
        return self.slices * self.slice_seconds

    @property
    def burden(self) -> float:
        """What the search minimises: seconds, with a penalty for tasks that need much memory."""
        return self.seconds * max(1, self.bytes / _LARGE_BYTES) ** 1.5


Found = TypeVar("Found", bound=Sliced)
Candidate = TypeVar("Candidate")


class CostModel(ABC, Generic[Found]):
    """The time and memory of an order's steps, for any choice of fixed spins."""

    scopes: sparse.csr_array
    """[step, node]: 1 where the step's result depends on the node."""

    @abstractmethod
    def fixing(self, fixed: tuple[int, ...]) -> Found:
        """The steps, with these spins fixed."""

    def widths(self, fixed: tuple[int, ...]) -> np.ndarray:
        free = np.ones(self.scopes.shape[1])
        free[list(fixed)] = 0
        return self.scopes @ free

    def fix_another(self, found: Found) -> Found:
        """Fix the spin whose steps take longest, which repeats the least work."""
        seconds = found.step_seconds @ self.scopes
        seconds[list(found.fixed)] = -1
        return self.fixing((*found.fixed, int(seconds.argmax())))

    def sliced(self, found: Found, size: int, seconds: float, most_waste: float) -> Found:
        """Fix more spins while a slice is larger, if that wastes little or saves much memory."""
        best = found
        while found.bytes > size or found.slice_seconds > seconds:
            most = min(self.scopes.shape[1], len(best.fixed) + _LOOK_AHEAD, _MAX_FIXED)
            if len(found.fixed) >= most:
                break
            found = self.fix_another(found)
            if found.burden <= most_waste * best.burden:
                best = found
        return best


def cheapest(
    candidates: Iterable[Candidate],
    price: Callable[[Candidate], Found],
    is_enough: Callable[[int, float], bool],
    to_beat: float = math.inf,
) -> Found | None:
    """The least burden found, or None. `is_enough` gets the number tried, and that burden."""
    best = None
    for tried, candidate in enumerate(candidates, 1):
        try:
            found = price(candidate)
        except TooWideError:
            pass
        else:
            if found.burden < to_beat:
                best, to_beat = found, found.burden
        if is_enough(tried, to_beat):
            break
    return best
