"""Accuracy on the official test points of public competitions, and on two real panels."""

import polars as pl

import nightcast as nc
from panels import competition, read

SHORT = {"auto": nc.Auto(), "arima": nc.ARIMA(), "ets": nc.ETS(), "theta": nc.Theta()}
LONG = {"auto": nc.Auto(), "stl": nc.STL()}
PANELS = {
    **dict.fromkeys(["M3 yearly", "M3 quarterly", "M3 monthly"], SHORT),
    **dict.fromkeys(["M4 weekly", "M4 hourly"], LONG),
}


def competitions() -> None:
    print(f"{'Panel':14}{'Kind':7}{'MASE':>7}{'MSIS':>8}{'In 80%':>8}{'In 95%':>8}")
    for name, models in PANELS.items():
        if data := competition(name):
            forecasts = data.panel(jobs=-1).model(**models).forecast(data.horizon)
            for kind in models:
                row = "{mase:7.3f}{msis:8.2f}{in_80:8.1%}{in_95:8.1%}"
                print(f"{name:14}{kind:7}" + row.format(**data.score(forecasts.filter(model=kind))))


def car_parts() -> None:
    if (rows := read("carparts")) is not None:
        mable = nc.Panel(rows, "part", "month", "sold").model(
            auto=nc.Auto(), croston=nc.Croston(method="sba"), mean=nc.Mean(), naive=nc.Naive()
        )
        tested = mable.accuracy(12).filter(type="test")
        print("Car parts", tested.group_by("model", maintain_order=True).agg(pl.mean("rmsse")))


def tourism() -> None:
    if (rows := read("tourism")) is not None:
        panel = nc.Panel(rows, ["State", "Region", "Purpose"], "Quarter", "Trips")
        mable = panel.aggregate("State/Region * Purpose").model(ets=nc.ETS())
        by_method = [
            mable.reconcile(method)
            .accuracy(8)
            .filter(type="test")
            .select("level", "rmsse", method=pl.lit(method))
            for method in (
                "none",
                "bottom_up",
                "top_down",
                "ols",
                "wls_struct",
                "wls_var",
                "mint_shrink",
            )
        ]
        table = pl.concat(by_method).pivot("method", index="level", aggregate_function="mean")
        print("Tourism, test RMSSE", table)


if __name__ == "__main__":
    pl.Config(float_precision=3, tbl_cols=-1, tbl_width_chars=140)
    competitions()
    car_parts()
    tourism()
