"""Redraws the pictures in this folder from two nights of the example. Needs chromium on PATH.

python docs/images/make.py
"""

import shutil
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import polars as pl
from playwright.sync_api import sync_playwright

import nightcast as nc

HERE = Path(__file__).resolve().parent
SERIES = "N2096"
ROOT = HERE.parents[1]
SETTINGS = [
    "models.ets.kind=ets",
    "gates.max_failed_share=0.01",
    "gates.max_series_drop=0.05",
    "gates.max_mase=1.5",
]


def run_two_nights(folder: Path) -> Path:
    """The first lacks three months, so that the second has changes and a track record to show."""
    whole, earlier = ROOT / "data/example.parquet", folder / "earlier.parquet"
    month = pl.col("month")
    pl.read_parquet(whole).filter(month <= month.max().dt.offset_by("-3mo")).write_parquet(earlier)
    for data in (earlier, whole):
        settings = [f"input.path={data}", f"output.path={folder / 'out'}", *SETTINGS]
        command = [sys.executable, "-m", "nightcast", "run", ROOT / "configs/example.toml"]
        subprocess.run([*command, *(f"--set={setting}" for setting in settings)], check=True)
    return (folder / "out/latest").resolve()


def draw_forecast(run: Path) -> None:
    forecasts, fitted = (
        pl.scan_parquet(run / f"{name}.parquet") for name in ("forecasts", "fitted")
    )
    chart = nc.plot.forecast(forecasts, fitted, key={"series": SERIES}, model="arima")
    nc.plot.save(chart, HERE / "forecast.png")


def photograph_report(run: Path) -> None:
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1200, "height": 1000})
        page.goto((run / "report.html").as_uri())
        page.get_by_label("Search series").fill(SERIES[:-1])
        page.get_by_role("button", name=SERIES).click()
        page.get_by_role("button", name="arima").click()
        page.get_by_role("img", name=f"Forecast of {SERIES}").wait_for()
        page.mouse.move(0, 0)
        page.locator(".explorer").screenshot(path=HERE / "series.png")
        page.evaluate("scrollTo(0, 0)")
        bottom = page.locator("#series").bounding_box()["y"] - 8
        top = {"x": 0, "y": 0, "width": 1200, "height": bottom}
        page.screenshot(path=HERE / "report.png", full_page=True, clip=top)


if __name__ == "__main__":
    with TemporaryDirectory() as name:
        latest = run_two_nights(Path(name))
        draw_forecast(latest)
        photograph_report(latest)
