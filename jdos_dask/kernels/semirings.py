"""What an elimination keeps for each setting of some spins, and how those multiply and add.

A weight is mantissa · 2**exponent with a whole exponent, so nothing overflows, and a weak coupling
keeps all its digits beside a strong one. The formulas run on arrays, and `tracing` compiles the
same ones for the kernels. `plus` also gives the share of the sum that its second term holds.
"""

import math
from typing import Any, NamedTuple

import numpy as np

LN_2 = math.log(2)
EXPONENT_OF_ZERO = -1e200
_TINY = 1e-305
_TIE = 2.0**-46  # energies this close, relative to their size, differ only by rounding


class Weight(NamedTuple):
    mantissa: Any
    exponent: Any

    def times(self, other: Any) -> "Weight":
        return Weight(self[0] * other[0], self[1] + other[1])

    def plus(self, other: Any) -> tuple["Weight", Any]:
        total, _, (_, share) = _mixture(self, other)
        return total, share

    def normalised(self) -> "Weight":
        factor, shift = _rescaling(self.mantissa)
        return Weight(self.mantissa * factor, self.exponent + shift)


class Thermal(NamedTuple):
    """A weight, with the mean and the variance of H/T over its states."""

    mantissa: Any
    exponent: Any
    excess: Any
    """⟨H⟩/T + exponent · ln 2, which stays small however large the energy is."""
    variance: Any

    def times(self, other: Any) -> "Thermal":
        return Thermal(*_product(self, other))

    def plus(self, other: Any) -> tuple["Thermal", Any]:
        total, drops, (p, q) = _mixture(self, other)
        first, second = self.excess - drops[0] * LN_2, other.excess - drops[1] * LN_2
        return Thermal(*total, *_spread(p, q, (first, self[3]), (second, other[3]))), q

    def normalised(self) -> "Thermal":
        factor, shift = _rescaling(self[0])
        return Thermal(self[0] * factor, self[1] + shift, self[2] + shift * LN_2, self[3])


class Cumulants(NamedTuple):
    """A weight, with the first four cumulants of a sum over the sites."""

    mantissa: Any
    exponent: Any
    first: Any
    second: Any
    third: Any
    fourth: Any

    def times(self, other: Any) -> "Cumulants":
        return Cumulants(*_product(self, other))

    def plus(self, other: Any) -> tuple["Cumulants", Any]:
        total, _, (p, q) = _mixture(self, other)
        d1, d2, d3 = (b - a for a, b in zip(self[2:5], other[2:5], strict=True))
        both, square = p * q, d1 * d1
        skew = (p - q) * square
        gain = (1 - 6 * both) * (square * square) + d2 * (6 * skew + 3 * d2) + 4 * d1 * d3
        third = p * self.third + q * other.third + both * d1 * (skew + 3 * d2)
        fourth = p * self.fourth + q * other.fourth + both * gain
        return Cumulants(*total, *_spread(p, q, self[2:4], other[2:4]), third, fourth), q

    def normalised(self) -> "Cumulants":
        return Cumulants(*Weight(*self[:2]).normalised(), *self[2:])


class Lowest(NamedTuple):
    """The least energy, which is never negative, and the number of states that have it."""

    mantissa: Any
    exponent: Any
    energy: Any

    def times(self, other: Any) -> "Lowest":
        return Lowest(*_product(self, other))

    def plus(self, other: Any) -> tuple["Lowest", Any]:
        least = np.minimum(self.energy, other.energy)
        first, second = (
            Weight(it[0], np.where(it.energy > least * (1 + _TIE), EXPONENT_OF_ZERO, it[1]))
            for it in (self, other)
        )
        total, share = first.plus(second)
        return Lowest(*total, least), share

    def normalised(self) -> "Lowest":
        return Lowest(*Weight(*self[:2]).normalised(), self.energy)


class Wave(NamedTuple):
    """A complex weight, for a characteristic function. Its terms have no shares."""

    mantissa: Any
    exponent: Any
    imaginary: Any

    def times(self, other: Any) -> "Wave":
        (a, e, b), (c, f, d) = self, other
        return Wave(a * c - b * d, e + f, a * d + b * c)

    def plus(self, other: Any) -> tuple["Wave", Any]:
        top, drops = _aligned(self, other)
        p, q = (np.exp2(drop) for drop in drops)
        return Wave(p * self[0] + q * other[0], top, p * self[2] + q * other[2]), q

    def normalised(self) -> "Wave":
        factor, shift = _rescaling(np.maximum(abs(self.mantissa), abs(self.imaginary)))
        return Wave(self.mantissa * factor, self.exponent + shift, self.imaginary * factor)


def _product(a: Any, b: Any) -> list[Any]:
    """Mantissas multiply, and all else adds."""
    return [a[0] * b[0], *(x + y for x, y in zip(a[1:], b[1:], strict=True))]


def _aligned(a: Any, b: Any) -> tuple[Any, list[Any]]:
    top = np.maximum(a.exponent, b.exponent)
    return top, [np.maximum(it.exponent - top, -1023.0) for it in (a, b)]


def _mixture(a: Any, b: Any) -> tuple[Weight, list[Any], tuple[Any, Any]]:
    """The sum, how far each term's exponent lies below it, and each term's share."""
    top, drops = _aligned(a, b)
    first, second = a.mantissa * np.exp2(drops[0]), b.mantissa * np.exp2(drops[1])
    inverse = 1 / np.maximum(total := first + second, _TINY)
    return Weight(total, top), drops, (first * inverse, second * inverse)


def _spread(p: Any, q: Any, a: Any, b: Any) -> tuple[Any, Any]:
    """A mixture's mean and variance, by the law of total variance: its terms are all positive."""
    gap = b[0] - a[0]
    return p * a[0] + q * b[0], p * (a[1] + q * (gap * gap)) + q * b[1]


def _rescaling(size: Any) -> tuple[Any, Any]:
    """Only far from 1, so that at a high temperature a tiny `excess` is never added to."""
    is_large, is_small = size > 2.0**32, size < 2.0**-32
    factor = np.where(is_large, 2.0**-64, np.where(is_small, 2.0**64, 1.0))
    return factor, np.where(is_large, 64.0, np.where(is_small, -64.0, 0.0))
