"""One digest of all the code that a result depends on. Whatever we keep is kept under it.

It covers a module, every module of ours that it imports however indirectly, the versions of the
numerical libraries that any of those import, and Python's.
"""

import functools
import hashlib
import platform
import re
import sys
from importlib import metadata
from pathlib import Path

_INSTALLED = Path(__file__).parents[2]
_PACKAGES = ("gridbalance_env", "exact_dp", "agents", "gridbalance_cli")
# By the name that is imported, the distributions that can change a number.
_LIBRARIES = {
    "clarabel": ("clarabel",),
    "gymnasium": ("gymnasium",),
    "highspy": ("highspy",),
    "numba": ("numba", "llvmlite"),
    "numpy": ("numpy",),
    "pandas": ("pandas",),
    "scipy": ("scipy",),
    "stable_baselines3": ("stable-baselines3", "sb3-contrib"),
    "torch": ("torch",),
}
# Parsing every module would add a large part of a second to each start.
_IMPORT = re.compile(r"(?m)^ *(?:import ([\w.]+)|from ([\w.]+) import (\([^)]*\)|.*))")


@functools.cache
def code_digest(module: str) -> str:
    """Sixteen hexadecimal digits. They stay the same while the process lives, as its code does."""
    modules, libraries = _dependencies(module)
    digest = hashlib.sha256(".".join(platform.python_version_tuple()[:2]).encode())
    for name in sorted(modules):
        digest.update(_source(name).encode())
    for name in sorted(libraries):
        digest.update(f"{name} {_version(name)}".encode())
    return digest.hexdigest()[:16]


def _dependencies(module: str) -> tuple[set[str], set[str]]:
    """The modules, with this one, and the distributions."""
    modules = {module}
    libraries: set[str] = set()
    waiting = [module]
    while waiting:
        for name in _imports(waiting.pop()):
            package = name.partition(".")[0]
            libraries.update(_LIBRARIES.get(package, ()))
            if package in _PACKAGES and name not in modules and _source(name):
                modules.add(name)
                waiting.append(name)
    return modules, libraries


@functools.cache
def _imports(module: str) -> list[str]:
    """All that a module imports, inside functions too. A name may be no module."""
    names = []
    for plain, parent, members in _IMPORT.findall(_source(module)):
        if plain or parent.partition(".")[0] not in _PACKAGES:
            names.append(plain or parent)
            continue
        children = [f"{parent}.{member}" for member in re.findall(r"\w+", members)]
        names += children
        if not all(map(_source, children)):  # then it takes something from the parent itself
            names.append(parent)
    return names


@functools.cache
def _source(module: str) -> str:
    """A module's text, with that of any table of settings beside it. Empty if there is none."""
    if module.partition(".")[0] in _PACKAGES:
        stem = _INSTALLED.joinpath(*module.split("."))
        paths = [stem / "__init__.py", stem.with_suffix(".py"), stem.with_suffix(".toml")]
    else:
        paths = [Path(getattr(sys.modules.get(module), "__file__", None) or "")]
    return "".join(path.read_text("utf-8", "replace") for path in paths if path.is_file())


@functools.cache
def _version(distribution: str) -> str | None:
    try:
        return metadata.version(distribution)
    except metadata.PackageNotFoundError:
        return None
