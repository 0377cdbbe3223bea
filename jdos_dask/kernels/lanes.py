"""A numba type that holds one value for each of `LANES` chains, and its operations.

numba's auto-vectoriser gives up on a loop with table look-ups, so the vectors are spelt out.
LLVM splits them to fit whatever registers the processor has. Python's operators work on them,
with scalars broadcast; `>>` shifts in zeros.
"""

import operator
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.cgutils import get_or_insert_function
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 32

_instruction: Any = intrinsic  # callers leave out the first argument, which mypy cannot see
_I32 = ir.IntType(32)
_ELEMENTS: dict[Any, ir.Type] = {
    types.int8: ir.IntType(8),
    types.int16: ir.IntType(16),
    types.int32: _I32,
    types.int64: ir.IntType(64),
    types.float32: ir.FloatType(),
    types.float64: ir.DoubleType(),
    types.boolean: ir.IntType(1),
}


def aligned(array: np.ndarray) -> np.ndarray:
    """A copy that starts on a cache line, so that no row of lanes straddles two."""
    buffer = np.empty(array.nbytes + 64, dtype=np.uint8)
    start = -buffer.ctypes.data % 64
    copy = buffer[start : start + array.nbytes].view(array.dtype).reshape(array.shape)
    copy[...] = array
    return copy


class Lanes(types.Type):
    def __init__(self, dtype: types.Type, width: int = LANES) -> None:
        self.dtype, self.width = dtype, width
        super().__init__(f"Lanes({dtype}, {width})")


_INTS, _FLOATS, _MASK = Lanes(types.int32), Lanes(types.float32), Lanes(types.boolean)


def _vector(element: ir.Type, width: int = LANES) -> ir.VectorType:
    return ir.VectorType(element, width)


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        super().__init__(manager, lanes, _vector(_ELEMENTS[lanes.dtype], lanes.width))


def _lanes_among(*kinds: Any) -> Any:
    return next((kind for kind in kinds if isinstance(kind, Lanes)), None)


def _splat(builder: Any, scalar: Any, width: int) -> Any:
    blank = ir.Constant(_vector(scalar.type, width), ir.Undefined)
    first = builder.insert_element(blank, scalar, _I32(0))
    return builder.shuffle_vector(first, blank, ir.Constant(_vector(_I32, width), None))


def _broadcast(context: Any, builder: Any, values: Any, kinds: Any, lanes: Lanes) -> list[Any]:
    return [
        value
        if isinstance(kind, Lanes)
        else _splat(builder, context.cast(builder, value, kind, lanes.dtype), lanes.width)
        for value, kind in zip(values, kinds, strict=True)
    ]


def _row_pointer(
    context: Any, builder: Any, kind: Any, array: Any, row: Any, step: int = LANES
) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    first = builder.gep(data, [builder.mul(row, row.type(step))])
    return builder.bitcast(first, _vector(context.get_data_type(kind.dtype)).as_pointer())


def _converted(builder: Any, values: Any, element: ir.Type) -> Any:
    """Numbers as those of another kind or width. Floats lose their fractions."""
    if element == values.type.element:
        return values
    if not isinstance(values.type.element, ir.IntType):
        convert = builder.fpext if element == ir.DoubleType() else builder.fptrunc
        convert = builder.fptosi if isinstance(element, ir.IntType) else convert
    elif not isinstance(element, ir.IntType):
        convert = builder.sitofp
    else:
        convert = builder.sext if element.width > values.type.element.width else builder.trunc
    return convert(values, _vector(element))


@_instruction
def load(typing: Any, array: Any, row: Any) -> Any:
    """Row `row` of a C-contiguous array [row, LANES]."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_row_pointer(context, builder, array, *args), align=1)

    return Lanes(array.dtype)(array, types.intp), emit


@_instruction
def window(typing: Any, array: Any, first: Any) -> Any:
    """The `LANES` values from `array.flat[first]` on."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_row_pointer(context, builder, array, args[0], args[1], 1), align=1)

    return Lanes(array.dtype)(array, types.intp), emit


