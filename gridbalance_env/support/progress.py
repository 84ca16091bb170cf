"""Progress on standard error: a bar in a terminal, an occasional line elsewhere."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator

Report = Callable[[str, float], None]  # what is being done, and the share of it that is done
_LINE_SECONDS = 5.0


def silent(label: str, share: float) -> None:
    """A `Report` that shows nothing."""


@contextlib.contextmanager
def reporter(show: bool | None) -> Iterator[Report]:
    """Yield a `Report`. `None` shows progress only in a terminal."""
    terminal = sys.stderr is not None and sys.stderr.isatty()
    if not (terminal if show is None else show):
        yield silent
    elif terminal:
        from rich.console import Console
        from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

        columns = TextColumn("{task.description}", markup=False), BarColumn(), TimeElapsedColumn()
        with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
            task = bar.add_task("", total=1.0)
            yield lambda label, share: bar.update(task, description=label, completed=share)
    else:
        due = 0.0

        def line(label: str, share: float) -> None:
            nonlocal due
            if time.monotonic() >= due:
                print(f"{label} ({share:.0%})", file=sys.stderr, flush=True)
                due = time.monotonic() + _LINE_SECONDS

        yield line
