"""Scenarios: immutable, validated descriptions of a grid. `docs/scenarios.md` lists every key."""

import itertools
import math
import unicodedata
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self, TypeVar

import numpy as np
from pydantic import AfterValidator, Field, StrictBool, StrictStr, ValidationError, model_validator

from gridbalance_env.scenario import chains
from gridbalance_env.scenario.base import (
    Levels,
    Matrix,
    NonNegative,
    Number,
    Positive,
    Share,
    Table,
    Values,
)
from gridbalance_env.scenario.toml_text import toml_text
from gridbalance_env.support.errors import GridBalanceError
from gridbalance_env.support.files import PathLike
from gridbalance_env.support.outputs import save_text

# The tables of a market: quick supply and exports.


def _readable(name: str) -> str:
    has_control_code = any(unicodedata.category(character) in ("Cc", "Cs") for character in name)
    if not name.strip() or has_control_code or len(name) > 80:
        raise ValueError(f"must be one line of 1 to 80 characters, not {name[:90]!r}")
    return name


Name = Annotated[StrictStr, AfterValidator(_readable)]


class Export(Table):
    """A buyer abroad, who takes up to `capacity_gw` at one price."""

    name: Name
    capacity_gw: NonNegative
    usd_per_mwh: Number


class Supply(Table):
    """Quick plant or imports: up to `capacity_gw`, at one price before carbon."""

    name: Name
    capacity_gw: NonNegative
    usd_per_mwh: Number
    co2_t_per_mwh: NonNegative = 0.0


def check_names(key: str, steps: Sequence[Supply | Export]) -> None:
    """Results are given by name, so no two steps of one list may share one."""
    seen = set()
    for number, step in enumerate(steps):
        if step.name in seen:
            raise ValueError(f"{key}[{number}].name: {step.name!r} is used twice; rename one")
        seen.add(step.name)


# The tables of every scenario.

Kind = TypeVar("Kind", bound=Table)

FORMATS = (1, 2, 3)  # solar takes the second, and a market the third
MOST_STEPS = 200  # of supply, and of exports
PERIOD_HOURS = 0.25
PERIODS_PER_HOUR = 4
PERIODS_PER_DAY = 96


class SlowPlants(Table):
    """What the fleets of a scenario and of a zone have in common."""

    capacity_gw: Positive
    min_load: Annotated[Number, Field(ge=0, le=1)]
    startup_rate: Share
    shutdown_rate: Share
    cycling_usd_per_mw: NonNegative
    min_gen_usd_per_mwh: NonNegative
    production_usd_per_mwh: tuple[NonNegative, NonNegative, NonNegative]
    peaking_usd_per_mwh: NonNegative
    co2_t_per_mwh: NonNegative = 0.0
    start_co2_t_per_mw: NonNegative = 0.0
    peaking_co2_t_per_mwh: NonNegative = 0.0

    market_keys = ("co2_t_per_mwh", "start_co2_t_per_mw", "peaking_co2_t_per_mwh")

    @property
    def last_usd_per_mwh(self) -> float:
        """What the slow plants' last MWh costs, before carbon."""
        _, linear, quadratic = self.production_usd_per_mwh
        return linear + 2 * quadratic

    @model_validator(mode="after")
    def _fuel_to_follow(self) -> Self:
        if self.co2_t_per_mwh and not any(self.production_usd_per_mwh):
            raise ValueError(
                "co2_t_per_mwh follows the fuel, and production_usd_per_mwh is all zeros; give "
                "the fuel a price"
            )
        return self


class _Blocks(Table):
    capacity_gw: Positive
    levels: Levels


class Fleet(SlowPlants, _Blocks):
    """The slow plants, as `levels` - 1 equal blocks, and the price of peakers."""


