import contextlib
import json
import subprocess
import sys
import threading
import time

import pytest

from exact_dp.runtime import jobs as job_runner
from exact_dp.runtime.cores import default_threads
from exact_dp.runtime.jobs import Job, run_jobs
from gridbalance_env import GridBalanceError
from tests.support import command, run_json


def test_finished_jobs_are_kept_through_failure_and_interruption(tmp_path):
    calls, trouble = [], {2: ZeroDivisionError("oops"), 4: KeyboardInterrupt()}

    def square(n):
        calls.append(n)
        if n in trouble:
            raise trouble.pop(n)
        return n * n

    jobs = [Job(f"job {n}", square, {"n": n}) for n in range(5)]
    with pytest.raises(GridBalanceError, match=r"(?s)1 of 3 jobs failed.*job 2: Zero"):
        run_jobs(jobs[:3], tmp_path).check()
    with pytest.raises(KeyboardInterrupt, match="4 of 5 jobs are done and kept in"):
        run_jobs(jobs, tmp_path)
    (tmp_path / f"{jobs[0].key}.json").write_text("{damaged")
    assert run_jobs(jobs, tmp_path).check() == [0, 1, 4, 9, 16]
    assert calls == [0, 1, 2, 2, 3, 4, 0, 4]


def test_jobs_run_side_by_side_and_an_interruption_drops_those_that_wait(tmp_path):
    meeting, started = threading.Barrier(2, timeout=60), []

    def meet(n):
        started.append(n)
        if n < 2:
            meeting.wait()
        time.sleep(0.01)
        return [n, default_threads()]

    def interrupt(job, result):
        raise KeyboardInterrupt

    jobs = [Job(f"job {n}", meet, {"n": n}) for n in range(100)]
    assert run_jobs(jobs[:4], at_once=2).check() == [[n, 1] for n in range(4)]
    with pytest.raises(KeyboardInterrupt):
        run_jobs(jobs[4:], tmp_path, keep=interrupt, at_once=2)
    assert len(started) < 100 and len(list(tmp_path.iterdir())) == 1


def wait_for(condition):
    for _ in range(12_000):
        if condition():
            return
        time.sleep(0.01)
    raise TimeoutError


@contextlib.contextmanager
def dask(folder, *arguments):
    """A Dask process on loopback, in a folder of its own."""
    folder.mkdir()
    line = [sys.executable, "-m", "dask", *arguments, "--host", "127.0.0.1", "--no-dashboard"]
    line += ["--dashboard-address", "127.0.0.1:0"]
    with subprocess.Popen(line, cwd=folder, stderr=subprocess.DEVNULL) as process:
        try:
            yield process
        finally:
            process.kill()


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_gives_the_local_results(tmp_path):
    from distributed import Client

    sweep = ["sweep", "miso-ngcc-nostorage", "--set", "fleet.levels=12"]
    sweep += ["--vary", "wind_scale=1,2,3,4,5,6"]
    sweep += ["--vary", "curtailment=priority,economic"]
    local = run_json(*sweep, "--out", tmp_path / "local.csv")
    card, kept = tmp_path / "scheduler.json", tmp_path / "cluster.jobs"
    with contextlib.ExitStack() as stack:
        stack.enter_context(
            dask(tmp_path / "s", "scheduler", "--port", "0", "--scheduler-file", card)
        )
        wait_for(lambda: card.exists() and card.read_text().rstrip().endswith("}"))
        address = json.loads(card.read_text())["address"]
        worker = "worker", address, "--nthreads", "1", "--no-nanny"
        doomed, _ = (stack.enter_context(dask(tmp_path / name, *worker)) for name in "ab")
        with Client(address) as client:
            client.wait_for_workers(2, timeout=120)
        line = command(*sweep, "--out", tmp_path / "cluster.csv", "--scheduler", address, "--json")
        with subprocess.Popen(line, stdout=subprocess.PIPE) as run:
            wait_for(lambda: any(kept.glob("*.json")) or run.poll() is not None)
            doomed.kill()
            assert 0 < len(list(kept.glob("*.json"))) < 12
            assert json.loads(run.communicate(timeout=300)[0]) == local
        seeds = ["--seed", 0, "--seed", 1, "--steps", 1024, "--out", tmp_path / "runs"]
        assert run_json("train", "small", *seeds, "--scheduler", address)["steps"] == 2048
    assert (tmp_path / "cluster.csv").read_text() == (tmp_path / "local.csv").read_text()
    assert (tmp_path / "runs" / "seed-1" / "agent.npz").exists()


@pytest.fixture
def cluster():
    from distributed import LocalCluster

    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **options) as cluster:
        yield cluster


@pytest.mark.parametrize("part", ["GridBalance's source", "numpy"])
def test_a_worker_with_other_code_fails_its_job_and_is_named(cluster, tmp_path, monkeypatch, part):
    def versions(module):
        is_client = threading.current_thread() is threading.main_thread()
        return {part: "1" if is_client else "2"}

    monkeypatch.setattr(job_runner, "code_versions", versions)
    (worker,) = cluster.workers.values()
    outcome = run_jobs([Job("job", lambda: 1, {})], tmp_path, cluster.scheduler_address)
    with pytest.raises(GridBalanceError, match=f"{worker.address}.*{part} is 2 there and 1 here"):
        outcome.check()
    assert not outcome.results and not any(tmp_path.iterdir())


def test_a_client_needs_no_library_that_only_its_workers_use(cluster, monkeypatch):
    def versions(module):
        return {"torch": None if threading.current_thread() is threading.main_thread() else "2"}

    monkeypatch.setattr(job_runner, "code_versions", versions)
    assert run_jobs([Job("job", lambda: 1, {})], None, cluster.scheduler_address).check() == [1]


@pytest.mark.slow
def test_losing_the_last_worker_is_reported_and_keeps_what_was_done(cluster, tmp_path, monkeypatch):
    jobs = [Job(f"job {n}", lambda n: time.sleep(0.2) or n, {"n": n}) for n in range(1, 99)]

    def dismiss_the_worker(job, result):
        monkeypatch.setattr(job_runner, "_WORKER_SECONDS", 0)
        cluster.scale(0)

    with (
        pytest.warns(UserWarning, match="No worker is left"),
        pytest.raises(GridBalanceError, match="No worker is left.*Start a worker"),
    ):
        run_jobs(jobs, tmp_path, cluster.scheduler_address, keep=dismiss_the_worker)
    assert any(tmp_path.glob("*.json"))
