"""A few threads that run one compiled function side by side.

These are plain Python threads, since numba's own pool does not survive `fork`, can clash with
torch's, and would triple the compile time.
"""

import functools
import threading
from collections.abc import Callable
from contextlib import AbstractContextManager
from queue import SimpleQueue
from typing import Self

import numpy as np
from threadpoolctl import ThreadpoolController

from exact_dp.runtime.cores import default_threads
from gridbalance_env.support.errors import whole_number

_SMALL = 50_000  # values in a table below which a hand-over takes longer than the work


def thread_count(threads: int | None, table_size: int) -> int:
    """The number asked for; else one for a small table, and every usable core for a large one."""
    if threads is not None:
        return whole_number("threads", threads, 1, 1024)
    return 1 if table_size < _SMALL else default_threads()


@functools.cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def one_blas_thread() -> AbstractContextManager:
    """Keep numpy's matrix products to the thread that calls them."""
    return _thread_pools().limit(limits=1, user_api="blas")


class Team:
    """A context manager. The calling thread is member 0, and Ctrl-C reaches it between runs."""

    def __init__(self, size: int) -> None:
        self.size = size
        self._inboxes: list[SimpleQueue] = [SimpleQueue() for _ in range(size - 1)]
        self._done: SimpleQueue[Exception | None] = SimpleQueue()
        self._threads = [
            threading.Thread(target=self._serve, args=(member,), daemon=True)
            for member in range(1, size)
        ]

    def __enter__(self) -> Self:
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        for inbox in self._inboxes:
            inbox.put(None)
        for thread in self._threads:
            thread.join()

    def run(self, work: Callable[[int], None]) -> None:
        """Call `work(member)` in every thread, and wait for all."""
        for inbox in self._inboxes:
            inbox.put(work)
        work(0)
        for error in [self._done.get() for _ in self._inboxes]:
            if error:
                raise error

    def share(self, member: int, length: int) -> slice:
        """One member's even part of a range."""
        return slice(length * member // self.size, length * (member + 1) // self.size)

    def copy(self, source: np.ndarray, target: np.ndarray) -> None:
        """Fill `target` from `source`, each member its share of the first axis."""

        def work(member: int) -> None:
            part = self.share(member, len(source))
            target[part] = source[part]

        self.run(work)

    def _serve(self, member: int) -> None:
        while work := self._inboxes[member - 1].get():
            try:
                work(member)
            except Exception as error:
                self._done.put(error)
            else:
                self._done.put(None)
