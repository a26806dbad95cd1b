"""Law 6 for every option of every kind: it has its effect, or the status and a warning say why not.

Each option is set on series that suit it, and on some that do not. A new option needs a line here.
"""

import warnings
from datetime import date

import numpy as np
import polars as pl
import pytest
from pytest import approx

import nightcast as nc
from making import days, months, recent_mean
from nightcast.workflow.kinds import KINDS

HORIZON = 4


def rows_of(times, period, count):
    random, t = np.random.default_rng(0), np.arange(len(times))

    def series(k):
        price, orders = random.uniform(0.7, 1.3, (2, len(t)))
        level = 100 + 0.2 * t + np.cumsum(random.normal(0, 1, len(t)))
        y = level * (1 + 0.2 * np.sin(2 * np.pi * t / period)) / price * np.roll(orders, HORIZON)
        y[len(t) // 2] *= 3
        columns = {"price": price, "orders": orders, "place": "DE", "y": y}
        return pl.DataFrame({"id": k, "t": times, **columns})

    rows = pl.concat(map(series, range(count)))
    return rows.with_columns(pl.when(pl.col("t") < times[-HORIZON]).then(pl.col("y", "orders")))


TABLES = {
    "months": rows_of(months(date(2015, 1, 1), 88), 12, 1),
    "integers": rows_of(pl.int_range(88, eager=True), 12, 1),
    "few months": rows_of(months(date(2015, 1, 1), 15), 12, 1),
    "weeks": rows_of(pl.date_range(date(2020, 1, 6), date(2023, 1, 2), "1w", eager=True), 52, 1),
    "days": rows_of(days(date(2023, 12, 1), 393), 7, 4),
}
TABLES["negative"] = TABLES["months"].with_columns(pl.col("y") - 150)
TABLES["a line"] = TABLES["months"].with_columns(y=pl.col("y") * 0 + pl.col("t").rank())


class Fitted:
    def __init__(self, kind, table, options):
        rows, needed = TABLES[table], NEEDED.get(kind, {})
        self.model = KINDS[kind](**needed | options)
        if not self.model.inputs.known:
            rows = rows.drop_nulls("y")
        panel = nc.Panel(rows, "id", "t", "y", attributes="place")
        others = {"a": nc.Theta(), "b": nc.Mean(), "c": nc.Custom(function=recent_mean)}
        named = {name: others[name] for name in self.model.named_members}
        self.mable = panel.model(m=self.model, **named).with_horizon(HORIZON)
        with warnings.catch_warnings(record=True) as self.warnings:
            warnings.simplefilter("always")
            self.forecast = self.mable.forecast().filter(model="m")
        self.rows = self.mable.glance().filter(model="m")
        self.row = self.rows.row(0, named=True)

    @property
    def terms(self):
        return dict(self.mable.tidy().filter(model="m", id=0).select("term", "estimate").rows())

    @property
    def form(self):
        return self.row["spec"].rpartition("(")[2].rstrip(")").split(",")


def column_is(name, value):
    return lambda fit, _: fit.row[name] == value


def has_term(start, value=None):
    def check(fit, _):
        found = [y for x, y in fit.terms.items() if x.startswith(start)]
        return found and (value is None or found[0] == approx(value))

    return check


def moves(fit, plain):
    return not fit.forecast.equals(plain().forecast)


def orders_are(*names):
    return lambda fit, _: [fit.row[name] for name in names] == [1] * len(names)


def chooses_by(fit, plain):
    return fit.row["bic"] <= plain().row["bic"] + 0.1


NEEDED = {"combination": {"members": ["a", "b"]}, "custom": {"function": recent_mean}}
# By option, or by kind and option: the options to give, and how to see that they took effect
EFFECTS = {
    "transform": ({"transform": "log"}, moves),
    "box_cox_lambda": ({"transform": "box_cox", "box_cox_lambda": 0.3}, moves),
    "period": ({"period": 4}, column_is("period", 4)),
    "outliers": ({"outliers": True}, lambda fit, _: fit.mable.outliers() is not None),
    "intervals": ({"intervals": "bootstrap"}, moves),
    "fallback": ({"fallback": False, "transform": "log"}, moves),
    "regressors": ({"regressors": "price"}, moves),
    "past_regressors": ({"past_regressors": "orders"}, moves),
    "holidays": ({"holidays": "DE"}, moves),
    "holidays_by": ({"holidays_by": "place"}, moves),
    "holiday_effects": ({"holiday_effects": "each"}, has_term("holidays()")),
    "lags": ({"regressors": "price", "lags": {"price": 1}}, has_term("lag(price, 1)")),
    "trend": ({"trend": True}, has_term("trend()")),
    "season": ({"season": True, "period": 1}, has_term("season()")),
    "fourier": ({"fourier": 2, "period": 1}, has_term("fourier()")),
    "criterion": ({"criterion": "bic"}, chooses_by),
    **{
        name: ({name: 1}, column_is(name, 1))
        for name in ("p", "d", "q", "seasonal_p", "seasonal_d", "seasonal_q")
    },
    "order": ({"order": (1, 1, 1)}, orders_are("p", "d", "q")),
    "seasonal_order": ({"seasonal_order": [1, 1, 1]}, orders_are("seasonal_p", "seasonal_q")),
    "constant": ({"constant": True}, column_is("constant", True)),
    "max_order": ({"max_order": 0}, column_is("lb_dof", 0)),
    "stepwise": ({"stepwise": False}, lambda x, y: (x.row["aicc"] or 0) <= (y().row["aicc"] or 0)),
    "average": ({"average": True}, moves),
    "arima.method": ({"method": "css", "p": 1}, lambda x, _: x.row["p"] == 1),
    "arima.trend": ({"trend": True, "order": (1, 1, 1)}, has_term("trend()")),
    "error": ({"error": "M"}, lambda fit, _: fit.form[0] == "M"),
    "ets.trend": ({"trend": "Ad"}, lambda fit, _: fit.form[1] == "Ad"),
    "ets.season": ({"season": "M"}, lambda fit, _: fit.form[2] == "M"),
    **{x: ({x: 0.15}, has_term(x, 0.15)) for x in ("alpha", "beta", "gamma")},
    "phi": ({"phi": 0.9}, has_term("phi", 0.9)),
    "croston.method": ({"method": "tsb"}, column_is("spec", "CROSTON(TSB)")),
    "croston.alpha": ({"alpha": 0.3}, has_term("demand_par", 0.3)),
    "model": ({"model": "drift"}, lambda fit, _: fit.row["spec"].endswith("] + RW w/ drift")),
    "periods": ({"periods": [4, 24]}, lambda fit, _: fit.row["spec"].startswith("STL[4,24]")),
    "window": ({"window": 7}, moves),
    "members": ({"members": ["b", "a"]}, lambda fit, _: fit.row["members"]),
    "weights": (
        {"weights": "inverse_variance", "members": ["a", "c"]},
        lambda fit, _: fit.terms["a"] != 0.5,
    ),
}
# What a function does with its arguments is its own affair. test_custom.py sees that it gets them.
OF_THE_FUNCTION = {"function", "options", "whole_panel", "timeout", "holidays"}
OF_THE_FUNCTION |= {"regressors", "past_regressors"}
# Likewise, test_chronos.py sees that the weights in `model` are loaded.
CASES = [
    (kind, option)
    for kind, model in KINDS.items()
    for option in model.model_fields
    if (kind != "custom" or option not in OF_THE_FUNCTION)
    and (kind, option) != ("chronos", "model")
    and kind != "table"  # it refuses most options, and test_proof.py tries the others
]


def tables_for(kind, option):
    """An exact line looks the same under most options, but not under other orders."""
    if KINDS[kind].is_pooled or option.startswith("holidays"):
        return ["days", "negative"] if option in ("transform", "fallback") else ["days"]
    is_order = kind == "arima" and option in ("p", "order", "seasonal_q")
    return ["months", "integers", "few months", "weeks", "negative", *["a line"] * is_order]


@pytest.mark.parametrize(("kind", "option"), CASES)
def test_an_option_has_its_effect_or_the_status_says_why_not(kind, option, request):
    if kind == "chronos":
        request.getfixturevalue("network")
    options, has_effect = EFFECTS.get(f"{kind}.{option}") or EFFECTS[option]
    for table in tables_for(kind, option):
        fit = Fitted(kind, table, options)
        if fit.row["status"] == "ok":
            assert has_effect(fit, lambda table=table: Fitted(kind, table, {})), (table, fit.row)
        else:
            assert fit.row["note"]
            assert (fit.row["status"] == "failed") == (option == "fallback"), table
            assert [each.category for each in fit.warnings] == [nc.FallbackWarning]
