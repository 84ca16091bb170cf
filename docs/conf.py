"""Sphinx's settings for the manual. `make docs` builds it."""

import inspect
from typing import Any

from sphinx.util.inspect import stringify_signature

from gridbalance_env.wrapping import SingleForm

project = "GridBalance"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
html_title = project
html_show_copyright = False

myst_heading_anchors = 3
highlight_language = "none"  # for blocks that name no language
default_role = "code"  # docstrings mark code with single backticks
napoleon_use_ivar = True
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # each docstring says what its arguments may be
autodoc_default_options = {"members": True, "exclude-members": "model_config, vector_form"}


def _wrapper_signature(app: Any, what: str, name: str, value: Any, *_: Any) -> tuple | None:
    """Show a wrapper's `__init__`, and not the `__new__` that picks its single or vector form."""
    if what != "class" or not issubclass(value, SingleForm):
        return None
    parameters = list(inspect.signature(value.__init__).parameters.values())[1:]
    return stringify_signature(inspect.Signature(parameters), show_annotation=False), None


def setup(app: Any) -> None:
    app.connect("autodoc-process-signature", _wrapper_signature)
