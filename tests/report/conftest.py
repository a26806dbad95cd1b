import os
import shutil
from contextlib import contextmanager

import polars as pl
import pytest

from job.support import Project, sales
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
def marked_up(tmp_path_factory):
    """A run with markup in a key, in the columns' names and in a model's name."""
    project = Project(tmp_path_factory.mktemp("markup"))
    names = {name: f"{name} {MARKUP}" for name in ("store", "month", "units")}
    rows = sales(stores=2).with_columns(pl.col("store").replace("s000", MARKUP))
    project.save(rows.rename(names))
    project.config.write_text(
        f"[input]\npath = 'sales.parquet'\nkey = ['''{names['store']}''']\n"
        f"index = '''{names['month']}'''\nresponse = '''{names['units']}'''\n"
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
    def opened(path, width=1280):
        page = browser.new_page(viewport={"width": width, "height": 900}, offline=True)
        page.set_default_timeout(20_000)
        complaints, requests = [], []
        page.on("console", lambda message: complaints.append(message.text))
        page.on("pageerror", complaints.append)
        page.on("request", lambda request: requests.append(request.url))
        page.goto(path.as_uri())
        yield page
        page.close()
        assert complaints == []
        assert requests == [path.as_uri()]

    return opened
