"""From a file to its tables: text, workbooks and Parquet, also inside zip, gzip, bzip2 and xz."""

import bz2
import datetime
import gzip
import io
import lzma
import re
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path, PurePosixPath
from typing import IO, Any

import pandas as pd

from gridbalance_env.support.errors import GridBalanceError
from gridbalance_env.support.files import PathLike, decode_text, read_bytes
from gridbalance_studies.reading import tables
from gridbalance_studies.reading.tables import Table

LIMIT_MB = 250  # for all that one file unpacks to
_DEEPEST = 3  # archives inside archives
_COMPRESSED: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"
_ZIP = b"PK\x03\x04"
_PARQUET = b"PAR1"
_WORKBOOK_PARTS = {"[Content_Types].xml", "content.xml"}
_NO_TABLES = (".pdf", ".doc", ".docx", ".png", ".jpg", ".gif", ".md", ".html", ".xml", ".json")


def _typed(cell: Any) -> Any:
    """A sheet's cell as a number, or as the text that a CSV file would have."""
    if isinstance(cell, datetime.datetime):
        if cell.year < 1901:  # how a spreadsheet stores 24:00
            return f"{24 + cell.hour}:{cell:%M}"
        return (cell + datetime.timedelta(seconds=0.5)).isoformat(" ", "seconds")
    if isinstance(cell, datetime.date) and cell.year < 1901:
        return "24:00"
    if isinstance(cell, datetime.timedelta):
        return "{}:{:02}".format(*divmod(round(cell.total_seconds() / 60), 60))
    return cell if isinstance(cell, int | float) else str(cell)


class _Opener:
    """Opens one file, and counts what it unpacks to."""

    def __init__(self, name: str, encoding: str | None) -> None:
        self._name = name
        self._encoding = encoding
        self._room = LIMIT_MB * 10**6
        self.passed_over: list[str] = []

    def tables(self, data: bytes, name: str, depth: int = 0) -> Iterator[Table]:
        if depth > _DEEPEST:
            raise GridBalanceError(f"{name} lies in too many archives. Unpack it first.")
        unpack = next((f for mark, f in _COMPRESSED.items() if data.startswith(mark)), None)
        if unpack:
            yield from self.tables(self._unpacked(unpack(io.BytesIO(data))), name, depth + 1)
        elif data.startswith(_ZIP):
            yield from self._zip(data, name, depth)
        elif data.startswith(_OLD_WORKBOOK):
            yield from self._sheets(data, name)
        elif data.startswith(_PARQUET):
            yield self._parquet(data, name)
        elif table := tables.from_text(decode_text(data, name, self._encoding), name):
            yield table

    def _spend(self, size: int) -> None:
        self._room -= size
        if self._room < 0:
            raise GridBalanceError(
                f"{self._name} unpacks to more than the limit of {LIMIT_MB} MB. Cut it down first."
            )

    def _unpacked(self, stream: IO[bytes]) -> bytes:
        """An archive can misstate its size, so the read itself is bounded."""
        with stream:
            data = stream.read(self._room + 1)
        self._spend(len(data))
        return data

    def _zip(self, data: bytes, name: str, depth: int) -> Iterator[Table]:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            entries = sorted(archive.infolist(), key=lambda entry: entry.filename)
            self._spend(stated := sum(entry.file_size for entry in entries))
            if _WORKBOOK_PARTS & set(archive.namelist()):
                if trimmed := without_strays(archive, name):
                    self.passed_over.append(f"What lies far below the table in {name}")
                yield from self._sheets(trimmed or data, name)
                return
            self._room += stated
            for entry in entries:
                path = PurePosixPath(entry.filename)
                if entry.is_dir() or any(part.startswith((".", "__MACOSX")) for part in path.parts):
                    continue
                inner = f"{name}:{path}"
                found = []
                if path.suffix.lower() not in _NO_TABLES:
                    found = list(self.tables(self._unpacked(archive.open(entry)), inner, depth + 1))
                self.passed_over += [] if found else [inner]
                yield from found

    def _sheets(self, data: bytes, name: str) -> Iterator[Table]:
        options: dict[str, Any] = {"header": None, "dtype": object, "na_filter": False}
        sheets = pd.read_excel(io.BytesIO(data), None, engine="calamine", **options)
        for title, sheet in sheets.items():
            rows = ([*map(_typed, row)] for row in sheet.itertuples(index=False))
            if table := tables.from_rows(name if len(sheets) == 1 else f"{name}:{title}", rows, ""):
                yield table

    def _parquet(self, data: bytes, name: str) -> Table:
        import pyarrow.parquet

        about = pyarrow.parquet.read_metadata(io.BytesIO(data))
        stated = sum(about.row_group(n).total_byte_size for n in range(about.num_row_groups))
        self._spend(max(stated, 8 * about.num_rows * about.num_columns))
        return tables.from_frame(pd.read_parquet(io.BytesIO(data)), name)


