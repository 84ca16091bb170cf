"""How many threads a task may use."""

import contextlib
import threading
from collections.abc import Iterator

import numba

_here = threading.local()


@contextlib.contextmanager
def single_threaded() -> Iterator[None]:
    """Within this, the calling thread's tasks use one thread by default."""
    _here.alone = True
    try:
        yield
    finally:
        _here.alone = False


def default_threads() -> int:
    """Numba's setting, which is the number of usable cores unless the user changed it."""
    if getattr(_here, "alone", False):
        return 1
    try:
        numba.threading_layer()
    except ValueError:  # nobody has called set_num_threads, and asking would start numba's pool
        return numba.config.NUMBA_NUM_THREADS
    return numba.get_num_threads()
