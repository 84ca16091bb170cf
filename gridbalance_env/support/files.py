"""Atomic writes, tolerant text decoding and the cache folder."""

import codecs
import contextlib
import os
import shutil
import time
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO

import platformdirs

from gridbalance_env.support.errors import GridBalanceError, WriteError
from gridbalance_env.support.locks import locked

PathLike = str | os.PathLike[str]

_DRAFTS = f".{32 * '[0-9a-f]'}.part"
_ABANDONED_SECONDS = 86_400  # where no lock shows whether a draft is still being written


def cache_folder() -> Path:
    """Where things that can be made again are kept: under NUMBA_CACHE_DIR, or the user's cache."""
    return Path(os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("gridbalance"))


def _is_stream(path: Path) -> bool:
    """A device or a pipe is written to, and never replaced."""
    return path.is_char_device() or path.is_fifo()


def check_writable(path: PathLike) -> None:
    """Raise now if `path` could not be written after a long computation."""
    path = Path(path)
    if path.is_dir():
        raise GridBalanceError(f"Cannot write {path}: it is a folder. Give a file name.")
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    if not _is_stream(path) and not (folder.is_dir() and os.access(folder, os.W_OK)):
        raise GridBalanceError(
            f"Cannot write {path}: {folder} is not a writable folder. Choose another place."
        )


@contextlib.contextmanager
def atomic(
    path: PathLike, put_in_place: Callable[[Path, Path], object] = Path.replace
) -> Iterator[IO[bytes]]:
    """Open a file that replaces `path` only once it is whole.

    `put_in_place` does that, given the finished draft and the path.
    """
    check_writable(path)
    with naming_failures(path):
        if _is_stream(Path(path)):
            with Path(path).open("wb") as stream:
                yield stream
        else:
            with _draft_of(Path(path).resolve(), put_in_place) as file:
                yield file


@contextlib.contextmanager
def naming_failures(path: PathLike) -> Iterator[None]:
    """A full disk gives only a number. Say what could not be written."""
    try:
        yield
    except (BrokenPipeError, WriteError):
        raise
    except OSError as error:
        raise WriteError(
            f"Cannot write {path}: {error.strerror or error}. Free some space, or choose another "
            "place. What was there is unchanged."
        ) from error


@contextlib.contextmanager
def _draft_of(path: Path, put_in_place: Callable[[Path, Path], object]) -> Iterator[IO[bytes]]:
    path.parent.mkdir(parents=True, exist_ok=True)
    _remove_abandoned_drafts(path.parent)
    with contextlib.ExitStack() as stack:
        while True:
            draft = path.with_name(f".{uuid.uuid4().hex}.part")
            draft.touch()
            stack.callback(draft.unlink, missing_ok=True)
            stack.enter_context(locked(draft))
            if draft.exists():  # another writer may have removed it before it was locked
                break
        with draft.open("wb") as file:
            with contextlib.suppress(OSError):  # there may be no earlier file, or no modes
                shutil.copymode(path, draft)
            yield file
            file.flush()
            os.fsync(file.fileno())
        put_in_place(draft, path)


def _remove_abandoned_drafts(folder: Path) -> None:
    """A draft is locked while it is written, so one that is not was left by a killed process."""
    for draft in folder.glob(_DRAFTS):
        with contextlib.suppress(OSError), locked(draft, wait=False) as is_held:
            is_old = time.time() - draft.stat().st_mtime > _ABANDONED_SECONDS
            if is_held or (is_held is None and is_old):
                draft.unlink()


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8 text atomically."""
    with atomic(path) as file:
        file.write(text.encode())


def read_bytes(path: PathLike, limit_mb: int) -> bytes:
    """Read a whole file, unless it is larger than `limit_mb`."""
    limit = limit_mb * 10**6
    try:
        with Path(path).open("rb") as file:
            # A pipe reports no size, so the read is bounded as well.
            if (
                os.fstat(file.fileno()).st_size <= limit
                and len(data := file.read(limit + 1)) <= limit
            ):
                return data
    except OSError as error:
        raise GridBalanceError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    raise GridBalanceError(f"{path} is larger than the limit of {limit_mb} MB. Cut it down first.")


def decode_text(
    data: bytes, source: object, code_page: Callable[[], str] = lambda: "cp1252"
) -> str:
    """Decode what editors and spreadsheets save: UTF-8, -16 or -32, else a code page.

    A wrong guess of code page can garble only labels and comments: digits are ASCII in all.
    """
    head = data[:2000]
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif head.count(0) > len(head) // 3:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    else:
        encoding = "utf-8"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = data.decode(code_page(), errors="replace")
    text = text.rstrip("\x1a\0")
    if "\0" in text:
        raise GridBalanceError(f"{source} is not a text file. Save it again as UTF-8 text.")
    return (
        text.replace("\ufeff", "").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    )