def read_tables(path: PathLike, encoding: str | None = None) -> tuple[list[Table], list[str]]:
    """A file's tables, and the names of an archive's members that hold none."""
    name = Path(path).name
    data = read_bytes(path, LIMIT_MB)
    opener = _Opener(name, encoding)
    try:
        found = list(opener.tables(data, name))
    except (GridBalanceError, KeyboardInterrupt, MemoryError):
        raise
    except BaseException as error:  # each parser has errors of its own, and a panic is no Exception
        raise GridBalanceError(
            f"{name} is damaged, locked or of an unknown kind ({error}). Download it again, or "
            "save it as CSV."
        ) from error
    if not found:
        raise GridBalanceError(
            f"{name} has no table of dated rows in its first {tables.HEAD_ROWS} lines. Give a file "
            "with a row for each time, and the date in every row. A file of one day may have its "
            "date in its title or its name."
        )
    return found, opener.passed_over


# Keep a stray cell from making a small workbook huge.
#
# The parser holds every cell of the rectangle that a sheet's contents span, blank or not.

_MOST_BLANKS = 2_000_000  # of about 32 bytes each
_FAR_ROWS = 10_000
_MOST_STRAY_ROWS = 5  # more than this may be a table
_ROW = re.compile(rb"<(?:\w+:)?row [^>]*?(?:/>|>.*?</(?:\w+:)?row>)", re.DOTALL)
_FILLED_CELL = re.compile(rb'<(?:\w+:)?c [^>]*?\br="([A-Z]{1,3})(\d+)"[^>]*(?<!/)>')


def without_strays(archive: zipfile.ZipFile, name: str) -> bytes | None:
    """The workbook without a few rows that lie far below the rest; None if it needs no change."""
    changed = {}
    for entry in archive.namelist():
        if not re.fullmatch(r"xl/worksheets/[^/]+\.xml", entry):
            continue
        sheet = archive.read(entry)
        if _blanks(sheet) <= _MOST_BLANKS:
            continue
        changed[entry] = _trimmed(sheet)
        if _blanks(changed[entry]) > _MOST_BLANKS:
            raise GridBalanceError(
                f"{name} has cells far outside its table, which make it too large to read. Copy "
                "the table into a new workbook, or save it as CSV."
            )
    if not changed:
        return None
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as copy:
        for entry in archive.namelist():
            copy.writestr(entry, changed.get(entry) or archive.read(entry))
    return buffer.getvalue()


def _blanks(sheet: bytes) -> int:
    """How many cells of the rectangle are not in the file."""
    count = last_row = 0
    columns = set()
    for cell in _FILLED_CELL.finditer(sheet):
        count += 1
        columns.add(cell[1])
        last_row = max(last_row, int(cell[2]))
    return last_row * max(map(_column_number, columns), default=0) - count


def _column_number(letters: bytes) -> int:
    number = 0
    for letter in letters:
        number = 26 * number + letter - ord("A") + 1
    return number


def _trimmed(sheet: bytes) -> bytes:
    filled = [(row, cell) for row in _ROW.finditer(sheet) if (cell := _FILLED_CELL.search(row[0]))]
    numbers = [int(cell[2]) for _, cell in filled]
    for first in range(max(len(filled) - _MOST_STRAY_ROWS, 1), len(filled)):
        if numbers[first] - numbers[first - 1] > _FAR_ROWS:
            return sheet[: filled[first][0].start()] + sheet[filled[-1][0].end() :]
    return sheet
