"""The code in the manual runs, and its links lead somewhere."""

import re
import shlex
import tomllib
from pathlib import Path

import polars as pl
import pytest

from job.support import nightcast, sales
from nightcast.job.config.sections import SECTIONS, read_config
from nightcast.workflow.kinds import KINDS

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, *languages):
    pattern = rf"^```({'|'.join(languages)})\n(.*?)^```"
    return re.findall(pattern, (ROOT / page).read_text(), re.S | re.M)


@pytest.fixture
def checkout(tmp_path, monkeypatch):
    (tmp_path / "data").symlink_to(ROOT / "data")
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize(
    ("page", "printed"),
    [("docs/tutorial.md", "Ljung-Box Q="), ("docs/python.md", "True True"), ("README.md", "hi_")],
)
def test_the_python_of_a_page_runs(page, printed, checkout, capsys):
    exec("\n".join(text for _, text in blocks(page, "python")), {})
    assert printed in capsys.readouterr().out


def test_the_planners_week_runs_as_written(checkout, capsys):
    names = {}
    for language, text in blocks("docs/business.md", "sh", "toml", "csv", "python"):
        if language == "python":
            exec(text, names)
        elif language == "csv":
            Path("overrides.csv").write_text(text)
        elif text.startswith("# trial.toml"):
            Path("trial.toml").write_text(text)
        elif "[models" in text:
            guessed, shown = tomllib.loads(Path("shops.toml").read_text()), tomllib.loads(text)
            assert guessed["models"]["auto"] == shown["models"]["auto"]
            assert guessed["input"] | {"path": ""} == shown["input"] | {"path": ""}
            Path("shops.toml").write_text(text)
        for line in text.splitlines() if language == "sh" else ():
            command, _, file = line.partition(" > ")
            result = nightcast(*shlex.split(command)[1:])
            assert result.status == 0, result.err
            Path(file or "printed.txt").write_text(result.out)
    final = pl.read_parquet("out/latest/final.parquet")
    assert final.filter(comment="stall's order")["value"].sum() == pytest.approx(400)
    assert names["comparison"].select("series", "verdict").row(0) == (20, "better")
    costs = dict(names["replay"].group_by("model").agg(pl.sum("cost")).rows())
    assert names["replay"]["cycles"].unique().item() == 5 and costs["auto"] < costs["old"]
    assert names["orders"]["order"].count() == 20 and "stockout_risk" in capsys.readouterr().out


def test_order_lines_become_revenue_as_written(checkout):
    names = {}
    for language, text in blocks("docs/order_lines.md", "sh", "toml", "python"):
        if language == "python":
            exec(text, names)
        elif language == "toml":
            Path("lines.toml").write_text(text)
        for line in text.splitlines() if language == "sh" else ():
            assert nightcast(*shlex.split(line)[1:]).status == 0
    by_level = names["totals"].group_by("level").agg(pl.sum("revenue"))["revenue"]
    lines = pl.read_csv("lines.csv")
    usual = (lines["quantity"] * lines["unit_price"]).sum() * 28 / 200
    assert by_level.to_list() == pytest.approx([usual] * 3, rel=0.08)


def test_the_custom_model_runs(project):
    [(_, code)], [(_, models)] = (blocks("docs/custom.md", each) for each in ("python", "toml"))
    (project.folder / "my_models.py").write_text(code)
    project.config.write_text(project.config.read_text() + models)
    project.save(sales(2).with_columns(item=1))
    project.run("input.key=['store', 'item']", "accuracy.origins=0", "models.auto={kind='mean'}")
    assert project.record()["counts"]["ok"] == 6


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_config_is_valid(page, checkout):
    for _, text in blocks(page, "toml"):
        Path("config.toml").write_text(text)
        needed = {"path": "sales.csv", "key": "store", "index": "day", "response": "units"}
        given = tomllib.loads(text).get("input", {})
        read_config("config.toml", [f"input.{k}={v}" for k, v in needed.items() if k not in given])


def test_one_page_lists_every_option():
    sections = {}
    for part in (ROOT / "docs/config.md").read_text().split("\n## ")[1:]:
        cells = "".join(re.findall(r"^\| (`.*?) \|", part, re.M))
        sections[part.split("\n")[0].strip("[]")] = set(re.findall(r"`(\w+)`", cells))
    options = {name: set(kind.model_fields) for name, kind in SECTIONS.items()}
    of_models = {"kind"}.union(*(kind.model_fields for kind in KINDS.values()))
    assert sections == options | {"models.NAME": of_models}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files_and_headings(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
