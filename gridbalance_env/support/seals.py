"""An output ends in a seal: a digest of all that comes before it.

So the file shows by itself, on any machine, that we wrote it and that nobody has edited it since.
Each kind of file carries the seal where its readers pass over it.
"""

import hashlib
import os
from pathlib import Path
from typing import IO, NamedTuple

_DIGEST_BYTES = 8
_AS_BLANKS = str.maketrans("01", " \t")


class Seal(NamedTuple):
    """The bytes around the digest. With `blank`, its bits are written as spaces and tabs."""

    before: bytes
    after: bytes
    blank: bool = False

    def ending(self, digest: bytes) -> bytes:
        """The last bytes of a file whose content has this digest."""
        if self.blank:
            written = "".join(f"{byte:08b}" for byte in digest).translate(_AS_BLANKS)
        else:
            written = digest.hex()
        return self.before + written.encode() + self.after


PICTURE = Seal(b"gridbalance-", b"")  # after a PNG's last chunk
TOML = Seal(b"# gridbalance-", b"\n")
HTML = Seal(b"\n<!-- gridbalance-", b" -->\n")
CSV = Seal(b"gridbalance-", b"\r\n")  # in the last row's last cell
JSON = Seal(b"", b"\n", blank=True)  # it has no comments, and a key would be part of the result
ZIP = Seal(b"gridbalance-zip-", b"")  # as the archive's comment
ZIP_COMMENT_BYTES = len(ZIP.ending(bytes(_DIGEST_BYTES)))


def _digest(file: IO[bytes], size: int) -> bytes:
    digest = hashlib.sha256()
    file.seek(0)
    while size > 0 and (chunk := file.read(min(size, 2**20))):
        digest.update(chunk)
        size -= len(chunk)
    return digest.digest()[:_DIGEST_BYTES]


def add_seal(path: Path, seal: Seal) -> None:
    """Append the seal to a finished file."""
    with path.open("r+b") as file:
        if seal is ZIP:  # an archive without a comment ends in that comment's length
            file.seek(-2, os.SEEK_END)
            file.write(ZIP_COMMENT_BYTES.to_bytes(2, "little"))
        ending = seal.ending(_digest(file, file.seek(0, os.SEEK_END)))
        file.seek(0, os.SEEK_END)
        file.write(ending)
        file.flush()
        os.fsync(file.fileno())


def is_sealed(path: Path, seal: Seal) -> bool:
    """Whether a file is just as `add_seal` left it."""
    length = len(seal.ending(bytes(_DIGEST_BYTES)))
    try:
        with path.open("rb") as file:
            size = file.seek(0, os.SEEK_END) - length
            return size >= 0 and seal.ending(_digest(file, size)) == file.read()
    except OSError:
        return False
