"""All that a run is asked to do with its series."""

import json
import math
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
import polars as pl
from pydantic import (
    BeforeValidator,
    Field,
    StrictFloat,
    StrictInt,
    StrictStr,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_validator,
)

from nightcast.errors import InputError
from nightcast.hints import suggest
from nightcast.judgement import LONGEST_SHORT_PERIOD
from nightcast.models.base import EVERY_SERIES, Model
from nightcast.options import MAX_HORIZON, MAX_POINTS, Options, as_tuple
from nightcast.series import Calendar, PanelData
from nightcast.series.structure import HierarchyOptions
from nightcast.series.tidying.overrides import Override
from nightcast.workflow.chunking import FOR_AUTO, FOR_BACKTESTING_AUTO, FOR_COSTLY, USUAL, Sizing
from nightcast.workflow.custom.kind import Custom, customs_among
from nightcast.workflow.fitting.context import END, Origin
from nightcast.workflow.fitting.naming import within
from nightcast.workflow.fitting.updates import UpdateOptions
from nightcast.workflow.imported.kind import Table, tables_among
from nightcast.workflow.kinds import parse_models

MAX_ORIGINS = 1000
MAX_LEVELS = 100
BEST = "best"
CALENDAR_SPANS = ("1d", "1w", "1mo", "1q", "1y")
SPAN_ADVICE = (
    f"each is a number of steps, one of {', '.join(map(json.dumps, CALENDAR_SPANS))}, or one of "
    "input.attributes that holds each series' number of steps."
)

Steps = Annotated[StrictInt, Field(ge=1, le=MAX_HORIZON)]
Level = Annotated[float, Field(gt=0, lt=100)]
Diagnostic = Literal[
    "acf",
    "features",
    "components",
    "residual_acf",
    "residual_tests",
    "roots",
    "candidates",
    "explanation",
    "effects",
]


class ForecastOptions(Options):
    horizon: Steps | None = None
    levels: Annotated[
        tuple[Level, ...], Field(max_length=MAX_LEVELS), BeforeValidator(as_tuple)
    ] = (80.0, 95.0)
    lower: float | None = None
    upper: float | None = None
    totals: Annotated[tuple[Steps | StrictStr, ...], BeforeValidator(as_tuple)] = ()
    quantiles: Annotated[
        tuple[float, ...], Field(max_length=MAX_LEVELS), BeforeValidator(as_tuple)
    ] = ()
    final: str | None = None
    overrides: Annotated[str, Field(min_length=1)] | None = None

    @field_validator("totals", mode="wrap")
    @classmethod
    def _explain_spans(cls, value: Any, check: Any) -> Any:
        try:
            return check(value)
        except ValidationError:
            raise ValueError(SPAN_ADVICE) from None

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if self.lower is not None and self.upper is not None and self.lower > self.upper:
            raise ValueError("lower is above upper. Swap them.")
        if len(set(self.totals)) < len(self.totals):
            raise ValueError("totals holds a span twice. Remove one.")
        if any(level < 1 for level in self.levels):
            raise ValueError("levels are percentages: write 95, not 0.95.")
        if len({level_name(level) for level in self.levels}) < len(self.levels):
            raise ValueError("levels holds a level twice. Remove one.")
        if not all(0 < each < 1 for each in self.quantiles):
            raise ValueError("quantiles lie between 0 and 1: write 0.9, not 90.")
        if len(set(map(quantile_name, self.quantiles))) < len(self.quantiles):
            raise ValueError("quantiles holds one twice. Remove one.")
        return self

    def steps(self, calendar: Calendar) -> int:
        """The horizon; by default two periods."""
        return self.horizon or min(2 * calendar.period, MAX_HORIZON)


class AccuracyOptions(Options):
    origins: Annotated[StrictInt, Field(ge=0, le=MAX_ORIGINS)] = 1
    step: Steps | None = None
    window: Annotated[StrictInt, Field(ge=1, le=MAX_POINTS)] | None = None
    steps: tuple[Steps, Steps] | None = None
    against: str | None = None

    @field_validator("steps", mode="wrap")
    @classmethod
    def _check_steps(cls, value: Any, check: Any) -> Any:
        with suppress(ValidationError):
            if (steps := check(value)) is None or steps[0] <= steps[1]:
                return steps
        raise ValueError("give the first and the last step to score, such as [8, 14].")

    def scored(self, actual: np.ndarray) -> np.ndarray:
        """Series x step, with none at the steps that are not scored."""
        first, last = self.steps or (1, MAX_HORIZON)
        steps = 1 + np.arange(actual.shape[1])
        return np.where((steps >= first) & (steps <= last), actual, np.nan)

    def is_scored(self, h: pl.Expr) -> pl.Expr:
        return h.is_between(*self.steps or (1, MAX_HORIZON))

    def test_origins(self, horizon: int) -> list[Origin]:
        """Earliest first."""
        steps = reversed(range(self.origins))
        return [Origin(horizon + k * (self.step or horizon), self.window) for k in steps]


