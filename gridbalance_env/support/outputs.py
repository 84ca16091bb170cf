"""One rule for every file that a user asks for: writing it never loses another.

A file in its place that we did not write, or that was edited since, is kept beside it under another
name. We know our own by a digest in the cache folder. Without that, a file is kept to be safe.
"""

import contextlib
import hashlib
import itertools
import os
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from gridbalance_env.support.errors import GridBalanceError
from gridbalance_env.support.files import PathLike, atomic, cache_folder, write_text


def _digest(path: Path) -> str | None:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return None


def _receipt(path: Path) -> Path:
    return cache_folder() / "written" / hashlib.sha256(os.fsencode(path)).hexdigest()[:32]


def _as_we_wrote(path: Path, digest: str | None) -> bool:
    try:
        return _receipt(path).read_bytes().decode("ascii", "replace") == digest
    except OSError:
        return False


def _keep(path: Path, reason: str) -> None:
    marks = itertools.chain([".kept"], (f".kept-{n}" for n in itertools.count(2)))
    names = (path.with_name(f"{path.stem}{mark}{path.suffix}") for mark in marks)
    kept = next(name for name in names if not os.path.lexists(name))
    path.rename(kept)
    warnings.warn(f"{path} {reason}, so it is kept as {kept.name}.", stacklevel=1)


@contextlib.contextmanager
def saving(path: PathLike, incomplete: bool = False) -> Iterator[IO[bytes]]:
    """Open an output, which appears only once it is whole.

    If the result is `incomplete`, our own earlier file is kept too.
    """

    def make_room(draft: Path, target: Path) -> None:
        new = _digest(draft)
        if target.exists() and target.stat().st_size and (old := _digest(target)) != new:
            if not _as_we_wrote(target, old):
                _keep(target, "was edited, or was not written by GridBalance")
            elif incomplete:
                _keep(target, "may hold results that this run lacks")
        with contextlib.suppress(OSError, GridBalanceError):
            write_text(_receipt(target), new or "")

    with atomic(path, make_room) as file:
        yield file


def save_text(path: PathLike, text: str, incomplete: bool = False) -> None:
    """Write an output of UTF-8 text."""
    with saving(path, incomplete) as file:
        file.write(text.encode(errors="replace"))
