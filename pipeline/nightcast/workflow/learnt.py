"""What a run has learnt from its sample of the panel, and its stored form."""

import hashlib
import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from nightcast.models.new_items import Peers
from nightcast.series import Calendar
from nightcast.workflow.fitting.context import Blending, Origin, Training
from nightcast.workflow.fitting.naming import pooled_name
from nightcast.workflow.fitting.stored_fits import Mode
from nightcast.workflow.plan import Plan
from nightcast.workflow.uncertainty.calibration import Calibration
from nightcast.workflow.uncertainty.volatility import Volatility

LEARNT = "state/learnt"  # the table that a run keeps it in
FACTS = ("series", "points", "end", "age")
SCHEMA: dict[str, Any] = {
    "path": pl.String,  # as JSON: the origin, then the keys that lead to the part
    "part": pl.String,
    "shape": pl.List(pl.Int64),
    "values": pl.List(pl.Float64),
}


@dataclass(frozen=True)
class Pooled:
    """All that was learnt for the forecasts from one origin. It serves shorter horizons too."""

    training: Training = field(default_factory=Training)
    blendings: Mapping[str, Blending] = field(default_factory=dict)  # of each `auto`, by name
    volatility: Volatility = field(default_factory=dict)
    calibrations: Mapping[str, Calibration] = field(default_factory=dict)  # by model
    total_calibrations: Mapping[str, Calibration] = field(default_factory=dict)
    peers: Peers = field(default_factory=dict)  # what new items are forecast from

    def as_tree(self) -> dict[str, Any]:
        trained = ("learners", "earlier_learners", "priors", "closures")
        return {name: getattr(self.training, name) for name in trained} | {
            "blendings": {name: each._asdict() for name, each in self.blendings.items()},
            "volatility": self.volatility,
            "peers": self.peers,
            "calibrations": {name: vars(each) for name, each in self.calibrations.items()},
            "totals": {name: vars(each) for name, each in self.total_calibrations.items()},
        }

    @classmethod
    def from_tree(cls, tree: Mapping[str, Any]) -> "Pooled":
        steps, totals = (
            {name: Calibration(**arrays) for name, arrays in tree[kind].items()}
            for kind in ("calibrations", "totals")
        )
        training = Training(
            tree["learners"], tree["earlier_learners"], tree["priors"], tree["closures"]
        )
        blendings = {name: Blending(**arrays) for name, arrays in tree["blendings"].items()}
        return cls(training, blendings, tree["volatility"], steps, totals, tree["peers"])


@dataclass(frozen=True)
class Learnt:
    series: int  # in the panel
    points: int
    end: int = 0  # the tick after the panel's last, when it was learnt
    mode: Mode = Mode.search  # how this run came by it
    age: int = 0  # the updates that have reused it
    by_origin: Mapping[Origin, Pooled] = field(default_factory=dict)

    def at(self, origin: Origin) -> Pooled:
        """A plan that pools nothing has learnt nothing."""
        pooled = self.by_origin.get(origin, Pooled())
        return replace(pooled, training=replace(pooled.training, mode=self.mode, age=self.age))

    def describe(self) -> dict[str, Any]:
        """What is not in `table`."""
        return {name: getattr(self, name) for name in FACTS} | {"mode": self.mode.name}

    def table(self) -> pl.DataFrame:
        tree = {origin: self.by_origin[origin].as_tree() for origin in sorted(self.by_origin)}
        paths, parts, arrays = zip(*_leaves(tree, []), strict=True)
        columns = [
            list(map(json.dumps, paths)),
            list(parts),
            [list(each.shape) for each in arrays],
            pl.concat(pl.Series(each.ravel(), dtype=pl.Float64).implode() for each in arrays),
        ]
        return pl.DataFrame(dict(zip(SCHEMA, columns, strict=True)), SCHEMA)

    @classmethod
    def restore(cls, description: Mapping[str, Any], table: pl.DataFrame) -> "Learnt":
        tree: dict[Any, Any] = {}
        for path, part, shape, values in zip(*table.select(list(SCHEMA)), strict=True):
            branch = tree
            for key in json.loads(path):
                branch = branch.setdefault(Origin(*key) if branch is tree else key, {})
            if part is not None:
                branch[part] = values.to_numpy(writable=True).reshape(shape.to_list())
        return cls(
            **{name: description[name] for name in FACTS},
            mode=Mode[description["mode"]],
            by_origin={origin: Pooled.from_tree(each) for origin, each in tree.items()},
        )


def _leaves(tree: Mapping[Any, Any], path: list[Any]) -> Iterator[tuple[Any, Any, np.ndarray]]:
    """An empty branch is marked by a part that has no key."""
    if not tree:
        yield path, None, np.empty(0)
    for key, each in tree.items():
        yield from _leaves(each, [*path, key]) if isinstance(each, Mapping) else [(path, key, each)]


def edition(plan: Plan, calendar: Calendar) -> str:
    """Of the code and of the models' members. What one edition learnt, no other can read."""
    members = [pooled_name(model) for model in plan.all_models(calendar)]
    return hashlib.sha256(json.dumps([_code_digest(), members]).encode()).hexdigest()[:16]


@cache
def _code_digest() -> str:
    package, digest = Path(__file__).parents[1], hashlib.sha256()
    digest.update((package / "judgement.py").read_bytes())
    for folder in ("numerics", "series", "models", "workflow"):
        for path in sorted((package / folder).rglob("*.*")):
            if "__pycache__" not in path.parts:
                digest.update(path.read_bytes())
    return digest.hexdigest()
