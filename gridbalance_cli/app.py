"""The list of commands, and what they all do around their work."""

import _thread
import contextlib
import io
import sys
import threading
import warnings
from collections.abc import Iterator
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from gridbalance_cli.commands.compare import compare
from gridbalance_cli.commands.export import export
from gridbalance_cli.commands.fit import fit
from gridbalance_cli.commands.paper import paper
from gridbalance_cli.commands.replay import replay
from gridbalance_cli.commands.sample import sample
from gridbalance_cli.commands.scenarios import scenarios
from gridbalance_cli.commands.solve import solve
from gridbalance_cli.commands.suite import suite
from gridbalance_cli.commands.sweep import sweep
from gridbalance_cli.commands.train import train
from gridbalance_cli.commands.value import value

# How every command behaves around its work: repeated options, warnings and Ctrl-C.

_INTERRUPTED = 130  # the shell's code for Ctrl-C


def _tell(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


@contextlib.contextmanager
def _no_lost_interrupt() -> Iterator[None]:
    """Python drops a Ctrl-C that lands in a destructor or a callback, as while numba loads code.

    It is raised again a moment later, or in place of an error that the half-done work causes.
    """
    again = threading.Timer(0.05, _thread.interrupt_main)
    usual_hook = sys.unraisablehook

    def on_dropped(dropped: Any) -> None:
        if issubclass(dropped.exc_type, KeyboardInterrupt) and again.ident is None:
            again.start()
        else:
            usual_hook(dropped)

    sys.unraisablehook = on_dropped
    try:
        yield
    except Exception as error:
        origin = error.__cause__ or error.__context__  # pydantic wraps what its callbacks raise
        if again.ident is None and not isinstance(origin, KeyboardInterrupt):
            raise
        raise KeyboardInterrupt from None
    finally:
        again.cancel()
        sys.unraisablehook = usual_hook


class Command(TyperCommand):
    """A command that drops nothing in silence."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Of an option that is given twice the last counts, as usual. Say so."""
        if isinstance(sys.stdout, io.TextIOWrapper):  # redirected on Windows, it may lack "€"
            sys.stdout.reconfigure(errors="backslashreplace")
        given = [argument.partition("=")[0] for argument in args]
        for parameter in self.params:
            once_only = not (parameter.multiple or getattr(parameter, "is_flag", False))
            if (
                once_only
                and sum(flag in parameter.opts for flag in given if flag.startswith("-")) > 1
            ):
                _tell(f"Warning: {parameter.opts[0]} takes one value, so only its last is used.")
        return super().parse_args(ctx, args)

    def invoke(self, ctx: Any) -> Any:
        """After Ctrl-C, say what was kept."""
        try:
            with _no_lost_interrupt(), self._speaking():
                return super().invoke(ctx)
        except KeyboardInterrupt as interrupt:
            notes = getattr(interrupt, "__notes__", None) or [
                "No unfinished work was kept, and no file is half written. Run the command again."
            ]
            _tell(f"Stopped. {' '.join(notes)}")
            raise typer.Exit(_INTERRUPTED) from None

    @contextlib.contextmanager
    def _speaking(self) -> Iterator[None]:
        """Show each warning once, as a plain line. Warnings and errors name the command's flags."""
        from exact_dp.reports import flags
        from exact_dp.runtime.progress import on_compiling

        shown: set[str] = set()

        def tell_once(message: str) -> None:
            if message not in shown:
                shown.add(message)
                _tell(flags.as_flags(message))

        own = (flag for parameter in self.params for flag in parameter.opts)
        with warnings.catch_warnings(), flags.using(own), on_compiling(tell_once):
            warnings.showwarning = lambda message, *_, **__: tell_once(f"Warning: {message}")
            try:
                yield
            except ValueError as error:
                if len(error.args) == 1:
                    error.args = (flags.as_flags(str(error)),)
                raise


# The commands, in the order that `--help` lists them.

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    solve,
    compare,
    train,
    suite,
    export,
    value,
    fit,
    replay,
    sample,
    sweep,
    paper,
    scenarios,
):
    app.command(cls=Command)(command)


def _show_version(asked: bool) -> None:
    if asked:
        from gridbalance_env import __version__

        print(__version__)
        raise typer.Exit


@app.callback()
def _main(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Print the version.")
    ] = False,
) -> None:
    """A power-grid benchmark for reinforcement learning whose optimum is known."""
