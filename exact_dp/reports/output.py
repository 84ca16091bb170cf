"""What commands print and write: JSON, tables, CSV and pages."""

import io
import json
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import rich.table
from rich import box
from rich.console import Console
from rich.text import Text

from exact_dp.reports.flags import as_flags
from exact_dp.reports.tables import Table
from gridbalance_env import GridBalanceError
from gridbalance_env.support.files import check_writable
from gridbalance_env.support.outputs import save_csv, save_text, saving
from gridbalance_env.support.versions import versions

FORMAT = 1
TEMPLATES = Path(__file__).parent / "templates"
_MESSAGES = ("notes", "warnings", "error")  # the keys of a result that hold sentences


def _json(result: Mapping[str, Any]) -> str:
    return json.dumps({"format": FORMAT, **_with_flags(result)}, indent=1, allow_nan=False)


def _with_flags(value: Any, is_message: bool = False) -> Any:
    """A result whose notes and warnings name this command's flags."""
    if isinstance(value, Mapping):
        return {key: _with_flags(item, key in _MESSAGES) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_with_flags(item, is_message) for item in value]
    return as_flags(value) if is_message and isinstance(value, str) else value


def print_json(result: Mapping[str, Any]) -> None:
    """The one object on standard output."""
    print(_json(result))


def write_json(path: Path, result: Mapping[str, Any]) -> None:
    """The same object, in a file."""
    save_text(path, _json(result) + "\n")


def tell(message: str) -> None:
    """A line for people, on standard error."""
    print(as_flags(message), file=sys.stderr)


def print_table(table: Table) -> None:
    """At the terminal's width."""
    Console(width=None if sys.stdout.isatty() else 200).print(_laid_out(table))


def text_of(table: Table) -> str:
    """As plain text."""
    text = io.StringIO()
    Console(file=text, width=200, force_jupyter=False).print(_laid_out(table))
    return text.getvalue()


def _laid_out(table: Table) -> rich.table.Table:
    """Cells are never read as markup, nor cut."""
    shown = rich.table.Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for n, name in enumerate(table.header):
        shown.add_column(
            Text(name), justify="left" if n < table.labels else "right", overflow="fold"
        )
    for row in table.rows:
        shown.add_row(*(Text(f"{cell.text} {cell.note}".strip()) for cell in row))
    return shown


def plain_number(value: float) -> float:
    """A whole number as an int, so that JSON shows no decimal point."""
    return int(value) if float(value).is_integer() else value


def check_outputs(outputs: Iterable[Path | None], inputs: Iterable[str | Path | None] = ()) -> None:
    """Before any work: each output must be writable, and must not replace an input or another."""
    taken = {Path(path).resolve() for path in inputs if path and Path(path).exists()}
    for path in filter(None, outputs):
        check_writable(path)
        if path.resolve() in taken:
            raise GridBalanceError(
                f"Writing {path} would replace a file that this command uses. Choose another name."
            )
        taken.add(path.resolve())


def with_suffixes(path: Path | None, *suffixes: str) -> list[Path]:
    """An output, which must end in the first suffix, and its companions with the others."""
    if path is None:
        return []
    if path.suffix.lower() != suffixes[0]:
        raise GridBalanceError(f"The name {path} must end in {suffixes[0]}.")
    return [path, *(path.with_suffix(suffix) for suffix in suffixes[1:])]


def _flat(row: Mapping[str, Any]) -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in row.items():
        if isinstance(value, Mapping):
            flat |= {f"{key}.{inner}": item for inner, item in value.items()}
        elif key.endswith("_ci95") and "." not in key:  # a user's names always follow a dot
            flat[f"{key}_low"], flat[f"{key}_high"] = value or (None, None)
        elif key in ("notes", "fitted"):
            flat[key] = " ".join(value)
        else:
            flat[key] = value
    return flat


def _inert(cell: Any) -> Any:
    """An apostrophe stops a spreadsheet from running text as a formula."""
    risky = isinstance(cell, str) and (cell.lstrip()[:1] in [*"=+-@"] or cell[:1] in [*"\t\r"])
    return f"'{cell}" if risky else cell


def write_csv(path: Path, rows: Iterable[Mapping[str, Any]], incomplete: bool = False) -> None:
    """One line for each row, with nested values spread over columns."""
    flat = [_flat(_with_flags(row)) | {"format": FORMAT} for row in rows]
    columns = list(dict.fromkeys(key for row in sorted(flat, key=len, reverse=True) for key in row))
    lines: list[list[Any]] = [columns, *([row.get(key) for key in columns] for row in flat)]
    save_csv(path, [[_inert(cell) for cell in line] for line in lines], incomplete)


def write_page(path: Path, template: Path, **values: Any) -> None:
    """Fill a template, escaping every value. It may use those in `TEMPLATES`."""
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader([template.parent, TEMPLATES]),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: as_flags(value) if type(value) is str else value,
    )
    page = environment.get_template(template.name)
    save_text(path, page.render(format=FORMAT, versions=versions(), **values))


def write_png(path: Path, picture: bytes, incomplete: bool = False) -> None:
    """Write a picture atomically."""
    with saving(path, incomplete) as file:
        file.write(picture)


def check_figures(folder: Path | None) -> None:
    """Before any work: the figures must have a place to go."""
    if folder:
        check_writable(folder / "figure.svg")


def write_figures(folder: Path | None, charts: Mapping[str, Any]) -> None:
    """Write each `Chart` under its name, as SVG and as PDF."""
    if folder is None:
        return
    for name, chart in charts.items():
        for kind in "svg", "pdf":
            with saving(folder / f"{name}.{kind}") as file:
                file.write(chart.file(kind))
    tell(f"Wrote {len(charts)} figures to {folder}, each as SVG and PDF")
