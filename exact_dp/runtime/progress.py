"""Progress on standard error: a bar in a terminal, an occasional line elsewhere."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator

from numba.core import event

Report = Callable[[str, float], None]  # what is being done, and the share of it that is done
_LINE_SECONDS = 5.0


def silent(label: str, share: float) -> None:
    """A `Report` that shows nothing."""


class _Lines:
    """For a log: one line as the work begins, and one every few seconds while it lasts."""

    def __init__(self) -> None:
        self._began = self._due = time.monotonic()

    def __call__(self, label: str, share: float) -> None:
        now = time.monotonic()
        if now >= self._due:
            self._due = now + _LINE_SECONDS
            seconds = now - self._began
            details = []
            if share >= 0.01:
                details.append(f"{share:.0%} done")
            if seconds >= _LINE_SECONDS:
                details.append(f"{seconds:.0f} s")
            line = f"{label} ({', '.join(details)})" if details else label
            print(line, file=sys.stderr, flush=True)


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
        yield _Lines()


@contextlib.contextmanager
def on_interrupt(kept: Callable[[], str | None]) -> Iterator[None]:
    """Add to a Ctrl-C what has been kept and how to go on, if there is anything to say."""
    try:
        yield
    except KeyboardInterrupt as interrupt:
        if note := kept():
            interrupt.add_note(note)
        raise


def on_compiling(tell: Callable[[str], None]) -> contextlib.AbstractContextManager[None]:
    """Call `tell` with a sentence whenever numba compiles a kernel that its cache lacks."""

    class Listener(event.Listener):
        def on_start(self, _: event.Event) -> None:
            tell("Compiling, which can take a minute or two. Later runs reuse the compiled code.")

        def on_end(self, _: event.Event) -> None:
            pass

    return event.install_listener("numba:compile", Listener())
