"""Print to a stream whose encoding lacks some characters, as a redirected one on Windows does."""

import codecs
import sys

_SPELT_OUT = {"€": "EUR ", "£": "GBP ", "¥": "JPY ", "±": "+/-", "†": "*", "‡": "**"}


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    character = error.object[error.start]
    return _SPELT_OUT.get(character, ascii(character)[1:-1]), error.start + 1


def allow_any_character() -> None:
    """From now on, the standard streams spell out or escape what they cannot encode."""
    codecs.register_error("spell_out", _spell_out)
    for stream in sys.stdout, sys.stderr:
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="spell_out")
