"""Explicit SIMD vectors for kernels, where the compiler would not keep a sum in registers by itself.

A vector is 16 float32, int32 or int16, or 64 bytes. LLVM splits it into whatever the processor has.
Loads and stores take a C-contiguous array and a flat index, and check no bounds.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.extending import models, overload, register_model

LANES, BYTE_LANES = 16, 64

#: In a pattern for `pick`, the three upper bytes with their top bits set
ZERO_EXTEND = -0x7F7F8000

_SIXTEEN_BYTES = ir.VectorType(ir.IntType(8), LANES)

#: numba's own annotation has callers pass the typing context, which they do not
intrinsic: Callable[[Callable[..., Any]], Callable[..., Any]] = extending.intrinsic


class Vector(types.Type):
    """The numba type of one vector."""

    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(name=f"Vector({dtype})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        lanes = BYTE_LANES if vector.dtype == types.uint8 else LANES
        super().__init__(manager, vector, ir.VectorType(element, lanes))


def _address(context: Any, builder: Any, array_type: Any, array: Any, index: Any) -> Any:
    data = context.make_array(array_type)(context, builder, array).data
    vector = context.get_value_type(Vector(array_type.dtype))
    return builder.bitcast(builder.gep(data, [index]), vector.as_pointer())


def _call(builder: Any, name: str, result: Any, args: Any) -> Any:
    """Call one of LLVM's own functions. numba's helper for declaring it is internal."""
    kind, module = ir.FunctionType(result, [arg.type for arg in args]), builder.module
    return builder.call(module.globals.get(name) or ir.Function(module, kind, name), args)


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """The vector that starts at a flat index."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, array, *args), align=1)

    return Vector(array.dtype)(array, types.intp), generate


@intrinsic
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    """Write a vector at a flat index."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _address(context, builder, array, args[0], args[1]), align=1)

    return types.void(array, types.intp, Vector(array.dtype)), generate


@intrinsic
def load_bytes(_: Any, array: Any, index: Any) -> Any:
    """The 16 bytes from a flat index, as float32 lanes."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = builder.bitcast(_address(context, builder, array, *args), _SIXTEEN_BYTES.as_pointer())
        return builder.uitofp(builder.load(address, align=1), context.get_value_type(signature.return_type))

    return Vector(types.float32)(array, types.intp), generate


@intrinsic
def store_bytes(_: Any, array: Any, index: Any, vector: Any) -> Any:
    """Write int32 lanes as 16 bytes, each held between 0 and 255."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        held, kind = args[2], args[2].type
        for name, bound in (("smax", 0), ("smin", 255)):
            held = _call(builder, f"llvm.{name}.v16i32", kind, [held, ir.Constant(kind, [bound] * LANES)])
        address = builder.bitcast(_address(context, builder, array, *args[:2]), _SIXTEEN_BYTES.as_pointer())
        builder.store(builder.trunc(held, _SIXTEEN_BYTES), address, align=1)

    return types.void(array, types.intp, Vector(types.int32)), generate


@intrinsic
def maximum(_: Any, left: Any, right: Any) -> Any:
    """The larger of two bytes, in each lane."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _call(builder, "llvm.umax.v64i8", args[0].type, args)

    return left(left, right), generate


@intrinsic
def splat(_: Any, value: Any) -> Any:
    """A float32 vector with the value in every lane."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        empty = ir.Constant(context.get_value_type(signature.return_type), None)
        first = builder.insert_element(empty, args[0], ir.IntType(32)(0))
        return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(ir.IntType(32), LANES), None))

    return Vector(types.float32)(types.float32), generate


@intrinsic
def rint(_: Any, vector: Any) -> Any:
    """The nearest whole number in each float32 lane."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _call(builder, "llvm.rint.v16f32", args[0].type, args)

    return vector(vector), generate


@intrinsic
def clamp(_: Any, vector: Any, low: Any, high: Any) -> Any:
    """Each float32 lane, held between those of two other vectors."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        raised = builder.select(builder.fcmp_ordered(">", args[0], args[1]), args[0], args[1])
        return builder.select(builder.fcmp_ordered("<", raised, args[2]), raised, args[2])

    return vector(vector, vector, vector), generate


@intrinsic
def truncated(_: Any, vector: Any) -> Any:
    """Each float32 lane as an int32."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.fptosi(args[0], context.get_value_type(signature.return_type))

    return Vector(types.int32)(vector), generate


@intrinsic
def as_floats(_: Any, vector: Any) -> Any:
    """The float32 lanes that have the same bits."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(args[0], context.get_value_type(signature.return_type))

    return Vector(types.float32)(vector), generate


@intrinsic
def pick(_: Any, array: Any, index: Any, patterns: Any, start: Any) -> Any:
    """Of the 16 bytes from a flat index, those that 16 int32 of `patterns` name, as float32 lanes.

    Each of those is a place from 0 to 15, plus ZERO_EXTEND.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = builder.bitcast(_address(context, builder, array, *args[:2]), _SIXTEEN_BYTES.as_pointer())
        source = builder.load(address, align=1)
        pattern = builder.load(_address(context, builder, patterns, args[2], args[3]), align=1)
        picked = (_pick_with_avx2 if _has_avx2(context) else _pick_anywhere)(builder, source, pattern)
        return builder.sitofp(picked, context.get_value_type(signature.return_type))

    return Vector(types.float32)(array, types.intp, patterns, types.intp), generate


