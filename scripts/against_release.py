"""Race this checkout against an earlier commit, taken from git."""

import io
import shutil
import statistics
import subprocess
import tarfile
from collections.abc import Callable
from pathlib import Path

from measuring import COMMAND, Measured, python

ROOT = Path(__file__).parent.parent
TURNS = 3
SLOWER = 1.1  # a race that takes this checkout so much longer is lost
# Each does its work once to load the compiled code, and prints the median time of the rest.
_TIMED = """
import statistics, timeit, exact_dp, gymnasium, gridbalance_env
{setup}
print(statistics.median(timeit.repeat(lambda: {work}, number=1, repeat={repeat} + 1)[1:]))
"""


class Side:
    """One copy of the source, with a cache and a folder for outputs of its own."""

    def __init__(self, source: Path, scratch: Path) -> None:
        self.source = source
        self.cache = scratch / "cache"
        self.scratch = scratch
        scratch.mkdir()

    def run(self, code: str, *arguments: object) -> Measured:
        """Run code on this side's source."""
        variables = {"PYTHONPATH": str(self.source), "NUMBA_CACHE_DIR": str(self.cache)}
        return python(code, *arguments, folder=self.scratch, **variables)


Measure = Callable[[Side], Measured]


class Release:
    """An earlier commit, and the races against it."""

    def __init__(self, commit: str, scratch: Path) -> None:
        line = ["git", "archive", commit]
        archive = subprocess.run(line, cwd=ROOT, capture_output=True, check=True).stdout
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(scratch / "source")
        (scratch / "shared").symlink_to(ROOT.parent / "shared")  # so both sides' tests skip alike
        self.then = Side(scratch / "source", scratch / "then")
        self.now = Side(ROOT, scratch / "now")
        self.lost: list[str] = []

    def warm_up(self, measure: Measure) -> None:
        """Let both sides compile what a race will need."""
        measure(self.then)
        measure(self.now)

    def race(self, name: str, measure: Measure, turns: int = TURNS) -> Measured:
        """Print both sides' median times, and return this checkout's median run.

        One turn is too noisy to lose a race by, so a lost one is given the usual number.
        """
        runs = [(measure(self.then), measure(self.now)) for _ in range(turns)]
        if runs[0][1].seconds > SLOWER * runs[0][0].seconds:
            runs += [(measure(self.then), measure(self.now)) for _ in range(TURNS - turns)]
        then, now = (statistics.median_low(own) for own in zip(*runs, strict=True))
        line = (
            f"{name}: {then.seconds:.3g} s and {then.megabytes:,.0f} MB then, {now.seconds:.3g} s "
            f"and {now.megabytes:,.0f} MB now; {then.seconds / now.seconds:.2f} times as fast"
        )
        print(f"  {line}", flush=True)
        if now.seconds > SLOWER * then.seconds:
            self.lost.append(line)
        return now


def reported(code: str) -> Measure:
    """Code that times itself, and prints its seconds last."""

    def measure(side: Side) -> Measured:
        done = side.run(code)
        return done._replace(seconds=float(done.output.split()[-1]))

    return measure


def timed(work: str, setup: str = "", repeat: int = 1) -> Measure:
    """An expression, once it has loaded its compiled code."""
    return reported(_TIMED.format(work=work, setup=setup, repeat=repeat))


def command(*arguments: object) -> Measure:
    """A whole `gridbalance` command."""
    return lambda side: side.run(COMMAND, *arguments)


def without(measure: Measure, *folders: str) -> Measure:
    """A measure that begins with these folders of the cache empty, or else with all of it."""

    def emptied(side: Side) -> Measured:
        for folder in folders or [""]:
            shutil.rmtree(side.cache / folder, ignore_errors=True)
        return measure(side)

    return emptied
