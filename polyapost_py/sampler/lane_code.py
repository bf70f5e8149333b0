"""The machine code behind `lanes`: a Numba type for its vectors, and the functions on them."""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from ..support.jit import WIDTH

_DOUBLES = ir.VectorType(ir.DoubleType(), WIDTH)
_WORDS = ir.VectorType(ir.IntType(64), WIDTH)
_BITS = ir.VectorType(ir.IntType(1), WIDTH)


class _VectorType(types.Type):
    """Numba's name for one of the vectors above."""


_lanes, _mask = _VectorType("Lanes"), _VectorType("LaneMask")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _DOUBLES if kind == _lanes else _BITS)


def _widen(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    """Repeat a plain number across the lanes, and pass a vector through."""
    if isinstance(kind, _VectorType):
        return value
    value = context.cast(builder, value, kind, types.float64)
    first = builder.insert_element(_DOUBLES(ir.Undefined), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))


def _on_vectors(emit: Callable[..., Any]) -> Callable[..., Any]:
    """A generator of the code ``emit(builder, *vectors)``, for numbers or vectors."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args)
        return emit(builder, *(_widen(context, builder, *pair) for pair in pairs))

    return generate


def _elementwise(result: Any, emit: Callable[..., Any], arity: int) -> Any:
    generate = _on_vectors(emit)
    typers = {
        1: lambda _, a: (result(a), generate),
        2: lambda _, a, b: (result(a, b), generate),
        3: lambda _, a, b, c: (result(a, b, c), generate),
    }
    return intrinsic(typers[arity])


def _operator(symbols: tuple[Any, ...], result: Any, emit: Callable[..., Any]) -> None:
    """Its code is written in place, where an overload would compile a function for each use."""

    def typer(a: Any, b: Any) -> Any:
        return result if isinstance(a, _VectorType) or isinstance(b, _VectorType) else None

    sides = (_VectorType, _VectorType), (_VectorType, types.Number), (types.Number, _VectorType)
    for symbol in symbols:
        type_callable(symbol)(lambda _: typer)
        for left, right in sides:
            lower_builtin(symbol, left, right)(_on_vectors(emit))


def _call(builder: Any, name: str, result: Any, value: Any) -> Any:
    kind = ir.FunctionType(result, [value.type])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [value])


_FUSE = ("contract",)
_operator((operator.add, operator.iadd), _lanes, lambda b, x, y: b.fadd(x, y, flags=_FUSE))
_operator((operator.sub, operator.isub), _lanes, lambda b, x, y: b.fsub(x, y, flags=_FUSE))
_operator((operator.mul, operator.imul), _lanes, lambda b, x, y: b.fmul(x, y, flags=_FUSE))
_operator((operator.truediv,), _lanes, lambda b, x, y: b.fdiv(x, y))
_operator((operator.lt,), _mask, lambda b, x, y: b.fcmp_ordered("<", x, y))
_operator((operator.gt,), _mask, lambda b, x, y: b.fcmp_ordered(">", x, y))
_operator((operator.and_, operator.iand), _mask, lambda b, x, y: b.and_(x, y))
_operator((operator.or_, operator.ior), _mask, lambda b, x, y: b.or_(x, y))


def _words(value: int) -> Any:
    return _WORDS([value] * WIDTH)


def _count(builder: Any, mask: Any) -> Any:
    byte = ir.IntType(WIDTH)
    ones = _call(builder, f"llvm.ctpop.i{WIDTH}", byte, builder.bitcast(mask, byte))
    return builder.zext(ones, ir.IntType(64))


def _fraction(builder: Any, x: Any) -> Any:
    bits = builder.and_(builder.bitcast(x, _WORDS), _words(2**52 - 1))
    return builder.bitcast(builder.or_(bits, _words(1023 << 52)), _DOUBLES)


def _exponent(builder: Any, x: Any) -> Any:
    bits = builder.lshr(builder.bitcast(x, _WORDS), _words(52))
    shifted = builder.bitcast(builder.or_(bits, _words(1075 << 52)), _DOUBLES)
    return builder.fsub(shifted, _DOUBLES([2.0**52 + 1023] * WIDTH))


def _power_of_two(builder: Any, k: Any) -> Any:
    shifted = builder.fadd(k, _DOUBLES([2.0**52 + 1023] * WIDTH))
    return builder.bitcast(builder.shl(builder.bitcast(shifted, _WORDS), _words(52)), _DOUBLES)


spread = _elementwise(_lanes, lambda b, x: x, 1)
where = _elementwise(_lanes, lambda b, m, x, y: b.select(m, x, y), 3)
maximum = _elementwise(_lanes, lambda b, x, y: b.select(b.fcmp_ordered(">", x, y), x, y), 2)
minimum = _elementwise(_lanes, lambda b, x, y: b.select(b.fcmp_ordered("<", x, y), x, y), 2)
sqrt = _elementwise(_lanes, lambda b, x: _call(b, f"llvm.sqrt.v{WIDTH}f64", _DOUBLES, x), 1)
floor = _elementwise(_lanes, lambda b, x: _call(b, f"llvm.floor.v{WIDTH}f64", _DOUBLES, x), 1)
count_true = _elementwise(types.int64, _count, 1)
# A positive, normal x is fraction(x) * power_of_two(exponent(x)), the fraction in [1, 2).
fraction = _elementwise(_lanes, _fraction, 1)
exponent = _elementwise(_lanes, _exponent, 1)
power_of_two = _elementwise(_lanes, _power_of_two, 1)


def _row(context: Any, builder: Any, signature: Any, values: Any, vector: Any) -> Any:
    """The address of vector number ``values[1]`` in the contiguous array ``values[0]``."""
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    index = context.cast(builder, values[1], signature.args[1], types.intp)
    offset = builder.mul(index, index.type(WIDTH))
    return builder.bitcast(builder.gep(data, [offset]), vector.as_pointer())


@intrinsic
def load(_: Any, array: Any, row: Any) -> Any:
    """``load(array, i)``: doubles ``8 i`` to ``8 i + 7`` of a contiguous array, unchecked."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_row(context, builder, signature, values, _DOUBLES), align=8)

    return (_lanes(array, row), generate) if array.layout == "C" else None


