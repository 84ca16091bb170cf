"""One digest of all the code that a result can depend on. Whatever we keep is kept under it.

It covers the source of a module's layer and of every earlier layer, the versions of the numerical
libraries that its package uses, and Python's version.
"""

import functools
import hashlib
import platform
import sys
from importlib import metadata
from pathlib import Path

from gridbalance_env.support.layers import PACKAGES, layer_of

_INSTALLED = Path(__file__).parents[2]
_CORE_LIBRARIES = ("gymnasium", "llvmlite", "numba", "numpy", "scipy")
_MORE_LIBRARIES = {
    "agents": ("highspy", "sb3-contrib", "stable-baselines3", "torch"),
    "gridbalance_studies": ("clarabel", "pandas"),
}


@functools.cache
def code_digest(module: str) -> str:
    """Sixteen hexadecimal digits. They stay the same while the process lives, as its code does."""
    package = module.partition(".")[0]
    digest = hashlib.sha256(".".join(platform.python_version_tuple()[:2]).encode())
    for library in (*_CORE_LIBRARIES, *_MORE_LIBRARIES.get(package, ())):
        digest.update(f"{library} {_version(library)}".encode())
    if package in PACKAGES:
        for each in PACKAGES[: PACKAGES.index(package) + 1]:
            for layer, source in _sources(each):
                if layer <= layer_of(module):
                    digest.update(source)
    elif file := getattr(sys.modules.get(module), "__file__", None):
        digest.update(Path(file).read_bytes())
    return digest.hexdigest()[:16]


@functools.cache
def _sources(package: str) -> list[tuple[int, bytes]]:
    """The layer and the text of each module in a package, and of each table of settings."""
    sources = []
    for path in sorted((_INSTALLED / package).rglob("*")):
        if path.suffix in (".py", ".toml") and path.is_file():
            module = ".".join(path.relative_to(_INSTALLED).with_suffix("").parts)
            sources.append((layer_of(module), path.read_bytes()))
    return sources


@functools.cache
def _version(distribution: str) -> str | None:
    try:
        return metadata.version(distribution)
    except metadata.PackageNotFoundError:
        return None