class Storage(Table):
    """Pumped storage with `levels` evenly spaced levels from empty to `energy_gwh`."""

    energy_gwh: Positive
    levels: Levels
    rate_gw: Positive
    charge_efficiency: Share
    discharge_efficiency: Share
    stops_when_full: StrictBool = False  # the paper's store may go on drawing, and waste it

    market_keys = ("stops_when_full",)

    @property
    def step_gwh(self) -> float:
        """The energy between two neighbouring levels."""
        return self.energy_gwh / (self.levels - 1)

    @property
    def max_steps(self) -> int:
        """The most levels that one period can move."""
        # In a `family.batch_of` these are arrays, whose ratio is the same for every grid.
        return round(float(np.max(self.rate_gw * PERIOD_HOURS / self.step_gwh)))

    @model_validator(mode="after")
    def _whole_steps(self) -> Self:
        steps = self.rate_gw * PERIOD_HOURS / self.step_gwh
        if not math.isclose(steps, self.max_steps, rel_tol=1e-6):
            raise ValueError(
                f"rate_gw moves {steps:.6g} levels a period, which must be a whole number; make "
                f"rate_gw a multiple of {self.step_gwh / PERIOD_HOURS:.9g}, or change levels"
            )
        return self


class Markov(Table):
    """A Markov chain over `values`. `transition[i][j]` leads from level i to level j."""

    if TYPE_CHECKING:  # each kind declares it after its levels, to keep that order in files
        transition: Matrix

    @property
    def values(self) -> tuple[float, ...]:
        """The levels, in the order of the file."""
        raise NotImplementedError

    @property
    def matrix(self) -> np.ndarray:
        """The transition matrix, each row scaled to sum to one exactly."""
        matrix = np.array(self.transition)
        return matrix / matrix.sum(axis=1, keepdims=True)

    @model_validator(mode="after")
    def _stochastic(self) -> Self:
        size = len(self.values)
        if len(self.transition) != size or any(len(row) != size for row in self.transition):
            raise ValueError(f"transition must have {size} rows of {size}, one for each level")
        for number, row in enumerate(self.transition, start=1):
            if abs(sum(row) - 1) > 1e-6:
                raise ValueError(
                    f"transition row {number} sums to {sum(row):.8g}; make it sum to 1"
                )
        if len(classes := chains.closed_classes(self.matrix)) > 1:
            first, second = (self.values[states[0]] for states in classes[:2])
            raise ValueError(
                f"the chain has no single long-run (stationary) distribution: levels {first:g} and "
                f"{second:g} never lead to each other; add a transition that joins them"
            )
        return self


class Chain(Markov):
    """Deviations from a profile, in GW."""

    levels_gw: Values
    transition: Matrix

    @property
    def values(self) -> tuple[float, ...]:
        """The deviations."""
        return self.levels_gw


class Cloudiness(Markov):
    """Factors on the solar profile."""

    levels: Annotated[tuple[NonNegative, ...], Field(min_length=1)]
    transition: Matrix

    @property
    def values(self) -> tuple[float, ...]:
        """The factors."""
        return self.levels


class Profile(Table):
    """A repeating profile, given by the period or by the hour."""

    profile_gw: Values | None = None
    hourly_gw: Values | None = None

    @property
    def periods_gw(self) -> np.ndarray:
        """The profile, one value a period."""
        if self.hourly_gw is None:
            return np.array(self.profile_gw)
        hours = len(self.hourly_gw)
        times = np.arange(hours * PERIODS_PER_HOUR) * PERIOD_HOURS
        return np.interp(times, np.arange(hours), self.hourly_gw, period=hours)

    @model_validator(mode="after")
    def _one_profile(self) -> Self:
        if (self.profile_gw is None) == (self.hourly_gw is None):
            raise ValueError("give exactly one of profile_gw and hourly_gw")
        return self


class Load(Profile):
    """A profile plus independent chains."""

    noise: tuple[Chain, ...] = ()


class Wind(Load):
    """As `Load`. `scale` multiplies the profile, and its power 0.75 the noise."""

    scale: NonNegative = 1.0


