import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

from job.support import assert_same_tables, free_port, sales, wait_until
from nightcast.job.execution import cluster as backend

ARIMA = "models.arima.kind=arima"


def test_dask_gives_the_tables_of_a_local_run(project, dask_settings):
    for mode, months in (("search", 47), ("update", 48)):
        project.save(sales(stores=9, months=months))
        project.run(ARIMA, f"run.mode={mode}", "output.path=local")
        project.run(ARIMA, f"run.mode={mode}", "run.chunk_size=2", *dask_settings)
        assert_same_tables(project.tables(), project.tables(output="local"))


def test_both_passes_of_a_hierarchy_run_on_the_cluster(project, dask_settings):
    settings = "hierarchy.structure=store", "run.chunk_size=3"
    project.run(*settings, "output.path=local")
    project.run(*settings, *dask_settings)
    assert_same_tables(project.tables(), project.tables(output="local"))


def test_a_refusal_on_a_worker_reaches_the_user(project, dask_settings):
    project.save(sales().vstack(sales().tail(1)))
    assert "Duplicate rows: store=s005" in project.run(*dask_settings, status=2).err


def test_a_killed_worker_loses_nothing(project, cluster, dask_settings, monkeypatch):
    monkeypatch.setattr(backend, "_LOOK_SECONDS", 0.05)
    project.save(sales(stores=40))
    project.run("output.path=local")
    victim = next(iter(cluster.workers.values())).pid

    def kill_a_worker():
        wait_until(lambda: project.finished_chunks() >= 2)
        os.kill(victim, signal.SIGKILL)

    with ThreadPoolExecutor() as pool:
        pool.submit(kill_a_worker)
        result = project.run("run.chunk_size=1", *dask_settings)
    assert "Lost the Dask worker" in result.err
    assert_same_tables(project.tables(), project.tables(output="local"))


def test_a_scheduler_that_is_not_there_is_explained(project, monkeypatch):
    monkeypatch.setattr(backend, "CONNECT_SECONDS", 0.2)
    address = f"tcp://127.0.0.1:{free_port()}"
    result = project.run("run.backend=dask", f"run.scheduler={address}", status=1)
    assert f"Cannot reach the Dask scheduler at {address}" in result.err


def test_a_cluster_without_workers_is_given_up(project, empty_cluster, monkeypatch):
    monkeypatch.setattr(backend, "NO_WORKER_SECONDS", 0.1)
    address = empty_cluster.scheduler_address
    result = project.run("run.backend=dask", f"run.scheduler={address}", status=1)
    assert "has had no worker" in result.err


def test_a_scheduler_without_nightcast_is_explained(project):
    port = free_port()
    start = (
        "import sys; sys.modules['nightcast'] = None; "
        "from distributed.cli.dask_scheduler import main; main()"
    )
    local = ["--host=127.0.0.1", f"--port={port}", "--no-dashboard"]
    command = [sys.executable, "-c", start, *local, "--dashboard-address=127.0.0.1:0"]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as scheduler:
        try:
            address = f"run.scheduler=tcp://127.0.0.1:{port}"
            result = project.run("run.backend=dask", address, status=1)
        finally:
            scheduler.kill()
    assert "on the Dask scheduler too" in result.err
