"""`Lanes`, a Numba type that holds one float64 for each row of a block, in vector registers.

A kernel reads like scalar code for one row and runs on `LANES` rows at once. The type is a plain
LLVM vector, which LLVM splits into whatever registers the host has.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.extending import lower_builtin, models, register_model, type_callable

# Two values fill half of the host's registers: enough independent work to hide every latency.
_HAS_AVX512 = "+avx512f" in cpu_target.target_context.codegen().magic_tuple()[2]
LANES, REGISTER = (64, 8) if _HAS_AVX512 else (16, 4)

Lanes: TypeAlias = Any  # exists only in compiled code

_INDEX = ir.IntType(32)
_FLOATS = ir.VectorType(ir.DoubleType(), LANES)
_BITS = ir.VectorType(ir.IntType(64), LANES)
_REGISTER = ir.VectorType(ir.DoubleType(), REGISTER)


class _LanesType(types.Type):
    pass


_lanes = _LanesType("Lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _FLOATS)  # type: ignore[no-untyped-call]


def _pick(builder: Any, vector: Any, indices: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.VectorType(_INDEX, len(indices))(indices))


def _operand(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """An argument as LLVM needs it. A number stands for itself in every lane."""
    if not isinstance(kind, types.Number):
        return value
    return _broadcast(builder, context.cast(builder, value, kind, types.float64))


def _broadcast(builder: Any, number: Any) -> Any:
    return _pick(builder, builder.insert_element(_FLOATS(None), number, _INDEX(0)), [0] * LANES)


def _call(builder: Any, name: str, *operands: Any) -> Any:
    vector = operands[0].type
    signature = ir.FunctionType(vector, [vector] * len(operands))
    name = f"llvm.{name}.v{vector.count}f64"
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), operands)


def _address(context: Any, builder: Any, kinds: Any, values: Any, vector: Any) -> Any:
    """Where `array[index]` starts, in an array whose last axis is as long as `vector`."""
    array = context.make_array(kinds[0])(context, builder, values[0])
    several = isinstance(kinds[1], types.BaseTuple)
    indices = cgutils.unpack_tuple(builder, values[1]) if several else [values[1]]
    offset = indices[0]
    for index, size in zip(
        indices[1:], cgutils.unpack_tuple(builder, array.shape)[1:], strict=False
    ):
        offset = builder.add(builder.mul(offset, size), index)
    offset = builder.mul(offset, offset.type(vector.count))
    return builder.bitcast(builder.gep(array.data, [offset]), vector.as_pointer())


def _define(function: Any, result: Any, emit: Callable[..., Any], *overloads: Any) -> Any:
    """Teach Numba a function, for arguments that match one of the tuples of type classes."""

    def typer(a: Any, b: Any = None, c: Any = None, d: Any = None) -> Any:
        kinds = [kind for kind in (a, b, c, d) if kind is not None]
        fits = (len(o) == len(kinds) and all(map(isinstance, kinds, o)) for o in overloads)
        return result if any(fits) else None

    type_callable(function)(lambda _: typer)
    for overload in overloads:
        lower_builtin(function, *overload)(emit)
    return function


def _lanewise(function: Any, arity: int, emit: Callable[..., Any]) -> Any:
    """Define a function of lanes and numbers from what `emit(builder, *vectors)` builds."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(signature.args, values, strict=True)
        return emit(builder, *(_operand(context, builder, *pair) for pair in pairs))

    if function.__module__ == __name__:
        return _define(function, _lanes, lower, (types.Type,) * arity)
    overloads: list[tuple[type, ...]] = [(_LanesType,)]
    if arity == 2:
        overloads = [
            (_LanesType, _LanesType),
            (_LanesType, types.Number),
            (types.Number, _LanesType),
        ]
    return _define(function, _lanes, lower, *overloads)


def _primitive(emit: Callable[..., Any]) -> Callable[..., Lanes]:
    return _lanewise(emit, emit.__code__.co_argcount - 1, emit)  # type: ignore[no-any-return]


def _memory(result: Any, arity: int) -> Callable[[Callable[..., Any]], Callable[..., Lanes]]:
    return lambda emit: _define(emit, result, emit, (types.Array,) + (types.Type,) * (arity - 1))


def _question(emit: Callable[..., Any]) -> Callable[..., bool]:
    return _define(emit, types.boolean, emit, (_LanesType,))  # type: ignore[no-any-return]


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    for _prefix in ("", "i"):
        _lanewise(getattr(operator, _prefix + _name), 2, getattr(ir.IRBuilder, _instruction))
_lanewise(abs, 1, lambda builder, x: _call(builder, "fabs", x))


@_primitive
def splat(builder: Any, number: Any) -> Any:
    """`splat(number)`: the number in every lane."""
    return number


@_primitive
def fma(builder: Any, a: Any, b: Any, c: Any) -> Any:
    """`fma(a, b, c)`: a * b + c, in one instruction where the host has it."""
    return _call(builder, "fmuladd", a, b, c)


