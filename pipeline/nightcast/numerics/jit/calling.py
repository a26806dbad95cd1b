"""The decorators that mark compiled code, and the call from Python into it."""

import ctypes
from collections.abc import Callable
from typing import Annotated, Any, Generic, ParamSpec, TypeVar

import numpy as np
from numpy.typing import NDArray

from nightcast.numerics.jit.cache import address_of

# A kernel's annotations are its compiled signature: element type and number of dimensions.
Floats = Annotated[NDArray[np.float64], "float64", 1]
Ints = Annotated[NDArray[np.int64], "int64", 1]
Matrix = Annotated[NDArray[np.float64], "float64", 2]
IntMatrix = Annotated[NDArray[np.int64], "int64", 2]

Arguments = ParamSpec("Arguments")
Function = TypeVar("Function", bound=Callable[..., Any])

ROUTINES: list[Callable[..., Any]] = []


def routine(function: Function) -> Function:
    """Mark a function that kernels call."""
    ROUTINES.append(function)
    return function


class Kernel(Generic[Arguments]):
    """A compiled function that Python calls. It writes into its arguments, without the GIL."""

    def __init__(self, function: Callable[Arguments, None]) -> None:
        self.function = function
        self.parameters = [v for k, v in function.__annotations__.items() if k != "return"]

    def __call__(self, *args: Arguments.args, **kwargs: Arguments.kwargs) -> None:
        name = self.function.__name__
        # numba's convention: places for the result and for an exception, then the arguments.
        words: list[Any] = [ctypes.byref(ctypes.c_void_p()), ctypes.byref(ctypes.c_void_p())]
        for parameter, value in zip(self.parameters, args, strict=True):
            words += _flatten(parameter, value)
        entry = ctypes.CFUNCTYPE(ctypes.c_int)(address_of(self.function.__module__, name))
        if entry(*words) > 0:
            raise RuntimeError(f"the kernel {name} failed")


kernel = Kernel


def _flatten(parameter: Any, value: Any) -> list[Any]:
    if parameter is int:
        return [ctypes.c_int64(int(value))]
    if parameter is float:
        return [ctypes.c_double(value)]
    if isinstance(parameter, type):
        fields = zip(parameter.__annotations__.values(), value, strict=True)
        return [word for field, item in fields for word in _flatten(field, item)]
    dtype, dimensions = parameter.__metadata__
    if value.dtype != dtype or value.ndim != dimensions or not value.flags.c_contiguous:
        raise TypeError(f"a kernel needs a contiguous {dimensions}-d array of {dtype}")
    owner = parent = 0
    header = (owner, parent, value.size, value.itemsize, value.ctypes.data)
    return [ctypes.c_int64(word) for word in (*header, *value.shape, *value.strides)]
