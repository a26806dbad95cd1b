"""Where compiled kernels are kept, and how they are loaded.

A file is named by a hash of the processor and of every source file that its module imports,
directly or not, so no edit or upgrade can meet a stale kernel.
"""

import atexit
import hashlib
import logging
import os
import re
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from functools import cache
from pathlib import Path
from typing import Any

SOURCE_ROOT = Path(__file__).resolve().parents[3]
COMPILER = "nightcast.numerics.jit.compiler"
CHECKSUM_BYTES = 32

_log = logging.getLogger("nightcast")
_lock = threading.RLock()
_engines: dict[str, Any] = {}
_spare_folders: list[Path] = []


def address_of(module: str, name: str) -> int:
    """The machine address of a kernel, compiled first if need be."""
    with _lock:
        if module not in _engines:
            if _read(module) is None:
                # The rest of its package is about to be needed, and the numerics always are.
                compile_missing(module.rpartition(".")[0], "nightcast.numerics")
            _engines[module] = _link(_read(module))
        return int(_engines[module].get_function_address(name))


def compile_missing(*packages: str) -> None:
    """Compile the kernels that the cache lacks, in these packages or else in all."""
    with _lock:
        wanted = [module for module in _kernel_modules() if module.startswith(packages or "")]
        missing = [module for module in wanted if _read(module) is None]
        if not missing:
            return
        folder = _writable_folder()
        _log.info("Compiling kernels into %s. This happens once for each model family.", folder)
        started = time.perf_counter()
        # Two processes, about evenly loaded: ARIMA is half of everything, its search half of it.
        apart = ".arima.search" if packages else ".arima."
        halves = ([m for m in missing if (apart in m) == side] for side in (True, False))
        _run_compilers(folder, [half for half in halves if half])
        _log.info("Compiled in %.0f s.", time.perf_counter() - started)


def store(folder: Path, module: str, code: bytes) -> None:
    with tempfile.NamedTemporaryFile(dir=folder, delete=False) as file:
        file.write(hashlib.sha256(code).digest() + code)
    os.chmod(file.name, 0o644)  # an image may be built by one user and run by another
    os.replace(file.name, folder / _file_name(module))


def target_machine() -> Any:
    import llvmlite.binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    name, features = _processor()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(name, features, opt=3, codemodel="jitdefault", jit=True)


def _run_compilers(folder: Path, groups: list[list[str]]) -> None:
    # A process of its own keeps numba's settings and memory out of the caller's.
    environment = {k: v for k, v in os.environ.items() if not k.startswith("NUMBA_")}
    environment["PYTHONPATH"] = os.pathsep.join([str(SOURCE_ROOT), *filter(None, sys.path)])
    command = [sys.executable, "-P", "-m", COMPILER, str(folder)]
    compilers = [
        subprocess.Popen([*command, *group], env=environment, stderr=subprocess.PIPE, text=True)
        for group in groups
    ]
    try:
        for compiler in compilers:
            _, complaint = compiler.communicate()
            if compiler.returncode:
                raise RuntimeError(f"The kernels did not compile:\n{complaint}")
    finally:
        for compiler in compilers:
            compiler.kill()


def _link(code: bytes | None) -> Any:
    import llvmlite.binding as llvm

    machine = target_machine()
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return engine


def _read(module: str) -> bytes | None:
    for folder in (_cache_folder(), *_spare_folders):
        try:
            content = (folder / _file_name(module)).read_bytes()
        except OSError:
            continue
        code = content[CHECKSUM_BYTES:]
        if hashlib.sha256(code).digest() == content[:CHECKSUM_BYTES]:
            return code
    return None


def _cache_folder() -> Path:
    if chosen := os.environ.get("NIGHTCAST_CACHE_DIR"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "nightcast"


def _writable_folder() -> Path:
    folder = _cache_folder()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        _log.warning(
            "Cannot write to %s, so every run will compile. Set NIGHTCAST_CACHE_DIR to a "
            "writable folder.",
            folder,
        )
        folder = Path(tempfile.mkdtemp(prefix="nightcast-"))
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
        _spare_folders.append(folder)
    return folder


def _kernel_modules() -> list[str]:
    return [
        ".".join(path.relative_to(SOURCE_ROOT).with_suffix("").parts)
        for path in sorted((SOURCE_ROOT / "nightcast").rglob("*.py"))
        if b"\n@kernel" in path.read_bytes()
    ]


@cache
def _file_name(module: str) -> str:
    import llvmlite

    digest = hashlib.sha256(repr((llvmlite.__version__, sys.platform, _processor())).encode())
    reached = [module, COMPILER]
    for name in reached:
        source = _source(name)
        digest.update(source)
        for imported in re.findall(r"^from (nightcast[\w.]+) import", source.decode(), re.M):
            if imported not in reached:
                reached.append(imported)
    return f"{module}-{digest.hexdigest()[:24]}.kernels"


@cache
def _source(module: str) -> bytes:
    path = SOURCE_ROOT.joinpath(*module.split("."))
    return (path / "__init__.py" if path.is_dir() else path.with_suffix(".py")).read_bytes()


@cache
def _processor() -> tuple[str, str]:
    import llvmlite.binding as llvm

    return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
