"""What a module of kernels is compiled from, and the name that this gives it in the cache.

The name hashes whole folders: `numerics` and the module's own. The compiler lets the module import
no other part of nightcast, so no edit can meet a stale kernel, however an import is spelt.
"""

import hashlib
import os
import sys
from functools import cache
from importlib import import_module
from pathlib import Path
from types import ModuleType

import numpy as np

from nightcast.numerics.jit.route import FAST, numba_version, route
from nightcast.numerics.jit.targets import Target, own_target

SOURCE_ROOT = Path(__file__).resolve().parents[3]
NUMERICS = "nightcast.numerics"


def kernel_modules() -> list[str]:
    return [
        ".".join(path.relative_to(SOURCE_ROOT).with_suffix("").parts)
        for path in _files("nightcast")
        if b"\n@kernel" in path.read_bytes()
    ]


def hashed_packages(module: str) -> tuple[str, str]:
    return NUMERICS, _parent(module)


@cache
def cache_name(module: str, target: Target | None = None) -> str:
    import llvmlite

    tools = [route(), numba_version(), llvmlite.__version__, sys.platform]
    tools += map(str, target or own_target())
    if route() != FAST:
        tools += [sys.version, np.__version__]  # numba's wrappers call into both
    digest = hashlib.sha256(repr([*tools, *map(_digest, hashed_packages(module))]).encode())
    return f"{module}-{digest.hexdigest()[:24]}.kernels"


def import_from_hashed_sources(module: str) -> None:
    """Import a module, or fail if it needs a file that its name does not hash.

    This unloads the rest of nightcast, so it is for the compiler's own process.
    """
    for name in _unhashed_imports(module):
        del sys.modules[name]
    # A family's __init__ imports its estimators, which would hide what the kernels import.
    packages = [module.rsplit(".", depth)[0] for depth in range(1, module.count(".") + 1)]
    for package in packages:
        sys.modules.setdefault(package, _without_init(package))
    import_module(module)
    if strays := sorted(_unhashed_imports(module) - set(packages)):
        raise ImportError(
            f"{module} holds kernels, so of nightcast it may import only its own package and "
            f"{NUMERICS}. It reaches {', '.join(strays)}."
        )


def _unhashed_imports(module: str) -> set[str]:
    hashed = tuple(f"{package}." for package in hashed_packages(module))
    ours = (name for name in sys.modules if name.partition(".")[0] == "nightcast")
    return {name for name in ours if not f"{name}.".startswith(hashed)}


def _without_init(name: str) -> ModuleType:
    package = ModuleType(name)
    package.__path__ = [str(_folder(name))]
    for child, loaded in sys.modules.items():
        if _parent(child) == name:
            setattr(package, child.rpartition(".")[2], loaded)
    return package


@cache
def _digest(package: str) -> str:
    digest = hashlib.sha256()
    for path in _files(package):
        digest.update(path.relative_to(SOURCE_ROOT).as_posix().encode())
        digest.update(hashlib.sha256(path.read_bytes()).digest())
    return digest.hexdigest()


def _files(package: str) -> list[Path]:
    return sorted(_folder(package).rglob("[!.]*.py"))  # not an editor's hidden lock files


def _folder(package: str) -> Path:
    return SOURCE_ROOT.joinpath(*package.split("."))


def _parent(module: str) -> str:
    return module.rpartition(".")[0]


def child_path() -> str:
    """The PYTHONPATH under which another process imports what this one does."""
    return os.pathsep.join(
        [str(SOURCE_ROOT), *(each for each in sys.path if each and isinstance(each, str))]
    )
