import json
import re
import subprocess
import sys
import tomllib

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import nightcast as nc
from job.support import nightcast, sales
from making import BUILT_IN
from nightcast.errors import InputError
from nightcast.job import load

ARIMA = "models.arima.kind=arima"


def test_help_imports_nothing_heavy():
    code = "import sys; from nightcast.cli import invoke; invoke(['--help']); print(*sys.modules)"
    words = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert {"init", "check", "run", "show", "warmup"} <= set(words)
    assert not {"numpy", "polars", "pydantic", "rich", "numba"} & set(words)


@pytest.mark.parametrize(
    ("name", "response", "interval", "series"),
    [
        ("aus_retail", None, "1mo", 152),
        ("global_economy", "Exports", "1", 263),
        ("tourism", None, "1q", 304),
        ("carparts", None, "1mo", 2674),
        ("gafa_stock", "Close", "bd", 4),
        ("pedestrian", "Count", "1h", 4),
    ],
)
def test_real_data_runs_from_the_config_that_init_prints(
    project, shared, name, response, interval, series
):
    named = ["--response", response] if response else []
    text = nightcast("init", shared / f"data/{name}.parquet", *named).out
    # `auto` on them all would take minutes; the benchmarks run it on larger panels.
    project.config.write_text(text)
    project.run(*["models.auto={kind='naive'}"] * (name != "gafa_stock"))
    assert project.record()["interval"] == interval
    assert project.table("mable").filter(model="arima").height == series


def test_init_quotes_any_column_name(project, monkeypatch):
    names = {"store": 'a "b" \\ #c', "month": "[when]\n\x1b\x7f", "units": "größe 📈 = ^x$"}
    project.save(sales().rename(names), "it's [here].parquet")
    monkeypatch.chdir(project.folder)
    text = nightcast("init", "it's [here].parquet").out
    found = tomllib.loads(text)["input"]
    assert [*found["key"], found["index"], found["response"]] == list(names.values())
    assert '# interval = "1mo"' in text and "# period = 12" in text
    project.config.write_text(text, encoding="utf-8")
    project.run()


def test_check_counts_and_writes_nothing(project):
    rows = sales().with_row_index().filter(~pl.col("index").is_in([0, 5, 6, 50])).drop("index")
    project.save(pl.concat([rows, rows.tail(2)]))
    refused = project.run("run.chunk_size=4", status=2, command="check")
    assert "store=s005" in refused.err
    result = project.run("input.duplicates=last", command="check")
    facts = ["6, in 214 rows", "35 to 36", "1mo, period 12", "3 points in 2 series", " 2 rows"]
    assert all(fact in refused.out and fact in result.out for fact in facts)
    assert not project.out.exists()


def test_show_prints_one_series(project):
    project.run(ARIMA)
    spec = project.table("mable").filter(store="s004", model="arima")["spec"].item()
    for location in (project.out, project.latest, project.latest.resolve()):
        assert spec in nightcast("show", location, "--key", "store=s004").out


@pytest.mark.parametrize(
    ("arguments", "advice"),
    [
        ([], "6 series match. Name one, as in --key 'store=s000'"),
        (["--key", "stor=s001"], "Did you mean 'store'?"),
        (["--key", "store=S001"], "'s001'"),
        (["--key", "s001"], "--key 'store=s001'"),
    ],
)
def test_show_helps_to_name_a_series(project, arguments, advice):
    project.run()
    result = nightcast("show", project.out, *arguments)
    assert result.status == 2
    assert advice in result.err


def test_a_line_break_in_a_key_forges_no_line(project):
    rows = sales(stores=1).with_columns(store=pl.lit("north\nPublished to nowhere"))
    project.save(rows)
    project.run()
    shown = nightcast("show", project.out).out
    project.save(pl.concat([rows, rows]))
    logged = project.run(status=2).err
    assert "north\\nPublished to nowhere" in shown
    assert "north\n  | Published to nowhere" in logged
    assert "\nPublished" not in shown + logged


def test_keys_stay_text_in_a_terminal(project):
    key = "[bold]\x1b[2J\r\x9b"
    rows = sales(stores=1).with_columns(store=pl.lit(key))
    project.save(rows)
    shown = project.run('models."[red]x".kind=mean').out
    assert "[red]x" in shown
    shown += nightcast("show", project.out, "--key", f"store={key}").out
    project.save(pl.concat([rows, rows]))
    shown += project.run(status=2).err
    assert "[bold]\\x1b[2J\\r\\x9b" in shown
    assert all(character.isprintable() for character in shown.replace("\n", ""))


def test_a_loaded_run_forecasts_as_the_run_did(project):
    kinds = [f"models.{kind}.kind={kind}" for kind in BUILT_IN]
    members = "models.combination.members=['arima', 'naive']"
    project.run(*kinds, members, "run.chunk_size=4")
    assert project.table("mable")["model"].n_unique() == 14
    for location in (project.out, project.latest.resolve()):
        forecasts = load(location).forecast(horizon=3)
        assert_frame_equal(forecasts, project.table("forecasts"), check_exact=True)


def test_a_newer_format_is_refused(project):
    project.run()
    (project.latest / "run.json").write_text(json.dumps({"format_version": 99}))
    with pytest.raises(InputError, match=r"format version 99.*Upgrade nightcast"):
        load(project.out)
    assert "Upgrade nightcast" in project.run(status=2).err


def test_a_folder_without_a_run_is_refused(project):
    with pytest.raises(InputError, match="no published run"):
        load(project.folder)
    assert nightcast("show", project.folder / "absent").status == 2


def test_python_runs_the_job_and_raises_what_would_not_exit_0(project):
    record = nc.run(project.config, ["forecast.horizon=2"])
    assert (record["run_id"], record["path"]) == (project.record()["run_id"], str(project.latest))
    assert project.table("forecasts")["h"].max() == 2
    with pytest.raises(nc.HeldError, match="max_mase"):
        nc.run(project.config, ["gates.max_mase=0"])
    with pytest.raises(nc.InputError, match="Did you mean"):
        nc.run(project.config, ["forecast.horizn=2"])


@pytest.mark.parametrize("command", ["check", "run"])
def test_an_event_row_that_names_no_series_is_warned_of(project, command):
    project.save(sales().with_columns(area=pl.lit("north")))
    (project.folder / "events.csv").write_text(
        "name,start,store,area\nFair,2019-03,s001,\nfair,2019-05,,north\nsale,2019-06,,North\n"
        "refit,2019-07,s002,south\nunused,2019-01,s999,\n"
    )
    settings = ["input.events=events.csv", "input.attributes=['area']"]
    result = project.run(
        *settings, "models.tslm.regressors=['fair', 'sale', 'refit']", command=command
    )
    warned = re.findall(r"The event '(\w+)' has a row for", result.out + result.err)
    assert warned == ["sale", "refit"]


def test_check_counts_the_series_that_end_before_the_table(project):
    project.save(sales().filter((pl.col("store") > "s001") | (pl.col("month").dt.year() < 2020)))
    assert "2 series end before the table" in project.run(command="check").out
    for setting in ("input.common_end=true", "input.stale_after=3"):
        assert "end before" not in project.run(setting, command="check").out