# Each may be a number or an attribute, and has a test of its values and the words for that.
ORDER_FIGURES: dict[str, tuple[Callable[[Any], Any], str]] = {
    "lead_time": (lambda x: x >= 0, "0 or more steps"),
    "review": (lambda x: x > 0, "1 or more steps"),
    "service": (lambda x: (x > 0) & (x <= 0.999), "a share above 0 and up to 0.999, such as 0.95"),
    "holding_cost": (lambda x: x > 0, "above 0"),
    "shortage_cost": (lambda x: x >= 0, "0 or more"),
    "pack": (lambda x: x > 0, "above 0"),
    "minimum": (lambda x: x >= 0, "0 or more"),
}
Figure = StrictInt | StrictFloat | StrictStr


class OrderOptions(Options):
    stock: Annotated[str, Field(min_length=1)] | None = None
    incoming: Annotated[str, Field(min_length=1)] | None = None
    lead_time: Figure
    review: Figure = 1
    service: Figure | None = None
    holding_cost: Figure | None = None
    shortage_cost: Figure | None = None
    pack: Figure = 1
    minimum: Figure = 0
    replay: Annotated[StrictInt, Field(ge=0, le=MAX_ORIGINS)] = 0

    @field_validator(*ORDER_FIGURES, mode="wrap")
    @classmethod
    def _check_figure(cls, value: Any, check: Any, info: ValidationInfo) -> Any:
        is_allowed, allowed = ORDER_FIGURES[str(info.field_name)]
        with suppress(ValidationError):
            if (figure := check(value)) is None or isinstance(figure, str) or is_allowed(figure):
                return figure
        raise ValueError(f"it is {value!r}. Give a number that is {allowed}, or an attribute.")

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        costs = [self.holding_cost is not None, self.shortage_cost is not None]
        if costs != [self.service is None] * 2:
            raise ValueError(
                "Give either service, such as 0.95, or both holding_cost and shortage_cost."
            )
        return self

    @property
    def attributes(self) -> dict[str, str]:
        """Those that are named, by option."""
        return {x: given for x in ORDER_FIGURES if isinstance(given := getattr(self, x), str)}


class AnomalyOptions(Options):
    level: Annotated[float, Field(ge=50, lt=100)] = 99.9


class DiagnosticsOptions(Options):
    tables: Annotated[tuple[Diagnostic, ...], BeforeValidator(as_tuple)] = ()
    lags: Steps | None = None


