"""A Numba type for eight floats that move together: one SIMD vector.

The problems here are tiny (a dozen unknowns), too short for a compiler to vectorise within one.
So a kernel is written as the scalar formula and runs on eight problems at once. `Lanes` values
take the arithmetic operators and comparisons, and mix with plain numbers. LLVM maps them to
whatever the processor has. The operations below work only inside compiled code.
"""

import functools
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from ..arrays import Floats, Ints
from .jit import helper

WIDTH = 8
Lanes: TypeAlias = Any

_DOUBLES = ir.VectorType(ir.DoubleType(), WIDTH)
_BITS = ir.VectorType(ir.IntType(64), WIDTH)


class _Vector(types.Type):
    def __init__(self, name: str, element: ir.Type) -> None:
        super().__init__(name)
        self.element = element


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: _Vector) -> None:
        super().__init__(manager, vector, ir.VectorType(vector.element, WIDTH))


_lanes = _Vector("Lanes", ir.DoubleType())
_mask = _Vector("LaneMask", ir.IntType(1))


def _operands(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    """Return the arguments as vectors, with plain numbers copied to every lane."""
    vectors = []
    for kind, value in zip(signature.args, values, strict=True):
        if not isinstance(kind, _Vector):
            number = context.cast(builder, value, kind, types.float64)
            first = builder.insert_element(_DOUBLES(None), number, ir.IntType(32)(0))
            value = builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))
        vectors.append(value)
    return vectors


def _define(function: Any, result: Any, emit: Callable[..., Any], *forms: tuple[Any, ...]) -> None:
    """Teach Numba `function` for each form of arguments."""

    def typer(a: Any, b: Any = None, c: Any = None) -> Any:
        kinds = [types.Number if isinstance(x, types.Number) else x for x in (a, b, c) if x]
        return result if tuple(kinds) in forms else None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(builder, *_operands(context, builder, signature, values))

    type_callable(function)(lambda context: typer)
    for form in forms:
        lower_builtin(function, *form)(lower)


def _arithmetic(name: str) -> Callable[..., Any]:
    # "contract" allows fused multiply-adds; it assumes nothing about NaN or infinity.
    return lambda builder, a, b: getattr(builder, name)(a, b, flags=("contract",))


def _comparison(symbol: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.fcmp_ordered(symbol, a, b)


def _extreme(symbol: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(symbol, a, b), a, b)


def _llvm(name: str) -> Callable[..., Any]:
    def emit(builder: Any, a: Any) -> Any:
        kind = ir.FunctionType(_DOUBLES, [_DOUBLES])
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f64")
        return builder.call(function, [a])

    return emit


def _any_lane(builder: Any, mask: Any) -> Any:
    return builder.icmp_unsigned(
        "!=", builder.bitcast(mask, ir.IntType(WIDTH)), ir.IntType(WIDTH)(0)
    )


def _shift(name: str) -> Callable[..., Any]:
    def emit(builder: Any, a: Any) -> Any:
        moved = getattr(builder, name)(builder.bitcast(a, _BITS), _BITS([52] * WIDTH))
        return builder.bitcast(moved, _DOUBLES)

    return emit


def _bit_or(builder: Any, a: Any, b: Any) -> Any:
    return builder.bitcast(
        builder.or_(builder.bitcast(a, _BITS), builder.bitcast(b, _BITS)), _DOUBLES
    )


def _primitive(
    result: Any, emit: Callable[..., Any], *forms: tuple[Any, ...]
) -> Callable[..., Any]:
    def function(*arguments: Any) -> Any:
        raise TypeError("Lane functions work only inside compiled code.")

    _define(function, result, emit, *forms)
    return function


_PAIRS = [(_lanes, _lanes), (_lanes, types.Number), (types.Number, _lanes)]
for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    for _prefix in ("", "i"):
        _define(getattr(operator, _prefix + _name), _lanes, _arithmetic(_instruction), *_PAIRS)
for _name, _symbol in {"lt": "<", "le": "<=", "gt": ">", "ge": ">="}.items():
    _define(getattr(operator, _name), _mask, _comparison(_symbol), *_PAIRS)
_define(operator.and_, _mask, lambda builder, a, b: builder.and_(a, b), (_mask, _mask))

lanes = _primitive(_lanes, lambda builder, number: number, (types.Number,))
where = _primitive(
    _lanes,
    lambda builder, mask, a, b: builder.select(mask, a, b),
    *[(_mask, *pair) for pair in [*_PAIRS, (types.Number, types.Number)]],
)
any_lane = _primitive(types.boolean, _any_lane, (_mask,))
minimum = _primitive(_lanes, _extreme("<"), *_PAIRS)
maximum = _primitive(_lanes, _extreme(">"), *_PAIRS)
sqrt = _primitive(_lanes, _llvm("sqrt"), (_lanes,))
floor = _primitive(_lanes, _llvm("floor"), (_lanes,))
# Bit operations on the 52-bit boundary between a float's exponent and its fraction.
low_bits_to_exponent = _primitive(_lanes, _shift("shl"), (_lanes,))
exponent_to_low_bits = _primitive(_lanes, _shift("lshr"), (_lanes,))
bit_or = _primitive(_lanes, _bit_or, *_PAIRS)


def _row_pointer(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    table = context.make_array(signature.args[0])(context, builder, values[0])
    row = context.cast(builder, values[1], signature.args[1], types.intp)
    start = builder.gep(table.data, [builder.mul(row, row.type(WIDTH))], inbounds=True)
    return builder.bitcast(start, _DOUBLES.as_pointer())


_TABLE = types.Array(types.float64, 2, "C")


@intrinsic
def load(typing: Any, table: Any, row: Any) -> Any:
    """Load a row of a contiguous (n, WIDTH) table."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_row_pointer(context, builder, signature, values), align=8)

    return (_lanes(table, row), emit) if table == _TABLE else None


@intrinsic
def store(typing: Any, table: Any, row: Any, value: Any) -> Any:
    """Set row `row` of a contiguous (n, WIDTH) table."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _row_pointer(context, builder, signature, values), align=8)
        return context.get_dummy_value()

    return (types.none(table, row, _lanes), emit) if table == _TABLE else None


@functools.cache
def deal_into_lanes(count: int) -> list[tuple[Ints, int]]:
    """Deal `count` things into vectors, and give each one's indices and how many are its own.

    Spare lanes repeat the last thing.
    """
    return [
        (np.minimum(np.arange(first, first + WIDTH), count - 1), min(WIDTH, count - first))
        for first in range(0, count, WIDTH)
    ]


@helper
def lane_table(rows: int) -> Floats:
    """Return an uninitialised table of lanes whose rows each fill one cache line."""
    memory = np.empty((rows + 1) * WIDTH)
    start = (-np.intp(memory.ctypes.data) // 8) % WIDTH
    return memory[start : start + rows * WIDTH].reshape(rows, WIDTH)
