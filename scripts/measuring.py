"""How the benchmark takes its measurements. Memory figures need Linux."""

import math
import os
import re
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

ROUNDS = 7
COMMAND = "import gridbalance_cli; gridbalance_cli.main()"
# The child reports its own high-water mark: the one that `wait` gives includes the parent's.
_REPORT_MEMORY = """
import atexit, sys
atexit.register(lambda: print(open("/proc/self/status").read(), file=sys.stderr))
"""


class Measured(NamedTuple):
    """One whole process."""

    seconds: float
    megabytes: float
    output: str


def race(*rivals: Callable[[], object]) -> list[float]:
    """Median seconds for each. They take turns, so that they meet the same disturbances."""
    times: list[list[float]] = [[] for _ in rivals]
    for _ in range(ROUNDS + 1):
        for rival, seen in zip(rivals, times, strict=True):
            began = time.perf_counter()
            rival()
            seen.append(time.perf_counter() - began)
    return [statistics.median(seen[1:]) for seen in times]


def python(code: str, *arguments: object, folder: Path | None = None, **variables: str) -> Measured:
    """Run code in a new interpreter. It imports from `folder` first."""
    line = [sys.executable, "-c", _REPORT_MEMORY + code, *map(str, arguments)]
    began = time.perf_counter()
    done = subprocess.run(
        line, cwd=folder, env=os.environ | variables, capture_output=True, text=True
    )
    seconds = time.perf_counter() - began
    if done.returncode:
        raise RuntimeError(f"A measured process failed:\n{done.stderr}")
    peak = re.search(r"VmHWM:\s*(\d+)", done.stderr)
    return Measured(seconds, int(peak[1]) * 1.024e-3 if peak else math.nan, done.stdout)


def process(*arguments: object) -> Measured:
    """Run one `gridbalance` command."""
    return python(COMMAND, *arguments)
