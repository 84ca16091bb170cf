"""The commands' own reports, made of the parts in `exact_dp.reports`."""

from pathlib import Path

TEMPLATES = Path(__file__).parent / "templates"
