"""Atomic writes, locks, reading text, and the cache folder."""

import contextlib
import os
import re
import shutil
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO

import filelock
import platformdirs

from gridbalance_env.support.errors import GridBalanceError, WriteError

PathLike = str | os.PathLike[str]

_UNICODE = ["utf_8", "utf_16", "utf_32", "utf_16_le", "utf_16_be"]
_OTHER_SCRIPTS = ["cp932", "gb18030", "cp949", "cp950", "euc_jp", "cp1251", "cp1253"]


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
    draft = path.with_name(f".{uuid.uuid4().hex}.part")
    try:
        with draft.open("xb") as file:
            if path.exists():
                shutil.copymode(path, draft)
            yield file
            file.flush()
            os.fsync(file.fileno())
        put_in_place(draft, path)
    finally:
        draft.unlink(missing_ok=True)


@contextlib.contextmanager
def locked(path: Path, seconds: float, activity: str) -> Iterator[None]:
    """Hold a lock file, after waiting up to `seconds`. `activity` says what its holders do."""
    lock = filelock.FileLock(path, mode=0o666)  # users who share a folder share its lock
    with naming_failures(path):
        try:
            held = lock.acquire(seconds)
        except filelock.Timeout:
            raise GridBalanceError(
                f"Another process is {activity} in {path.parent}. Wait for it, or choose another "
                f"folder. If that process was killed, delete its lock file, {path}."
            ) from None
    with held:
        yield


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


def decode_text(data: bytes, source: object, encoding: str | None = None) -> str:
    """A file's text, in the given encoding or else the likeliest, with plain line ends."""
    try:
        text = data.decode(encoding or _likeliest_encoding(data)).rstrip("\x1a\0")
    except UnicodeError as error:
        raise GridBalanceError(f"Cannot read {source}: {error}. Save it as UTF-8 text.") from None
    if "\0" in text:
        raise GridBalanceError(f"{source} is not a text file. Save it again as UTF-8 text.")
    return (
        text.replace("\ufeff", "").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    )


def _likeliest_encoding(data: bytes) -> str:
    """A table has so few words that many encodings fit it equally well. The first listed wins.

    Only a run of bytes beyond ASCII admits other scripts, since a lone "€" or "ö" fits those too.
    """
    import charset_normalizer

    has_run = not data.isascii() and re.search(rb"[\x80-\xff]{3}", data)
    listed = [*_UNICODE, *(_OTHER_SCRIPTS if has_run else ()), "cp1252"]
    matches = charset_normalizer.from_bytes(data, cp_isolation=listed, threshold=1.0)
    chaos = {name: match.chaos for match in matches for name in match.could_be_from_charset}
    if "utf_8" in chaos or not chaos:
        return "utf_8"
    return min((name for name in listed if name in chaos), key=chaos.__getitem__)
