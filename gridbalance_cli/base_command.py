"""How every command behaves around its work: repeated options, warnings and Ctrl-C."""

import sys
import warnings
from typing import Any

import typer
from typer.core import TyperCommand

_INTERRUPTED = 130  # the shell's code for Ctrl-C


def _tell(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


class Command(TyperCommand):
    """A command that drops nothing in silence."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Of an option that is given twice the last counts, as usual. Say so."""
        flags = [argument.partition("=")[0] for argument in args]
        for parameter in self.params:
            once_only = not (parameter.multiple or getattr(parameter, "is_flag", False))
            if (
                once_only
                and sum(flag in parameter.opts for flag in flags if flag.startswith("-")) > 1
            ):
                _tell(f"Warning: {parameter.opts[0]} takes one value, so only its last is used.")
        return super().parse_args(ctx, args)

    def invoke(self, ctx: Any) -> Any:
        """Show each warning once, as a plain line. After Ctrl-C, say what was kept."""
        shown: set[str] = set()

        def show(message: Any, *_: Any, **__: Any) -> None:
            if str(message) not in shown:
                shown.add(str(message))
                _tell(f"Warning: {message}")

        with warnings.catch_warnings():
            warnings.showwarning = show
            try:
                return super().invoke(ctx)
            except KeyboardInterrupt as interrupt:
                notes = getattr(interrupt, "__notes__", None) or [
                    "No unfinished work was kept, and no file is half written. Run the command "
                    "again."
                ]
                _tell(f"Stopped. {' '.join(notes)}")
                raise typer.Exit(_INTERRUPTED) from None
