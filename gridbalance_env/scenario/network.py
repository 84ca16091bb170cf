"""Networks: zones that are joined by lines. `docs/networks.md` lists every key."""

import json
import math
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, model_validator

from gridbalance_env.scenario import schema
from gridbalance_env.scenario.base import (
    Matrix,
    NonNegative,
    Number,
    Positive,
    Share,
    Table,
    Values,
)
from gridbalance_env.scenario.schema import Markov, Name, Profile, check_one_long_run
from gridbalance_env.scenario.toml_text import network_text
from gridbalance_env.support.files import PathLike
from gridbalance_env.support.outputs import save_text

NETWORK_FORMATS = (1,)
MOST_ZONES = 8
MOST_LINES = 16
MOST_WEATHER_STATES = 256

_ONE_GRID_ONLY = {
    key
    for table in (schema.Scenario, schema.Fleet, schema.Storage, schema.Wind, schema.Solar)
    for key in table.model_fields
} - {"format", "fleet", "storage", "load", "wind", "solar"}


class _Part(Table):
    """A table of a network. It names the options of a single grid for what they are."""

    @model_validator(mode="before")
    @classmethod
    def _no_other_options(cls, data: Any) -> Any:
        if not isinstance(data, Mapping):
            return data
        data = {
            key: item for key, item in data.items() if (key, item) != ("curtailment", "economic")
        }
        if "curtailment" in data:
            raise ValueError(
                f"networks lack curtailment = {data['curtailment']!r}, as they lack priority "
                "dispatch: their curtailment is always economic; remove that line"
            )
        if lacked := sorted(_ONE_GRID_ONLY.intersection(data) - set(cls.model_fields)):
            raise ValueError(
                f"'{lacked[0]}' is an option of a single grid, which networks lack; remove it"
            )
        return data


class NamedChain(_Part, Markov):
    """A Markov chain that any zone's load, wind or solar may follow."""

    name: Name
    levels: Values
    transition: Matrix

    @property
    def values(self) -> tuple[float, ...]:
        """The levels."""
        return self.levels


class Power(_Part, Profile):
    """A profile times 1 + each chain's level x its `noise_share`, plus each level x `noise_gw`."""

    noise_gw: dict[str, Number] = Field(default_factory=dict)
    noise_share: dict[str, Number] = Field(default_factory=dict)


class ZoneFleet(_Part):
    """As a scenario's fleet, without blocks or emissions."""

    capacity_gw: Positive
    min_load: Annotated[Number, Field(ge=0, le=1)]
    startup_rate: Share
    shutdown_rate: Share
    cycling_usd_per_mw: NonNegative
    min_gen_usd_per_mwh: NonNegative
    production_usd_per_mwh: tuple[NonNegative, NonNegative, NonNegative]
    peaking_usd_per_mwh: NonNegative


class ZoneStorage(_Part):
    """As a scenario's storage, without levels."""

    energy_gwh: Positive
    rate_gw: Positive
    charge_efficiency: Share
    discharge_efficiency: Share


class Zone(_Part):
    """One grid of the continuous model, under economic curtailment."""

    name: Name
    fleet: ZoneFleet
    storage: ZoneStorage | None = None
    load: Power
    wind: Power | None = None
    solar: Power | None = None

    @property
    def powers(self) -> dict[str, Power]:
        """Those of its load, wind and solar that it has."""
        return {key: own for key in ("load", "wind", "solar") if (own := getattr(self, key))}


class Line(_Part):
    """A line without losses. A positive flow runs from `origin` to `to`."""

    origin: Name = Field(alias="from")
    to: Name
    capacity_gw: NonNegative


class Network(_Part):
    """Zones that are joined by lines. Get one from `load_network`.

    Attributes:
        format: the file's version.
        chains: the Markov chains of the weather, which the zones share.
        zones: in the order of the actions and the observation.
        lines: likewise.
    """

    format: Literal[1] = 1
    chains: tuple[NamedChain, ...] = Field((), alias="chain")
    zones: tuple[Zone, ...] = Field(alias="zone")
    lines: tuple[Line, ...] = Field((), alias="line")

    has_market: ClassVar[bool] = False
    currency: ClassVar[None] = None

    @property
    def periods(self) -> int:
        """The length of the cycle."""
        return len(self.zones[0].load.periods_gw)

    @property
    def line_names(self) -> list[str]:
        """Each line's two zones. Lines that would share a name are numbered."""
        names = [f"{line.origin}-{line.to}" for line in self.lines]
        return [
            f"{name} ({names[:number].count(name) + 1})" if names.count(name) > 1 else name
            for number, name in enumerate(names)
        ]

    def differences(self, other: object) -> list[str]:
        """Return the kinds of table in which `other` differs from this network."""
        return [
            key
            for key in ("chains", "zones", "lines")
            if getattr(self, key) != getattr(other, key, None)
        ]

    def to_dict(self) -> dict[str, Any]:
        """Return the tables of the TOML file, as plain data."""
        return self.model_dump(mode="json", exclude_none=True, by_alias=True)

    def to_toml(self) -> str:
        """Return the text of a network file, which loads back equal."""
        return network_text(self.to_dict())

    def save(self, path: PathLike) -> None:
        """Write that file to `path`. An edited or foreign file there is kept under another name."""
        save_text(path, self.to_toml())

    def __hash__(self) -> int:
        return hash(json.dumps(self.to_dict(), sort_keys=True))

    @model_validator(mode="after")
    def _within_limits(self) -> Self:
        states = math.prod(len(chain.levels) for chain in self.chains)
        for what, count, most in (
            ("zones", len(self.zones), MOST_ZONES),
            ("lines", len(self.lines), MOST_LINES),
            ("weather states", states, MOST_WEATHER_STATES),
        ):
            if count > most:
                raise ValueError(f"it has {count:,} {what}, and the limit is {most}; use fewer")
        if not self.zones:
            raise ValueError("it has no zone; add one")
        return self

    @model_validator(mode="after")
    def _known_names(self) -> Self:
        zones, chains = ([each.name for each in named] for named in (self.zones, self.chains))
        for kind, names in ("zone", zones), ("chain", chains):
            if twice := [name for name in names if names.count(name) > 1]:
                raise ValueError(f"two {kind}s are named {twice[0]!r}; rename one")
        for number, line in enumerate(self.lines):
            _check_known(f"line[{number}]", "zone", [line.origin, line.to], zones)
            if line.origin == line.to:
                raise ValueError(f"line[{number}] runs from {line.to!r} to itself; join two zones")
        for zone in self.zones:
            for key, power in zone.powers.items():
                used = [*power.noise_gw, *power.noise_share]
                _check_known(f"the {key} of {zone.name!r}", "chain", used, chains)
        return self

    @model_validator(mode="after")
    def _one_cycle(self) -> Self:
        for zone in self.zones:
            for key, power in zone.powers.items():
                if len(power.periods_gw) != self.periods:
                    raise ValueError(
                        f"the {key} profile of {zone.name!r} covers {len(power.periods_gw)} "
                        f"periods and the load of {self.zones[0].name!r} {self.periods}; give all "
                        "profiles the same length"
                    )
        check_one_long_run(self.periods, self.chains)
        return self


def _check_known(place: str, kind: str, used: list[str], known: list[str]) -> None:
    if unknown := [name for name in used if name not in known]:
        raise ValueError(
            f"{place} names the unknown {kind} {unknown[0]!r}; the {kind}s are "
            f"{', '.join(known) or 'none so far'}"
        )
