"""From a kernel to its compiled form: out of the cache, compiled first if need be."""

import logging
import os
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from pathlib import Path

from nightcast.numerics.jit import cache
from nightcast.numerics.jit.backends import object_code
from nightcast.numerics.jit.route import FAST, VARIABLE, route
from nightcast.numerics.jit.sources import cache_name, child_path, hashed_packages, kernel_modules
from nightcast.numerics.jit.targets import LEVEL_VARIABLE, Target, own_target, portable_targets

COMPILER = "nightcast.numerics.jit.compiler"

_log = logging.getLogger("nightcast")
_lock = threading.RLock()
_loaded: dict[Callable[..., None], Callable[..., None]] = {}


def compiled(function: Callable[..., None]) -> Callable[..., None]:
    if function not in _loaded:
        with _lock:
            if function not in _loaded:
                _loaded[function] = _load(_code(function.__module__), function)
    return _loaded[function]


def compile_missing(*packages: str, target: Target | None = None) -> None:
    """Compile the kernels that the cache lacks, in these packages or else in all."""
    with _lock:
        target = target or own_target()
        if not (missing := _missing(target, packages)):
            return
        folder = cache.folder_for(list(missing.values()))
        _log.info("Compiling kernels into %s. This happens once for each model family.", folder)
        started = time.perf_counter()
        # Two processes, about evenly loaded: ARIMA is half of everything, its search half of it.
        apart = ".arima.search" if packages else ".arima."
        halves = ([m for m in missing if (apart in m) == side] for side in (True, False))
        _run_compilers(folder, [half for half in halves if half], target)
        _log.info("Compiled in %.0f s.", time.perf_counter() - started)


def warm_up(is_portable: bool) -> None:
    """Compile every kernel for later runs, on this processor or on any that shares a level."""
    for target in portable_targets() if is_portable else [own_target()]:
        if missing := _missing(target):
            cache.check_usable(list(missing.values()))
            compile_missing(target=target)


def _missing(target: Target, packages: tuple[str, ...] = ()) -> dict[str, str]:
    """The modules that the cache lacks, and the names of their files."""
    names = {x: cache_name(x, target) for x in kernel_modules() if x.startswith(packages or "")}
    return {module: name for module, name in names.items() if cache.read(name) is None}


def _code(module: str) -> bytes:
    code = cache.read(cache_name(module))
    if code is None:
        # The rest of its package is about to be needed, and the numerics always are.
        compile_missing(*hashed_packages(module))
        code = cache.read(cache_name(module))
    if code is None:
        raise RuntimeError(f"The source of {module} changed while this process ran. Restart it.")
    return code


def _load(code: bytes, function: Callable[..., None]) -> Callable[..., None]:
    if route() == FAST:
        return object_code.load(code, function)
    from nightcast.numerics.jit.backends import plain  # imports numba

    return plain.load(code, function)


def _run_compilers(folder: Path, groups: list[list[str]], target: Target) -> None:
    # A process of its own keeps numba's settings and memory out of the caller's.
    environment = {k: v for k, v in os.environ.items() if not k.startswith("NUMBA_")}
    environment["PYTHONPATH"] = child_path()
    environment[VARIABLE] = route()
    environment[LEVEL_VARIABLE] = target.processor if target != own_target() else ""
    command = [sys.executable, "-P", "-m", COMPILER, str(folder)]
    lifeline, held = os.pipe()  # a compiler ends when `held` is closed
    compilers = [
        subprocess.Popen(
            [*command, *group], env=environment, stdin=lifeline, stderr=subprocess.PIPE, text=True
        )
        for group in groups
    ]
    try:
        for compiler in compilers:
            _, complaint = compiler.communicate()
            if compiler.returncode:
                raise RuntimeError(f"The kernels did not compile:\n{complaint}")
    finally:
        os.close(lifeline)
        os.close(held)
        for compiler in compilers:
            compiler.kill()
