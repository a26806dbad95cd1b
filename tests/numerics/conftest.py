import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import nightcast

KERNEL = """
from nightcast.models.toy.callee import answer
from nightcast.numerics.jit import Floats, kernel

@kernel
def write(out: Floats) -> None:
    out[0] = answer()
"""
CALLEE = """
from nightcast.numerics.jit import routine

@routine
def answer():
    return 1.0
"""
WRITE = """
import numpy
from nightcast.models.toy.kernels import write
write(out := numpy.zeros(1))
print(out[0])
"""
LOGGING = "import logging; logging.basicConfig(level=logging.INFO)\n"


class Toy:
    """A copy of the compiler, with one small family of kernels and a cache of its own."""

    def __init__(self, folder):
        self.package, self.cache = folder / "source/nightcast", folder / "caches/nightcast"
        shutil.copytree(
            Path(nightcast.__file__).parent / "numerics/jit",
            self.package / "numerics/jit",
            ignore=shutil.ignore_patterns("__pycache__"),
        )
        for package in (".", "numerics", "models", "models/toy"):
            self.write(f"{package}/__init__.py", "")
        self.write("models/toy/kernels.py", KERNEL)
        self.write("models/toy/callee.py", CALLEE)
        self.environment = {
            **os.environ,
            "PYTHONPATH": str(self.package.parent),
            "PYTHONDONTWRITEBYTECODE": "1",
            "NIGHTCAST_CACHE_DIR": str(self.cache),
            "NIGHTCAST_KERNELS": "",
        }

    def write(self, name, text):
        path = self.package / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)

    def run(self, script=WRITE, **environment):
        """What the script printed, and whether it compiled."""
        done = subprocess.run(
            [sys.executable, "-c", LOGGING + script],
            env=self.environment | environment,
            capture_output=True,
            text=True,
            timeout=300,
        )
        self.log = done.stderr
        if done.returncode:
            raise RuntimeError(done.stderr)
        return done.stdout.strip(), "Compiling" in done.stderr


@pytest.fixture
def toy(tmp_path):
    return Toy(tmp_path)
