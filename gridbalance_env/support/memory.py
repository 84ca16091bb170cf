"""Refuse work that would not fit in memory before any of it is allocated."""

import os
from pathlib import Path

import psutil

from gridbalance_env.support.errors import GridBalanceError

BUDGET_VARIABLE = "GRIDBALANCE_MEMORY_GB"
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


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
    for path in _CONTAINER_LIMITS:
        try:
            free = min(free, int(Path(path).read_text()))
        except (OSError, ValueError):
            continue
    return 0.6 * free


def check_fits(what: str, size_bytes: float, fix: str) -> None:
    """Raise unless `size_bytes` is within the budget."""
    budget = budget_bytes()
    if size_bytes > budget:
        raise GridBalanceError(
            f"{what} needs {size_bytes / 1e9:,.2f} GB of memory, and the budget is "
            f"{budget / 1e9:,.2f} GB. {fix}, or set {BUDGET_VARIABLE} to what can be spared."
        )
