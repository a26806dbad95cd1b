import codecs
import resource
import tempfile

import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from job.support import CONFIG, Project, assert_same_tables, nightcast, sales


@pytest.mark.parametrize(
    ("setting", "advice"),
    [
        ("forecast.horizn=3", "Did you mean 'horizon'?"),
        ("forcast.horizon=3", "Did you mean 'forecast'?"),
        ("run.horizon=3", "It belongs in [forecast]"),
        ("input.pth=x", "Did you mean 'path'?"),
        ("forecast.horizon=soon", "[forecast] Option 'horizon' cannot be 'soon'"),
        ("models.arima.stepwize=false", "stepwise"),
        ("models.p=1", "[models.arima]"),
        ("models.mine.kind=arma", "arima"),
        ("horizon=3", "section.option=value"),
        ("forecast.horizon", "section.option=value"),
        ("forecast.horizon.steps=1", "not a section"),
        ("run.jobs=0", "-1 for every core"),
        ("run.backend=dask", "scheduler"),
        ("output.keep=0", "greater than or equal to 1"),
        ("gates.max_failed_share=5", "less than or equal to 1"),
        ("input.path=absent.parquet", "absent.parquet"),
        ("input.response=unit", "Did you mean 'units'?"),
        ("output.path=ftp://127.0.0.1/out", "s3://"),
        ("output.path=", "not a path"),
    ],
)
@pytest.mark.parametrize("command", ["run", "check"])
def test_a_wrong_option_is_refused_with_advice(project, command, setting, advice):
    assert advice in project.run(setting, status=2, command=command).err


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("", "nightcast init"),
        ("horizon = 3\n" + CONFIG, "Move it to [forecast]"),
        ("input = 3", "Write [input]"),
        (CONFIG.replace('index = "month"', ""), "'index' is required"),
        (CONFIG.replace('"month"', "\u201cmonth\u201d"), "curly quotes"),
        (CONFIG.replace("sales.parquet", "C:\\data\\sales.parquet"), "single quotes"),
        (CONFIG.replace('"month"', "month"), "line 5"),
        ("a = " + "[" * 5000, "not valid TOML"),
    ],
)
def test_a_wrong_config_is_refused_with_advice(project, text, advice):
    project.config.write_text(text, encoding="utf-8")
    assert advice in project.run(status=2).err


def test_a_config_must_be_a_config(project):
    for path in ("absent.toml", ".", "sales.parquet"):
        assert nightcast("run", project.folder / path).status == 2


def test_the_output_must_be_a_folder(project):
    assert "Set output.path" in project.run("output.path=sales.parquet", status=2).err


def test_bad_input_leaves_the_last_output_untouched(project):
    project.run()
    before = project.snapshot()
    data = project.folder / "sales.parquet"
    data.write_bytes(data.read_bytes()[:-20])
    assert "sales.parquet" in project.run(status=2).err
    project.save(pl.concat([sales(), sales().tail(1)]))
    assert "store=s005" in project.run("run.chunk_size=2", "run.jobs=1", status=2).err
    assert project.snapshot() == before


@given(st.binary(max_size=300), st.sampled_from(["config.toml", "sales.parquet", "sales.csv"]))
def test_random_bytes_are_refused(content, name):
    with tempfile.TemporaryDirectory() as folder:
        project = Project(folder)
        (project.folder / name).write_bytes(content)
        for command in ("run", "check"):
            project.run(f"input.path={name}", status=2, command=command)
        assert nightcast("init", project.folder / name).status == 2


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
        lambda text: text.replace("\n", "\r\n").encode("cp1252"),
        lambda text: text.replace("\n", "\r").encode(),
    ],
)
def test_a_config_may_be_saved_in_any_usual_way(project, save):
    project.save(sales().rename({"units": "unités"}))
    project.config.write_bytes(save(CONFIG.replace("units", "unités")))
    project.run()
    assert project.record()["columns"]["response"] == "unités"


@pytest.mark.parametrize(
    ("options", "above", "encoding"),
    [
        ({}, "", "utf-8"),
        ({"separator": ";", "decimal_comma": True, "line_terminator": "\r\n"}, "", "cp1252"),
        ({"separator": "\t"}, "", "utf-16"),
        ({"date_format": "%Y %b"}, "Sales by store\n\n", "utf-8-sig"),
    ],
)
def test_csv_gives_the_tables_that_parquet_does(project, options, above, encoding):
    rows = sales().with_columns(pl.col("store").str.replace("s", "é"))
    project.save(rows)
    project.run()
    expected = project.tables()
    (project.folder / "sales.csv").write_bytes((above + rows.write_csv(**options)).encode(encoding))
    project.run("input.path=sales.csv", "run.chunk_size=4")
    assert_same_tables(project.tables(), expected)


@pytest.mark.parametrize(
    ("settings", "advice"),
    [
        (["forecast.horizon=1000000000"], "horizon"),
        (["input.period=1000000000"], "period"),
        (["models.arima.p=1000000"], "p"),
        (["accuracy.origins=1000000000"], "origins"),
        (["run.jobs=1000000"], "jobs"),
    ],
)
def test_a_value_past_a_limit_is_refused(project, settings, advice):
    assert advice in project.run(*settings, status=2).err


def test_a_mistyped_year_is_refused_within_a_cap_on_memory(project):
    hours = pl.datetime_range(pl.datetime(2024, 1, 1), pl.datetime(2024, 1, 9), "1h")
    rows = pl.select(store=pl.lit("a"), month=hours, units=1.0)
    project.save(
        pl.concat([rows, rows.tail(1).with_columns(pl.col("month").dt.replace(year=9999))])
    )

    def cap():
        resource.setrlimit(resource.RLIMIT_DATA, (2**31, 2**31))
        resource.setrlimit(resource.RLIMIT_CPU, (30, 30))

    process = project.start(preexec_fn=cap)
    _, err = process.communicate()
    assert process.returncode == 2
    assert "store=a" in err and "9999-01-09" in err
