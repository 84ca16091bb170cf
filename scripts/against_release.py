"""The benchmark's parts that race this checkout against an earlier commit, taken from git."""

import inspect
import io
import json
import re
import shutil
import statistics
import subprocess
import tarfile
import tempfile
from collections.abc import Callable
from pathlib import Path

from measuring import COMMAND, Measured, python, scanned

ROOT = Path(__file__).parent.parent
TURNS = 3
# Each does its work once to load the compiled code, and prints the median time of the rest.
_TIMED = """
import statistics, timeit, exact_dp, gymnasium, gridbalance_env
{setup}
print(statistics.median(timeit.repeat(lambda: {work}, number=1, repeat={repeat} + 1)[1:]))
"""


class Side:
    """One copy of the source, with a cache of its own."""

    def __init__(self, source: Path, scratch: Path) -> None:
        self.source = source
        self.cache = scratch / "cache"
        self.scratch = scratch

    def run(self, code: str, *arguments: object) -> Measured:
        """Run code on this side's source."""
        variables = {"PYTHONPATH": str(self.source), "NUMBA_CACHE_DIR": str(self.cache)}
        return python(code, *arguments, folder=self.source, **variables)

    def forget_results(self) -> None:
        """Empty the cache of tuned baselines and of scores, and leave the compiled code."""
        for kept in "tuned", "scores":
            shutil.rmtree(self.cache / kept, ignore_errors=True)


def _sides(commit: str, scratch: Path) -> list[Side]:
    line = ["git", "archive", commit]
    archive = subprocess.run(line, cwd=ROOT, capture_output=True, check=True).stdout
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(scratch / "source")
    return [Side(scratch / "source", scratch / "then"), Side(ROOT, scratch / "now")]


def _race(
    name: str, sides: list[Side], measure: Callable[[Side], Measured], turns: int = TURNS
) -> None:
    found = zip(*([measure(side) for side in sides] for _ in range(turns)), strict=True)
    then, now = (
        (statistics.median(m.seconds for m in own), max(m.megabytes for m in own)) for own in found
    )
    print(
        f"{name}: {then[0]:.3g} s and {then[1]:,.0f} MB then, {now[0]:.3g} s and {now[1]:,.0f} MB "
        f"now; {then[0] / now[0]:.2f} times as fast",
        flush=True,
    )


def _timed(work: str, setup: str = "", repeat: int = 1) -> Callable[[Side], Measured]:
    def measure(side: Side) -> Measured:
        done = side.run(_TIMED.format(work=work, setup=setup, repeat=repeat))
        return done._replace(seconds=float(done.output))

    return measure


def _compare(side: Side) -> Measured:
    return side.run(COMMAND, "compare")


def _first_compare(side: Side) -> Measured:
    side.forget_results()
    return _compare(side)


def _paper(side: Side) -> Measured:
    return side.run(COMMAND, "paper", "miso-coal", "--out", side.scratch / "paper.html")


def _long_storage(side: Side) -> Measured:
    done = side.run(COMMAND, "solve", "small", "--storage-gwh", 50, "--json")
    print(f"  {json.loads(done.output)['sweeps']:,} sweeps")
    return done


def _stepping(env_id: str) -> Callable[[Side], Measured]:
    setup = f"""
envs = gymnasium.make_vec({env_id!r}, 1024)
envs.reset(seed=0)
envs.action_space.seed(0)
actions = [envs.action_space.sample() for _ in range(2000)]
"""
    return _timed("[envs.step(action) and None for action in actions]", setup, repeat=9)


def _scanning(env_id: str) -> Callable[[Side], Measured]:
    setup = f"""
from collections.abc import Callable
from typing import Any
from gridbalance_env import jax_env
{inspect.getsource(scanned)}
run = scanned(*jax_env.make({env_id!r}))
"""
    return _timed("run()", setup, repeat=9)


def _first_run(*arguments: str) -> Callable[[Side], Measured]:
    def measure(side: Side) -> Measured:
        shutil.rmtree(side.cache, ignore_errors=True)
        return side.run(COMMAND, *arguments)

    return measure


def _training(arguments: str) -> Callable[[Side], Measured]:
    work = f"agents.train(out=tempfile.mkdtemp(dir=folder.name), {arguments})"
    return _timed(work, "import agents, tempfile; folder = tempfile.TemporaryDirectory()")


def core(commit: str) -> None:
    """The solve, the vector step and training."""
    with tempfile.TemporaryDirectory() as scratch:
        sides = _sides(commit, Path(scratch))
        _race("the default solve", sides, _timed("exact_dp.solve()", repeat=5))
        _race("a market's solve", sides, _timed("exact_dp.solve('germany-2024-summer')"))
        for kind in "", "Continuous", "Family", "Network":
            env_id = f"GridBalance{kind}-v0"
            _race(f"2,000 steps of 1,024 {env_id}", sides, _stepping(env_id))
            if kind != "Family":
                _race("the same in JAX", sides, _scanning(env_id), turns=2)
        _race("training PPO", sides, _training("steps=1_000_000"), turns=1)
        _race("training the Q-learner", sides, _training("steps=1_000_000, track='plain'"), turns=1)


def release(commit: str) -> None:
    """The single environment, and the commands that people wait for."""
    stepping = "env = gymnasium.make('GridBalance-v0'); hold = env.action_space.nvec // 2"
    steps = "[env.reset(seed=n) and [env.step(hold) for _ in range(672)] for n in range(50)]"
    solved = "solution = exact_dp.solve('miso-coal-x4-priority')"
    with tempfile.TemporaryDirectory() as scratch:
        sides = _sides(commit, Path(scratch))
        for side in sides:  # compiles all that follows
            _compare(side)
            side.run(
                COMMAND, "sweep", "--vary", "storage=false,true", "--out", side.scratch / "s.csv"
            )
        _race("50 episodes", sides, _timed(steps, stepping, repeat=5))
        _race("evaluate", sides, _timed("exact_dp.evaluate(solution)", solved))
        _race("compare, tuning the rule", sides, _first_compare)
        _race("compare again", sides, _compare)
        _race("a 100-hour store", sides, _long_storage, turns=1)
        _race("paper miso-coal", sides, _paper, turns=1)


def first_runs(commit: str) -> None:
    """Commands on a fresh install, with nothing compiled."""
    with tempfile.TemporaryDirectory() as scratch:
        sides = _sides(commit, Path(scratch))
        for line in "compare small", "solve two-zones":
            _race(f"the first {line}", sides, _first_run(*line.split()), turns=1)


def _pytest_options(source: Path) -> list[str]:
    (line,) = re.findall(r"(?m)^test:.*\n.*-m pytest(.*)", (source / "Makefile").read_text())
    return line.split()


def tests(commit: str) -> None:
    """Each side's `make test`, in this virtual environment and with nothing compiled."""

    def seconds(side: Side) -> float:
        done = side.run(
            "import pytest; sys.exit(pytest.main())", "-q", *_pytest_options(side.source)
        )
        print(f"  {done.output.splitlines()[-1]}")
        return done.seconds

    with tempfile.TemporaryDirectory() as scratch:
        (Path(scratch) / "shared").symlink_to(ROOT.parent / "shared")  # so both skip alike
        then, now = map(seconds, _sides(commit, Path(scratch)))
    print(f"the tests: {then:.3g} s then, {now:.3g} s now; {then / now:.2f} times as fast")
