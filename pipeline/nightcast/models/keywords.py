"""Each kind's options as a user writes them: for type checkers, editors and `help`.

A kind's own fields have the types that validation leaves, such as a tuple where one number was
given. So each declares a constructor with these, which a test holds to its fields.
"""

import inspect
import textwrap
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal, Required, TypedDict, TypeVar, get_args, get_origin

from nightcast.options import Options

Kind = TypeVar("Kind", bound=type[Options])
Orders = int | Sequence[int]
Names = str | Sequence[str]
Criterion = Annotated[Literal["aicc", "aic", "bic"], '"aicc", "aic" or "bic", to choose by.']
PastRegressors = Annotated[Names, "Columns known only up to the last value, such as orders."]
HolidaysBy = Annotated[str | None, "A key or attribute that holds each series' place."]
Transform = Literal["log", "log1p", "sqrt", "box_cox"]


class Common(TypedDict, total=False):
    period: Annotated[int | None, "Steps in a season; by default the data's. 1 turns seasons off."]
    transform: Annotated[Transform | None, '"log", "log1p", "sqrt" or "box_cox".']
    box_cox_lambda: Annotated[float | None, "By default it is chosen for each series."]
    outliers: Annotated[bool, "Treat isolated spikes as missing."]
    intervals: Annotated[
        Literal["normal", "simulated", "bootstrap", "calibrated"],
        '"normal", "simulated", "bootstrap", or "calibrated" on backtests.',
    ]
    fallback: Annotated[bool, "False fails a series rather than give it another model."]


class Inputs(Common, total=False):
    regressors: Annotated[Names, "Columns whose future is known: see `future` in Mable.forecast."]
    holidays: Annotated[str | None, 'A place, such as "DE" or "AU-VIC".']


class TSLM(Inputs, total=False):
    trend: Annotated[bool, "A straight line."]
    season: Annotated[bool, "A term for each step of the season."]
    fourier: Annotated[
        int | Mapping[Any, int] | None, "Sine and cosine pairs: 3, or by period, {24: 6}."
    ]
    lags: Annotated[Mapping[str, Orders], 'Earlier values of regressors: {"price": [1, 2]}.']
    holiday_effects: Annotated[Literal["shared", "each"], 'One "shared" term, or one for "each".']


class ARIMA(TSLM, total=False):
    order: Annotated[Sequence[Orders] | None, "Short for p, d and q: (0, 1, 1)."]
    seasonal_order: Annotated[
        Sequence[Orders] | None, "Likewise, and may end with the period. (0, 0, 0) is no season."
    ]
    p: Annotated[Orders, "AR order."]
    d: Annotated[Orders, "Differences, chosen by the KPSS test."]
    q: Annotated[Orders, "MA order."]
    seasonal_p: Annotated[Orders, "Seasonal AR order."]
    seasonal_d: Annotated[Orders, "Seasonal differences, chosen by the season's strength."]
    seasonal_q: Annotated[Orders, "Seasonal MA order."]
    constant: Annotated[bool | None, "A mean or a drift. By default the search decides."]
    max_order: Annotated[int, "The largest p + q + seasonal_p + seasonal_q to search."]
    stepwise: Annotated[bool, "False fits every candidate."]
    criterion: Criterion
    method: Annotated[Literal["ml", "css"], 'Exact likelihood, "ml", or conditional, "css".']
    average: Annotated[bool, "Average the ten best candidates by Akaike weights."]


class ETS(Common, total=False):
    error: Annotated[Names, '"A" is additive, and "M" multiplicative.']
    trend: Annotated[Names, '"N" is none, "A" additive, and "Ad" damped.']
    season: Annotated[Names, '"N", "A" or "M", for a period of at most 24.']
    alpha: Annotated[float | None, "Fixes the level's smoothing weight."]
    beta: Annotated[float | None, "Fixes the trend's."]
    gamma: Annotated[float | None, "Fixes the season's."]
    phi: Annotated[float | None, "Fixes the damping."]
    criterion: Criterion


class Croston(Common, total=False):
    method: Annotated[Literal["croston", "sba", "tsb"], '"croston", "sba" or "tsb".']
    alpha: Annotated[float | None, "Fixes the smoothing weight."]


class STL(Common, total=False):
    model: Annotated[Any, 'For what the seasons leave: a model, or a kind\'s name such as "arima".']
    periods: Annotated[Orders | None, "The seasons to take out; by default the data's."]
    window: Annotated[int | None, "The cycles over which a season may change."]


class Boost(Inputs, total=False):
    holidays_by: HolidaysBy


class Pretrained(Boost, total=False):
    past_regressors: PastRegressors


class Chronos(Pretrained, total=False):
    model: Annotated[str | Path, "Its weights: a name on the Hugging Face hub, or a folder."]


class Auto(Pretrained, total=False):
    members: Annotated[Names, "The names of other models, to be weighed beside its own."]


class Combination(Common, total=False):
    members: Required[Annotated[Names, "The names of other models."]]
    weights: Annotated[
        Literal["equal", "inverse_variance", "backtest"] | Sequence[float],
        '"equal", "inverse_variance", "backtest", or a number for each member.',
    ]


class Custom(Inputs, total=False):
    function: Required[Annotated[str | Callable[..., Any], 'The function, or "module:function".']]
    options: Annotated[Mapping[str, Any], "Keywords for the function."]
    past_regressors: PastRegressors
    whole_panel: Annotated[bool, "One call gets every series."]
    timeout: Annotated[float | None, "Seconds after which a call is stopped."]


class Table(Inputs, total=False):
    past_regressors: PastRegressors
    path: Required[Annotated[str | Path, "A file or a folder, of any format that an input may be."]]


def documented(keywords: type) -> Callable[[Kind], Kind]:
    """Adds each option and its meaning to a kind's docstring, those of the kind itself first."""

    def document(kind: Kind) -> Kind:
        hints = keywords.__annotations__
        lines = [inspect.cleandoc(kind.__doc__ or ""), ""]
        for name in sorted(hints, key=lambda name: name in Inputs.__annotations__):
            hint = get_args(hints[name])[0] if get_origin(hints[name]) is Required else hints[name]
            lines += textwrap.wrap(f"{name:<17}{get_args(hint)[1]}", 92, subsequent_indent=" " * 17)
        kind.__doc__ = "\n".join(lines)
        return kind

    return document
