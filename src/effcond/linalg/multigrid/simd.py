"""SIMD vectors for numba: eight numbers that each instruction treats at once.

The compiler's own vectorizer gives up on a loop that looks its coefficients up in a table, so the
sweeps over the grid are written with these. They support ``+ - * /``, with each other and with
plain numbers, in the order written. Single and double precision together give double.

All is portable LLVM code, but for one shortcut on processors with AVX2.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 8
_INDEX = ir.IntType(32)


class Vector(types.Type):  # type: ignore[misc]
    """The numba type of `LANES` numbers."""

    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Vector({dtype})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, vector: Vector) -> None:
        lane = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(lane, LANES))


def _pack(builder: Any, values: list[Any]) -> Any:
    vector = ir.Constant(ir.VectorType(values[0].type, LANES), ir.Undefined)
    for i, value in enumerate(values):
        vector = builder.insert_element(vector, value, _INDEX(i))
    return vector


def _unpack(builder: Any, vector: Any) -> list[Any]:
    return [builder.extract_element(vector, _INDEX(i)) for i in range(LANES)]


def _convert(context: Any, builder: Any, value: Any, source: Any, target: Vector) -> Any:
    """A number, or a vector of any precision, as a ``target``."""
    if not isinstance(source, Vector):
        return _pack(builder, [context.cast(builder, value, source, target.dtype)] * LANES)
    if source == target:
        return value
    resize = builder.fpext if target.dtype == types.float64 else builder.fptrunc
    return resize(value, context.get_value_type(target))


def _address(context: Any, builder: Any, array_type: Any, array: Any, index: Any) -> Any:
    """The address of the vector that begins at ``index`` in a contiguous array."""
    first = builder.gep(context.make_array(array_type)(context, builder, array).data, [index])
    return builder.bitcast(first, context.get_value_type(Vector(array_type.dtype)).as_pointer())


def _result_type(a: Any, b: Any) -> Vector | None:
    vectors = [operand for operand in (a, b) if isinstance(operand, Vector)]
    return max(vectors, key=lambda vector: vector.dtype.bitwidth, default=None)


def _define(symbol: Callable[..., Any], instruction: str) -> None:
    def generate(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        a, b = (
            _convert(context, builder, operand, source, signature.return_type)
            for operand, source in zip(operands, signature.args, strict=True)
        )
        # With a flag of its own, the instruction is not reordered as the kernel's other sums are.
        return getattr(builder, instruction)(a, b, flags=("contract",))

    type_callable(symbol)(lambda _: _result_type)
    for operands in (Vector, Vector), (Vector, types.Number), (types.Number, Vector):
        lower_builtin(symbol, *operands)(generate)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """``array[index : index + LANES]``."""

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, array, *arguments), align=1)

    return Vector(array.dtype)(array, types.uint64), generate


@intrinsic
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    """``array[index : index + LANES] = vector``."""

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> None:
        value = _convert(context, builder, arguments[2], vector, Vector(array.dtype))
        builder.store(value, _address(context, builder, array, *arguments[:2]), align=1)

    return types.void(array, types.uint64, vector), generate


@intrinsic
def double(_: Any, value: Any) -> Any:
    """A vector in double precision, from one in any precision or from a number."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _convert(context, builder, arguments[0], value, signature.return_type)

    return Vector(types.float64)(value), generate


@intrinsic
def lane(_: Any, vector: Any, index: Any) -> Any:
    """``vector[index]``."""

    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        return builder.extract_element(*arguments)

    return vector.dtype(vector, types.uint64), generate


@intrinsic
def total(_: Any, vector: Any) -> Any:
    """``sum(vector)``."""

    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        result, *others = _unpack(builder, arguments[0])
        for value in others:
            result = builder.fadd(result, value)
        return result

    return vector.dtype(vector), generate


@intrinsic
def positive_or_one(_: Any, vector: Any) -> Any:
    """``np.where(vector > 0, vector, 1)``."""

    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        (value,) = arguments
        zeros, ones = (ir.Constant(value.type, [number] * LANES) for number in (0.0, 1.0))
        return builder.select(builder.fcmp_ordered(">", value, zeros), value, ones)

    return vector(vector), generate


@intrinsic
def look_up(_: Any, table: Any, row: Any, codes: Any) -> Any:
    """``table[row, codes]`` for one byte or a vector of bytes; ``codes`` if the table is None.

    The table is contiguous, and its width is a multiple of `LANES`.
    """
    if table == types.none:
        return codes(table, types.intp, codes), lambda _, __, ___, arguments: arguments[2]

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        array = context.make_array(table)(context, builder, arguments[0])
        width = builder.extract_value(array.shape, 1)
        first = builder.gep(array.data, [builder.mul(arguments[1], width)])
        if not isinstance(codes, Vector):
            return _entry(builder, first, arguments[2])
        if table.dtype == types.float32 and "+avx2" in context.codegen().magic_tuple()[2]:
            return _entries_avx2(builder, first, width, arguments[2])
        return _entries(builder, first, arguments[2])

    found = Vector(table.dtype) if isinstance(codes, Vector) else table.dtype
    return found(table, types.intp, codes), generate


def _entry(builder: Any, row: Any, code: Any) -> Any:
    return builder.load(builder.gep(row, [builder.zext(code, _INDEX)]))


def _entries(builder: Any, row: Any, codes: Any) -> Any:
    return _pack(builder, [_entry(builder, row, code) for code in _unpack(builder, codes)])


def _entries_avx2(builder: Any, row: Any, width: Any, codes: Any) -> Any:
    """A row that fits in one or two registers is shuffled, which beats eight loads."""
    floats, places = ir.VectorType(ir.FloatType(), LANES), ir.VectorType(_INDEX, LANES)
    signature = ir.FunctionType(floats, [floats, places])
    vpermps = cgutils.get_or_insert_function(builder.module, signature, "llvm.x86.avx2.permps")
    wide, registers = builder.zext(codes, places), builder.bitcast(row, floats.as_pointer())

    def shuffle(register: int) -> Any:
        values = builder.load(builder.gep(registers, [_INDEX(register)]), align=1)
        return builder.call(vpermps, [values, wide])

    result = cgutils.alloca_once(builder, floats)
    with builder.if_else(builder.icmp_signed("==", width, width.type(LANES)), True) as (one, more):
        with one:
            builder.store(shuffle(0), result)
        with (
            more,
            builder.if_else(builder.icmp_signed("==", width, width.type(2 * LANES))) as (
                two,
                many,
            ),
        ):
            with two:
                low = builder.icmp_signed("<", wide, ir.Constant(places, [LANES] * LANES))
                builder.store(builder.select(low, shuffle(0), shuffle(1)), result)
            with many:
                builder.store(_entries(builder, row, codes), result)
    return builder.load(result)
