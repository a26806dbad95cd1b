"""Our name for what was misspelt, or spelt as in statsforecast, pmdarima, statsmodels or fable."""

import inspect
from collections.abc import Callable, Iterable
from difflib import get_close_matches
from functools import wraps
from typing import Any, TypeVar

from nightcast.errors import UnknownOptionError

Class = TypeVar("Class", bound=type)

# Where a name stands for several of ours, the first that is known there is offered.
_OTHERS_NAMES = {
    "horizon": "h n_periods steps fh n_ahead periods prediction_length",
    "levels": "level alpha coverage return_conf_int",
    "period": "season_length m sp s seasonal_periods seasonal frequency",
    "periods": "seasonal_length",
    "interval": "freq frequency",
    "key": "id_col unique_id id keys",
    "index": "time_col ds time date",
    "response": "target_col target y value",
    "jobs": "n_jobs",
    "future": "X_df X exog exogenous xreg new_data newdata",
    "regressors": "X_df X exog exogenous xreg",
    "actuals": "test test_df df data new_data",
    "origins": "n_windows folds cv",
    "step": "step_size",
    "window": "input_size",
    "times": "n_paths repetitions",
    "p": "max_p start_p",
    "d": "max_d",
    "q": "max_q start_q",
    "seasonal_p": "P max_P start_P",
    "seasonal_d": "D max_D",
    "seasonal_q": "Q max_Q start_Q",
    "order": "pdq",
    "seasonal_order": "PDQ",
    "constant": "include_mean include_drift include_constant allowmean allowdrift with_intercept",
    "criterion": "ic information_criterion",
    "box_cox_lambda": "blambda lambda lambda_ lmbda",
    "trend": "damped damped_trend",
    "error": "model",
    "fourier": "K",
    "model": "fit",
    "forecast": "predict predict_interval get_forecast",
    "backtest": "cross_validation",
    "augment": "residuals resid fitted predict_in_sample forecast_fitted_values",
    "tidy": "params coef coefficients",
    "report": "summary",
    "accuracy": "evaluate score",
    "generate": "simulate",
    "ARIMA": "AutoARIMA auto_arima SARIMAX",
    "ETS": "AutoETS ExponentialSmoothing HoltWinters",
    "Theta": "AutoTheta THETA",
    "STL": "MSTL",
    "SNaive": "SeasonalNaive SNAIVE",
    "Mean": "HistoricAverage MEAN",
    "Drift": "RandomWalkWithDrift RW",
    "Croston": "CrostonClassic CrostonOptimized CrostonSBA TSB",
    "Panel": "StatsForecast tsibble",
}


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or else all of them."""
    names = list(known)
    nearest = [x for x, theirs in _OTHERS_NAMES.items() if x in names and name in theirs.split()]
    if nearest := nearest or get_close_matches(name, names, n=1):
        return f"Did you mean {nearest[0]!r}?"
    return f"Choose from: {', '.join(names)}."


def check_names(given: Iterable[str], known: Iterable[str]) -> None:
    names = list(known)
    for name in (name for name in given if name not in names):
        raise UnknownOptionError(f"Unknown option {name!r}. {suggest(name, names)}")


def with_hints(kind: Class) -> Class:
    """A class whose public methods, and their keywords, answer a wrong name with the right one."""
    methods = {x: y for x, y in vars(kind).items() if inspect.isfunction(y) and x[0] != "_"}
    for name, method in methods.items():
        setattr(kind, name, _checking_arguments(method))

    def missing(_: Any, name: str) -> Any:
        raise AttributeError(f"A {kind.__name__} has no {name!r}. {suggest(name, methods)}")

    kind.__getattr__ = missing  # type: ignore[attr-defined]
    return kind


def _checking_arguments(method: Callable[..., Any]) -> Callable[..., Any]:
    known, spec = list(inspect.signature(method).parameters)[1:], inspect.getfullargspec(method)

    @wraps(method)
    def checked(*positional: Any, **keywords: Any) -> Any:
        if len(positional) > len(spec.args):
            summary = (method.__doc__ or "").partition("\n")[0]
            raise UnknownOptionError(f"Give {method.__name__}'s arguments by name. {summary}")
        check_names(() if spec.varkw else keywords, known)
        return method(*positional, **keywords)

    return checked
