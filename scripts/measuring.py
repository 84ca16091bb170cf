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
from typing import Any, NamedTuple

ROUNDS = 5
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


def scanned(env: Any, params: Any) -> Callable[[], object]:
    """2,000 random steps of 1,024 copies of a gymnax environment."""
    import jax

    keys = jax.random.split(jax.random.key(0), (2000, 1024))
    actions = jax.vmap(jax.vmap(env.action_space(params).sample))(keys)
    start = jax.vmap(env.reset, (0, None))(keys[0], params)[1]

    def play(states: Any, inputs: Any) -> Any:
        step = jax.vmap(env.step, (0, 0, 0, None))
        obs, states, reward, *_ = step(inputs[0], states, inputs[1], params)
        return states, obs.sum() + reward.sum()

    run = jax.jit(lambda inputs: jax.lax.scan(play, start, inputs))
    return lambda: jax.block_until_ready(run((keys, actions)))
