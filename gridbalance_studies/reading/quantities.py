"""Read a column of numbers, whatever its decimal mark, and the unit in its name."""

import numbers
import re
import unicodedata
from collections.abc import Iterable

import numpy as np
import pandas as pd

from gridbalance_env.support.errors import GridBalanceError
from gridbalance_studies.reading.log import UnclearError
from gridbalance_studies.reading.plant_words import CODES
from gridbalance_studies.reading.tables import Table
from gridbalance_studies.reading.vocabulary import words

UNITS = ("kW", "MW", "GW", "kWh", "MWh", "GWh")
_UNIT = re.compile(r"(?<![/a-z])(?:([kmg])w|(kilo|mega|giga)watts?) ?-?(h(?:ours?)?)?(?![a-z])")
_MULTIPLES = {"万": 1e4, "萬": 1e4, "千": 1e3, "thousand": 1e3, "million": 1e6}
_MULTIPLE = re.compile(rf"(?:({'|'.join(_MULTIPLES)})s?(?: of)?|[(\[x\u00d7] ?(10+)) ?[kmg]w")
_MOST_MARKS = 4  # a column with more different words than this holds text
_MISSING = re.compile(
    r"[-\u2013\u2014.?*]*|n[/.]? ?[aev]\.?|nan|null|none|nil|missing"
    r"|#[\w/]+[!?]?|k\.? ?a\.?|[+-]?inf",
    re.IGNORECASE,
)
_CLEAN = str.maketrans({"\u2212": "-"} | dict.fromkeys(" \xa0\u202f\u2009\t'\u2019"))
# A currency before or after a figure, and any unit of a price, as in "€ 93,25" or "9.3 ct/kWh".
_MONEY = re.compile(rf"(?i)(?:[€£$¥円]|{CODES}|ct|¢)(?:/[km]wh)?(?=[-+\d.,]|$)")
_ACCOUNTANTS_MINUS = re.compile(r"^\((\d[\d.,]*)\)$|^(\d[\d.,]*)-$")
# A number under each decimal mark. In "0,123" the comma cannot separate thousands.
_WRITTEN = {
    ".": re.compile(r"[+-]?(?!0,)(\d{1,3}(,\d{2,3})*,\d{3}|\d*)(\.\d*)?([eE][+-]?\d+)?"),
    ",": re.compile(r"[+-]?(?!0\.)(\d{1,3}(\.\d{3})+|\d*)(,\d*)?([eE][+-]?\d+)?"),
}


def units_in(label: str) -> set[str]:
    """The units that a label names, spelt as in `UNITS`."""
    found = (f"{(a or b)[0]}w{hour[:1]}" for a, b, hour in _UNIT.findall(words(label)))
    return {unit for text in found for unit in UNITS if unit.lower() == text}


def multiple_in(label: str) -> float:
    """The number that a label puts before its unit, as in "10 MW" or "thousand kWh"; else 1."""
    found = _MULTIPLE.search(words(label))
    return 1.0 if found is None else _MULTIPLES.get(found[1]) or float(found[2])


def gw_per_unit(unit: str, step_minutes: int) -> float:
    """An energy is taken to be that of one row's interval."""
    return {"k": 1e-6, "M": 1e-3, "G": 1.0}[unit[0]] * (60 / step_minutes if "h" in unit else 1)


def _figure(cell: str) -> str:
    """A cell without its spaces and its currency, and with any minus in front."""
    text = (cell if cell.isascii() else unicodedata.normalize("NFKC", cell)).translate(_CLEAN)
    if text[:1].isdigit() and text[-1].isdigit():
        return text
    return _ACCOUNTANTS_MINUS.sub(r"-\1\2", _MONEY.sub("", text) or text)


def money_in(table: Table, column: str) -> set[str]:
    """The currencies and units that a column's cells are written with."""
    cells = (cell for cell in set(table.cells[column]) if isinstance(cell, str))
    figures = (cell.translate(_CLEAN) for cell in cells if not _is_mark(cell))
    return {mark for figure in figures for mark in _MONEY.findall(figure)}


def _texts(cells: Iterable[object]) -> list[str]:
    return [_figure(cell) for cell in cells if isinstance(cell, str)]


