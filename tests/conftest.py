import os
from pathlib import Path

import polars as pl
import pytest
from hypothesis import HealthCheck, settings

import stand_ins
from job.support import Project
from nightcast.workflow.ensembles import auto

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=30,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder of real data and peers' results that sits beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "data").is_dir():
        if os.environ.get("CI"):
            pytest.fail(f"CI needs the reference data in {folder}")
        pytest.skip("needs the reference data in ../shared")
    return folder


@pytest.fixture(scope="session")
def textbook(shared):
    """The values of a textbook series, by name."""
    table = pl.read_csv(shared / "data" / "textbook.csv", schema_overrides={"y": pl.Float64})
    return lambda name: table.filter(series=name)["y"].to_numpy(writable=True)


@pytest.fixture
def project(tmp_path):
    return Project(tmp_path / "project")


@pytest.fixture
def network(monkeypatch):
    """A stand-in for Chronos-2, which records its calls."""
    pipeline = stand_ins.Pipeline()
    pipeline.install(monkeypatch)
    stand_ins.forget()
    yield pipeline
    stand_ins.forget()


@pytest.fixture
def only_local():
    """Leaves `auto` its local models alone, whose rules the other members would blur."""
    members = dict(auto.MEMBERS)
    for name in members.keys() - {"local"}:
        del auto.MEMBERS[name]
    yield
    auto.MEMBERS.update(members)  # in their order, which monkeypatch would not keep
