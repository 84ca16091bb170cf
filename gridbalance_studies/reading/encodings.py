"""Tell a text file's encoding, where it is not Unicode."""

import re
from collections.abc import Sequence

import charset_normalizer

from gridbalance_env.support.errors import GridBalanceError
from gridbalance_env.support.files import decode_text
from gridbalance_studies.reading.vocabulary import NAMES, words

_CODE_PAGES = (
    "cp1252",
    "cp932",
    "gb18030",
    "cp949",
    "cp950",
    "euc_jp",
    "cp1251",
    "cp1250",
    "cp1253",
)
_SAMPLE_BYTES = 200_000


def code_page(data: bytes, expected: Sequence[str]) -> str:
    """The likeliest code page. `expected` holds labels that the user has named.

    A table has too little text for statistics alone, so labels that make sense come first. A wrong
    choice can garble only labels, since digits are the same in all.
    """
    lines = data[:_SAMPLE_BYTES].splitlines()[:-1]
    sample = b"\n".join(dict.fromkeys(line for line in lines if not line.isascii()))
    readings = {}
    for encoding in _CODE_PAGES:
        try:
            readings[encoding] = words(sample.decode(encoding))
        except UnicodeDecodeError:
            continue

    def sense(encoding: str) -> tuple[int, int]:
        text = readings[encoding]
        named = sum(words(label).strip("*") in text for label in expected if not label.isascii())
        known = [word for pattern in NAMES.values() for word in pattern.findall(text)]
        return named, sum(not word.isascii() for word in known)

    if readings and any(sense(best := max(readings, key=sense))):
        return best
    if not re.search(rb"[\x80-\xff].?[\x80-\xff].?[\x80-\xff]", sample):  # accents come one by one
        return "cp1252"
    guess = charset_normalizer.from_bytes(sample, cp_isolation=list(readings)).best()
    return guess.encoding if guess else "cp1252"


def text_of(data: bytes, name: str, encoding: str | None, expected: Sequence[str]) -> str:
    """A file's text, in the given encoding or else the one that is found."""
    if encoding is None:
        return decode_text(data, name, lambda: code_page(data, expected))
    try:
        return decode_text(data.decode(encoding).encode(), name)
    except UnicodeError as error:
        raise GridBalanceError(f"{name} is not in `encoding` {encoding}: {error}.") from None
