"""The errors that users can cause, and the checks shared by every package."""

import importlib
import math
import numbers
from types import ModuleType


class GridBalanceError(ValueError):
    """Bad input. The message names the cause and the fix; the command line prints only that."""


class MissingExtraError(GridBalanceError, ImportError):
    """An optional dependency is not installed."""


class OutOfMemoryError(GridBalanceError, MemoryError):
    """A good file did not fit in memory."""


class WriteError(GridBalanceError, OSError):
    """A file could not be written."""


def require(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"This needs {module}, which did not import ({error}). Install the '{extra}' extra: "
            f'run pip install ".[{extra}]" in the GridBalance checkout.'
        ) from error


def whole_number(name: str, value: object, least: int, most: float = math.inf) -> int:
    """Return `value` as an int, provided that it is one and lies in [least, most]."""
    integral = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if integral and least <= (number := int(value)) <= most:  # type: ignore[call-overload]
        return number
    limits = f"of at least {least}" if most == math.inf else f"from {least} to {most}"
    raise GridBalanceError(f"{name} must be a whole number {limits}, not {value!r}.")