@_primitive
def if_less(builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """`if_less(a, b, then, otherwise)`: a choice in each lane."""
    return builder.select(builder.fcmp_ordered("<", a, b), then, otherwise)


@_primitive
def polynomial(builder: Any, coefficients: Any, x: Any) -> Any:
    """`polynomial(coefficients, x)`: Horner's rule over a tuple, highest power first."""
    value, *rest = (_broadcast(builder, c) for c in cgutils.unpack_tuple(builder, coefficients))
    for coefficient in rest:
        value = _call(builder, "fmuladd", value, x, coefficient)
    return value


@_primitive
def shift_left(builder: Any, x: Any) -> Any:
    """`shift_left(x)`: the float whose exponent field holds the lowest bits of x."""
    return builder.bitcast(builder.shl(builder.bitcast(x, _BITS), _BITS([52] * LANES)), _FLOATS)


@_primitive
def exponent_field(builder: Any, x: Any) -> Any:
    """`exponent_field(x)`: 2**52 plus the biased exponent of a positive x."""
    field = builder.lshr(builder.bitcast(x, _BITS), _BITS([52] * LANES))
    return builder.bitcast(builder.or_(field, _BITS([(1023 + 52) << 52] * LANES)), _FLOATS)


@_question
def any_nan(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """`any_nan(lanes)`: is there a NaN in any lane?"""
    flags = builder.bitcast(builder.fcmp_unordered("uno", values[0], values[0]), ir.IntType(LANES))
    return builder.icmp_unsigned("!=", flags, flags.type(0))


@_memory(_lanes, 2)
def load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """`load(array, index)`: `array[index]`, from a C-ordered array whose last axis is `LANES`."""
    address = _address(context, builder, signature.args, values, _FLOATS)
    return builder.load(address, align=8, typ=_FLOATS)


@_memory(_lanes, 3)
def load_column(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """`load_column(rows, start, j)`: `rows[start : start + LANES, j]`, from rows in C order."""
    rows = context.make_array(signature.args[0])(context, builder, values[0])
    width = builder.extract_value(rows.shape, 1)
    address = builder.gep(rows.data, [builder.add(builder.mul(values[1], width), values[2])])
    column = _FLOATS(None)
    for lane in range(LANES):
        column = builder.insert_element(column, builder.load(address), _INDEX(lane))
        address = builder.gep(address, [width])
    return column


@_memory(types.none, 4)
def transpose(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """`transpose(rows, start, j, x)`: `load_column` into `x[j : j + REGISTER]`, by squares."""
    rows, x = (context.make_array(signature.args[i])(context, builder, values[i]) for i in (0, 3))
    start, j, width = values[1], values[2], builder.extract_value(rows.shape, 1)

    def at(array: Any, row: Any, offset: int, length: Any, column: Any) -> Any:
        position = builder.add(builder.mul(builder.add(row, row.type(offset)), length), column)
        return builder.bitcast(builder.gep(array.data, [position]), _REGISTER.as_pointer())

    # Zipping the first half of the vectors with the second, log2(REGISTER) times, turns a square.
    half, indices = REGISTER // 2, ir.VectorType(_INDEX, REGISTER)
    zipped = [side + index for index in range(REGISTER) for side in (0, REGISTER)]
    masks = indices(zipped[:REGISTER]), indices(zipped[REGISTER:])
    with cgutils.for_range_slice(builder, j.type(0), j.type(LANES), j.type(REGISTER)) as (lane, _):
        places = (at(rows, builder.add(start, lane), i, width, j) for i in range(REGISTER))
        square = [builder.load(place, align=8, typ=_REGISTER) for place in places]
        for _ in range(half.bit_length()):
            pairs = zip(square[:half], square[half:], strict=True)
            square = [builder.shuffle_vector(a, b, mask) for a, b in pairs for mask in masks]
        for i, column in enumerate(square):
            builder.store(column, at(x, j, i, j.type(LANES), lane), align=8)
    return context.get_dummy_value()


@_memory(types.none, 3)
def prefetch(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """`prefetch(array, start, stop)`: ask for these flat positions early. They need not exist."""
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    kind = ir.FunctionType(ir.VoidType(), [data.type, _INDEX, _INDEX, _INDEX])
    hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    with cgutils.for_range_slice(builder, values[1], values[2], values[1].type(8)) as (position, _):
        builder.call(hint, [builder.gep(data, [position]), _INDEX(0), _INDEX(2), _INDEX(1)])
    return context.get_dummy_value()


@_memory(types.none, 3)
def store(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """`store(array, index, lanes)`: the reverse of `load`."""
    builder.store(values[2], _address(context, builder, signature.args, values, _FLOATS), align=8)
    return context.get_dummy_value()


@_memory(types.none, 4)
def add_products(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """`add_products(sums, index, a, b)`: add a * b, folded to `REGISTER` partial sums."""
    address = _address(context, builder, signature.args, values, _REGISTER)
    a, b = (_operand(context, builder, signature.args[i], values[i]) for i in (2, 3))
    total = builder.load(address, align=8, typ=_REGISTER)
    for start in range(0, LANES, REGISTER):
        part = list(range(start, start + REGISTER))
        total = _call(builder, "fmuladd", _pick(builder, a, part), _pick(builder, b, part), total)
    builder.store(total, address, align=8)
    return context.get_dummy_value()
