"""The functions marked for compiling, in the modules imported so far."""

from collections import defaultdict
from collections.abc import Callable
from typing import Any

KERNELS: dict[str, list[Callable[..., None]]] = defaultdict(list)  # by module
NEW_ROUTINES: list[Callable[..., Any]] = []  # those that numba has yet to be told of
