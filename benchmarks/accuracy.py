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
            mable = data.panel(jobs=-1).model(**models)
            forecasts = mable.forecast(data.horizon)
            for kind in models:
                row = "{mase:7.3f}{msis:8.2f}{in_80:8.1%}{in_95:8.1%}"
                print(f"{name:14}{kind:7}" + row.format(**data.score(forecasts.filter(model=kind))))
            if name == "M3 monthly":
                totals = (
                    mable.totals(data.horizon)
                    .filter(model="auto")
                    .join(data.test.group_by("id").agg(pl.sum("y")), on="id")
                )
                held = totals.select(pl.col("y").is_between("lo_95", "hi_95").mean()).item()
                print(f"Totals over the horizon in 95%: {held:.1%}")


def car_parts() -> None:
    if (rows := read("carparts")) is not None:
        mable = nc.Panel(rows, "part", "month", "sold").model(
            auto=nc.Auto(), croston=nc.Croston(method="sba"), mean=nc.Mean(), naive=nc.Naive()
        )
        tested = mable.accuracy(12).filter(type="test")
        print(
            "Car parts",
            tested.group_by("model", maintain_order=True).agg(
                pl.mean("rmsse", "coverage_80", "coverage_95")
            ),
        )
        scales = tested.select("part", "model", scale=pl.col("mae") / pl.col("mase"))
        errors = (
            mable.backtest(12)
            .group_by("part", "model")
            .agg(error=(pl.col("actual") - pl.col("median")).abs().mean())
        )
        medians = (
            errors.join(scales, on=["part", "model"])
            .group_by("model")
            .agg(median_mase=(pl.col("error") / pl.col("scale")).fill_nan(None).mean())
        )
        print(medians.sort("median_mase"))


def mixed_monthly() -> None:
    """Coverage when unlike monthly panels share a table."""
    sources = {
        "m3_monthly": ("id", "time", "y"),
        "carparts": ("part", "month", "sold"),
        "panels/hospital": ("id", "date", "y"),
        "aus_retail": (pl.concat_str("State", "Industry"), "Month", "Turnover"),
    }
    tables = {name: read(name) for name in sources}
    if any(rows is None for rows in tables.values()):
        return
    poured = pl.concat(
        tables[name]
        .select(id=key, time=index, y=response)
        .select(
            source=pl.lit(name),
            id=pl.col("id").cast(str),
            time=pl.col("time").dt.date().dt.month_start(),
            y=pl.col("y").cast(float),
        )
        for name, (key, index, response) in sources.items()
    )
    key = ["source", "id"]
    mable = nc.Panel(poured, key, "time", "y").model(auto=nc.Auto()).with_horizon(12)
    sizes = poured.group_by(key).agg(pl.col("y").abs().mean())
    tested = (
        mable.accuracy(12)
        .filter(pl.col("n") > 0, type="test")
        .join(mable.glance(), on=key)
        .join(sizes, on=key)
    )
    third = pl.format("third {}", (3 * pl.col("y").rank("ordinal") - 1) // pl.len() + 1)
    for group in (pl.col("source"), pl.col("series_class"), third):
        print(
            tested.group_by(group=group)
            .agg(pl.len(), pl.mean("coverage_80", "coverage_95"))
            .sort("group")
        )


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
    mixed_monthly()
    tourism()
