"""Redraws the pictures in this folder from the two examples. Needs chromium on PATH.

python docs/images/make.py
"""

import shutil
import subprocess
import sys
from datetime import timedelta
from pathlib import Path
from tempfile import TemporaryDirectory

import polars as pl
from playwright.sync_api import sync_playwright

import nightcast as nc

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]
OVERRIDES = """store,item,start,end,value,factor,comment
south,,2026-01-02,2026-01-03,,1.5,winter fair
south,lemonade,2026-01-09,2026-01-10,150,,stall's order
"""
ORDERS = ["lead_time=2", "review=3", "service=0.95", "pack=6"]


def run(config: str, out: Path, *settings: str) -> Path:
    command = [sys.executable, "-m", "nightcast", "run", str(ROOT / "configs" / config)]
    options = (f"--set={setting}" for setting in (f"output.path={out}", *settings))
    subprocess.run([*command, *options], check=True)
    return (out / "latest").resolve()


def draw_forecast(folder: Path) -> None:
    latest = run("example.toml", folder / "example")
    forecasts, fitted = (pl.scan_parquet(latest / f"{x}.parquet") for x in ("forecasts", "fitted"))
    chart = nc.plot.forecast(forecasts, fitted, key={"series": "N2096"}, model="arima")
    nc.plot.save(chart, HERE / "forecast.png")


def run_a_bad_night(folder: Path) -> Path:
    """One series of the shops has been silent for two days, and another has a mistyped value."""
    rows, units = pl.read_parquet(ROOT / "data/shops.parquet"), pl.col("units")
    age = pl.col("day").filter(units.is_not_null()).max() - pl.col("day")
    series = pl.format("{} {}", "store", "item")
    is_late = (series == "harbour coffee") & (age < timedelta(2))
    is_mistyped = (series == "south lemonade") & (age == timedelta(0))
    changed = pl.when(is_mistyped).then(20 * units).when(~is_late).then(units)
    rows.with_columns(units=changed).write_parquet(folder / "shops.parquet")
    three_days = (3 * units.drop_nulls().tail(14).mean()).round()
    rows.group_by("store", "item").agg(on_hand=three_days).write_csv(folder / "stock.csv")
    (folder / "overrides.csv").write_text(OVERRIDES)
    return run(
        "shops.toml",
        folder / "shops",
        *(f"input.path={folder / 'shops.parquet'}", "input.price=price"),
        f"forecast.overrides={folder / 'overrides.csv'}",
        *(f"orders.{each}" for each in (f"stock={folder / 'stock.csv'}", *ORDERS)),
    )


def photograph_report(latest: Path) -> None:
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1200, "height": 1000})
        page.goto((latest / "report.html").as_uri())
        page.locator("#whole .chart > svg").wait_for()
        bottom = page.locator("#series").bounding_box()["y"] - 8
        top = {"x": 0, "y": 0, "width": 1200, "height": bottom}
        page.screenshot(path=HERE / "report.png", full_page=True, clip=top)
        page.locator(".attention").get_by_role("link", name="south / lemonade").click()
        page.get_by_role("img", name="Forecast of south / lemonade").wait_for()
        page.mouse.move(0, 0)
        page.locator(".explorer").screenshot(path=HERE / "series.png")


if __name__ == "__main__":
    with TemporaryDirectory() as name:
        draw_forecast(Path(name))
        photograph_report(run_a_bad_night(Path(name)))
