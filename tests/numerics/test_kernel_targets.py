"""A cache that is warmed on one machine serves others."""

import llvmlite.binding as llvm
import pytest

from nightcast.numerics.jit.targets import LEVELS
from numerics.conftest import WRITE

AVX2, AVX512 = (names.split() for names in LEVELS.values())
TARGET = """
from nightcast.numerics.jit.targets import own_target
print(own_target().processor, own_target().lanes)
"""
WARM_UP = "from nightcast.numerics.jit import warm_up; warm_up(is_portable={})"


def on_processor(name, features):
    """The start of a script that takes itself to be on that processor."""
    return f"""
import llvmlite.binding as llvm
llvm.get_host_cpu_name = lambda: {name!r}
llvm.get_host_cpu_features = lambda: llvm.targets.FeatureMap(dict.fromkeys({features}, True))
"""


@pytest.mark.parametrize(
    ("features", "settings", "expected"),
    [
        ([*AVX2, *AVX512], {}, "x86-64-v4 8"),
        ([*AVX2, *AVX512], {"NIGHTCAST_LANES": "4"}, "x86-64-v3 4"),
        ([*AVX2, "avx512f"], {}, "x86-64-v3 4"),
        (AVX2, {"NIGHTCAST_LANES": "8"}, "x86-64-v3 8"),
        ([name for name in (*AVX2, *AVX512) if name != "fma"], {}, "other 4"),
        (AVX2, {"NIGHTCAST_KERNELS": "plain"}, "other 4"),
    ],
)
def test_a_level_is_taken_only_by_a_processor_that_has_all_of_it(toy, features, settings, expected):
    assert toy.run(on_processor("other", features) + TARGET, **settings) == (expected, False)


@pytest.mark.skipif(not llvm.get_host_cpu_features().get("avx2"), reason="needs AVX2")
def test_a_warm_cache_serves_other_processors(toy):
    assert toy.run(WARM_UP.format(True)) == ("", True)
    assert toy.run(on_processor("haswell", AVX2) + WRITE) == ("1.0", False)
    wider = on_processor("icelake-server", [*AVX2, *AVX512])
    assert toy.run(wider + WARM_UP.format(False)) == ("", False)
