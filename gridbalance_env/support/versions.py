"""GridBalance's version, and the versions that stored results record."""

import contextlib
import platform
from importlib import metadata

__version__ = "0.2.0"


def versions(*more: str) -> dict[str, str]:
    """Python's, ours, our core dependencies' and those of `more`, where installed."""
    found = {"python": platform.python_version(), "gridbalance": __version__}
    for name in ("gymnasium", "numba", "numpy", *more):
        with contextlib.suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name)
    return found
