"""Atomic writes, tolerant text decoding, and the versioned archive that our binary formats use."""

import codecs
import contextlib
import json
import os
import uuid
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from tokenize import TokenError
from typing import IO, Any

import numpy as np

from gridbalance_env.support.errors import GridBalanceError

PathLike = str | os.PathLike[str]
# What zipfile, numpy and json raise, between them, for an archive with a wrong byte in it.
_SIGNS_OF_DAMAGE = (
    OSError,
    EOFError,
    LookupError,
    TypeError,
    ValueError,
    RuntimeError,
    SyntaxError,
    MemoryError,
    TokenError,
    zipfile.BadZipFile,
    zlib.error,
)


def check_writable(path: PathLike) -> None:
    """Raise now if `path` could not be written after a long computation."""
    path = Path(path)
    if path.is_dir():
        raise GridBalanceError(f"Cannot write {path}: it is a folder. Give a file name.")
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise GridBalanceError(
            f"Cannot write {path}: {folder} is not a writable folder. Choose another place."
        )


@contextlib.contextmanager
def atomic(path: PathLike) -> Iterator[IO[bytes]]:
    """Open a file that replaces `path` only once it is whole."""
    check_writable(path)
    path = Path(path).resolve()
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{uuid.uuid4().hex}.part")
    try:
        with draft.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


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


def decode_text(data: bytes, source: object) -> str:
    """Decode what editors and spreadsheets save: UTF-8, -16 or -32, else Windows-1252.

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
        text = data.decode("cp1252", errors="replace")
    text = text.rstrip("\x1a\0")
    if "\0" in text:
        raise GridBalanceError(f"{source} is not a text file. Save it again as UTF-8 text.")
    return (
        text.replace("\ufeff", "").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    )


def write_archive(
    path: PathLike, kind: str, version: int, meta: Mapping[str, Any], arrays: Mapping[str, Any]
) -> None:
    """Write arrays and JSON metadata to one `.npz`, atomically and without pickle."""
    header = json.dumps({"kind": kind, "format": version, **meta}).encode()
    with atomic(path) as file:
        np.savez(file, meta=np.frombuffer(header, np.uint8), **arrays)


@contextlib.contextmanager
def read_archive(
    path: PathLike, kind: str, version: int
) -> Iterator[tuple[dict[str, Any], dict[str, np.ndarray]]]:
    """Yield an archive's metadata and arrays. A key that the caller misses counts as damage."""
    if not Path(path).is_file():
        raise GridBalanceError(f"There is no {kind} file at {path}. Check the path.")
    try:
        with Path(path).open("rb") as file, np.load(file, allow_pickle=False) as archive:
            meta = json.loads(archive["meta"].tobytes())
            if meta["kind"] != kind:
                raise GridBalanceError(
                    f"{path} is a file of kind '{meta['kind']}'. Give one of kind '{kind}'."
                )
            if meta["format"] != version:
                raise GridBalanceError(
                    f"{path} has {kind} format {meta['format']}, and this release reads format "
                    f"{version}. Upgrade GridBalance."
                )
            arrays = {name: archive[name] for name in archive.files if name != "meta"}
        yield meta, arrays
    except GridBalanceError:
        raise
    except _SIGNS_OF_DAMAGE as error:
        raise GridBalanceError(
            f"{path} is damaged or is not a GridBalance {kind} file ({type(error).__name__}). "
            "Restore it from a copy, or delete it and make it again."
        ) from error
