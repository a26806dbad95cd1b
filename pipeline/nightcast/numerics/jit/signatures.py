"""A kernel's annotations are its compiled signature."""

from collections.abc import Callable
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

# The element type and the number of dimensions.
Floats = Annotated[NDArray[np.float64], "float64", 1]
Ints = Annotated[NDArray[np.int64], "int64", 1]
Matrix = Annotated[NDArray[np.float64], "float64", 2]
IntMatrix = Annotated[NDArray[np.int64], "int64", 2]
Singles = Annotated[NDArray[np.float32], "float32", 2]
ByteMatrix = Annotated[NDArray[np.uint8], "uint8", 2]
Bytes = Annotated[NDArray[np.uint8], "uint8", 1]
Indices = Annotated[NDArray[np.uint32], "uint32", 1]  # none is tested for counting from the end


def parameters_of(annotated: Callable[..., Any]) -> list[Any]:
    """The annotations of a function's parameters, or of a named tuple's fields."""
    return [kind for name, kind in annotated.__annotations__.items() if name != "return"]


def check_array(parameter: Any, array: np.ndarray) -> None:
    dtype, dimensions = parameter.__metadata__
    if array.dtype != dtype or array.ndim != dimensions or not array.flags.c_contiguous:
        raise TypeError(f"a kernel needs a contiguous {dimensions}-d array of {dtype}")
