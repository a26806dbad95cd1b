"""Lane buffers that know their size, because numba checks the indices of arrays only."""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import models, register_model

from nightcast.numerics.jit import primitives
from nightcast.numerics.jit.backends.lowering import (
    FLOATS,
    LANES,
    VECTOR,
    WHOLE,
    WORD,
    define,
    fields_of,
    stack_lanes,
    view_lanes,
)
from nightcast.numerics.jit.primitives import WIDTH

POINTER_AND_SIZE = ir.LiteralStructType([VECTOR.as_pointer(), WORD])


class CheckedBufferType(types.Type):
    def __init__(self) -> None:
        super().__init__("CheckedLaneBuffer")


@register_model(CheckedBufferType)
class CheckedBufferModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, POINTER_AND_SIZE)


BUFFER = CheckedBufferType()


def register_checked_buffers() -> None:
    define(primitives.view_lanes, (FLOATS,), BUFFER, _view)
    define(primitives.stack_lanes, (WHOLE,), BUFFER, _stack)
    define(operator.add, (BUFFER, WHOLE), BUFFER, _advance)
    define(operator.getitem, (BUFFER, WHOLE), LANES, _get)
    define(operator.setitem, (BUFFER, WHOLE, LANES), types.none, _set)


def _view(context: Any, builder: Any, floats: Any) -> Any:
    size = builder.sdiv(fields_of(FLOATS, context, builder, floats).nitems, WORD(WIDTH))
    return _buffer(builder, view_lanes(context, builder, floats), size)


def _stack(context: Any, builder: Any, size: Any) -> Any:
    return _buffer(builder, stack_lanes(context, builder, size), size)


def _advance(context: Any, builder: Any, buffer: Any, steps: Any) -> Any:
    # It may pass the end, as long as nothing is read there.
    _raise_if(context, builder, builder.icmp_signed("<", steps, WORD(0)))
    pointer, size = _parts(builder, buffer)
    return _buffer(builder, builder.gep(pointer, [steps]), builder.sub(size, steps))


def _get(context: Any, builder: Any, buffer: Any, index: Any) -> Any:
    return builder.load(_address(context, builder, buffer, index))


def _set(context: Any, builder: Any, buffer: Any, index: Any, lanes: Any) -> Any:
    builder.store(lanes, _address(context, builder, buffer, index))
    return context.get_dummy_value()


def _address(context: Any, builder: Any, buffer: Any, index: Any) -> Any:
    pointer, size = _parts(builder, buffer)
    before, beyond = (
        builder.icmp_signed("<", index, WORD(0)),
        builder.icmp_signed(">=", index, size),
    )
    _raise_if(context, builder, builder.or_(before, beyond))
    return builder.gep(pointer, [index])


def _raise_if(context: Any, builder: Any, outside: Any) -> None:
    with builder.if_then(outside, likely=False):
        context.call_conv.return_user_exc(builder, IndexError, ("lane buffer index out of bounds",))


def _buffer(builder: Any, pointer: Any, size: Any) -> Any:
    blank = ir.Constant(POINTER_AND_SIZE, ir.Undefined)
    return builder.insert_value(builder.insert_value(blank, pointer, 0), size, 1)


def _parts(builder: Any, buffer: Any) -> tuple[Any, Any]:
    return builder.extract_value(buffer, 0), builder.extract_value(buffer, 1)
