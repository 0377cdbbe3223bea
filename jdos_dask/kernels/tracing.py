"""Compiles formulas written with NumPy's functions into vector instructions.

numba would neither vectorise the formulas of `semirings` nor compile them quickly. An `intrinsic`
runs them once on `Traced` values instead, which record each operation as an instruction.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir

_FUSE = ("contract",)
_BIAS, _FRACTION_BITS = 1023, 52


class Traced(np.lib.mixins.NDArrayOperatorsMixin):
    """A vector of doubles, or of comparisons, in the code that `builder` is writing."""

    def __init__(self, builder: Any, value: Any) -> None:
        self.builder, self.value = builder, value

    @classmethod
    def zero(cls, builder: Any, lanes: int) -> "Traced":
        return cls(builder, _all(ir.VectorType(ir.DoubleType(), lanes), 0.0))

    def __array_ufunc__(self, function: Any, _: str, *operands: Any) -> "Traced":
        kind = ir.VectorType(ir.DoubleType(), self.value.type.count)
        values = (it.value if isinstance(it, Traced) else _all(kind, float(it)) for it in operands)
        return Traced(self.builder, _INSTRUCTIONS[function](self.builder, *values))

    def __array_function__(self, function: Any, _: Any, operands: Any, __: Any) -> "Traced":
        return self.__array_ufunc__(function, "", *operands)


class Vectors:
    """A flat array of doubles, read and written as entries of `width` vectors of `lanes` each."""

    def __init__(self, builder: Any, data: Any, lanes: int, width: int = 1) -> None:
        self.builder, self.width = builder, width
        self.first = builder.bitcast(data, ir.VectorType(ir.DoubleType(), lanes).as_pointer())

    def __getitem__(self, entry: Any) -> list[Traced]:
        return [Traced(self.builder, self.builder.load(it, align=8)) for it in self._places(entry)]

    def __setitem__(self, entry: Any, vectors: Sequence[Traced]) -> None:
        for place, vector in zip(self._places(entry), vectors, strict=True):
            self.builder.store(vector.value, place, align=8)

    def _places(self, entry: Any) -> list[Any]:
        start = self.builder.gep(self.first, [self.builder.mul(entry, entry.type(self.width))])
        return [self.builder.gep(start, [entry.type(part)]) for part in range(self.width)]


def _all(kind: Any, value: float) -> Any:
    return ir.Constant(kind, [value] * kind.count)


def _power_of_two(builder: Any, x: Any) -> Any:
    """Only for whole numbers from -1023, which gives 0, to 1023."""
    words = ir.VectorType(ir.IntType(64), x.type.count)
    biased = builder.bitcast(builder.fadd(x, _all(x.type, 2.0**_FRACTION_BITS + _BIAS)), words)
    return builder.bitcast(builder.shl(biased, _all(words, _FRACTION_BITS)), x.type)


def _larger(builder: Any, x: Any, y: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", x, y), x, y)


_INSTRUCTIONS: dict[Any, Callable[..., Any]] = {
    np.add: lambda builder, x, y: builder.fadd(x, y, flags=_FUSE),
    np.subtract: lambda builder, x, y: builder.fsub(x, y, flags=_FUSE),
    np.multiply: lambda builder, x, y: builder.fmul(x, y, flags=_FUSE),
    np.divide: lambda builder, x, y: builder.fdiv(x, y),
    np.greater: lambda builder, x, y: builder.fcmp_ordered(">", x, y),
    np.less: lambda builder, x, y: builder.fcmp_ordered("<", x, y),
    np.maximum: _larger,
    np.minimum: lambda builder, x, y: builder.select(builder.fcmp_ordered("<", x, y), x, y),
    np.absolute: lambda builder, x: _larger(builder, x, builder.fneg(x)),
    np.exp2: _power_of_two,
    np.where: lambda builder, mask, x, y: builder.select(mask, x, y),
}
