"""Refuse work that would not fit in memory before any of it is allocated."""

import contextlib
import os
from pathlib import Path

import psutil

from gridbalance_env.support.errors import GridBalanceError

BUDGET_VARIABLE = "GRIDBALANCE_MEMORY_GB"
_CGROUPS = Path("/sys/fs/cgroup")
# For cgroups 2 and 1: the files of the limit and of the use, and the key of the reclaimable cache.
_CONTAINER_FILES = (
    ("memory.max", "memory.current", "inactive_file"),
    ("memory/memory.limit_in_bytes", "memory/memory.usage_in_bytes", "total_inactive_file"),
)


def budget_bytes() -> float:
    """What one task may allocate: the user's figure, or 60% of the memory that is free."""
    if text := os.environ.get(BUDGET_VARIABLE):
        try:
            if float(text) > 0:
                return float(text) * 1e9
        except ValueError:
            pass
        raise GridBalanceError(f"{BUDGET_VARIABLE} must be a positive number, not {text!r}.")
    free = psutil.virtual_memory().available
    for limit, use, cache_key in _CONTAINER_FILES:
        with contextlib.suppress(OSError, ValueError):  # no container, or no limit
            limit_bytes = int((_CGROUPS / limit).read_text())
            free = min(free, max(limit_bytes - _used_bytes(_CGROUPS / use, cache_key), 0))
    return 0.6 * free


def _used_bytes(path: Path, cache_key: str) -> int:
    """What a container uses, less the cache of files that the system would give back."""
    used = 0
    with contextlib.suppress(OSError, ValueError):
        used = int(path.read_text())
        lines = path.with_name("memory.stat").read_text().splitlines()
        used -= int(dict(line.split() for line in lines).get(cache_key, 0))
    return used


def check_fits(what: str, size_bytes: float, fix: str) -> None:
    """Raise unless `size_bytes` is within the budget."""
    budget = budget_bytes()
    if size_bytes > budget:
        raise GridBalanceError(
            f"{what} needs {size_bytes / 1e9:,.2f} GB of memory, and the budget is "
            f"{budget / 1e9:,.2f} GB. {fix}, or set {BUDGET_VARIABLE} to what can be spared."
        )
