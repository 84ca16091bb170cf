"""One rule for every file that a user asks for: writing it never loses another.

A file in its place that we did not write, or that was edited since, is kept beside it under another
name. We know our own by their seals.
"""

import contextlib
import csv
import filecmp
import io
import itertools
import os
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from gridbalance_env.support import seals
from gridbalance_env.support.files import PathLike, atomic
from gridbalance_env.support.seals import Seal


def _keep(path: Path, reason: str) -> None:
    marks = itertools.chain([".kept"], (f".kept-{n}" for n in itertools.count(2)))
    names = (path.with_name(f"{path.stem}{mark}{path.suffix}") for mark in marks)
    kept = next(name for name in names if not os.path.lexists(name))
    path.rename(kept)
    warnings.warn(f"{path} {reason}, so it is kept as {kept.name}.", stacklevel=1)


@contextlib.contextmanager
def saving(path: PathLike, seal: Seal, incomplete: bool = False) -> Iterator[IO[bytes]]:
    """Open an output, which appears only once it is whole and sealed.

    If the result is `incomplete`, our own earlier file is kept too.
    """

    def make_room(draft: Path, target: Path) -> None:
        seals.add_seal(draft, seal)
        if not target.exists() or not target.stat().st_size or _same(draft, target):
            return
        if not seals.is_sealed(target, seal):
            _keep(target, "was edited, or was not written by this version of GridBalance")
        elif incomplete:
            _keep(target, "may hold results that this run lacks")

    with atomic(path, make_room) as file:
        yield file


def _same(first: Path, second: Path) -> bool:
    try:
        return filecmp.cmp(first, second, shallow=False)
    except OSError:
        return False


def save_text(path: PathLike, text: str, seal: Seal, incomplete: bool = False) -> None:
    """Write an output of UTF-8 text."""
    with saving(path, seal, incomplete) as file:
        file.write(text.encode(errors="replace"))


def save_csv(path: PathLike, rows: list[list[Any]], incomplete: bool = False) -> None:
    """Write a header and its rows. They gain a last column, whose last cell is the seal."""
    header, *body = rows
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow([*header, "seal"])
    writer.writerows([*row, ""] for row in body)
    save_text(path, text.getvalue().removesuffix("\r\n"), seals.CSV, incomplete)
