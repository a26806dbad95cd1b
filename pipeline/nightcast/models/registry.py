"""The kinds that fit a series directly, by name. `stl` can wrap any of them."""

from collections.abc import Mapping
from typing import Any

from nightcast.errors import InputError
from nightcast.hints import suggest
from nightcast.models.arima import ARIMA
from nightcast.models.base import Model
from nightcast.models.benchmarks import Drift, Mean, Naive, SNaive
from nightcast.models.croston import Croston
from nightcast.models.ets import ETS
from nightcast.models.theta import Theta
from nightcast.models.tslm import TSLM

ESTIMATORS: dict[str, type[Model]] = {
    estimator.kind: estimator
    for estimator in (ARIMA, ETS, TSLM, Theta, Croston, Mean, Naive, SNaive, Drift)
}


def parse_model(name: str, table: Any, kinds: Mapping[str, type[Model]]) -> Model:
    """A model from a table of options, whose `kind` defaults to its name."""
    if not isinstance(table, Mapping):
        raise InputError(f"A model is a table of options, not {table!r}.")
    options = dict(table)
    kind = str(options.pop("kind", name))
    if kind not in kinds:
        raise InputError(f"Unknown kind {kind!r}: set kind to a known one. {suggest(kind, kinds)}")
    return kinds[kind](**options)