class Solar(Profile):
    """A profile times `scale` times the cloudiness chain's factor, which is 1 without a chain."""

    scale: NonNegative = 1.0
    cloudiness: Cloudiness | None = None

    @property
    def mean_gw(self) -> float:
        """The long-run mean at scale 1."""
        clouds = self.cloudiness
        factor = chains.stationary(clouds.matrix) @ clouds.levels if clouds else 1.0
        return float(self.periods_gw.mean() * factor)

    @model_validator(mode="after")
    def _never_negative(self) -> Self:
        if min(self.profile_gw or self.hourly_gw or [0]) < 0:
            raise ValueError("the profile has a negative value; make it 0")
        return self


def check_one_long_run(periods: int, given: Sequence[Markov]) -> None:
    """Refuse chains that keep in step with the cycle, or with each other."""
    cycles = [periods, *(chains.period(chain.matrix) for chain in given)]
    if any(math.gcd(*pair) > 1 for pair in itertools.combinations(cycles, 2)):
        raise ValueError(
            "the weather has no single long-run (stationary) distribution: a periodic chain "
            "stays in step with the profile or with another chain; give one of its levels a "
            "probability of staying"
        )


class Scenario(Table):
    """A grid. Get one from `load_scenario`, which also makes variations of it.

    Attributes:
        format: the file's version: 3 with a market, 2 with solar, and otherwise 1.
        curtailment: "economic" if renewables may be thrown away to save money; "priority" if not.
        baseload_gw: the output that never changes.
        fleet: the slow plants, and the price of peakers.
        storage: the store, or None.
        load: the load's profile and chains.
        wind: the wind's profile, chains and scale.
        solar: the solar profile, its cloudiness and its scale, or None.
        supply: the steps of quick plant and imports, in any order.
        export: the steps of sales abroad.
        curtailment_usd_per_mwh: what is paid for wind and solar that are not used.
        carbon_usd_per_t: what is paid on all emissions.
        currency: what money is in, whatever the keys are called; None for dollars.
    """

    format: Literal[1, 2, 3] = 1
    curtailment: Literal["economic", "priority"]
    baseload_gw: Number
    fleet: Fleet
    storage: Storage | None = None
    load: Load
    wind: Wind
    solar: Solar | None = None
    supply: Annotated[tuple[Supply, ...], Field(max_length=MOST_STEPS)] = ()
    export: Annotated[tuple[Export, ...], Field(max_length=MOST_STEPS)] = ()
    curtailment_usd_per_mwh: Number = 0.0
    carbon_usd_per_t: NonNegative = 0.0  # a negative one could make the fleet's cost concave
    currency: Name | None = None

    market_keys = ("supply", "export", "curtailment_usd_per_mwh", "carbon_usd_per_t", "currency")

    @property
    def has_market(self) -> bool:
        """Whether each period is a least-cost dispatch, and not the paper's rule."""
        return self.format == 3

    @property
    def periods(self) -> int:
        """The length of the cycle."""
        hourly_gw = self.load.hourly_gw
        return PERIODS_PER_HOUR * len(hourly_gw) if hourly_gw else len(self.load.periods_gw)

    @property
    def chains(self) -> tuple[Chain | Cloudiness, ...]:
        """The load's chains, then the wind's, then any cloudiness."""
        clouds = self.solar and self.solar.cloudiness
        return self.load.noise + self.wind.noise + ((clouds,) if clouds else ())

    @property
    def fleets_gw(self) -> list[float]:
        """The capacity of slow plant, as a network has one for each zone."""
        return [self.fleet.capacity_gw]

    @property
    def states(self) -> int:
        """The size of the lattice, over all periods, fleet states, storage levels and weather."""
        weather = math.prod(len(chain.values) for chain in self.chains)
        storage = self.storage.levels if self.storage else 1
        return self.periods * math.comb(self.fleet.levels + 2, 3) * storage * weather

    def differences(self, other: "Scenario") -> list[str]:
        """Return the top-level keys and tables in which `other` differs from this scenario."""
        keys = [key for key in Scenario.model_fields if key != "format"]
        differing = [key for key in keys if getattr(self, key) != getattr(other, key)]
        if not differing and self.format != other.format:
            return ["format"]  # which then chooses the way of dispatch
        return differing

    def to_dict(self) -> dict[str, Any]:
        """Return the tables of the TOML file, as plain data."""
        return self.model_dump(mode="json", exclude_none=True)

    def to_toml(self) -> str:
        """Return the text of a scenario file, which loads back equal."""
        return toml_text(self.to_dict())

    def save(self, path: PathLike) -> None:
        """Write that file to `path`. An edited or foreign file there is kept under another name."""
        save_text(path, self.to_toml())

    @model_validator(mode="before")
    @classmethod
    def _keys_of_its_format(cls, data: Any) -> Any:
        if not isinstance(data, Mapping) or data.get("format") not in (1, 2):
            return data
        new_keys = [key for key in cls.market_keys if key in data]
        for name, kind in ("fleet", Fleet), ("storage", Storage):
            if isinstance(table := data.get(name), Mapping):
                new_keys += [f"{name}.{key}" for key in kind.market_keys if key in table]
        if new_keys:
            raise ValueError(f"{new_keys[0]} takes format = 3; change the format line")
        if data.get("solar") is not None and data["format"] == 1:
            raise ValueError("a [solar] table takes format = 2; change the format line")
        return data

    @model_validator(mode="after")
    def _lowest_format(self) -> Self:
        """A scenario has the lowest format that holds it."""
        fleet = self.fleet
        tables = [table for table in (self, fleet, self.storage) if table]
        used = [getattr(table, key) for table in tables for key in table.market_keys]
        # Without any new key, the two ways of dispatch differ only if peakers undercut the fleet.
        differs = self.has_market and fleet.peaking_usd_per_mwh < fleet.last_usd_per_mwh
        lowest = 2 if self.solar else 1
        object.__setattr__(self, "format", 3 if any(used) or differs else lowest)
        return self

    @model_validator(mode="after")
    def _distinct_names(self) -> Self:
        check_names("supply", self.supply)
        check_names("export", self.export)
        return self

    @model_validator(mode="after")
    def _one_cycle(self) -> Self:
        for name, source in ("wind", self.wind), ("solar", self.solar):
            if source and len(source.periods_gw) != self.periods:
                raise ValueError(
                    f"the load profile covers {self.periods} periods and the {name} profile "
                    f"{len(source.periods_gw)}; give both the same length"
                )
        check_one_long_run(self.periods, self.chains)
        return self


