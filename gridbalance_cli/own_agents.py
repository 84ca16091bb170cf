"""Make sure that `import agents` finds GridBalance's package. Many projects use that name."""

import functools
import importlib.machinery
import importlib.util
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

_INSTALLED = Path(__file__).parents[1]


def needs_agents(command: Callable[..., None]) -> Callable[..., None]:
    """Mark a command that imports `agents`."""

    @functools.wraps(command)
    def checked(**values: Any) -> None:
        _import_own_agents()
        command(**values)

    return checked


def _import_own_agents() -> None:
    """Import the `agents` that lies beside this package, even if another comes first."""
    from gridbalance_env import GridBalanceError

    opening = _INSTALLED / "agents" / "__init__.py"
    if not opening.is_file() or b"GridBalance" not in opening.read_bytes():
        raise GridBalanceError(
            f"Another distribution has overwritten or removed GridBalance's package 'agents', in "
            f"{_INSTALLED}. Install GridBalance again, in a virtual environment of its own. "
            "In Python, exact_dp.score works without that package."
        )
    if "agents" in sys.modules:
        return
    spec = importlib.machinery.PathFinder.find_spec("agents", [str(_INSTALLED)])
    assert spec is not None and spec.loader is not None
    sys.modules["agents"] = module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
