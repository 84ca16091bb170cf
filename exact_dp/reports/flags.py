"""Turn the arguments that the library's messages name into the running command's flags.

The library names an argument in backticks, with or without a value, or just before "must":

    Say which with `stamps='end'`.   ->   Say which with --stamps end.
    max_sweeps must be ...           ->   --max-sweeps must be ...
"""

import contextlib
import re
from collections.abc import Iterable, Iterator
from contextvars import ContextVar

_FLAGS: ContextVar[frozenset[str]] = ContextVar("flags", default=frozenset())
_ARGUMENT = re.compile(r"`(?P<quoted>[a-z_]+(=[^`]+)?)`|^(?P<first>[a-z_]+)(?= must )")
_IRREGULAR = {
    "changes": "--set",
    "context=False": "--no-context",
    "deterministic=False": "--stochastic",
    "env=make_env": "--env module:make_env",
    "power_gw": "--battery-gw",
    "storage": "--no-storage",
    "solar=False": "--no-solar",
    "vecnormalize=statistics": "--vecnormalize",
    "wrapper=assist": "--assisted",
}


@contextlib.contextmanager
def using(flags: Iterable[str]) -> Iterator[None]:
    """Name these flags in messages, while a command runs."""
    token = _FLAGS.set(frozenset(flags))
    try:
        yield
    finally:
        _FLAGS.reset(token)


def as_flags(message: str) -> str:
    """An argument for which the command has no flag stays as it is."""
    return _ARGUMENT.sub(_flag, message)


def _flag(match: re.Match[str]) -> str:
    argument = match["quoted"] or match["first"]
    name, _, value = argument.partition("=")
    word = name.replace("_", "-")
    value = "" if value == "True" else value.strip("'\"")
    regular = (f"--{each} {value}" for each in (word, word.removesuffix("s"), f"battery-{word}"))
    for spelling in [_IRREGULAR[argument]] if argument in _IRREGULAR else regular:
        if spelling.split()[0] in _FLAGS.get():
            return spelling.strip()
    return match[0]