@intrinsic
def store(_: Any, array: Any, row: Any, value: Any) -> Any:
    """``store(array, i, value)``: the reverse of `load`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _row(context, builder, signature, values, _DOUBLES)
        builder.store(_widen(context, builder, values[2], signature.args[2]), address, align=8)
        return context.get_dummy_value()

    return (types.none(array, row, value), generate) if array.layout == "C" else None


@intrinsic
def prefetch(_: Any, array: Any, row: Any) -> Any:
    """``prefetch(array, i)``: start to bring into the cache what `load` would read."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address, flag = _row(context, builder, signature, values, ir.IntType(8)), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [address.type, flag, flag, flag])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, flag(0), flag(3), flag(1)])  # Read, keep, data.
        return context.get_dummy_value()

    return (types.none(array, row), generate) if array.layout == "C" else None


@intrinsic
def uniform(_: Any, state: Any) -> Any:
    """Eight uniforms in (0, 1), from eight xoshiro256++ generators (Blackman and Vigna, 2021).

    ``state`` is a ``(4, WIDTH)`` array of ``uint64``, advanced in place.
    """

    def generate(context: Any, b: Any, signature: Any, values: Any) -> Any:
        def rotate(x: Any, bits: int) -> Any:
            return b.or_(b.shl(x, _words(bits)), b.lshr(x, _words(64 - bits)))

        data = context.make_array(signature.args[0])(context, b, values[0]).data
        rows = b.bitcast(data, _WORDS.as_pointer())
        addresses = [b.gep(rows, [ir.IntType(64)(i)]) for i in range(4)]
        s0, s1, s2, s3 = (b.load(address, align=8) for address in addresses)
        output = b.add(rotate(b.add(s0, s3), 23), s0)
        t2, t3 = b.xor(s2, s0), b.xor(s3, s1)
        new = b.xor(s0, t3), b.xor(s1, t2), b.xor(t2, b.shl(s1, _words(17))), rotate(t3, 45)
        for word, address in zip(new, addresses):
            b.store(word, address, align=8)
        one_to_two = _fraction(b, b.lshr(output, _words(12)))
        return b.fsub(one_to_two, _DOUBLES([1 - 2.0**-53] * WIDTH))

    return _lanes(state), generate
