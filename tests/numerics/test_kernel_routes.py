"""The fast, plain and checked routes."""

import io
import os
import subprocess
import sys

import numba
import numpy as np
import pytest

from nightcast.numerics.jit import WIDTH
from nightcast.numerics.jit.route import KNOWN_NUMBA

WARM_UP = "from nightcast.numerics.jit import compile_missing; compile_missing()"
USE = """
import sys, numpy
from nightcast.models.toy.kernels import write
write(out := numpy.zeros(1))
print(out[0], "numba" in sys.modules)
"""

MEETING = """
from nightcast.numerics.jit import Floats, kernel

@kernel
def meet(own: Floats, other: Floats, step: Floats, seen: Floats) -> None:
    for _ in range(10**9):
        own[0] += step[0]  # might alias `other`, which must therefore be read anew
        if other[0]:
            seen[0] = 1.0
            return
"""
MEET = """
import numpy
from concurrent.futures import ThreadPoolExecutor
from nightcast.models.toy.kernels import meet
a, b, seen_by_a, seen_by_b = numpy.zeros((4, 1))
read_only = numpy.frombuffer(numpy.ones(1).tobytes())
with ThreadPoolExecutor(2) as pool:
    list(pool.map(meet, (a, b), (b, a), [read_only] * 2, (seen_by_a, seen_by_b)))
print(seen_by_a[0], seen_by_b[0])
"""

INDEXING = """
from nightcast.numerics import jit
from nightcast.numerics.jit import Floats, kernel, routine

@routine
def touch(place, index, floats):
    if place == 0:
        return floats[index]
    if place == 1:
        return floats[:3][index]
    if place == 2:
        return jit.stack_matrix(2, 3)[0, index]
    if place == 3:
        return jit.lane(jit.view_lanes(floats)[index], 0)
    lanes = jit.stack_lanes(5) + 2
    lanes[index] = jit.splat(1.0)
    return 0.0

@kernel
def probe(place: int, index: int, floats: Floats) -> None:
    floats[0] = touch(place, index, floats)
"""
PROBE = """
from nightcast.models.toy.kernels import probe
from nightcast.numerics.jit import aligned_floats

def allowed(place, index):
    try:
        probe(place, index, aligned_floats(8))
    except IndexError:
        return False
    return True

for place in range(5):
    indices = [index for index in range(-20, 20) if allowed(place, index)]
    print(min(indices), max(indices))
"""

FIT = """
import numpy as np, polars as pl, nightcast as nc
random, t = np.random.default_rng(0), np.arange(73)
y = 50 + 5 * np.sin(t * np.pi / 2) + random.normal(0, 1, (8, 73)).cumsum(axis=1)
y[:2, 30:33] = np.nan
rows = pl.DataFrame({"id": np.arange(8).repeat(73), "t": np.tile(t, 8), "y": y.ravel()})
mable = nc.Panel(rows, "id", "t", "y", period=4).model(
    searched=nc.ARIMA(), regressed=nc.ARIMA(p=1, d=1, q=1, fourier=2), ets=nc.ETS()
)
print(mable.forecast(5).select("mean", "sd").write_csv(include_header=False))
"""


@pytest.mark.skipif(not numba.__version__.startswith(KNOWN_NUMBA), reason="needs the known numba")
def test_the_known_numba_is_not_imported_to_run_kernels(toy):
    assert toy.run(WARM_UP) == ("", True)
    assert toy.run(USE) == ("1.0 False", False)


def test_another_numba_takes_the_plain_route_and_compiles_once(toy, tmp_path):
    toy.write("../numba-9.0.0.dist-info/METADATA", "Name: numba\nVersion: 9.0.0\n")
    toy.write(
        "numerics/jit/backends/fast_compiler.py", "raise ImportError('the internals have moved')"
    )
    assert toy.run(WARM_UP) == ("", True)

    # numba itself must not compile either, wherever the source lies and whatever its settings.
    moved, users_cache = toy.package.parent.rename(tmp_path / "moved"), tmp_path / "users"
    (moved / "nightcast/models/toy/kernels.py").touch()
    settings = {"NUMBA_CACHE_DIR": str(users_cache), "NUMBA_DISABLE_JIT": "1"}
    printed, compiled = toy.run(USE, PYTHONPATH=str(moved), NUMBA_DEBUG_CACHE="1", **settings)
    assert printed.endswith("1.0 True")
    assert "data loaded" in printed
    assert not (compiled or "saved" in printed or users_cache.exists())


@pytest.mark.parametrize("route", ["fast", "plain"])
def test_two_threads_are_inside_a_kernel_at_once(toy, route):
    toy.write("models/toy/kernels.py", MEETING)
    assert toy.run(MEET, NIGHTCAST_KERNELS=route) == ("1.0 1.0", True)


def test_the_checked_route_raises_for_exactly_the_indices_out_of_range(toy):
    toy.write("models/toy/kernels.py", INDEXING)
    printed, _ = toy.run(PROBE, NIGHTCAST_KERNELS="checked", NIGHTCAST_LANES="4")
    # An array counts negative indices from its end; a lane buffer does not.
    assert printed.splitlines() == ["-8 7", "-3 2", "-3 2", "0 1", "0 2"]


def test_a_misspelt_route_is_refused(toy):
    with pytest.raises(RuntimeError, match="must be one of fast, plain, checked"):
        toy.run(NIGHTCAST_KERNELS="chekced")


def test_four_lanes_and_eight_give_the_same_forecasts():
    """Any processor can run either: the compiler splits a vector that is too wide for it."""

    def forecasts(lanes):
        environment = {**os.environ, "NIGHTCAST_LANES": str(lanes)}
        printed = subprocess.check_output([sys.executable, "-c", FIT], env=environment, text=True)
        return np.loadtxt(io.StringIO(printed), delimiter=",")

    assert forecasts(12 - WIDTH) == pytest.approx(forecasts(WIDTH), rel=1e-4)
