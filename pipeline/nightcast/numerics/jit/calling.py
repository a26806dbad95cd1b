"""The decorators that mark compiled code."""

from collections.abc import Callable
from typing import Any, Generic, ParamSpec, TypeVar

from nightcast.numerics.jit.loading import compiled
from nightcast.numerics.jit.registry import KERNELS, NEW_ROUTINES

Arguments = ParamSpec("Arguments")
Function = TypeVar("Function", bound=Callable[..., Any])


def routine(function: Function) -> Function:
    """Mark a function that kernels call."""
    NEW_ROUTINES.append(function)
    return function


class Kernel(Generic[Arguments]):
    """A compiled function that Python calls. It writes into its arguments, without the GIL."""

    def __init__(self, function: Callable[Arguments, None]) -> None:
        self.function = function
        KERNELS[function.__module__].append(function)

    def __call__(self, *args: Arguments.args, **kwargs: Arguments.kwargs) -> None:
        compiled(self.function)(*args, **kwargs)


kernel = Kernel
