"""Kernels compile once, and are never stale."""

import signal
import subprocess
import sys

import pytest

NAME = """
from nightcast.numerics.jit.sources import cache_name
print(cache_name("nightcast.models.toy.kernels"))
"""
IMPORT = """
from nightcast.numerics.jit.sources import import_from_hashed_sources
import_from_hashed_sources("nightcast.models.other.layout")  # as when compiled side by side
import_from_hashed_sources("nightcast.models.toy.kernels")
"""
COMPILE = "from nightcast.numerics.jit import compile_missing; compile_missing()"
# Each spelling of an import, and then of a constant from it.
IMPORTS = {
    "from nightcast.models.{family} import layout": "layout.P",
    "from nightcast.models.{family}.layout import P": "P",
    "import nightcast.models.{family}.layout": "nightcast.models.{family}.layout.P",
    "from ..{family} import layout as fields": "fields.P",
    "import importlib; m = importlib.import_module('nightcast.models.{family}.layout')": "m.P",
}


def callee(statements, value):
    routine = f"@routine\ndef answer():\n    return {value}\n"
    return f"{statements}\nfrom nightcast.numerics.jit import routine\n{routine}"


@pytest.mark.parametrize("route", ["fast", "plain"])
def test_kernels_compile_once_and_are_never_stale_or_damaged(toy, route):
    toy.environment["NIGHTCAST_KERNELS"] = route
    statements, value = ("\n".join(IMPORTS), " + ".join(IMPORTS.values()))
    toy.write("models/toy/callee.py", callee(statements, value).format(family="toy"))
    toy.write("models/toy/layout.py", "P, Q = range(2)")
    source_files = set(toy.package.rglob("*"))
    assert toy.run() == ("0.0", True)
    assert toy.run() == ("0.0", False)
    assert set(toy.package.rglob("*")) == source_files, "the package's folder may be read-only"

    (stored,) = toy.cache.iterdir()
    stored.write_bytes(stored.read_bytes()[:-20])
    assert toy.run() == ("0.0", True)

    toy.write("models/toy/layout.py", "Q, P = range(2)")
    assert toy.run() == (f"{len(IMPORTS)}.0", True)


def test_any_file_of_the_family_or_the_numerics_renames_the_kernels(toy):
    names = [toy.run(NAME)]
    for file in ("models/toy/__init__", "models/toy/deep/new", "numerics/new", "numerics/a/new"):
        toy.write(f"{file}.py", "P = 1")
        names.append(toy.run(NAME))
    assert len(set(names)) == len(names)


def test_no_other_file_does(toy):
    before = toy.run(NAME)
    for file in ("__init__", "models/__init__", "models/base", "models/boost/fit", "job/run"):
        toy.write(f"{file}.py", "P = 1")
    assert toy.run(NAME) == before


@pytest.mark.parametrize("statement", IMPORTS)
def test_kernels_cannot_import_a_file_that_is_not_hashed(toy, statement):
    toy.write("models/other/layout.py", "P = 1")
    toy.write("models/toy/callee.py", callee(statement.format(family="other"), 1.0))
    with pytest.raises(RuntimeError, match=r"It reaches .*nightcast\.models\.other\.layout"):
        toy.run(IMPORT)


@pytest.mark.parametrize("package", ["nightcast", "nightcast.models"])
def test_kernels_cannot_take_a_constant_from_a_package_above_them(toy, package):
    for file in ("__init__.py", "models/__init__.py"):
        toy.write(file, "P = 1")
    toy.write("models/toy/callee.py", callee(f"from {package} import P", "P"))
    with pytest.raises(RuntimeError, match=r"(?s)did not compile.*cannot import name 'P'"):
        toy.run()


def test_a_compiler_does_not_wait_on_standard_input(toy):
    """On Windows, that would stop it from ever loading scipy."""
    look = "import os, stat\nassert not stat.S_ISFIFO(os.fstat(0).st_mode)"
    toy.write("models/toy/callee.py", callee(look, 1.0))
    assert toy.run(COMPILE) == ("", True)


def test_a_kernel_may_call_hypot_by_its_name_on_windows(toy):
    hypot = "from numba import f8, types\nf = types.ExternalFunction('_hypot', f8(f8, f8))"
    toy.write("models/toy/callee.py", callee(hypot, "f(3.0, 4.0)"))
    assert toy.run(COMPILE) == ("", True)


def test_a_compiler_ends_with_its_caller(toy):
    stop = "os.kill(os.getppid(), signal.SIGTERM); time.sleep(20); print('outlived', flush=True)"
    with (toy.package / "models/toy/callee.py").open("a") as callee:
        callee.write(f"import os, signal, sys, time\nif 'compiler' in sys.argv[0]: {stop}\n")
    # The compiler shares this pipe, so it is read until both have ended.
    done = subprocess.run([sys.executable, "-c", COMPILE], env=toy.environment, capture_output=True)
    assert (done.returncode, done.stdout) == (-signal.SIGTERM, b"")
