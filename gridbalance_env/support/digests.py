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
    return hashlib.sha256(repr(code_versions(module)).encode()).hexdigest()[:16]


def code_versions(module: str) -> dict[str, str | None]:
    """What the digest is made of, by name. What is not installed has None."""
    package = module.partition(".")[0]
    libraries = (*_CORE_LIBRARIES, *_MORE_LIBRARIES.get(package, ()))
    return {
        "GridBalance's source": _source_digest(module, package),
        "Python": ".".join(platform.python_version_tuple()[:2]),
        **{library: _version(library) for library in libraries},
    }


@functools.cache
def _source_digest(module: str, package: str) -> str | None:
    if package in PACKAGES:
        layers = (
            pair for each in PACKAGES[: PACKAGES.index(package) + 1] for pair in _sources(each)
        )
        last = layer_of(module)
        source = b"".join(text for layer, text in layers if layer <= last)
    elif file := getattr(sys.modules.get(module), "__file__", None):
        source = Path(file).read_bytes()
    else:
        return None
    return hashlib.sha256(source).hexdigest()[:16]


@functools.cache
def _sources(package: str) -> list[tuple[int, bytes]]:
    """The layer and the text of each module in a package, and of each table of settings."""
    sources = []
    for path in sorted((_INSTALLED / package).rglob("*")):
        if path.suffix in (".py", ".toml") and path.is_file():
            module = ".".join(path.relative_to(_INSTALLED).with_suffix("").parts)
            text = path.read_bytes().replace(b"\r\n", b"\n")  # as git may check it out on Windows
            sources.append((layer_of(module), text))
    return sources


@functools.cache
def _version(distribution: str) -> str | None:
    try:
        return metadata.version(distribution)
    except metadata.PackageNotFoundError:
        return None
