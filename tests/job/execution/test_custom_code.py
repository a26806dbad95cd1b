"""A custom model's code in the job: on every backend, on a resume, and absent from a stored run."""

import sys

import pytest

import nightcast as nc
from job.support import assert_same_tables, nightcast, sales
from nightcast.job.execution.chunk_task import ChunkTask

MINE = ["models.mine.kind=custom", "models.mine.function=own_models:forecast"]
CODE = """
import polars as pl

def forecast(history, future, quantiles, token=None):
    if "s003" in history["store"]:
        raise ValueError("the third store is cursed")
    means = history.group_by("store").agg(mean=FACTOR * pl.col("units").last())
    return future.join(means, on="store")

FACTOR = 1
"""


@pytest.fixture
def project(project):
    (project.folder / "own_models.py").write_text(CODE)
    project.save(sales(stores=14))
    return project


def test_every_backend_gives_the_same_tables_and_one_traceback(project, dask_settings):
    nightcast(*project.arguments(*MINE, "output.path=threads"))
    for settings in (["run.jobs=2"], dask_settings):
        said = nightcast(*project.arguments(*MINE, "run.chunk_size=1", *settings))
        assert (said.status, said.err.count("Traceback")) == (0, 1)
        assert_same_tables(project.tables(), project.tables(output="threads"))
    assert project.record()["counts"]["fallback"] == 1


@pytest.mark.parametrize(("factor", "resumed"), [(1, 2), (2, 0)])
def test_a_stopped_run_resumes_unless_the_code_has_changed(project, monkeypatch, factor, resumed):
    project.save(sales(stores=3))
    settings, real = [*MINE, "run.chunk_size=1", "run.jobs=1"], ChunkTask.__call__

    def stopping(task, chunk):
        if chunk == 2:
            raise OSError("the power is out")
        return real(task, chunk)

    with monkeypatch.context() as patch:
        patch.setattr(ChunkTask, "__call__", stopping)
        project.run(*settings, status=1)
    (project.folder / "own_models.py").write_text(CODE.replace("= 1", f"= {factor}"))
    project.run(*settings)
    assert project.record()["chunks"]["resumed"] == resumed
    mine, naive = (project.table("forecasts").filter(model=x)["mean"] for x in ("mine", "naive"))
    assert mine.equals(factor * naive)


def test_a_stored_run_opens_without_the_code(project):
    project.save(sales(stores=3))
    project.run(
        *MINE, "forecast.totals=2", "forecast.final=mine", "models.mine.options.token=hunter2"
    )
    assert not any(b"hunter2" in (each or b"") for each in project.snapshot().values())
    (project.folder / "own_models.py").write_text("raise SystemExit('imported')")
    mable = nc.load(project.out)
    assert mable.forecast().equals(project.table("forecasts"))
    assert mable.totals().equals(project.table("totals"))
    assert mable.forecast(2, levels=[50])["hi_50"].count() == 12
    assert nightcast("report", project.out).status == 0
    assert "CUSTOM" in nightcast("show", project.out, "--key", "store=s000").out
    with pytest.raises(nc.InputError, match="needs the code of own_models:forecast"):
        mable.forecast(9)
    assert "own_models" not in sys.modules


@pytest.mark.parametrize("command", ["check", "run"])
@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("import no_such_package", "No module named 'no_such_package'"),
        ("def forecast(:", "SyntaxError"),
        ("def other(): pass", "has no attribute 'forecast'"),
        ("def forecast(h, f, q): return f", "f(history, future, quantiles)"),
    ],
)
def test_code_that_cannot_work_is_refused_before_any_fitting(project, command, code, message):
    (project.folder / "own_models.py").write_text(code)
    assert message in project.run(*MINE, command=command, status=2).err
    assert project.finished_chunks() == 0


ENDINGS = {
    "os._exit(0)": "ended its process, with status 0",
    "os.abort()": "ended its process",
    "sys.exit(0)": "SystemExit",
    "time.sleep(600)": "passed its timeout of 1 s",
}


def ending(project, statement, stores):
    code = CODE.replace('raise ValueError("the third store is cursed")', statement)
    code = code.replace('"s003" in history["store"]', f'history["store"].is_in({stores}).any()')
    (project.folder / "own_models.py").write_text(f"import os, sys, time\n{code}")
    return [*MINE, *["models.mine.timeout=1"] * ("sleep" in statement)]


@pytest.mark.parametrize("statement", ENDINGS)
def test_a_function_that_ends_its_process_or_hangs_costs_one_series(project, statement):
    project.save(sales(stores=4))
    said = nightcast(*project.arguments(*ending(project, statement, ["s003"])))
    (fallen,) = project.table("mable").filter(status="fallback").to_dicts()
    assert (said.status, fallen["store"], ENDINGS[statement] in fallen["note"]) == (0, "s003", True)
    assert project.table("forecasts").filter(model="mine")["mean"].count() == 12


@pytest.mark.parametrize("statement", ENDINGS)
def test_a_function_that_never_answers_is_refused(project, statement):
    project.save(sales(stores=1))
    said = project.run(*ending(project, statement, ["s000"]), status=2)
    assert ENDINGS[statement] in said.err and not project.latest.exists()


def test_a_module_that_ends_its_process_on_import_is_refused(project):
    project.save(sales(stores=1))
    (project.folder / "own_models.py").write_text("import os; os._exit(0)")
    assert "ended its process" in project.run(*MINE, status=2).err
