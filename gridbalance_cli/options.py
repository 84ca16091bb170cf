"""Options that several commands share."""

import functools
import inspect
import tomllib
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import typer
from typer import Argument, Option

if TYPE_CHECKING:
    from exact_dp.scoring import Submission

SCENARIO_HELP = (
    "A built-in name (see 'gridbalance scenarios'), family-N or a TOML file; miso-coal by default."
)
_TRUTHS = dict.fromkeys(("true", "yes", "on"), True) | dict.fromkeys(("false", "no", "off"), False)

Json = Annotated[bool, Option("--json", help="Print one JSON object.")]
Seed = Annotated[int, Option(min=0, help="The random seed.")]
Tolerance = Annotated[
    float | None, Option(help="The largest relative gap between the bounds; 1e-6 by default.")
]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Run the jobs on this Dask scheduler.")
]
Continuous = Annotated[bool, Option("--continuous", help="Use GridBalanceContinuous-v0.")]
Family = Annotated[
    bool, Option("--family", help="Use GridBalanceFamily-v0, where one agent plays many grids.")
]
TrainingGrids = Annotated[
    int | None,
    Option(metavar="N", min=1, help="With --family: training is on grids 0 to N - 1 alone."),
]
Context = Annotated[
    bool, Option(help="With --family: whether the observation ends in the grid's parameters.")
]
Agents = Annotated[
    list[str] | None,
    Option(
        "--agent",
        metavar="PATH",
        help="A training folder, an agent file, a stable-baselines3 zip (whose pickle is run) or a "
        "folder of zips; or "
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
Assisted = Annotated[
    bool,
    Option(
        "--assisted", help="The agents take the features and the menu of gridbalance_env.assist."
    ),
]
Env = Annotated[
    str | None,
    Option(
        metavar="MODULE:NAME",
        help="A function that makes your agents' own wrapped environment. The scenario is read "
        "from it.",
    ),
]
Stochastic = Annotated[
    bool, Option("--stochastic", help="Your agents draw their actions, as they did in training.")
]
Baselines = Annotated[
    list[str] | None,
    Option(
        "--baseline",
        metavar="NAME",
        help="Run just these: random, always-on, myopic, rule, mpc. Repeatable. By default, all "
        "but mpc, which is slow. A network has alone and mpc in place of myopic and rule.",
    ),
]
Report = Annotated[
    Path | None, Option(metavar="FILE.html", help="Write a report, with a CSV beside it.")
]
Figures = Annotated[
    Path | None, Option(metavar="DIR", help="Write each of the report's figures as SVG and PDF.")
]
Fleet = Annotated[
    str | None, Option(help="coal or ngcc (gas): the slow plants, at the paper's stated costs.")
]
StorageSize = Annotated[float | None, Option(help="The storage's size; 0 for none.")]
Changes = Annotated[
    list[str] | None,
    Option(
        "--set",
        metavar="KEY=VALUE",
        help="Any value, as fleet.levels=37 or line.NAME.capacity_gw=1. Repeatable.",
    ),
]
Limit = Annotated[
    list[str] | None,
    Option(
        metavar="KEY=VALUE",
        help="Limit the long-run mean of co2_t, curtailed_gw, peaking_gw or min_gen_usd.",
    ),
]
Task = Annotated[
    str | None,
    Option(metavar="NAME", help="A grid with its limit: co2-cap, curtailment-cap or peaker-cap."),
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


def terms_for(
    agents: Sequence[str] | None, assisted: bool, env: str | None = None, stochastic: bool = False
) -> "Submission":
    """What the options say of the user's own agents."""
    from agents.by_name import imported
    from exact_dp.scoring import Submission
    from gridbalance_env import GridBalanceError, assist

    flags = {"--assisted": assisted, "--env": env, "--stochastic": stochastic}
    for flag, value in flags.items():
        if value and not agents:
            raise GridBalanceError(f"{flag} describes your own agents. Name one, or leave it out.")
    if assisted and env:
        raise GridBalanceError("--env gives all the wrappers. Leave --assisted out.")
    make_env = imported(env, "environment") if env else None
    return Submission(None, make_env, assist if assisted else None, None, not stochastic)


def value_of(text: str) -> Any:
    """A TOML value, or a yes or no in any usual spelling; anything else is a bare word."""
    if (word := text.strip().lower()) in _TRUTHS:
        return _TRUTHS[word]
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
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

    scenario: Any  # a `Scenario` or a `Network`
    label: str
    source: str | None  # None if it was left to the default
    changes: dict[str, Any]  # from --set
    options: dict[str, str]  # for each scenario key that was given, the option that gave it

    @property
    def is_network(self) -> bool:
        """Whether it has zones."""
        from gridbalance_env import Network

        return isinstance(self.scenario, Network)

    def refuse(self, keys: Iterable[str], reason: str) -> None:
        """Stop if an option gave one of these scenario keys, since it would have no effect."""
        from gridbalance_env import GridBalanceError

        if clash := [self.options[key] for key in keys if key in self.options]:
            raise GridBalanceError(f"{clash[0]} would have no effect: {reason}. Leave it out.")

    def limited(self, limit: Sequence[str] | None, task: str | None) -> tuple["Chosen", Any]:
        """The scenario and the limits that `--limit` or `--task` give, if either does."""
        from exact_dp.reports import currency
        from gridbalance_env import TASKS, GridBalanceError, load_scenario

        if task is None:
            return self, pairs(limit) or None
        if task not in TASKS:
            raise GridBalanceError(f"Unknown task {task!r}. Choose from {', '.join(TASKS)}.")
        if limit or self.source is not None or self.options:
            raise GridBalanceError("--task has its own scenario and limits. Leave those out.")
        name = TASKS[task]["scenario"]
        currency.use((scenario := load_scenario(name)).currency)
        return self._replace(scenario=scenario, label=name, source=name), TASKS[task]["limits"]

    def for_agents(
        self, agents: Sequence[str] | None, terms: "Submission", source: str | None
    ) -> "Chosen":
        """The scenario that was given, which that of `--env` must equal; else the agents' own."""
        from agents.by_name import scenario_of

        if terms.env is None:
            if self.source is not None or self.options or not agents:
                return self
            return self._replace(scenario=scenario_of(agents), label=f"the scenario of {agents[0]}")
        if self.source is not None or self.options:
            return self._replace(scenario=terms.setting(self.scenario).scenario)
        return self._replace(scenario=terms.setting().scenario, label=f"the scenario of {source}")


def grid_options(**given: Any) -> Chosen:
    """As `scenario_options`, for a command that takes no network."""
    from gridbalance_env import load_scenario

    chosen = scenario_options(**given)
    if chosen.is_network:
        load_scenario(chosen.scenario)  # which says why not
    return chosen


def scenario_options(
    scenario: Annotated[str | None, Argument(metavar="SCENARIO", help=SCENARIO_HELP)] = None,
    fleet: Fleet = None,
    wind_scale: Annotated[
        float | None,
        Option(
            help="Set the wind's scale, in place of the scenario's own: 1 is its profile, 0 none. "
            "Added wind displaces as much baseload."
        ),
    ] = None,
    solar_scale: Annotated[
        float | None, Option(help="Set the solar's scale: 1 is its profile, 0 none.")
    ] = None,
    no_storage: Annotated[bool, Option("--no-storage", help="Remove the storage.")] = False,
    storage_gwh: StorageSize = None,
    curtailment: Annotated[str | None, Option(help="economic or priority.")] = None,
    changes: Changes = None,
) -> Chosen:
    """Load the scenario and vary it."""
    from exact_dp.reports import currency
    from gridbalance_env.scenario.catalog import DEFAULT, SHORTHANDS, load_model

    variation: dict[str, Any] = {
        "fleet": fleet,
        "wind_scale": wind_scale,
        "solar_scale": solar_scale,
        "storage": False if no_storage else None,
        "storage_gwh": storage_gwh,
        "curtailment": curtailment,
    }
    variation = {name: value for name, value in variation.items() if value is not None}
    flags = {
        name: "--no-storage" if name == "storage" else f"--{name.replace('_', '-')}"
        for name in variation
    }
    source = DEFAULT if scenario is None else scenario
    edits = pairs(changes)
    label = ", ".join([Path(source).name, *(f"{k}={v}" for k, v in (variation | edits).items())])
    given = {SHORTHANDS[name]: flag for name, flag in flags.items()}
    model = load_model(source, edits, **variation)
    chosen = Chosen(model, label, scenario, edits, given)
    currency.use(chosen.scenario.currency)
    chosen.refuse(edits, "--set gives the same value")
    if no_storage and storage_gwh:
        chosen.refuse(["storage.energy_gwh"], "--no-storage removes the storage")
    given |= {key: f"--set {key}" for key in edits}
    return chosen


grid_options.__signature__ = inspect.signature(scenario_options)  # type: ignore[attr-defined]
