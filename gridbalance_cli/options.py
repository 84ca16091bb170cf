"""Options that several commands share."""

import functools
import inspect
import tomllib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import typer
from typer import Argument, Option

if TYPE_CHECKING:
    from gridbalance_env import Scenario

SCENARIO_HELP = (
    "A built-in name (see 'gridbalance scenarios') or a TOML file; miso-coal by default."
)
Json = Annotated[bool, Option("--json", help="Print one JSON object.")]
Seed = Annotated[int, Option(min=0, help="The random seed.")]
Tolerance = Annotated[float, Option(help="The largest relative gap between the bounds.")]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Run the jobs on this Dask scheduler.")
]
Continuous = Annotated[bool, Option("--continuous", help="Use GridBalanceContinuous-v0.")]
Agents = Annotated[
    list[str] | None,
    Option(
        "--agent",
        metavar="PATH",
        help="A training folder, an agent file, a stable-baselines3 zip (whose pickle is run), or "
        "package.module:name for a function, torch module or policy of your own. Repeatable.",
    ),
]
Statistics = Annotated[
    list[Path] | None,
    Option(
        "--vecnormalize",
        metavar="FILE.pkl",
        help="What VecNormalize.save wrote for a zip (a pickle). One for each zip, in order.",
    ),
]
Baselines = Annotated[
    list[str] | None,
    Option(
        "--baseline",
        metavar="NAME",
        help="Run just these: random, always-on, myopic, rule, mpc. Repeatable. By default, all "
        "but mpc, which is slow.",
    ),
]
Report = Annotated[
    Path | None, Option(metavar="FILE.html", help="Write a report, with a CSV beside it.")
]
Fleet = Annotated[str | None, Option(help="The paper's coal or ngcc plants.")]
StorageSize = Annotated[float | None, Option(help="The storage's size; 0 for none.")]
Changes = Annotated[
    list[str] | None,
    Option(
        "--set", metavar="KEY=VALUE", help="Any scenario value, as fleet.levels=37. Repeatable."
    ),
]


def with_options(**groups: Callable[..., Any]) -> Callable[[Callable], Callable]:
    """Give a command each group's parameters, and pass it the group's result under its name."""

    def decorate(command: Callable) -> Callable:
        members = {name: inspect.signature(group).parameters for name, group in groups.items()}

        @functools.wraps(command)
        def wrapper(**values: Any) -> Any:
            for name, group in groups.items():
                values[name] = group(**{key: values.pop(key) for key in members[name]})
            return command(**values)

        own = [p for p in inspect.signature(command).parameters.values() if p.name not in groups]
        merged = own + [parameter for group in members.values() for parameter in group.values()]
        keywords = [parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in merged]
        wrapper.__signature__ = inspect.Signature(keywords)  # type: ignore[attr-defined]
        wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in merged}
        return wrapper

    return decorate


def value_of(text: str) -> Any:
    """A TOML value; anything else is a bare word."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        try:
            return float(text)  # such as .5
        except ValueError:
            return text.strip()


def pairs(texts: Sequence[str] | None, read: Callable[[str], Any] = value_of) -> dict[str, Any]:
    """Parse KEY=VALUE options."""
    found = {}
    for text in texts or ():
        key, equals, value = (part.strip() for part in text.partition("="))
        if not (equals and key and value) or key in found:
            raise typer.BadParameter(f"'{text}' must look like KEY=VALUE, with each key once.")
        found[key] = read(value)
    return found


class Chosen(NamedTuple):
    """A scenario as the command line gave it."""

    scenario: "Scenario"
    label: str
    source: str | None  # None if it was left to the default


def scenario_options(
    scenario: Annotated[str | None, Argument(metavar="SCENARIO", help=SCENARIO_HELP)] = None,
    fleet: Fleet = None,
    wind_scale: Annotated[float | None, Option(help="Multiply the wind; 0 for none.")] = None,
    no_storage: Annotated[bool, Option("--no-storage", help="Remove the storage.")] = False,
    storage_gwh: StorageSize = None,
    curtailment: Annotated[str | None, Option(help="economic or priority.")] = None,
    changes: Changes = None,
) -> Chosen:
    """Load the scenario and vary it."""
    from gridbalance_env.scenario.catalog import DEFAULT, load_scenario

    variation: dict[str, Any] = {
        "fleet": fleet,
        "wind_scale": wind_scale,
        "storage": False if no_storage else None,
        "storage_gwh": storage_gwh,
        "curtailment": curtailment,
    }
    source, edits = DEFAULT if scenario is None else scenario, pairs(changes)
    told = [f"{key}={value}" for key, value in (variation | edits).items() if value is not None]
    label = ", ".join([Path(source).name, *told])
    return Chosen(load_scenario(source, edits, **variation), label, scenario)


def reading_options(
    load_column: Annotated[
        list[str] | None, Option(metavar="NAME", help="A load column. Repeat it to add several up.")
    ] = None,
    wind_column: Annotated[
        list[str] | None, Option(metavar="NAME", help="A wind column; * matches anything.")
    ] = None,
    unit: Annotated[str | None, Option(help="kW, MW, GW, or kWh, MWh, GWh an interval.")] = None,
    load_unit: Annotated[str | None, Option(help="The same, for the load alone.")] = None,
    wind_unit: Annotated[str | None, Option(help="The same, for the wind alone.")] = None,
    date_order: Annotated[str | None, Option(help="dmy, mdy or ymd.")] = None,
    decimal: Annotated[str | None, Option(help="The decimal mark: . or ,")] = None,
    stamps: Annotated[str | None, Option(help="Whether stamps mark the start or the end.")] = None,
    timezone: Annotated[str | None, Option(help="Convert UTC stamps to this zone.")] = None,
    start: Annotated[str | None, Option(metavar="YYYY-MM-DD", help="The first day.")] = None,
    end: Annotated[str | None, Option(metavar="YYYY-MM-DD", help="The last day.")] = None,
    max_gap_hours: Annotated[float, Option(help="The longest gap to interpolate.")] = 2.0,
) -> dict[str, Any]:
    """The keywords of `read_series`."""
    keywords = dict(locals())
    for role in ("load", "wind"):
        keywords[f"{role}_columns"] = keywords.pop(f"{role}_column") or ()
    return keywords
