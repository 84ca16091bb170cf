"""The versions that stored results record."""

import contextlib
import platform
from importlib import metadata


def versions(*more: str) -> dict[str, str]:
    """Python's, ours, our core dependencies' and those of `more`, where installed."""
    found = {"python": platform.python_version()}
    for name in ("gridbalance", "gymnasium", "numba", "numpy", *more):
        with contextlib.suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name)
    return found
