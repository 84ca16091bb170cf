"""Keep a stray cell from making a small workbook huge.

The parser holds every cell of the rectangle that a sheet's contents span, blank or not.
"""

import io
import re
import zipfile

from gridbalance_env.support.errors import GridBalanceError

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
