"""Redraws the pictures in this folder from the example's run. Needs chromium on PATH.

make run && .venv/bin/python docs/images/make.py
"""

import shutil
import sys
from pathlib import Path

import polars as pl
from playwright.sync_api import sync_playwright

import nightcast as nc

HERE = Path(__file__).resolve().parent
SERIES = "N2096"


def draw_forecast(run: Path) -> None:
    forecasts, fitted = (
        pl.scan_parquet(run / f"{name}.parquet") for name in ("forecasts", "fitted")
    )
    chart = nc.plot.forecast(forecasts, fitted, key={"series": SERIES}, model=["arima", "ets"])
    nc.plot.save(chart, HERE / "forecast.png")


def photograph_report(run: Path) -> None:
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1200, "height": 1000})
        page.goto((run / "report.html").as_uri())
        page.get_by_label("Search series").fill(SERIES[:-1])
        page.get_by_role("button", name=SERIES).click()
        page.get_by_role("img", name=f"Forecast of {SERIES}").wait_for()
        page.mouse.move(0, 0)
        page.locator(".explorer").screenshot(path=HERE / "series.png")
        page.evaluate("scrollTo(0, 0)")
        coverage = page.locator("#accuracy .card").first.bounding_box()
        top = {"x": 0, "y": 0, "width": 1200, "height": coverage["y"] + coverage["height"] + 12}
        page.screenshot(path=HERE / "report.png", full_page=True, clip=top)


if __name__ == "__main__":
    latest = Path(sys.argv[1] if sys.argv[1:] else HERE.parents[1] / "out/latest").resolve()
    draw_forecast(latest)
    photograph_report(latest)
