"""Teaches numba the primitives, as LLVM instructions that it lowers for whatever CPU it finds."""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable
from numba.np.arrayobj import populate_array

from nightcast.numerics.jit import primitives
from nightcast.numerics.jit.primitives import WIDTH

VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
WORD = ir.IntType(64)


class LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


@register_model(LanesType)
class LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, VECTOR)


LANES = LanesType()
BUFFER = types.CPointer(LANES)
FLOATS, INTS, MATRIX = types.float64[::1], types.int64[::1], types.float64[:, ::1]
REAL, WHOLE = types.float64, types.int64

ARITHMETIC = {
    "fadd": (operator.add, operator.iadd),
    "fsub": (operator.sub, operator.isub),
    "fmul": (operator.mul, operator.imul),
    "fdiv": (operator.truediv, operator.itruediv),
}


def register_primitives() -> None:
    for instruction, operators in ARITHMETIC.items():
        for function in operators:
            for operands in ((LANES, LANES), (LANES, REAL), (REAL, LANES)):
                _define(function, operands, LANES, _arithmetic(instruction))
    _define(operator.neg, (LANES,), LANES, lambda _, builder, x: builder.fneg(x))
    _define(operator.add, (BUFFER, WHOLE), BUFFER, lambda _, builder, p, i: builder.gep(p, [i]))
    _define(primitives.splat, (REAL,), LANES, lambda _, builder, x: _broadcast(builder, x))
    _define(primitives.nudge, (REAL, WHOLE, REAL), LANES, _nudge)
    _define(primitives.lane, (LANES, WHOLE), REAL, lambda _, b, x, i: b.extract_element(x, i))
    _define(primitives.lane_sqrt, (LANES,), LANES, _intrinsic("sqrt"))
    _define(primitives.lane_abs, (LANES,), LANES, _intrinsic("fabs"))
    _define(primitives.lane_log, (LANES,), LANES, _intrinsic("log"))
    _define(primitives.all_below, (LANES, REAL), types.boolean, _all_below)
    _define(primitives.view_lanes, (FLOATS,), BUFFER, _view_lanes)
    _define(primitives.stack_lanes, (WHOLE,), BUFFER, lambda _, b, n: _zeroed(b, VECTOR, n, WIDTH))
    _define(primitives.stack_floats, (WHOLE,), FLOATS, _stack_array(FLOATS))
    _define(primitives.stack_ints, (WHOLE,), INTS, _stack_array(INTS))
    _define(primitives.stack_matrix, (WHOLE, WHOLE), MATRIX, _stack_array(MATRIX))


def _define(function: Any, operands: tuple[Any, ...], result: Any, emit: Any) -> None:
    def result_for(*given: Any) -> Any:
        return result if tuple(types.unliteral(t) for t in given if t) == operands else None

    @type_callable(function)
    def typing(_: Any) -> Any:
        return [
            lambda a: result_for(a),
            lambda a, b: result_for(a, b),
            lambda a, b, c: result_for(a, b, c),
        ][len(operands) - 1]

    @lower_builtin(function, *(types.Integer if t is WHOLE else t for t in operands))
    def lowering(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return emit(context, builder, *arguments)


def _broadcast(builder: Any, value: Any) -> Any:
    if isinstance(value.type, ir.VectorType):
        return value
    undefined = ir.Constant(ir.VectorType(value.type, WIDTH), ir.Undefined)
    first = builder.insert_element(undefined, value, WORD(0))
    zeros = ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), None)
    return builder.shuffle_vector(first, undefined, zeros)


def _arithmetic(instruction: str) -> Callable[..., Any]:
    def emit(_: Any, builder: Any, left: Any, right: Any) -> Any:
        operands = _broadcast(builder, left), _broadcast(builder, right)
        return getattr(builder, instruction)(*operands, flags=("contract",))

    return emit


def _intrinsic(name: str) -> Callable[..., Any]:
    def emit(_: Any, builder: Any, lanes: Any) -> Any:
        signature = ir.FunctionType(VECTOR, [VECTOR])
        full_name = f"llvm.{name}.v{WIDTH}f64"
        function = cgutils.get_or_insert_function(builder.module, signature, full_name)
        return builder.call(function, [lanes])

    return emit


def _nudge(_: Any, builder: Any, value: Any, position: Any, step: Any) -> Any:
    positions = ir.Constant(ir.VectorType(WORD, WIDTH), [WORD(i) for i in range(WIDTH)])
    chosen = builder.icmp_signed("==", positions, _broadcast(builder, position))
    moved = _broadcast(builder, builder.fadd(value, step))
    return builder.select(chosen, moved, _broadcast(builder, value))


def _all_below(_: Any, builder: Any, lanes: Any, limit: Any) -> Any:
    below = builder.fcmp_ordered("<", lanes, _broadcast(builder, limit))
    mask = ir.IntType(WIDTH)
    return builder.icmp_signed("==", builder.bitcast(below, mask), mask(-1))


def _view_lanes(context: Any, builder: Any, floats: Any) -> Any:
    data = context.make_array(FLOATS)(context, builder, floats).data
    return builder.bitcast(data, VECTOR.as_pointer())


def _zeroed(builder: Any, element: Any, count: Any, words_each: int = 1) -> Any:
    memory = builder.alloca(element, size=count)
    cgutils.memset(builder, memory, builder.mul(count, WORD(8 * words_each)), 0)
    return memory


def _stack_array(array_type: Any) -> Callable[..., Any]:
    def emit(context: Any, builder: Any, *shape: Any) -> Any:
        count = shape[0] if len(shape) == 1 else builder.mul(*shape)
        strides = [builder.mul(size, WORD(8)) for size in shape[1:]] + [WORD(8)]
        data = _zeroed(builder, context.get_data_type(array_type.dtype), count)
        array = context.make_array(array_type)(context, builder)
        populate_array(array, data, shape, strides, itemsize=WORD(8), meminfo=None)
        return array._getvalue()

    return emit
