"""The source's shape. `make lint` checks the direction of its imports."""

import ast
from collections import Counter
from pathlib import Path

import nightcast
from nightcast.workflow.kinds import FITTERS, KINDS

MOST_MODULES = 15


def test_no_folder_is_a_heap():
    modules = Path(nightcast.__file__).parent.rglob("*.py")
    counts = Counter(path.parent for path in modules if path.name != "__init__.py")
    assert {name: count for name, count in counts.items() if count > MOST_MODULES} == {}


def test_only_a_kinds_own_module_asks_whether_a_model_is_of_it():
    kinds = {x.__name__: x.__module__ for x in (*KINDS.values(), *FITTERS) if hasattr(x, "kind")}
    source, asking = Path(nightcast.__file__).parent, []
    for path in source.rglob("*.py"):
        module = ".".join(path.relative_to(source.parent).with_suffix("").parts)
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            text = ast.unparse(node) if isinstance(node, ast.Call | ast.Compare) else ""
            if text.startswith(("isinstance(", "issubclass(")):
                names = {x.id for x in ast.walk(node.args[1]) if isinstance(x, ast.Name)}
                asking += [text for name in names if kinds.get(name, module) != module]
            elif isinstance(node, ast.Compare) and (".kind " in text or "spec" in text):
                asking += [text for kind in KINDS if repr(kind) in text.lower()]
    assert asking == []
