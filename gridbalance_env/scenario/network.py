"""Networks: zones that are joined by lines. `docs/networks.md` lists every key."""

import itertools
import json
import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, StrictBool, model_validator

from gridbalance_env.scenario.base import (
    Matrix,
    NonNegative,
    Number,
    Positive,
    Share,
    Table,
    Values,
)
from gridbalance_env.scenario.schema import (
    MOST_STEPS,
    Export,
    Markov,
    Name,
    Profile,
    SlowPlants,
    Supply,
    check_names,
    check_one_long_run,
)
from gridbalance_env.scenario.toml_text import network_text
from gridbalance_env.support.files import PathLike
from gridbalance_env.support.outputs import save_text

NETWORK_FORMATS = (1, 2)  # the second has reactances, markets, and zones without a fleet or a load
MOST_ZONES = 8
MOST_LINES = 16
MOST_WEATHER_STATES = 256
_IMBALANCE = 10.0  # times the dearest source's price

_ONE_GRID_ONLY = frozenset({"baseload_gw", "levels", "noise", "scale", "cloudiness"})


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


class ZoneFleet(_Part, SlowPlants):
    """As a scenario's fleet, without blocks."""


class ZoneStorage(_Part):
    """As a scenario's storage, without levels."""

    energy_gwh: Positive
    rate_gw: Positive
    charge_efficiency: Share
    discharge_efficiency: Share
    stops_when_full: StrictBool = False

    market_keys = ("stops_when_full",)


class Zone(_Part):
    """One grid of the continuous model, under economic curtailment. Each part may be missing.

    A zone without a fleet has no peakers either. What it lacks, and what it cannot use, then costs
    `imbalance_usd_per_mwh`. Its `carbon_usd_per_t` replaces the network's.
    """

    name: Name
    fleet: ZoneFleet | None = None
    storage: ZoneStorage | None = None
    load: Power | None = None
    wind: Power | None = None
    solar: Power | None = None
    supply: Annotated[tuple[Supply, ...], Field(max_length=MOST_STEPS)] = ()
    export: Annotated[tuple[Export, ...], Field(max_length=MOST_STEPS)] = ()
    curtailment_usd_per_mwh: Number = 0.0
    carbon_usd_per_t: NonNegative | None = None
    imbalance_usd_per_mwh: Positive | None = None

    market_keys = ("supply", "export", "curtailment_usd_per_mwh")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        check_names("supply", self.supply)
        check_names("export", self.export)
        if self.fleet and self.imbalance_usd_per_mwh:
            raise ValueError(
                "imbalance_usd_per_mwh is for a zone without a fleet; here lost load costs "
                "fleet.peaking_usd_per_mwh, so remove it"
            )
        return self

    @property
    def powers(self) -> dict[str, Power]:
        """Those of its load, wind and solar that it has."""
        return {key: own for key in ("load", "wind", "solar") if (own := getattr(self, key))}


class Line(_Part):
    """A line without losses. A positive flow runs from `origin` to `to`.

    With a `reactance` it obeys Kirchhoff's voltage law, and without one it is controllable.
    """

    origin: Name = Field(alias="from")
    to: Name
    capacity_gw: NonNegative
    reactance: Positive | None = None


