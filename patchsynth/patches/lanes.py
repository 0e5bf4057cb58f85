"""A Numba type for 16 float32 lanes, so that a kernel's vectorisation does not depend on the optimiser's mood.

LLVM lowers it to what the processor has: one AVX-512 register, two of AVX2, or four of SSE or NEON.
``load`` and ``store`` take a flat index into a C-contiguous float32 array and check no bounds.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils, config
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic, models, overload, register_model

from ..kernels import inlined, kernel

LANES = 16
LOCALS = 64
WIDE_REGISTERS = "+avx512f" in (get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES)
"""Whether one register holds all the lanes. Numba's cache is kept apart for each kind of processor."""
_FLOATS = ir.VectorType(ir.FloatType(), LANES)
_BITS = ir.VectorType(ir.IntType(32), LANES)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_lanes = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _FLOATS)


def _emitted(signature: Any, emit: Callable[..., Any]) -> Any:
    return signature, lambda context, builder, _, arguments: emit(builder, *arguments)


def _pointer(builder: Any, array: Any, index: Any, vector: Any) -> Any:
    return builder.bitcast(builder.gep(array.data, [index]), vector.as_pointer())


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return _pointer(
        builder, context.make_array(signature.args[0])(context, builder, arguments[0]), arguments[1], _FLOATS
    )


def _order(lanes: Sequence[int]) -> Any:
    return ir.VectorType(ir.IntType(32), len(lanes))(list(lanes))


def _is_flat_float32(array: Any) -> bool:
    return isinstance(array, types.Array) and array.dtype == types.float32 and array.layout == "C"


def _repeated(builder: Any, value: Any, vector: Any) -> Any:
    first = builder.insert_element(vector(ir.Undefined), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, _BITS([0] * LANES))


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=4, typ=_FLOATS)

    return (_lanes(array, types.intp), emit) if _is_flat_float32(array) else None


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=4)

    return (types.void(array, types.intp, _lanes), emit) if _is_flat_float32(array) else None


def _joined(builder: Any, array: Any, indices: Sequence[Any], width: int) -> Any:
    """One long vector of the ``width`` numbers from each index on."""
    piece = ir.VectorType(ir.FloatType(), width)
    parts = [builder.load(_pointer(builder, array, index, piece), align=4, typ=piece) for index in indices]
    while len(parts) > 1:
        order = _order(range(2 * parts[0].type.count))
        parts = [builder.shuffle_vector(a, b, order) for a, b in zip(parts[::2], parts[1::2], strict=True)]
    return parts[0]


@intrinsic
def load_quarters(_: Any, array: Any, indices: Any) -> Any:
    """Four numbers from each of four indices on."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        source = context.make_array(array)(context, builder, arguments[0])
        return _joined(builder, source, cgutils.unpack_tuple(builder, arguments[1]), LANES // 4)

    return (_lanes(array, types.UniTuple(types.intp, 4)), emit) if _is_flat_float32(array) else None


@intrinsic(prefer_literal=True)
def gathered(_: Any, array: Any, places: Any, offset: Any, width: Any) -> Any:
    """``width`` rows, 1, 2 or 4 as a literal number: lane l of row n is array[places[l] + offset + n]."""
    count = width.literal_value

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        source, table = (context.make_array(signature.args[n])(context, builder, arguments[n]) for n in (0, 1))
        own = [builder.load(cgutils.gep(builder, table.data, lane)) for lane in range(LANES)]
        indices = [builder.add(context.cast(builder, at, places.dtype, types.intp), arguments[2]) for at in own]
        joined = _joined(builder, source, indices, count)
        rows = [builder.shuffle_vector(joined, joined, _order(range(n, count * LANES, count))) for n in range(count)]
        return context.make_tuple(builder, signature.return_type, rows)

    signature = types.UniTuple(_lanes, count)(array, places, types.intp, width)
    return (signature, emit) if _is_flat_float32(array) and places.layout == "C" else None


@intrinsic
def splat(_: Any, value: Any) -> Any:
    """The same number in every lane."""
    return _emitted(_lanes(types.float32), lambda builder, value: _repeated(builder, value, _FLOATS))


@intrinsic(prefer_literal=True)
def rotated(_: Any, value: Any, steps: Any) -> Any:
    """Lane l takes lane l + steps, around the end. ``steps`` is a literal number."""
    order = _order([(lane + steps.literal_value) % LANES for lane in range(LANES)])
    return _emitted(_lanes(_lanes, steps), lambda builder, value, _: builder.shuffle_vector(value, value, order))


@intrinsic
def locals_array(_: Any) -> Any:
    """Room for ``LOCALS`` rows of lanes on the stack. Those at constant indices end up in registers."""

    def emit(builder: Any) -> Any:
        return builder.bitcast(cgutils.alloca_once(builder, ir.ArrayType(_FLOATS, LOCALS)), _FLOATS.as_pointer())

    return _emitted(types.CPointer(_lanes)(), emit)


@intrinsic
def square_root(_: Any, value: Any) -> Any:
    def emit(builder: Any, value: Any) -> Any:
        kind = ir.FunctionType(_FLOATS, [_FLOATS])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.sqrt.v{LANES}f32"), [value])

    return _emitted(_lanes(_lanes), emit)


@intrinsic
def at_least(_: Any, value: Any, floor: Any) -> Any:
    """max(value, floor); NaN stays NaN."""
    return _emitted(_lanes(_lanes, _lanes), lambda b, v, floor: b.select(b.fcmp_ordered("<", v, floor), floor, v))


@intrinsic
def where_known(_: Any, reference: Any, value: Any) -> Any:
    """``value``, or 0 where ``reference`` is NaN."""
    return _emitted(
        _lanes(_lanes, _lanes), lambda b, known, v: b.select(b.fcmp_ordered("==", known, known), v, _FLOATS(None))
    )


@intrinsic
def where_above(_: Any, value: Any, limit: Any, above: Any, otherwise: Any) -> Any:
    signature = _lanes(_lanes, _lanes, _lanes, _lanes)
    return _emitted(signature, lambda b, value, limit, *choices: b.select(b.fcmp_ordered(">", value, limit), *choices))


@intrinsic
def truncated(_: Any, value: Any) -> Any:
    """The whole part of a number that an int32 can hold."""
    return _emitted(_lanes(_lanes), lambda builder, value: builder.sitofp(builder.fptosi(value, _BITS), _FLOATS))


@intrinsic
def store_places(_: Any, places: Any, z: Any, y: Any, x: Any, height: Any, width: Any) -> Any:
    """places[l] = (z height + y) width + x of lane l, in int32."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        index, y, x = (builder.fptosi(value, _BITS) for value in arguments[1:4])
        for size, inner in zip(arguments[4:], (y, x), strict=True):
            index = builder.add(builder.mul(index, _repeated(builder, size, _BITS)), inner)
        table = context.make_array(places)(context, builder, arguments[0])
        builder.store(index, builder.bitcast(table.data, _BITS.as_pointer()), align=4)

    return types.void(types.int32[::1], _lanes, _lanes, _lanes, types.int32, types.int32), emit


