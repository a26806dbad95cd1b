"""A small forecasting project in a temporary folder, driven through the command line."""

import io
import json
import multiprocessing
import random
import socket
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import numpy as np
import polars as pl
from polars.testing import assert_frame_equal

from nightcast.cli import invoke

NIGHTCAST = [sys.executable, "-m", "nightcast"]
FITTED_TABLES = ["mable", "coefficients", "forecasts", "accuracy", "fitted", "backtest", "summary"]
FITTED_TABLES += ["state/series", "state/models"]

CONFIG = """
[input]
path = "sales.parquet"
key = ["store"]
index = "month"
response = "units"

[forecast]
horizon = 3

[models.naive]
"""


def sales(stores=6, months=36, seed=0):
    """Seasonal monthly series. With more months or stores, the earlier values stay the same."""
    step = np.arange(months)
    times = pl.date_range(date(2018, 1, 1), date(2040, 1, 1), "1mo", eager=True)[:months]
    values = [
        100 + step + 10 * np.sin(step * np.pi / 6 + store) + rng.normal(0, 2, months)
        for store in range(stores)
        for rng in [np.random.default_rng([seed, store])]
    ]
    return pl.DataFrame(
        {
            "store": np.repeat([f"s{store:03d}" for store in range(stores)], months),
            "month": pl.concat([times] * stores),
            "units": np.concatenate(values).round(2),
        }
    )


@dataclass
class Result:
    status: int
    out: str
    err: str


def nightcast(*arguments):
    """Run a command in this process."""
    out, err = (
        io.TextIOWrapper(io.BytesIO(), "utf-8", newline="", write_through=True) for _ in range(2)
    )
    with redirect_stdout(out), redirect_stderr(err):
        status = invoke([str(argument) for argument in arguments])
    return Result(status, out.buffer.getvalue().decode(), err.buffer.getvalue().decode())


class Project:
    def __init__(self, folder):
        self.folder = Path(folder)
        self.folder.mkdir(exist_ok=True)
        self.config = self.folder / "config.toml"
        self.out = self.folder / "out"
        self.latest = self.out / "latest"
        self.config.write_text(CONFIG)
        self.save(sales())

    def save(self, frame, name="sales.parquet"):
        frame.write_parquet(self.folder / name)

    def arguments(self, *settings, command="run"):
        return [command, str(self.config), *(f"--set={setting}" for setting in settings)]

    def run(self, *settings, status=0, command="run"):
        result = nightcast(*self.arguments(*settings, command=command))
        assert result.status == status, result.err
        assert "Traceback" not in result.err
        return result

    def start(self, *settings, **options):
        command = [*NIGHTCAST, *self.arguments(*settings)]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        return subprocess.Popen(command, **pipes, **options)

    def table(self, name):
        return pl.read_parquet(self.latest / f"{name}.parquet", glob=False)

    def tables(self, *more, output="out"):
        return read_tables(self.folder / output / "latest", *more)

    def record(self):
        return read_record(self.latest)

    def runs(self):
        return sorted(path.name for path in (self.out / "runs").iterdir())

    def finished_chunks(self):
        return len(list(self.out.glob(".nightcast/work/*/chunks/*.json")))

    def snapshot(self):
        return {path: path.is_file() and path.read_bytes() for path in self.out.rglob("*")}


def read_record(run):
    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    return json.loads((run / "run.json").read_text(), parse_constant=refuse)


def read_tables(run, *more):
    names = [name for name in (*FITTED_TABLES, *more) if name != "backtest" or not more]
    return {name: pl.read_parquet(run / f"{name}.parquet", glob=False) for name in names}


def assert_same_tables(found, expected):
    for name, table in expected.items():
        assert_frame_equal(found[name], table, check_exact=True)


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.005)


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


IMPORTS = ["pytest", "nightcast.cli", "nightcast.job.run"]
IMPORTS += [
    "joblib",
    "llvmlite.binding",
    "pyarrow.compute",
    "scipy.special",
    "adbc_driver_postgresql.dbapi",
]


def start_forked(project, *settings):
    """Forked from a process that has done the imports, so that kills land in the job itself."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(IMPORTS)
    process = context.Process(target=invoke, args=(project.arguments(*settings),))
    process.start()
    return process


def kill_beside_a_reader(project, settings, read, *, kills, earliest, seconds, pause):
    """Kill runs of 12.parquet and 13.parquet in turn, then let one end.

    `read` checks the run that is showing, and gives its number of series.
    """

    def keep_reading():
        while not finished.wait(pause):
            read()

    finished, moments = threading.Event(), random.Random(0)
    with ThreadPoolExecutor() as pool:
        reader = pool.submit(keep_reading)
        try:
            while kills:
                other = 25 - read()
                process = start_forked(project, *settings, f"input.path={other}.parquet")
                process.join(moments.uniform(earliest, 1.1) * seconds)
                process.kill()
                process.join()
                kills -= process.exitcode != 0
            project.run(*settings, f"input.path={other}.parquet")
            assert read() == other
        finally:
            finished.set()
        reader.result()