@_instruction
def store(typing: Any, array: Any, row: Any, values: Any) -> Any:
    """The reverse of `load`. The values may be of any width."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        data = _converted(builder, args[2], _ELEMENTS[array.dtype])
        builder.store(data, _row_pointer(context, builder, array, *args[:2]), align=1)

    return types.void(array, types.intp, values), emit


def _scalars(builder: Any, index: Any) -> Iterator[Any]:
    """Each lane's index, as 64 bits.

    They leave their register in pairs. On Zen 4 that is faster than the processor's own
    gather, and nearly twice as fast as taking them through memory.
    """
    word = ir.IntType(64)
    pairs = builder.bitcast(index, ir.VectorType(word, LANES // 2))
    for lane in range(0, LANES, 2):
        pair = builder.extract_element(pairs, _I32(lane // 2))
        # An empty instruction, which keeps LLVM from extracting each half on its own.
        pair = builder.asm(ir.FunctionType(word, [word]), "", "=r,0", [pair], False)
        yield builder.and_(pair, word(2**32 - 1))
        yield builder.lshr(pair, word(32))


@_instruction
def gather(typing: Any, table: Any, index: Any) -> Any:
    """`table[index]` for a flat table of int32 or int64, without bounds checks."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(table)(context, builder, args[0]).data
        result = ir.Constant(_vector(_ELEMENTS[table.dtype]), ir.Undefined)
        for lane, offset in enumerate(_scalars(builder, args[1])):
            value = builder.load(builder.gep(data, [offset]))
            result = builder.insert_element(result, value, _I32(lane))
        return result

    return Lanes(table.dtype)(table, _INTS), emit


@_instruction
def scatter_add(typing: Any, table: Any, index: Any, columns: Any) -> Any:
    """Add `columns[i]`, of 16 bits without a sign, to the i-th uint32 of each `table[index]`.

    Zeros fill the columns up to a power of two, and the table must have room for those too.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        array, count = context.make_array(table)(context, builder, args[0]), len(columns)
        data = builder.bitcast(array.data, ir.IntType(8).as_pointer())
        step = builder.extract_value(array.strides, 0)
        rows = _interleaved(builder, [builder.extract_value(args[2], i) for i in range(count)])
        stride = rows.type.count // LANES
        for lane, offset in enumerate(_scalars(builder, args[1])):
            row = _picked(builder, rows, rows, range(lane * stride, (lane + 1) * stride))
            row = builder.zext(row, _vector(_I32, stride))
            first = builder.gep(data, [builder.mul(offset, step)])
            place = builder.bitcast(first, row.type.as_pointer())
            builder.store(builder.add(builder.load(place, align=4), row), place, align=4)

    return types.void(table, _INTS, columns), emit


def _interleaved(builder: Any, vectors: list[Any]) -> Any:
    """Element by element. Zeros fill their number up to a power of two."""
    if len(vectors) == 1:
        return vectors[0]
    missing = (1 << (len(vectors) - 1).bit_length()) - len(vectors)
    blanks = [ir.Constant(vectors[0].type, None)] * missing
    evens, odds = (_interleaved(builder, (vectors + blanks)[first::2]) for first in (0, 1))
    count = evens.type.count
    return _picked(builder, evens, odds, [i // 2 + i % 2 * count for i in range(2 * count)])


def _picked(builder: Any, first: Any, second: Any, places: Sequence[int]) -> Any:
    order = ir.Constant(_vector(_I32, len(places)), list(places))
    return builder.shuffle_vector(first, second, order)


@_instruction
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    """Start to load `array.flat[index]`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        data, number = context.make_array(array)(context, builder, args[0]).data, ir.IntType(32)
        address = builder.bitcast(builder.gep(data, [args[1]]), ir.IntType(8).as_pointer())
        kind = ir.FunctionType(ir.VoidType(), [address.type, number, number, number])
        function = get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, number(0), number(3), number(1)])

    return types.void(array, types.intp), emit


@_instruction
def where(typing: Any, mask: Any, chosen: Any, other: Any) -> Any:
    lanes = _lanes_among(chosen, other, _INTS)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        values = _broadcast(context, builder, args[1:], (chosen, other), lanes)
        return builder.select(args[0], *values)

    return lanes(Lanes(types.boolean, lanes.width), chosen, other), emit


@_instruction
def zeros(typing: Any, kind: Any) -> Any:
    lanes = Lanes(kind.dtype)
    return lanes(kind), lambda context, *_: ir.Constant(context.get_value_type(lanes), None)