def from_dict(data: Any, source: object = "The scenario") -> Scenario:
    """A scenario from plain data."""
    return validated(Scenario, FORMATS, data, source)


def validated(kind: type[Kind], formats: tuple[int, ...], data: Any, source: object) -> Kind:
    """Validate a file's plain data, and word each problem for the person who wrote it."""
    version = data.get("format", 1) if isinstance(data, Mapping) else 1
    if isinstance(version, bool | str):
        raise GridBalanceError(
            f"{source} has format = {version!r}. Give a plain number, such as format = 1."
        )
    if version not in formats:
        raise GridBalanceError(
            f"{source} has format = {version!r}, and this release reads formats 1 to "
            f"{formats[-1]} of such a file. Upgrade GridBalance, or correct that line."
        )
    try:
        return kind.model_validate(data)
    except ValidationError as error:
        problems = "".join(f"\n  {_worded(problem)}" for problem in error.errors()[:6])
        raise GridBalanceError(f"{source} is not valid:{problems}") from None


def _worded(problem: Any) -> str:
    place = "".join(f"[{at}]" if isinstance(at, int) else f".{at}" for at in problem["loc"])
    message = problem["msg"].removeprefix("Value error, ")
    if problem["type"] == "missing":
        message = "is missing; add it"
    elif isinstance(value := problem["input"], float) and not math.isfinite(value):
        message = f"must be a finite number, not {'NaN' if math.isnan(value) else value}"
    elif problem["type"] != "value_error" and isinstance(value, int | float | str):
        message += f", not {value!r}"
    return f"{place[1:]}: {message}" if place else message
