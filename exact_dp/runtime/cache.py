"""Plain values that take long to compute, kept in the user's cache folder.

An entry that is missing, damaged or cannot be written only costs the time to compute it again.
"""

import contextlib
import hashlib
import json
from typing import Any

from gridbalance_env.support.errors import GridBalanceError
from gridbalance_env.support.files import cache_folder, write_text

_FORMAT = 1


def _digest(*values: Any) -> str:
    return hashlib.sha256(json.dumps(values).encode()).hexdigest()


class CacheEntry:
    """The place for one JSON value. `about` must hold all that it depends on, its code included."""

    def __init__(self, folder: str, *about: Any) -> None:
        self.key = _digest(*about)[:24]
        self.path = cache_folder() / folder / f"{self.key}.json"

    def read(self) -> Any:
        """The value, or None."""
        with contextlib.suppress(OSError, ValueError, LookupError, TypeError):
            stored = json.loads(self.path.read_bytes())
            if stored["check"] == _digest(self.key, stored["values"]):
                return stored["values"]
        return None

    def write(self, values: Any) -> None:
        """Keep the value, if that can be done."""
        stored = {"format": _FORMAT, "values": values, "check": _digest(self.key, values)}
        with contextlib.suppress(OSError, GridBalanceError):
            write_text(self.path, json.dumps(stored))
