"""One rule for every file that a user asks for: writing it never loses another.

A file in its place that we did not write, or that was edited since, is kept beside it under another
name. Each folder of outputs has one hidden record, with the SHA-256 of each file as we wrote it.
The record moves with its folder. Without it, the worst outcome is a needless `.kept` file.
"""

import contextlib
import csv
import hashlib
import io
import itertools
import json
import os
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from gridbalance_env.support.files import PathLike, atomic, locked, write_text

RECORD_NAME = ".gridbalance-outputs.json"
LOCK_NAME = ".gridbalance-outputs.lock"
_FORMAT = 1
_WAIT_SECONDS = 30


@contextlib.contextmanager
def saving(path: PathLike, incomplete: bool = False) -> Iterator[IO[bytes]]:
    """Open an output, which appears only once it is whole.

    If the result is `incomplete`, our own earlier file is kept too.
    """

    def put_in_place(draft: Path, target: Path) -> None:
        digest = _digest(draft)
        # The check, the renames and the record are one step, which a folder's writers take in turn.
        with locked(target.with_name(LOCK_NAME), _WAIT_SECONDS, "saving"):
            if target.exists() and target.stat().st_size and (earlier := _digest(target)) != digest:
                if earlier is None or earlier != _recorded(target.parent).get(target.name):
                    _keep(target, "was edited, or was not written by this version of GridBalance")
                elif incomplete:
                    _keep(target, "may hold results that this run lacks")
            draft.replace(target)
            _record(target, digest)

    with atomic(path, put_in_place) as file:
        yield file


def save_text(path: PathLike, text: str, incomplete: bool = False) -> None:
    """Write an output of UTF-8 text."""
    with saving(path, incomplete) as file:
        file.write(text.encode(errors="replace"))


def save_csv(path: PathLike, rows: list[list[Any]], incomplete: bool = False) -> None:
    """Write a header and its rows."""
    text = io.StringIO()
    csv.writer(text).writerows(rows)
    save_text(path, text.getvalue(), incomplete)


def _keep(path: Path, reason: str) -> None:
    marks = itertools.chain([".kept"], (f".kept-{n}" for n in itertools.count(2)))
    names = (path.with_name(f"{path.stem}{mark}{path.suffix}") for mark in marks)
    kept = next(name for name in names if not os.path.lexists(name))
    path.rename(kept)
    warnings.warn(f"{path} {reason}, so it is kept as {kept.name}.", stacklevel=1)


def _digest(path: Path) -> str | None:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return None


def _recorded(folder: Path) -> dict[str, str | None]:
    """The digests of our files in a folder, by name. A damaged record counts as empty."""
    try:
        record = json.loads((folder / RECORD_NAME).read_bytes())
        return dict(record["sha256"]) if record["format"] == _FORMAT else {}
    except (OSError, ValueError, LookupError, TypeError):
        return {}


def _record(path: Path, digest: str | None) -> None:
    """Add a file to its folder's record, and drop the files that are gone."""
    digests = _recorded(path.parent) | {path.name: digest}
    present = {name: each for name, each in digests.items() if (path.parent / name).exists()}
    with contextlib.suppress(OSError, ValueError):  # the output itself is already safe
        write_text(path.with_name(RECORD_NAME), json.dumps({"format": _FORMAT, "sha256": present}))