@dataclass(frozen=True)
class Plan:
    models: Mapping[str, Model]
    forecast: ForecastOptions = field(default_factory=ForecastOptions)
    accuracy: AccuracyOptions = field(default_factory=AccuracyOptions)
    update: UpdateOptions = field(default_factory=UpdateOptions)
    diagnostics: DiagnosticsOptions = field(default_factory=DiagnosticsOptions)
    hierarchy: HierarchyOptions | None = None
    anomalies: AnomalyOptions = field(default_factory=AnomalyOptions)
    orders: OrderOptions | None = None
    overrides: tuple[Override, ...] | None = ()  # None if an older format of run did not keep them

    def __post_init__(self) -> None:
        self._check_bounds(self.forecast)
        for name, model in self.models.items():
            if not isinstance(model, Model):
                raise InputError(f"{name} is {model!r}, not a model. Pass one such as nc.ARIMA().")
            if self.hierarchy and name in self.imported:
                raise InputError(
                    f"The model {name!r} is a table, which has no forecasts of a hierarchy's sums. "
                    "Judge it in a run without the hierarchy."
                )
            if self.reconciles and not model.fallback:
                raise InputError(
                    f"The model {name!r} has fallback = false, but a hierarchy's sums need a "
                    "forecast of every series. Remove that option, and read the mable's status."
                )
            self._check_members([name])

    @property
    def regressors(self) -> tuple[str, ...]:
        """The input columns that the models read."""
        columns = (name for model in self.models.values() for name in model.inputs.columns)
        return tuple(dict.fromkeys(columns))

    @property
    def learners(self) -> list[str]:
        """The models that are trained across the panel, or whose spread is learnt from it."""
        return [name for name, model in self.models.items() if model.is_pooled]

    @property
    def customs(self) -> dict[str, Custom]:
        return customs_among(self.models)

    @property
    def imported(self) -> dict[str, Table]:
        return tables_among(self.models)

    @property
    def is_costly(self) -> bool:
        return any(model.is_costly for model in self.models.values())

    def costly_within(self, name: str, calendar: Calendar) -> list[Model]:
        return [x for x in within(self.models[name], self.models, calendar) if x.is_costly]

    def digests(self) -> dict[str, str]:
        """Of each model's code or weights, if they come from outside."""
        return {name: found for name, model in self.models.items() if (found := model.digest())}

    def with_files_from(self, folder: Path | None) -> "Plan":
        """Models look for modules and weights there first. With none, they import no module."""
        return replace(self, models={x: y.from_folder(folder) for x, y in self.models.items()})

    @property
    def pools(self) -> bool:
        """Whether anything is learnt from a sample of the panel."""
        is_calibrated = any(model.intervals == "calibrated" for model in self.models.values())
        return is_calibrated or bool(self.learners)

    def all_models(self, calendar: Calendar) -> list[Model]:
        """The user's, and their members."""
        models = self.models
        return [each for model in models.values() for each in within(model, models, calendar)]

    def sizing(self, calendar: Calendar, is_rationed: bool = False) -> Sizing:
        """`is_rationed` says that costly models skip most series."""
        periods = [x.period or calendar.period for x in self.models.values() if x.weighs_members]
        sizing = FOR_AUTO if periods else USUAL
        if max(periods, default=0) > LONGEST_SHORT_PERIOD:
            sizing = FOR_BACKTESTING_AUTO
        if self.is_costly and not is_rationed:
            sizing = FOR_COSTLY
        group = math.lcm(*(model.group_size for model in self.all_models(calendar)))
        return sizing._replace(group=min(group, EVERY_SERIES))

    @property
    def has_effects(self) -> bool:
        return any(x.inputs.columns or x.inputs.has_holidays for x in self.models.values())

    @property
    def wants_costly_effects(self) -> bool:
        has_any = any(model.has_costly_effects for model in self.models.values())
        return has_any and "effects" in self.diagnostics.tables

    @property
    def sets_values_aside(self) -> bool:
        return any(model.is_guarded for model in self.models.values())

    @property
    def finalists(self) -> list[str]:
        """The models that `final` may take a series from. A table is one only if it is named."""
        final = self.forecast.final or (BEST if self.forecast.overrides else None)
        return [str(final)] if final in self.models else self._own_models if final else []

    @property
    def _own_models(self) -> list[str]:
        return [name for name in self.models if name not in self.imported] or list(self.models)

    @property
    def leading(self) -> str:
        """The model that is likeliest to be relied on, before any backtest."""
        names = self.finalists or self._own_models

        def promise(name: str) -> tuple[bool, ...]:
            model = self.models[name]
            return model.weighs_members, bool(model.inputs.columns), not model.is_benchmark

        return max(names, key=promise)

    def check_final(self) -> None:
        final = self.forecast.final
        if final not in (None, BEST, *self.models):
            raise InputError(
                f"[forecast] final is {final!r}, but no model has that name. "
                f"{suggest(str(final), [*self.models, BEST])}"
            )
        if len(self.finalists) > 1 and not self.accuracy.origins:
            raise InputError(
                "[forecast] The best model is chosen by backtests, and there are none. Set "
                "accuracy.origins to 1 or more, or name a model in final."
            )

    def check_accuracy(self, calendar: Calendar) -> None:
        options, horizon = self.accuracy, self.forecast.steps(calendar)
        if options.steps and options.steps[1] > horizon:
            raise InputError(
                f"[accuracy] steps reaches to step {options.steps[1]}, but the horizon is "
                f"{horizon}. Raise it."
            )
        if options.against is None:
            return
        if options.against not in self.models:
            raise InputError(
                f"[accuracy] against is {options.against!r}, but no model has that name. "
                f"{suggest(options.against, self.models)}"
            )
        if len(self.models) == 1 or not options.origins:
            raise InputError(
                "[accuracy] against needs another model to compare, and origins of 1 or more."
            )

    @property
    def places_orders(self) -> bool:
        return self.orders is not None and self.orders.stock is not None

    def check_orders(self) -> None:
        if self.orders is None:
            return
        if not self.orders.stock and (self.orders.incoming or not self.orders.replay):
            raise InputError(
                '[orders] needs the stock on hand. Add stock = "stock.csv", with the keys and '
                "on_hand. Only a replay can do without."
            )
        if self.places_orders and not self.finalists:
            raise InputError(f"[orders] are made from the final forecast. {self.final_advice}")

    @property
    def final_advice(self) -> str:
        return f'Set forecast.final to a model, such as "{self.leading}", or to "{BEST}".'

    @property
    def reconciles(self) -> bool:
        return self.hierarchy is not None and self.hierarchy.method != "none"

    def _check_bounds(self, options: ForecastOptions) -> None:
        if self.reconciles and (options.upper is not None or (options.lower or 0) < 0):
            raise InputError(
                "Sums of forecasts cannot be held under an upper bound or over a negative lower "
                "one. With a hierarchy, use lower = 0 or no bounds."
            )

    def resolved(self, calendar: Calendar) -> "Plan":
        horizon = self.forecast.steps(calendar)
        return replace(self, forecast=self.forecast.model_copy(update={"horizon": horizon}))

    def reaching_open_times(self, chunks: Iterable[PanelData], calendar: Calendar) -> "Plan":
        """A default horizon that some series spends closed is counted from when that one opens."""
        if self.forecast.horizon or calendar.day <= 1:
            return self
        steps = self.forecast.steps(calendar)
        waits = (
            np.argmin(data.closed_ahead(calendar.week), axis=1)[data.is_forecast]
            for data in chunks
            if not data.gaps_are_zero
        )
        if (wait := max((int(each.max(initial=0)) for each in waits), default=0)) < steps:
            return self
        horizon = min(wait + steps, MAX_HORIZON)
        return replace(self, forecast=self.forecast.model_copy(update={"horizon": horizon}))

    def origins(self, calendar: Calendar) -> list[Origin]:
        """Those of the published forecasts, and of the backtests."""
        return [END, *self.accuracy.test_origins(self.forecast.steps(calendar))]

    def describe(self) -> dict[str, Any]:
        models = {
            name: {"kind": model.kind, **model.model_dump(mode="json")}
            for name, model in self.models.items()
        }
        sections = {name: getattr(self, name).model_dump(mode="json") for name in _SECTIONS}
        for name in OPTIONAL_SECTIONS:
            sections[name] = (given := getattr(self, name)) and given.model_dump(mode="json")
        return {"models": models, **sections}

    @classmethod
    def from_description(cls, description: Mapping[str, Any]) -> "Plan":
        sections: dict[str, Any] = {
            name: options(**description.get(name, {})) for name, options in _SECTIONS.items()
        }
        for name, options in OPTIONAL_SECTIONS.items():
            sections[name] = options(**description[name]) if description.get(name) else None
        return cls(parse_models(description["models"]), **sections).with_files_from(None)

    def _check_members(self, chain: list[str]) -> None:
        for member in self.models[chain[-1]].named_members:
            if member not in self.models:
                raise InputError(
                    f"The model {chain[-1]!r} has a member {member!r}, but no model has that "
                    f"name. {suggest(member, self.models)}"
                )
            if member in chain:
                loop = " -> ".join([*chain, member])
                raise InputError(f"A model contains itself: {loop}. Remove a member.")
            self._check_members([*chain, member])


_SECTIONS: dict[str, type[Options]] = {
    "forecast": ForecastOptions,
    "accuracy": AccuracyOptions,
    "update": UpdateOptions,
    "diagnostics": DiagnosticsOptions,
    "anomalies": AnomalyOptions,
}
OPTIONAL_SECTIONS: dict[str, type[Options]] = {
    "hierarchy": HierarchyOptions,
    "orders": OrderOptions,
}


def level_name(level: float) -> str:
    """A level as it stands in a column's name: 80, or 99_5."""
    return f"{level:.10g}".replace(".", "_")


def quantile_name(probability: float) -> str:
    """Its column: q_90, or q_97_5."""
    return f"q_{level_name(100 * probability)}"