def _fits(text: str, mark: str) -> bool:
    return bool(_WRITTEN[mark].fullmatch(text))


def has_numbers(table: Table, column: str) -> bool:
    """Whether a column holds numbers, and little else but blanks."""
    cells = table.cells[column]
    sample = cells.iloc[:: max(len(cells) // 500, 1)].dropna()
    texts = [text for text in _texts(sample) if not _MISSING.fullmatch(text)]
    marks = {text for text in texts if _is_mark(text)}
    texts = [text for text in texts if text not in marks or len(marks) > _MOST_MARKS]
    count = sum(_is_number(cell) for cell in sample)
    count += (written := sum(_fits(text, ".") or _fits(text, ",") for text in texts))
    return count > len(texts) - written


def _is_number(cell: object) -> bool:
    return isinstance(cell, numbers.Number) and not isinstance(cell, bool)


def _is_mark(text: str) -> bool:
    """Publishers have many words for a missing value. Only "#DIV/0!" has a digit."""
    return text == "#DIV/0!" or (len(text) <= 20 and not any(map(str.isdigit, text)))


def _marks(texts: Iterable[str]) -> list[str]:
    """The decimal marks under which most of these read as numbers."""
    marked = {text for text in texts if "." in text or "," in text}
    fitting = {mark: sum(_fits(text, mark) for text in marked) for mark in _WRITTEN}
    return [mark for mark, count in fitting.items() if count == max(fitting.values())]


def _decimal_mark(table: Table, column: str, texts: list[str]) -> str:
    example = next((t for t in texts if re.fullmatch(r"[+-]?\d+[.,]\d{3}", t)), None)
    marks = _marks(texts[:: max(len(texts) // 2000, 1)])
    if example is None or len(marks) == 1:
        return marks[0]
    others = [name for name in table.cells if has_numbers(table, name)]
    marks = _marks(text for name in others for text in _texts(table.cells[name].iloc[:2000]))
    if len(marks) == 1:
        return marks[0]
    # Commas between cells go with decimal points, unless three decimals of a GW are at stake.
    if table.separator == "," and ("." in example or units_in(column) & {"kW", "kWh", "MW", "MWh"}):
        return "."
    raise UnclearError(f"{table.name}, column '{column}', as in '{example}'", ".")


def read_numbers(
    table: Table, column: str, lines: pd.Index, decimal: str | None
) -> tuple[np.ndarray, list[str]]:
    """A column's values on the given lines, and the unusual words taken for missing ones."""
    codes, distinct = pd.factorize(table.cells.loc[lines, column])
    mark = decimal or _decimal_mark(table, column, _texts(distinct))
    plain = str.maketrans({".": "", ",": "."} if mark == "," else {",": ""})
    values = np.full(len(distinct) + 1, np.nan)  # the last is for cells that pandas finds missing
    unusual = []
    for n, cell in enumerate(distinct):
        try:
            if not isinstance(cell, str):
                values[n] = cell
            elif _fits(text := _figure(cell), mark) and text.strip(".,-"):
                values[n] = float(text.translate(plain))
            elif not _is_mark(text):
                raise ValueError
            elif not _MISSING.fullmatch(text):
                unusual.append(cell.strip())
        except (ValueError, TypeError):
            raise GridBalanceError(
                f"{table.name}, line {lines[np.argmax(codes == n)]}, column '{column}': "
                f"'{str(cell)[:40]}' is not a number with the decimal mark '{mark}'. Correct or "
                "empty that cell, or give the mark with `decimal`."
            ) from None
    return np.where(np.isfinite(values), values, np.nan)[codes], unusual


def are_nines(power: np.ndarray) -> np.ndarray:
    """Which values of power are like 9999 or -999.9, and far beyond all others: marks of a gap."""
    nines = np.isin(abs(power), [10.0**n - less for n in range(3, 10) for less in (1, 0.1, 0.01)])
    others = power[~nines & ~np.isnan(power)]
    if not others.any():
        return nines & (power < 0)
    return nines & ((power > 1.5 * max(others.max(), 0)) | (power < 1.5 * min(others.min(), 0)))
