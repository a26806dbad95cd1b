import os
import shutil
from contextlib import contextmanager
from datetime import timedelta

import polars as pl
import pytest

from job.support import Project, sales
from report import nights
from report.nights import MARKUP, MODELS, troubled_sales


@pytest.fixture
def project(tmp_path):
    return Project(tmp_path / "project")


@pytest.fixture(scope="package")
def second_night(tmp_path_factory):
    """A published run in which each reason for attention has a series."""
    project = Project(tmp_path_factory.mktemp("nights"))
    for night in (1, 2):
        project.save(troubled_sales(night))
        project.run(*MODELS, "output.report=true", "gates.max_failed_share=0.5")
    return project


@pytest.fixture(scope="package")
def bad_night(tmp_path_factory):
    """The south's tea is late and overridden. In the west, cola fell on the last day, buns dipped
    on Friday, and tea spiked on Saturday. The north's buns have no stock row.
    """
    project, rows = Project(tmp_path_factory.mktemp("shops")), nights.shops()
    rows = rows.remove(nights.ahead(-2) < nights.DAY, store="south", item="tea")
    for item, day, factor in [("cola", 0, 0.1), ("bun", -2, 0.1), ("tea", -1, 30)]:
        rows = nights.scaled(rows, "west", item, day, factor)
    (project.folder / "overrides.csv").write_text(nights.OVERRIDES)
    stock = rows.select("store", "item", on_hand=250).unique().remove(store="north", item="bun")
    stock.write_csv(project.folder / "stock.csv")
    orders = "orders.stock=stock.csv", "orders.lead_time=2", "orders.service=0.95"
    nights.run_after_the_weekend(project, rows, "forecast.overrides=overrides.csv", *orders)
    return project


@pytest.fixture(scope="package")
def against_old(tmp_path_factory):
    """With no `final`, beside an old system that was 1% too high and lacks tonight's step 2."""
    project, rows = Project(tmp_path_factory.mktemp("old")), nights.shops().filter(store="west")
    project.config.write_text(nights.SHOPS.replace('final = "tslm"', ""))
    project.save(rows)
    old = pl.concat(
        [rows, rows.filter(nights.ahead(-7) < nights.DAY).with_columns(nights.DAY + timedelta(7))]
    )
    origin = nights.DAY.dt.truncate("1w") - timedelta(1)
    old = old.select("store", "item", "day", origin=origin, mean=1.01 * nights.UNITS)
    project.save(old.remove(day=nights.ahead(2)), "old.parquet")
    table = "models.old.kind=table", "models.old.path=old.parquet", "accuracy.against=old"
    project.run(*table, "forecast.horizon=7", "accuracy.origins=5")
    return project


@pytest.fixture(scope="package")
def marked_up(tmp_path_factory):
    """A run with markup in a key, in an attribute, in the columns' names and in a model's name."""
    project = Project(tmp_path_factory.mktemp("markup"))
    names = {name: f"{name} {MARKUP}" for name in ("store", "month", "units")}
    rows = sales(stores=2).with_columns(pl.col("store").replace("s000", MARKUP))
    rows = rows.with_columns(pl.col("store").alias(MARKUP))
    project.save(rows.rename(names))
    project.config.write_text(
        f"[input]\npath = 'sales.parquet'\nkey = ['''{names['store']}''']\n"
        f"index = '''{names['month']}'''\nresponse = '''{names['units']}'''\n"
        f"attributes = ['''{MARKUP}''']\n"
        "[models.'</script><b>m']\nkind = 'naive'\n[output]\nreport = true\n"
    )
    project.run()
    return project


@pytest.fixture(scope="package")
def browser():
    from playwright.sync_api import sync_playwright

    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if chromium is None:
        if os.environ.get("CI"):
            pytest.fail("CI needs chromium on PATH")
        pytest.skip("needs chromium on PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium)


@pytest.fixture
def visit(browser):
    """Opens a file, and fails on any complaint in the console or request for something else."""

    @contextmanager
    def opened(path, width=1280, link=""):
        size = {"width": width, "height": 900 if width > 400 else 740}
        page = browser.new_page(viewport=size, offline=True, has_touch=width <= 400)
        page.set_default_timeout(20_000)
        complaints, requests = [], []
        page.on("console", lambda message: complaints.append(message.text))
        page.on("pageerror", complaints.append)
        page.on("request", lambda request: requests.append(request.url))
        page.goto(path.as_uri() + link)
        yield page
        page.close()
        assert complaints == []
        assert set(requests) == {path.as_uri()}

    return opened
