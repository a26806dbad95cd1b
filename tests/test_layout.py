"""The source's shape. `make lint` checks the direction of its imports."""

from collections import Counter
from pathlib import Path

import nightcast

MOST_MODULES = 15


def test_no_folder_is_a_heap():
    modules = Path(nightcast.__file__).parent.rglob("*.py")
    counts = Counter(path.parent for path in modules if path.name != "__init__.py")
    assert {name: count for name, count in counts.items() if count > MOST_MODULES} == {}