def _has_avx2(context: Any) -> bool:
    try:
        return "+avx2" in context.codegen().magic_tuple()[2].split(",")
    except (AttributeError, IndexError):
        return False


def _pick_anywhere(builder: Any, source: Any, pattern: Any) -> Any:
    places, picked = builder.trunc(pattern, source.type), ir.Constant(source.type, None)
    for lane in map(ir.IntType(32), range(LANES)):  # LLVM makes one shuffle instruction of these
        value = builder.extract_element(source, builder.extract_element(places, lane))
        picked = builder.insert_element(picked, value, lane)
    return builder.zext(picked, pattern.type)


def _pick_with_avx2(builder: Any, source: Any, pattern: Any) -> Any:
    """Its shuffle also widens the bytes, which halves the time."""

    def lanes(left: Any, right: Any, places: Any) -> Any:
        return builder.shuffle_vector(
            left, right, ir.Constant(ir.VectorType(ir.IntType(32), len(places)), places)
        )

    twice = lanes(source, source, list(range(32)))
    places = builder.bitcast(pattern, ir.VectorType(ir.IntType(8), 64))
    halves = (lanes(places, places, list(range(k, k + 32))) for k in (0, 32))
    low, high = (_call(builder, "llvm.x86.avx2.pshuf.b", twice.type, [twice, half]) for half in halves)
    return builder.bitcast(lanes(low, high, list(range(64))), pattern.type)


@intrinsic
def largest(_: Any, vector: Any) -> Any:
    """The largest int16 lane."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _call(builder, "llvm.vector.reduce.smax.v16i16", ir.IntType(16), args)

    return types.int16(vector), generate


@intrinsic
def added(_: Any, vector: Any) -> Any:
    """The sum of the float32 lanes."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        rest, half = args[0], LANES // 2
        while half:
            lanes = ir.VectorType(ir.IntType(32), half)
            low, high = (ir.Constant(lanes, list(range(first, first + half))) for first in (0, half))
            rest = builder.fadd(
                builder.shuffle_vector(rest, rest, low), builder.shuffle_vector(rest, rest, high)
            )
            half //= 2
        return builder.extract_element(rest, ir.IntType(32)(0))

    return types.float32(vector), generate


@intrinsic
def gather_pairs(_: Any, array: Any, index: Any, offsets: Any) -> Any:
    """For each int32 lane, the two 16-bit elements that start so far past a flat index, as one int32."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        start = builder.gep(context.make_array(array)(context, builder, args[0]).data, [args[1]])
        pairs = ir.Constant(args[2].type, None)
        for lane in map(ir.IntType(32), range(LANES)):
            offset = builder.zext(builder.extract_element(args[2], lane), ir.IntType(64))
            place = builder.bitcast(builder.gep(start, [offset]), ir.IntType(32).as_pointer())
            pairs = builder.insert_element(pairs, builder.load(place, align=1), lane)
        return pairs

    return offsets(array, types.intp, offsets), generate


def spread_pairs(step: float) -> Callable[..., Any]:
    """`gather_pairs` for the offsets floor(lane x step). As they are constants, one shuffle does it."""
    places = [int(lane * step) + half for lane in range(LANES) for half in (0, 1)]
    # Two loads that overlap cover the span without passing its end, each of a size that the processor has
    size = 2 ** (places[-1].bit_length() - 1)
    second = places[-1] + 1 - size
    mask = tuple(place if place < size else size + place - second for place in places)

    @intrinsic
    def spread(_: Any, array: Any, index: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            start = builder.gep(context.make_array(array)(context, builder, args[0]).data, [args[1]])
            kind = ir.VectorType(ir.IntType(16), size).as_pointer()
            low, high = (builder.gep(start, [ir.IntType(64)(offset)]) for offset in (0, second))
            low, high = (builder.load(builder.bitcast(each, kind), align=1) for each in (low, high))
            pairs = builder.shuffle_vector(
                low, high, ir.Constant(ir.VectorType(ir.IntType(32), 32), list(mask))
            )
            return builder.bitcast(pairs, context.get_value_type(signature.return_type))

        return Vector(types.int32)(array, types.intp), generate

    return spread


@intrinsic
def signed_bytes(_: Any, vector: Any) -> Any:
    """The four bytes of each int32 lane, lowest first, as four float32 vectors."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def each(value: int) -> Any:
            return ir.Constant(args[0].type, [value] * LANES)

        floats = context.get_value_type(Vector(types.float32))
        tops = [builder.ashr(builder.shl(args[0], each(shift)), each(24)) for shift in (24, 16, 8, 0)]
        return context.make_tuple(
            builder, signature.return_type, [builder.sitofp(top, floats) for top in tops]
        )

    return types.UniTuple(Vector(types.float32), 4)(vector), generate


def _define(operation: Any, instruction: str) -> None:
    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            if left.dtype == types.uint8:  # Bytes stop at their ends, and do not wrap round
                return _call(builder, f"llvm.u{instruction}.sat.v64i8", args[0].type, args)
            if left.dtype == types.float32:
                return getattr(builder, "f" + instruction)(*args, flags=("contract",))
            return getattr(builder, instruction)(*args)

        return left(left, right), generate

    @overload(operation, strict=False)
    def _overload(left: Any, right: Any) -> Any:
        if isinstance(left, Vector) and left == right:
            return lambda left, right: apply(left, right)
        return None


_define(operator.add, "add")
_define(operator.sub, "sub")
_define(operator.mul, "mul")
