"""The `gridbalance` command. Heavy imports wait until a command runs, so `--help` is quick."""

import atexit
import gc
import sys

__all__ = ["main"]


def main() -> None:
    """Run the command line. Bad input ends in a message and a non-zero exit, never a traceback."""
    # Numba makes many objects. Searching them for garbage would hold up the start and the exit.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    from gridbalance_cli.app import app

    try:
        app(prog_name="gridbalance")
    except Exception as error:
        from gridbalance_env import GridBalanceError

        if isinstance(error, GridBalanceError | OSError):
            sys.exit(f"Error: {error}")
        if isinstance(error, MemoryError):
            sys.exit("Error: out of memory. Use fewer levels, or free some memory.")
        raise
