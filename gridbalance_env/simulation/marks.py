"""Our wrappers write their arguments on the spaces that they make.

A saved model keeps its spaces and loses its environment. A space's size alone cannot tell one menu
of ten orders from another, or the continuous menu from no menu.
"""

from typing import Any

_ATTRIBUTE = "gridbalance_wrappers"


def marked(space: Any, **arguments: dict[str, Any]) -> Any:
    """Write each wrapper's arguments on a space, as plain data, and return the space."""
    setattr(space, _ATTRIBUTE, arguments)
    return space


def marks_of(space: Any) -> dict[str, dict[str, Any]]:
    """By name, the arguments of the wrappers that made a space."""
    return getattr(space, _ATTRIBUTE, {})
