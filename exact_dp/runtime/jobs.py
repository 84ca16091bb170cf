"""Run independent jobs, here or on a Dask cluster, keeping each result as it comes.

A job's arguments and result are plain JSON, and only the caller writes to disk, so workers need no
shared files.
"""

import contextlib
import hashlib
import json
import time
import warnings
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, wait
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from threadpoolctl import threadpool_limits

from exact_dp.runtime.cores import thread_pool, use_one_thread
from exact_dp.runtime.progress import on_interrupt, reporter
from gridbalance_env.support.digests import code_digest, code_versions
from gridbalance_env.support.errors import GridBalanceError, require
from gridbalance_env.support.files import PathLike, check_writable, write_text

FORMAT = 1
_CONNECT_SECONDS = 10
_WORKER_SECONDS = 60


@dataclass(frozen=True)
class Job:
    """`function(**arguments)`, under a name for people."""

    name: str
    function: Callable[..., Any]
    arguments: dict[str, Any]

    @cached_property
    def key(self) -> str:
        """The same for the same work, whatever it is called."""
        work = json.dumps([self.function.__name__, self.arguments], sort_keys=True)
        return hashlib.sha256(work.encode()).hexdigest()[:24]

    @property
    def code(self) -> str:
        """The digest of the code that does it in this process."""
        return code_digest(self.function.__module__)


class Attempt(NamedTuple):
    """A job's result or its error, and the digest of the code that gave it."""

    result: Any = None
    error: str | None = None
    code: str | None = None


Attempts = Generator[tuple[Job, Attempt], None, None]


@dataclass
class Outcome:
    """Results and error messages, by job key."""

    jobs: Sequence[Job]
    results: dict[str, Any] = field(default_factory=dict)
    failures: dict[str, str] = field(default_factory=dict)
    reused: int = 0

    def check(self) -> list[Any]:
        """Every job's result in order; or, if any failed, an error that lists them."""
        if failed := [job for job in self.jobs if job.key in self.failures]:
            lines = "".join(f"\n  {job.name}: {self.failures[job.key]}" for job in failed[:10])
            raise GridBalanceError(
                f"{len(failed)} of {len(self.jobs)} jobs failed. The others are kept, and running "
                f"the same command again retries only these:{lines}"
            )
        return [self.results[job.key] for job in self.jobs]


def run_jobs(
    jobs: Sequence[Job],
    folder: PathLike | None = None,
    scheduler: str | None = None,
    progress: bool | None = None,
    keep: Callable[[Job, Any], None] | None = None,
    at_once: int = 1,
) -> Outcome:
    """Do the jobs whose results `folder` lacks. `keep` also gets each new result at once.

    Without a scheduler, `at_once` jobs run side by side, on one thread each.
    """
    outcome = Outcome(jobs)
    distinct = {job.key: job for job in jobs}
    paths = {key: Path(folder) / f"{key}.json" for key in distinct} if folder else {}
    outcome.results = _kept_results(distinct, paths)
    outcome.reused = len(outcome.results)
    todo = [job for key, job in distinct.items() if key not in outcome.results]
    if not todo:
        return outcome

    def kept() -> str | None:
        done = f"{len(outcome.results)} of {len(distinct)} jobs are done"
        return f"{done} and kept in {folder}. The same command does the rest." if folder else None

    with reporter(progress) as report, on_interrupt(kept), contextlib.ExitStack() as stack:
        report(f"{len(todo)} jobs to do, {outcome.reused} kept", outcome.reused / len(distinct))
        answers = _on_cluster(todo, scheduler) if scheduler else _here(todo, at_once)
        stack.callback(answers.close)
        for done, (job, attempt) in enumerate(answers, start=outcome.reused + 1):
            if attempt.error is not None:
                outcome.failures[job.key] = attempt.error
            else:
                outcome.results[job.key] = attempt.result
                _write(paths.get(job.key), job, attempt)
                if keep:
                    keep(job, attempt.result)
            report(f"{done} of {len(distinct)} jobs: {job.name}", done / len(distinct))
    return outcome


def _kept_results(jobs: dict[str, Job], paths: dict[str, Path]) -> dict[str, Any]:
    """By key, the results that today's code would give again."""
    results = {}
    stale = []
    for key, path in paths.items():
        check_writable(path)
        stored = _read(path)
        if stored is not None and stored.code == jobs[key].code:
            results[key] = stored.result
        elif stored is not None:
            stale.append(path)
    if stale:
        warnings.warn(
            f"{len(stale)} of the results in {stale[0].parent} came from another version of "
            "GridBalance or of its libraries, and are computed again.",
            stacklevel=1,
        )
    return results


