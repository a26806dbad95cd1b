import random
import threading
import time
from concurrent.futures import ThreadPoolExecutor

from job.support import assert_same_tables, read_record, read_tables, sales, start_forked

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

    def keep_reading():
        while not finished.wait(0.1):
            read()

    finished, moments, kills = threading.Event(), random.Random(0), 0
    with ThreadPoolExecutor() as pool:
        reader = pool.submit(keep_reading)
        try:
            while kills < KILLS:
                other = f"input.path={25 - read()}.parquet"
                process = start_forked(project, *settings, other)
                process.join(moments.uniform(0.1, 1.1) * seconds)
                process.kill()
                process.join()
                kills += process.exitcode != 0
            project.run(*settings, other)
            read()
        finally:
            finished.set()
        reader.result()
    assert len(project.runs()) == 2
