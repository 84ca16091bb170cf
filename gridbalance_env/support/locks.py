"""Locks on a file or a folder that is there already. They end with their process."""

import contextlib
import os
import sys
from collections.abc import Iterator
from pathlib import Path

if sys.platform != "win32":
    import fcntl


@contextlib.contextmanager
def locked(path: Path, wait: bool = True) -> Iterator[bool | None]:
    """Yield True once the lock is held, False if another holds it, or None if none can be had."""
    with contextlib.ExitStack() as stack:
        is_held = None
        if sys.platform != "win32":
            try:
                descriptor = os.open(path, os.O_RDONLY)
                stack.callback(os.close, descriptor)
                fcntl.flock(descriptor, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
                is_held = True
            except BlockingIOError:
                is_held = False
            except OSError:  # it is gone, or its file system has no locks
                pass
        yield is_held