def _write(path: Path | None, job: Job, attempt: Attempt) -> None:
    if path:
        record = {
            "format": FORMAT,
            "name": job.name,
            "code": attempt.code,
            "result": attempt.result,
        }
        write_text(path, json.dumps(record))


def _read(path: Path) -> Attempt | None:
    """A kept result; None if it is absent or damaged, so that the job is done again."""
    try:
        record = json.loads(path.read_bytes())
        version = record["format"]
        stored = Attempt(record["result"], None, record.get("code"))
    except (OSError, ValueError, LookupError, TypeError):
        return None
    if version != FORMAT:
        raise GridBalanceError(
            f"{path} has result format {version}, and this release reads format {FORMAT}. Upgrade "
            "GridBalance, or write to another place."
        )
    return stored


def _attempt(job: Job) -> Attempt:
    try:
        return Attempt(job.function(**job.arguments), None, job.code)
    except GridBalanceError as error:
        return Attempt(error=str(error))
    except Exception as error:
        return Attempt(error=f"{type(error).__name__}: {error}")


def _completed(
    executor: Executor,
    attempt: Callable[[Job], Attempt],
    jobs: Sequence[Job],
    while_idle: Callable[[int], None] = lambda left: None,
) -> Attempts:
    """Each job's attempt as it ends. A second without one calls `while_idle` with the jobs left."""
    pending = {executor.submit(attempt, job): job for job in jobs}
    while pending:
        done, _ = wait(pending, timeout=1, return_when=FIRST_COMPLETED)
        if not done:
            while_idle(len(pending))
        for future in done:
            try:
                answer = future.result()
            except Exception as error:  # the job killed its workers, or they lack GridBalance
                answer = Attempt(error=f"{type(error).__name__}: {error}")
            yield pending.pop(future), answer


def _here(jobs: Sequence[Job], at_once: int) -> Attempts:
    if at_once == 1:  # in the calling thread, a job has every core and Ctrl-C reaches it
        yield from ((job, _attempt(job)) for job in jobs)
        return
    with thread_pool(at_once) as pool:
        yield from _completed(pool, _attempt, jobs)


def _attempt_on_worker(job: Job, wanted: dict[str, str | None]) -> Attempt:
    """Raise if this process has other code than is `wanted`. A library may be on one side only."""
    for name, own in code_versions(job.function.__module__).items():
        if own and wanted.get(name) not in (None, own):
            raise GridBalanceError(f"{name} is {own} there and {wanted[name]} here")
    use_one_thread()  # Dask runs one job in each worker thread
    threadpool_limits(1)
    return _attempt(job)


class _WorkerWatch:
    """Give up on a cluster that has no workers left. Dask itself would wait for ever."""

    def __init__(self, client: Any, address: str) -> None:
        self._client = client
        self._address = address
        self._deadline: float | None = None

    def __call__(self, left: int) -> None:
        lost = f"No worker is left at {self._address}, and {left} jobs remain."
        if self._client.nthreads():
            self._deadline = None
        elif self._deadline is None:
            self._deadline = time.monotonic() + _WORKER_SECONDS
            warnings.warn(
                f"{lost} Waiting {_WORKER_SECONDS} s for: dask worker {self._address}", stacklevel=1
            )
        elif time.monotonic() > self._deadline:
            raise GridBalanceError(
                f"{lost} The finished ones are kept. Start a worker, and run the same command "
                "again."
            )


def _on_cluster(jobs: Sequence[Job], address: str) -> Attempts:
    distributed = require("distributed", "cluster")
    wanted = {name: code_versions(name) for name in {job.function.__module__ for job in jobs}}

    def attempt(job: Job) -> Attempt:
        """A nested function is sent whole, so it runs whichever GridBalance the worker has."""
        try:
            return _attempt_on_worker(job, wanted[job.function.__module__])
        except Exception as error:
            worker = distributed.get_worker()
            label = (
                worker.name
                if worker.name == worker.address
                else f"{worker.name} at {worker.address}"
            )
            return Attempt(
                error=f"The worker {label} runs other code than this process: {error}. Install "
                "the same versions there, and restart it."
            )

    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, LookupError) as error:
        raise GridBalanceError(
            f"No Dask scheduler answers at {address} ({error}). Start one with 'dask scheduler', "
            "or leave `scheduler` out."
        ) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=_WORKER_SECONDS)
        except TimeoutError:
            raise GridBalanceError(
                f"The scheduler at {address} has no workers. Start one: dask worker {address}"
            ) from None
        executor = client.get_executor(pure=False)
        yield from _completed(executor, attempt, jobs, _WorkerWatch(client, address))
