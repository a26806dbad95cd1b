"""Stores a small run of the current format. Run it once, when a format version is released."""

import shutil
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import polars as pl

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from job.support import Project, sales

CONFIG = """
forecast = { horizon = 3, levels = [90], totals = [2, "1q"], quantiles = [0.9], final = "auto" }
hierarchy = { structure = "store" }
orders = { stock = "stock.csv", lead_time = 1, service = 0.9 }

[input]
path = "sales.parquet"
key = "store"
index = "month"
response = "units"
price = "price"
stockout = "sold_out"

[models]
arima = { transform = "box_cox", average = true }
priced = { kind = "arima", regressors = ["price"], fourier = 1, intervals = "calibrated" }
ets = { outliers = true }
tslm = { trend = true, season = true, lags = { price = [1] }, holidays = "DE" }
theta = {}
croston = { method = "tsb" }
stl = { model = { kind = "arima", d = 1 } }
mean = {}
naive = {}
snaive = {}
drift = { transform = "log" }
combination = { members = ["ets", "theta"], weights = "backtest" }
auto = { regressors = ["price"], holidays = "DE" }
boost = { regressors = ["price"] }
pretrained = { regressors = ["price"] }
"""

if __name__ == "__main__":
    with TemporaryDirectory() as name:
        project = Project(Path(name) / "project")
        project.config.write_text(CONFIG)
        rows = sales(stores=2, months=43).with_columns(price=(pl.col("units") * 7) % 5)
        past = pl.int_range(pl.len()).over("store") < 40
        rows = rows.with_columns(
            units=pl.when(past).then("units"), sold_out=pl.int_range(pl.len()) == 20
        )
        project.save(rows)
        rows.select("store", on_hand=50).unique().sort("store").write_csv(
            project.folder / "stock.csv"
        )
        project.run()
        folder = Path(__file__).with_name(f"format_{project.record()['format_version']}")
        shutil.copytree(project.latest, folder / "run")
        for file in ("config.toml", "sales.parquet", "stock.csv"):
            shutil.copy(project.folder / file, folder)
        for file in (folder / "run").rglob("*.json"):  # they hold the temporary folder's path
            file.write_text(file.read_text().replace(f"{project.folder}/", ""))