@_instruction
def cast(typing: Any, values: Any, kind: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _converted(builder, args[0], _ELEMENTS[kind.dtype])

    return Lanes(kind.dtype)(values, kind), emit


@_instruction
def bits_of(typing: Any, floats: Any) -> Any:
    return _INTS(_FLOATS), lambda _, builder, __, args: builder.bitcast(args[0], _vector(_I32))


@_instruction
def floats_of(typing: Any, bits: Any) -> Any:
    """The reverse of `bits_of`."""
    kind = _vector(ir.FloatType())
    return _FLOATS(_INTS), lambda _, builder, __, args: builder.bitcast(args[0], kind)


@_instruction
def packed(typing: Any, mask: Any) -> Any:
    """A mask as one word, with lane 0 in its lowest bit."""
    return types.uint32(_MASK), lambda _, builder, __, args: builder.bitcast(args[0], _I32)


@_instruction
def exchanged(typing: Any, values: Any) -> Any:
    """Each even lane changes places with the next."""
    order = [lane ^ 1 for lane in range(LANES)]
    return values(values), lambda _, builder, __, args: _picked(builder, args[0], args[0], order)


@_instruction
def joined(typing: Any, low: Any, high: Any) -> Any:
    """Twice as many lanes, which fill a register with bytes. They take operators and `where`."""
    wide, order = Lanes(low.dtype, 2 * LANES), range(2 * LANES)
    return wide(low, low), lambda _, builder, __, args: _picked(builder, args[0], args[1], order)


@_instruction
def halves(typing: Any, wide: Any) -> Any:
    """The reverse of `joined`."""
    pair = types.UniTuple(Lanes(wide.dtype), 2)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        parts = (_picked(builder, args[0], args[0], range(i, i + LANES)) for i in (0, LANES))
        return context.make_tuple(builder, pair, list(parts))

    return pair(wide), emit


@_instruction
def multiply_add(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """a·b + c, rounded once on a processor with FMA and twice on one without.

    `llvm.fma` would always round once, but without FMA it is a library call for each lane.
    """
    lanes = _lanes_among(a, b, c)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        values = _broadcast(context, builder, args, (a, b, c), lanes)
        kind = ir.FunctionType(values[0].type, [values[0].type] * 3)
        name = f"llvm.fmuladd.v{LANES}f{lanes.dtype.bitwidth}"
        return builder.call(get_or_insert_function(builder.module, kind, name), values)

    return lanes(a, b, c), emit


@_instruction
def root(typing: Any, floats: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind, name = ir.FunctionType(args[0].type, [args[0].type]), f"llvm.sqrt.v{LANES}f32"
        return builder.call(get_or_insert_function(builder.module, kind, name), args)

    return _FLOATS(_FLOATS), emit


def _define(symbol: Callable[..., Any], on_ints: str, on_floats: str = "") -> None:
    compares = not on_ints[0].isalpha()

    @type_callable(symbol)
    def result_type(context: Any) -> Any:
        def typer(left: Any, right: Any) -> Lanes | None:
            lanes = _lanes_among(left, right)
            if isinstance(left, Lanes) and isinstance(right, Lanes) and left != right:
                return None
            return Lanes(types.boolean, lanes.width) if lanes and compares else lanes

        return typer

    @lower_builtin(symbol, Lanes, Lanes)
    @lower_builtin(symbol, Lanes, types.Number)
    @lower_builtin(symbol, types.Number, Lanes)
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        lanes = _lanes_among(*signature.args)
        values = _broadcast(context, builder, args, signature.args, lanes)
        is_real = isinstance(lanes.dtype, types.Float)
        if compares:
            compare = builder.fcmp_ordered if is_real else builder.icmp_signed
            return compare(on_ints, *values)
        return getattr(builder, on_floats if is_real else on_ints)(*values)


_define(operator.add, "add", "fadd")
_define(operator.sub, "sub", "fsub")
_define(operator.mul, "mul", "fmul")
_define(operator.truediv, "sdiv", "fdiv")
_define(operator.and_, "and_")
_define(operator.or_, "or_")
_define(operator.xor, "xor")
_define(operator.lshift, "shl")
_define(operator.rshift, "lshr")
_define(operator.gt, ">")
_define(operator.eq, "==")
_define(operator.ne, "!=")