class Network(_Part):
    """Zones that are joined by lines. Get one from `load_network`.

    Attributes:
        format: the file's version, which is the lowest that holds it.
        chains: the Markov chains of the weather, which the zones share.
        zones: in the order of the actions and the observation.
        lines: likewise.
        carbon_usd_per_t: what is paid on all emissions, in zones that set no price of their own.
        currency: what money is in, whatever the keys are called; None for dollars.
    """

    format: Literal[1, 2] = 1
    chains: tuple[NamedChain, ...] = Field((), alias="chain")
    zones: tuple[Zone, ...] = Field(alias="zone")
    lines: tuple[Line, ...] = Field((), alias="line")
    carbon_usd_per_t: NonNegative = 0.0
    currency: Name | None = None

    market_keys = ("carbon_usd_per_t", "currency")

    @property
    def has_market(self) -> bool:
        """Whether every zone is dispatched at least cost, as in a scenario with any such key."""
        tables = [self, *(t for zone in self.zones for t in (zone, zone.fleet, zone.storage) if t)]
        used = [getattr(table, key) for table in tables for key in table.market_keys]
        return any(used) or any(zone.carbon_usd_per_t for zone in self.zones)

    @property
    def periods(self) -> int:
        """The length of the cycle."""
        return next(len(power.periods_gw) for zone in self.zones for power in zone.powers.values())

    @property
    def fleets_gw(self) -> list[float]:
        """Each zone's capacity of slow plant."""
        return [zone.fleet.capacity_gw if zone.fleet else 0.0 for zone in self.zones]

    @property
    def line_names(self) -> list[str]:
        """Each line's two zones. Lines that would share a name get the first free numbers."""
        plain = [f"{line.origin}-{line.to}" for line in self.lines]
        names: list[str] = []
        for name in plain:
            numbered = (f"{name} ({number})" for number in itertools.count(1))
            free = next(each for each in numbered if each not in (*plain, *names))
            names.append(free if plain.count(name) > 1 else name)
        return names

    def alone(self, zone: Zone) -> "Network":
        """Return the network of one `zone`, with the prices and the cycle that it has in this."""
        changes: dict[str, Any] = {"load": zone.load or Power(profile_gw=(0.0,) * self.periods)}
        if not zone.fleet:
            changes["imbalance_usd_per_mwh"] = self.fleet_of(zone).peaking_usd_per_mwh
        return self.model_copy(update={"zones": (zone.model_copy(update=changes),), "lines": ()})

    def carbon_price_in(self, zone: Zone) -> float:
        """Return what a `zone` pays for a tonne."""
        return self.carbon_usd_per_t if zone.carbon_usd_per_t is None else zone.carbon_usd_per_t

    def _prices(self, zone: Zone) -> list[float]:
        """What a zone's peakers and its steps cost or earn for a MWh, with their carbon."""
        offers = [(step.usd_per_mwh, step.co2_t_per_mwh) for step in zone.supply]
        offers += [(sale.usd_per_mwh, 0.0) for sale in zone.export]
        if fleet := zone.fleet:
            offers.append((fleet.peaking_usd_per_mwh, fleet.peaking_co2_t_per_mwh))
        return [usd + self.carbon_price_in(zone) * co2_t for usd, co2_t in offers]

    def fleet_of(self, zone: Zone) -> ZoneFleet:
        """Return a `zone`'s fleet, or else one that never runs, whose penalties price imbalance."""
        if zone.fleet:
            return zone.fleet
        prices = [abs(usd) for each in self.zones for usd in self._prices(each)]
        prices += [abs(each.curtailment_usd_per_mwh) for each in self.zones]
        usd = zone.imbalance_usd_per_mwh or min(_IMBALANCE * max(prices), 1e12)
        if not usd:
            raise ValueError(
                f"the zone {zone.name!r} has no fleet, and nothing in the network has a price; "
                "give it imbalance_usd_per_mwh"
            )
        return ZoneFleet(
            capacity_gw=max(self.fleets_gw) or 1.0,
            min_load=0,
            startup_rate=1,
            shutdown_rate=1,
            cycling_usd_per_mw=0,
            min_gen_usd_per_mwh=usd,
            production_usd_per_mwh=(0, 0, 0),
            peaking_usd_per_mwh=usd,
        )

    def differences(self, other: object) -> list[str]:
        """Return the kinds of table in which `other` differs from this network."""
        return [
            key
            for key in ("chains", "zones", "lines", *self.market_keys)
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

    @model_validator(mode="before")
    @classmethod
    def _keys_in_their_places(cls, data: Any) -> Any:
        """A zone may name the currency, as a scenario does. It then holds for all."""
        if not isinstance(data, Mapping):
            return data
        if misplaced := [key for key in Zone.model_fields if key in data.keys() - cls.market_keys]:
            raise ValueError(f"'{misplaced[0]}' belongs to a zone; move it into a [[zone]] table")
        zones = data.get("zone")
        if not isinstance(zones, list | tuple) or not all(isinstance(z, Mapping) for z in zones):
            return data
        named = [table["currency"] for table in (data, *zones) if table.get("currency")]
        if other := [name for name in named if name != named[0]]:
            raise ValueError(f"it has the currencies {named[0]} and {other[0]}; convert to one")
        zones = [{key: item for key, item in zone.items() if key != "currency"} for zone in zones]
        return {**data, "zone": zones, "currency": named[0] if named else None}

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
        if not any(zone.powers for zone in self.zones):
            raise ValueError("it has no zone with a load, wind or solar; add one")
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
                        f"periods and the first profile {self.periods}; give all profiles the "
                        "same length"
                    )
        check_one_long_run(self.periods, self.chains)
        return self

    @model_validator(mode="after")
    def _surplus_costs_most(self) -> Self:
        """Were a surplus cheaper than giving up a source, no cost would be convex."""
        for zone in self.zones:
            penalty = self.fleet_of(zone).min_gen_usd_per_mwh
            payment = max([zone.curtailment_usd_per_mwh, *(-usd for usd in self._prices(zone))])
            if payment > penalty:
                key = "fleet.min_gen_usd_per_mwh" if zone.fleet else "imbalance_usd_per_mwh"
                raise ValueError(
                    f"the zone {zone.name!r} has a price of {-payment:g} a MWh, but pays only "
                    f"{penalty:g} for power that it cannot use; make {key} at least {payment:g}"
                )
        return self

    @model_validator(mode="after")
    def _lowest_format(self) -> Self:
        is_plain = all(z.fleet and z.load and z.carbon_usd_per_t is None for z in self.zones)
        is_plain &= not (self.has_market or any(line.reactance for line in self.lines))
        object.__setattr__(self, "format", 1 if is_plain else 2)
        return self


def _check_known(place: str, kind: str, used: list[str], known: list[str]) -> None:
    if unknown := [name for name in used if name not in known]:
        raise ValueError(
            f"{place} names the unknown {kind} {unknown[0]!r}; the {kind}s are "
            f"{', '.join(known) or 'none so far'}"
        )
