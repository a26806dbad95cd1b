"""The cache, on a copy of the compiler with one small kernel of its own."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import nightcast

KERNEL = """
from nightcast.numerics.callee import answer
from nightcast.numerics.jit import Floats, kernel

@kernel
def write(out: Floats) -> None:
    out[0] = answer()
"""
CALLEE = """
from nightcast.numerics.jit import routine

@routine
def answer():
    return {}
"""
SCRIPT = """
import logging, sys, numpy
from nightcast.numerics.caller import write
logging.basicConfig(level=logging.INFO)
write(out := numpy.zeros(1))
print(out[0], "numba" in sys.modules)
"""


def test_kernels_compile_once_and_are_never_stale_or_damaged(tmp_path):
    numerics, cache = tmp_path / "source/nightcast/numerics", tmp_path / "cache"
    shutil.copytree(Path(nightcast.__file__).parent / "numerics/jit", numerics / "jit")
    for package in (numerics, numerics.parent):
        (package / "__init__.py").touch()
    (numerics / "caller.py").write_text(KERNEL)
    environment = {
        **os.environ,
        "PYTHONPATH": str(tmp_path / "source"),
        "PYTHONDONTWRITEBYTECODE": "1",
        "NIGHTCAST_CACHE_DIR": str(cache),
    }

    def run():
        done = subprocess.run(
            [sys.executable, "-c", SCRIPT],
            env=environment,
            capture_output=True,
            text=True,
            check=True,
        )
        return done.stdout.strip(), "Compiling" in done.stderr

    (numerics / "callee.py").write_text(CALLEE.format(1.0))
    source_files = set(numerics.rglob("*"))
    assert run() == ("1.0 False", True)
    assert run() == ("1.0 False", False)
    assert set(numerics.rglob("*")) == source_files, "the package's folder may be read-only"

    (stored,) = cache.iterdir()
    stored.write_bytes(stored.read_bytes()[:-20])
    assert run() == ("1.0 False", True)

    (numerics / "callee.py").write_text(CALLEE.format(2.0))
    assert run() == ("2.0 False", True)
