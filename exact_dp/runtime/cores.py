"""The pool of worker threads: how many tasks run at once, and how many threads each may use."""

import contextlib
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from typing import TypeVar

import numba
from threadpoolctl import threadpool_limits

from exact_dp.runtime.progress import Report
from gridbalance_env.support.memory import budget_bytes

Result = TypeVar("Result")

_MOST_CASE_BYTES = 3e9  # to solve or to evaluate 500 million states
_here = threading.local()


def use_one_thread() -> None:
    """From now on, the calling thread's tasks use one thread by default."""
    _here.alone = True


@contextlib.contextmanager
def thread_pool(size: int) -> Iterator[Executor]:
    """An executor whose tasks use one thread each. Leaving it drops those that have not begun."""
    pool = ThreadPoolExecutor(size, initializer=use_one_thread)
    with threadpool_limits(1):
        try:
            yield pool
        finally:
            pool.shutdown(cancel_futures=True)


def default_threads() -> int:
    """Numba's setting, which is the number of usable cores unless the user changed it."""
    if getattr(_here, "alone", False):
        return 1
    try:
        numba.threading_layer()
    except ValueError:  # nobody has called set_num_threads, and asking would start numba's pool
        return numba.config.NUMBA_NUM_THREADS
    return numba.get_num_threads()


def cases_at_once(states: int) -> int:
    """How many tasks on a lattice of this size should run at once, on one core each.

    They must be large enough to spend their time in compiled code, and small enough to fit in
    memory together.
    """
    if not 5e6 < states < 5e8:
        return 1
    cores = default_threads()
    return cores if cores * _MOST_CASE_BYTES < budget_bytes() else 1


def side_by_side(
    tasks: Sequence[Callable[[Report], Result]], at_once: int, report: Report
) -> list[Result]:
    """Each task's result. After an error or Ctrl-C, the others stop at their next report."""
    if at_once == 1:
        return [task(report) for task in tasks]
    stopped = threading.Event()

    def report_or_stop(label: str, share: float) -> None:
        if stopped.is_set():
            raise KeyboardInterrupt
        report(label, share)

    with thread_pool(at_once) as pool:
        try:
            return list(pool.map(lambda task: task(report_or_stop), tasks))
        finally:
            stopped.set()