@intrinsic
def tagged(_: Any, value: Any, tag: Any, tag_mask: Any) -> Any:
    """The magnitude of ``value``, with the lowest bits of its mantissa, those of ``tag_mask``, replaced by ``tag``."""

    def emit(builder: Any, value: Any, tag: Any, tag_mask: Any) -> Any:
        magnitude = builder.xor(tag_mask, tag_mask.type(0x7FFFFFFF))
        kept = builder.and_(builder.bitcast(value, _BITS), _repeated(builder, magnitude, _BITS))
        return builder.bitcast(builder.or_(kept, _repeated(builder, tag, _BITS)), _FLOATS)

    return _emitted(_lanes(_lanes, types.uint32, types.uint32), emit)


@intrinsic
def sorted_pair(typing: Any, first: Any, second: Any) -> Any:
    """(lower, higher) in each lane, by unsigned bits: the order of non-negative floats, with NaN last."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        a, b = (builder.bitcast(argument, _BITS) for argument in arguments)
        below = builder.icmp_unsigned("<", a, b)
        pair = [builder.bitcast(builder.select(below, *order), _FLOATS) for order in ((a, b), (b, a))]
        return context.make_tuple(builder, signature.return_type, pair)

    return types.UniTuple(_lanes, 2)(_lanes, _lanes), emit


def _define_operator(instruction: str, *operators: Callable[..., Any]) -> None:
    @intrinsic
    def apply(_: Any, a: Any, b: Any) -> Any:
        return _emitted(_lanes(_lanes, _lanes), lambda ir_, a, b: getattr(ir_, instruction)(a, b, flags=("contract",)))

    for symbol in operators:
        overload(symbol)(lambda a, b: (lambda a, b: apply(a, b)) if a == b == _lanes else None)


_define_operator("fadd", operator.add, operator.iadd)
_define_operator("fsub", operator.sub, operator.isub)
_define_operator("fmul", operator.mul, operator.imul)
_define_operator("fdiv", operator.truediv, operator.itruediv)


@kernel()
def aligned_rows(count: int) -> np.ndarray:
    """Zeroed room for ``count`` rows of lanes, starting on a cache line."""
    room = np.zeros((count + 1) * LANES, np.float32)
    start = (LANES - np.int64(room.ctypes.data) // 4 % LANES) % LANES
    return room[start : start + count * LANES]


@inlined
def load_some(array: np.ndarray, index: int, count: int, spare: np.ndarray) -> Any:
    """`load` that reads at most ``count`` numbers. The other lanes are those of the row ``spare``."""
    if count >= LANES:
        return load(array, index)
    for lane in range(count):
        spare[lane] = array[index + lane]
    return load(spare, 0)


@inlined
def store_some(array: np.ndarray, index: int, value: Any, count: int, spare: np.ndarray) -> None:
    if count >= LANES:
        store(array, index, value)
    else:
        store(spare, 0, value)
        for lane in range(count):
            array[index + lane] = spare[lane]
