import time

from job.support import (
    assert_same_tables,
    kill_beside_a_reader,
    read_record,
    read_tables,
    sales,
    start_forked,
)
from nightcast.errors import JobError
from nightcast.job.execution.chunk_task import ChunkTask

KILLS = 30


def test_readers_see_whole_runs_through_any_kill(project):
    settings = ["run.chunk_size=3", "run.jobs=2", "output.keep=1"]
    expected = {}
    for stores in (12, 13):
        project.save(sales(stores, seed=stores), f"{stores}.parquet")
        process, started = (
            start_forked(project, *settings, f"input.path={stores}.parquet"),
            time.monotonic(),
        )
        process.join()
        seconds = time.monotonic() - started
        expected[stores] = project.tables()

    def read():
        run = project.latest.resolve()
        stores = read_record(run)["input"]["series"]
        assert_same_tables(read_tables(run), expected[stores])
        return stores

    kill_beside_a_reader(
        project, settings, read, kills=KILLS, earliest=0.1, seconds=seconds, pause=0.1
    )
    assert len(project.runs()) == 2


def test_the_empty_folder_of_a_removal_that_was_cut_short_goes_too(project):
    project.run()
    empty, used = (project.out / f"runs/2020010{day}T000000Z-000000" for day in (1, 2))
    for folder in (empty, used):
        folder.mkdir()
    (used / "notes.txt").touch()
    project.run()
    assert (empty.exists(), used.exists()) == (False, True)


def test_a_hierarchy_that_stopped_between_its_passes_resumes(project, monkeypatch):
    settings = "hierarchy.structure=store", "run.chunk_size=3", "run.jobs=1"
    project.run(*settings, "output.path=whole")

    def stop(*_):
        raise JobError("It was stopped.")

    with monkeypatch.context() as patch:
        patch.setattr(ChunkTask, "reconciled", stop)
        project.run(*settings, status=1)
    assert "3 of 3 chunks were already done" in project.run(*settings).err
    assert_same_tables(project.tables(), project.tables(output="whole"))
