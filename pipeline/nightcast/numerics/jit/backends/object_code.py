"""The fast route at run time: links object code and calls it, without importing numba."""

import ctypes
from collections.abc import Callable
from functools import cache
from typing import Any

from nightcast.numerics.jit.signatures import check_array, parameters_of
from nightcast.numerics.jit.targets import own_target

ARRAY_HEADER = 5  # words, before its shape and strides


def load(code: bytes, function: Callable[..., None]) -> Callable[..., None]:
    name, parameters = function.__name__, parameters_of(function)
    # numba's convention: places for the result and for an exception, then the arguments.
    types = [ctypes.c_void_p] * 2 + [each for kind in parameters for each in _word_types(kind)]
    compiled = ctypes.CFUNCTYPE(ctypes.c_int, *types)(_link(code).get_function_address(name))

    def call(*arguments: Any) -> None:
        words: list[Any] = [ctypes.byref(ctypes.c_void_p()), ctypes.byref(ctypes.c_void_p())]
        for parameter, value in zip(parameters, arguments, strict=True):
            words += _flatten(parameter, value)
        if compiled(*words) > 0:
            raise RuntimeError(f"the kernel {name} failed")

    return call


def target_machine() -> Any:
    import llvmlite.binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    name, features, _ = own_target()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(name, features, opt=3, codemodel="jitdefault", jit=True)


@cache  # also keeps the engine alive, and with it the code
def _link(code: bytes) -> Any:
    import llvmlite.binding as llvm

    machine = target_machine()
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return engine


def _word_types(parameter: Any) -> list[Any]:
    if parameter in (int, float):
        return [ctypes.c_int64 if parameter is int else ctypes.c_double]
    if isinstance(parameter, type):
        return [each for field in parameters_of(parameter) for each in _word_types(field)]
    return [ctypes.c_int64] * (ARRAY_HEADER + 2 * parameter.__metadata__[1])


def _flatten(parameter: Any, value: Any) -> list[Any]:
    if parameter is int or parameter is float:
        return [parameter(value)]
    if isinstance(parameter, type):
        fields = zip(parameters_of(parameter), value, strict=True)
        return [word for field, item in fields for word in _flatten(field, item)]
    check_array(parameter, value)
    owner = parent = 0
    header = owner, parent, value.size, value.itemsize, value.ctypes.data
    return [*header, *value.shape, *value.strides]
