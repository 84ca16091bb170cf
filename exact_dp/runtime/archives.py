"""The versioned archive that our binary formats use: arrays and JSON, and no pickle."""

import contextlib
import json
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from tokenize import TokenError
from typing import IO, Any

import numpy as np

from gridbalance_env.support.errors import GridBalanceError, OutOfMemoryError
from gridbalance_env.support.files import PathLike

# What zipfile, numpy and json raise, between them, for an archive with a wrong byte in it.
_SIGNS_OF_DAMAGE = (
    OSError,
    EOFError,
    LookupError,
    TypeError,
    ValueError,
    RuntimeError,
    SyntaxError,
    TokenError,
    zipfile.BadZipFile,
    zlib.error,
)


def write_archive(
    file: IO[bytes], kind: str, version: int, meta: Mapping[str, Any], arrays: Mapping[str, Any]
) -> None:
    """Write arrays and JSON metadata as one `.npz`."""
    header = json.dumps({"kind": kind, "format": version, **meta}).encode()
    np.savez(file, meta=np.frombuffer(header, np.uint8), **arrays)


def meta_of_archive(path: PathLike) -> dict[str, Any]:
    """The metadata alone, unchecked."""
    with Path(path).open("rb") as file, np.load(file, allow_pickle=False) as archive:
        return json.loads(archive["meta"].tobytes())


def kind_of_archive(path: PathLike) -> str | None:
    """None for a file that is no archive of ours. `read_archive` says what is wrong with that."""
    try:
        return meta_of_archive(path)["kind"]
    except (*_SIGNS_OF_DAMAGE, MemoryError):
        return None


@contextlib.contextmanager
def read_archive(
    path: PathLike, kind: str, version: int
) -> Iterator[tuple[dict[str, Any], dict[str, np.ndarray]]]:
    """Yield the metadata and arrays of an archive of any format up to `version`.

    A key that the caller misses counts as damage.
    """
    if not Path(path).is_file():
        raise GridBalanceError(f"There is no {kind} file at {path}. Check the path.")
    try:
        with Path(path).open("rb") as file, np.load(file, allow_pickle=False) as archive:
            meta = json.loads(archive["meta"].tobytes())
            if meta["kind"] != kind:
                raise GridBalanceError(
                    f"{path} is a file of kind '{meta['kind']}'. Give one of kind '{kind}'."
                )
            if meta["format"] not in range(1, version + 1):
                raise GridBalanceError(
                    f"{path} has {kind} format {meta['format']}, and this release reads up to "
                    f"format {version}. Upgrade GridBalance."
                )
            arrays = {name: archive[name] for name in archive.files if name != "meta"}
        yield meta, arrays
    except GridBalanceError:
        raise
    except MemoryError as error:
        raise OutOfMemoryError(
            f"There is not enough memory to load {path}. Free some memory, and try again."
        ) from error
    except _SIGNS_OF_DAMAGE as error:
        raise GridBalanceError(
            f"{path} is damaged or is not a GridBalance {kind} file ({type(error).__name__}). "
            "Restore it from a copy, or delete it and make it again."
        ) from error
