"""The plain and checked routes: numba's public compiler, and an archive of its own cache.

numba uses a cache only where it can write, and otherwise looks in folders that we have not
vetted. So it works in a private folder, which `build` packs and `load` unpacks.
"""

import inspect
import io
import os
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from types import FunctionType, SimpleNamespace
from typing import Any
from zipfile import ZipFile

import numba
import numpy as np

from nightcast.numerics.jit.backends import lowering
from nightcast.numerics.jit.backends.checked_buffers import register_checked_buffers
from nightcast.numerics.jit.route import CHECKED, route
from nightcast.numerics.jit.signatures import check_array, parameters_of

OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}}
# Settings of the user's that would move numba's cache, or leave kernels uncompiled.
OVERRIDDEN = {"CACHE_DIR": "", "CACHE_LOCATOR_CLASSES": "", "DISABLE_JIT": 0}
SOURCE_TIME = 1_000_000_000  # any will do, if it is always the same


def build(kernels: list[Callable[..., None]]) -> bytes:
    packed = io.BytesIO()
    with TemporaryDirectory(prefix="nightcast-") as folder, ZipFile(packed, "w") as archive:
        for function in kernels:
            _compile_or_load(function, Path(folder))
        for path in Path(folder).glob("__pycache__/*"):
            archive.write(path, path.relative_to(folder))
    return packed.getvalue()


def load(code: bytes, function: Callable[..., None]) -> Callable[..., None]:
    with TemporaryDirectory(prefix="nightcast-") as folder, ZipFile(io.BytesIO(code)) as archive:
        archive.extractall(folder)
        dispatcher = _compile_or_load(function, Path(folder))
    parameters = parameters_of(function)

    def call(*arguments: Any) -> None:
        dispatcher(*(_convert(*pair) for pair in zip(parameters, arguments, strict=True)))

    return call


def _compile_or_load(function: Callable[..., None], folder: Path) -> Any:
    options: dict[str, Any] = OPTIONS | {"boundscheck": route() == CHECKED}
    with _default_settings():
        _register_primitives()
        lowering.register_new_routines(options)
        jit = numba.njit(lowering.signature_of(function), cache=True, nogil=True, **options)
        return jit(_moved(function, folder))


@cache
def _register_primitives() -> None:
    lowering.register_primitives()
    if route() == CHECKED:
        register_checked_buffers()
    else:
        lowering.register_buffers()


def _moved(function: Callable[..., None], folder: Path) -> FunctionType:
    """The function as if its file were in the folder, since numba caches beside the source."""
    source = shutil.copyfile(inspect.getfile(function), folder / "kernels.py")
    os.utime(source, (SOURCE_TIME, SOURCE_TIME))  # some releases compile again if it differs
    return FunctionType(function.__code__.replace(co_filename=str(source)), function.__globals__)


@contextmanager
def _default_settings() -> Iterator[None]:
    settings = vars(numba.config)
    before = {name: settings[name] for name in OVERRIDDEN if name in settings}
    settings.update(OVERRIDDEN)
    try:
        yield
    finally:
        settings.update(before)


def _convert(parameter: Any, value: Any) -> Any:
    if parameter in (int, float):
        return parameter(value)
    if isinstance(parameter, type):
        fields = zip(parameters_of(parameter), value, strict=True)
        return parameter(*(_convert(field, item) for field, item in fields))
    check_array(parameter, value)
    if value.flags.writeable:
        return value
    # To numba a read-only array is another type, and polars gives such arrays as inputs.
    writable = value.__array_interface__ | {"data": (value.ctypes.data, False)}
    return np.asarray(SimpleNamespace(__array_interface__=writable, owner=value))
