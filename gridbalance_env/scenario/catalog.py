"""Find a scenario by name or path, and vary it."""

import copy
import functools
import numbers
import os
import tomllib
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from pydantic import BaseModel

from gridbalance_env.scenario import family
from gridbalance_env.scenario.network import NETWORK_FORMATS, Network
from gridbalance_env.scenario.schema import Scenario, from_dict, validated
from gridbalance_env.scenario.storage_levels import check_size, resized
from gridbalance_env.support.errors import GridBalanceError
from gridbalance_env.support.files import PathLike, decode_text, read_bytes

ScenarioLike = Scenario | PathLike | Mapping[str, Any]
Model = Scenario | Network
ModelLike = ScenarioLike | Network
Kind = TypeVar("Kind", Scenario, Network)

DEFAULT = "miso-coal"
DEFAULT_NETWORK = "three-zones"
NETWORKS = "two-zones", DEFAULT_NETWORK, "rts-gmlc", "three-zones-dc", "rts-gmlc-dc"

# The two technologies of Wu and Kapuscinski, section 6.1.3. A scenario keeps its own size.
FLEETS: dict[str, dict[str, Any]] = {
    "coal": {
        "min_load": 0.7,
        "startup_rate": 0.1,
        "shutdown_rate": 0.2,
        "cycling_usd_per_mw": 470.0,
        "min_gen_usd_per_mwh": 2000.0,
        "production_usd_per_mwh": [6.0, 18.0, 6.0],
    },
    "ngcc": {
        "min_load": 0.5,
        "startup_rate": 0.2,
        "shutdown_rate": 0.4,
        "cycling_usd_per_mw": 100.0,
        "min_gen_usd_per_mwh": 1000.0,
        "production_usd_per_mwh": [10.0, 19.0, 6.0],
    },
}

# Tonnes of CO2 for a MWh at full load: the US averages of 2023, rounded (EIA, FAQ 74).
FLEET_CO2 = {"coal": 1.05, "ngcc": 0.44}

# The scenario key that each keyword of `load_scenario` sets.
SHORTHANDS = {
    "fleet": "fleet",
    "wind_scale": "wind.scale",
    "solar_scale": "solar.scale",
    "storage": "storage",
    "storage_gwh": "storage.energy_gwh",
    "curtailment": "curtailment",
}

_NETWORK_TABLES = frozenset({"zone", "line", "chain"})
_NAMED_TABLES = {kind: kind for kind in _NETWORK_TABLES} | {"supply": "step", "export": "step"}
_BARE: dict[str, Any] = {"storage": False}
_PRIORITY: dict[str, Any] = {"curtailment": "priority"}
_BUILT_IN: dict[str, tuple[str, dict[str, Any]]] = {
    "small": ("small", {}),
    "miso-ngcc-nostorage": (DEFAULT, {"fleet": "ngcc", **_BARE}),
    "miso-ngcc": (DEFAULT, {"fleet": "ngcc"}),
    "miso-ngcc-x4-priority": (DEFAULT, {"fleet": "ngcc", "wind_scale": 4, **_PRIORITY, **_BARE}),
    "miso-coal-nostorage": (DEFAULT, _BARE),
    "miso-coal": (DEFAULT, {}),
    "miso-coal-x4": (DEFAULT, {"wind_scale": 4}),
    "miso-coal-x4-priority": (DEFAULT, {"wind_scale": 4, **_PRIORITY}),
    "miso-coal-fitted": ("miso-coal-fitted", {}),
    "miso-paper": ("miso-paper", {}),
    "miso-paper-ngcc": (
        "miso-paper",
        {"fleet": "ngcc", "changes": {"fleet.cycling_usd_per_mw": 25.0}},
    ),
    "ercot-2023-spring": ("ercot-2023-spring", {}),
    "germany-2024-summer": ("germany-2024-summer", {}),
}
SCENARIOS = tuple(_BUILT_IN)


def load_scenario(
    scenario: ScenarioLike = DEFAULT,
    changes: Mapping[str, Any] | None = None,
    *,
    fleet: str | None = None,
    wind_scale: float | None = None,
    solar_scale: float | None = None,
    storage: bool | None = None,
    storage_gwh: float | None = None,
    curtailment: str | None = None,
) -> Scenario:
    """Return a scenario, changed as asked.

    Args:
        scenario: a name in `SCENARIOS`, "family-N", the path of a TOML file, a `Scenario` or its
            `to_dict()`.
        changes: new values by dotted key, such as `{"fleet.levels": 37}` or, for a step of supply
            by its name, `{"supply.imports.capacity_gw": 2}`. They apply last.
        fleet: "coal" or "ngcc": the paper's stated costs and speeds, at this scenario's capacity.
        wind_scale: sets the multiple of the wind profile; 0 is the no-wind reference.
        solar_scale: sets the multiple of the solar profile, in place of the scenario's own.
        storage: False removes the storage.
        storage_gwh: a new storage size; 0 removes it. The power stays as it is, or moves by up to
            2.5% where no even levels fit both.
        curtailment: "economic" or "priority".

    Returns:
        The `Scenario`. It warns if the costs break the paper's Assumption 1.

    Example:
        >>> from gridbalance_env import load_scenario
        >>> load_scenario("small", {"fleet.levels": 9}, storage=False).states
        35640
    """
    base = _find(scenario)
    if not (
        storage is None or (isinstance(storage, numbers.Integral | np.bool_) and storage in (0, 1))
    ):
        raise GridBalanceError(f"storage must be true or false, not {storage!r}.")
    storage = None if storage is None else bool(storage)
    edits: dict[str, Any] = {}
    if fleet is not None:
        if not isinstance(fleet, str) or fleet not in FLEETS:
            raise GridBalanceError(f"Unknown fleet {fleet!r}. Choose from {', '.join(FLEETS)}.")
        edits |= {f"fleet.{key}": value for key, value in FLEETS[fleet].items()}
        if base.fleet.co2_t_per_mwh:  # the old fuel's emissions must not stay with the new one
            edits["fleet.co2_t_per_mwh"] = FLEET_CO2[fleet]
    if wind_scale is not None:
        edits["wind.scale"] = wind_scale
    if solar_scale is not None:
        if base.solar is None:
            raise GridBalanceError("solar_scale needs solar. Add a [solar] table to the scenario.")
        edits["solar.scale"] = solar_scale
    if curtailment is not None:
        edits["curtailment"] = curtailment
    if storage_gwh is not None:
        check_size("storage_gwh", storage_gwh)
    if storage is False or storage_gwh == 0:
        edits["storage"] = None
    elif (storage or storage_gwh is not None) and base.storage is None:
        raise GridBalanceError("The scenario has no storage. Add a [storage] table to its file.")
    elif base.storage and storage_gwh is not None:
        edits |= resized(base.storage, storage_gwh)
    edits |= changes or {}
    result = _edited(base, edits) if edits else base
    warn_of_assumptions(result)
    return result


def family_grid(n: int) -> Scenario:
    """Return a grid of the family. It is the same on every machine and in every release.

    Args:
        n: its number. Those below 1,000,000 are for training, and the next 16 are the test set.

    Returns:
        The `Scenario`, which `load_scenario` and the commands know as "family-N".

    Example:
        >>> from gridbalance_env import family_grid
        >>> family_grid(0).states, round(family_grid(0).wind.scale, 2)
        (28828800, 4.49)
    """
    values = family.drawn_values(np.array([family.number_of(n)]))
    return _family_member([value.item() for value in values])


def _family_member(values: list[float]) -> Scenario:
    return _edited(_built_in("miso-coal"), family.LATTICE | family.changes_for(values))


def in_family(scenario: Scenario) -> bool:
    """Whether the family's seven parameters, within their ranges, give this scenario."""
    if scenario.storage is None:
        return False
    values = [float(np.clip(p.of(scenario), p.low, p.high)) for p in family.PARAMETERS]
    return _family_member(values) == scenario


def check_in_family(scenario: Scenario) -> None:
    """Refuse any other scenario for a policy of the family."""
    if not in_family(scenario):
        raise GridBalanceError(
            "The policy is for the family's grids, and this scenario is none of them. Name one, "
            "such as family-0, or run the suite with `family=True`."
        )


def warn_of_assumptions(scenario: Scenario) -> None:
    """Warn of each part of the paper's Assumption 1 that the costs break. Part (i) always holds."""
    if scenario.has_market:  # its dispatch is the cheapest whatever the costs
        _warn_of_idle_carbon(scenario)
        return
    fleet = scenario.fleet
    no_load, _, quadratic = fleet.production_usd_per_mwh
    broken = []
    if quadratic > no_load and fleet.min_load < 1:
        broken.append(
            "(ii): the slow plants are cheapest below full load, since the third number of "
            "fleet.production_usd_per_mwh exceeds the first. The part-load cost can be negative"
        )
    if fleet.peaking_usd_per_mwh <= (marginal := fleet.last_usd_per_mwh):
        broken.append(
            f"(iii): peakers, at ${fleet.peaking_usd_per_mwh:g} a MWh, cost no more than the slow "
            f"plants' last MWh, at ${marginal:g}. The peaking premium can be negative"
        )
    for part in broken:
        warnings.warn(
            f"This scenario breaks the paper's Assumption 1 {part}, and the model's order of "
            "dispatch (running plants first, then peakers) may not be the cheapest.",
            stacklevel=1,
        )


def _warn_of_idle_carbon(scenario: Scenario) -> None:
    factors = [getattr(scenario.fleet, key) for key in scenario.fleet.market_keys]
    factors += [step.co2_t_per_mwh for step in scenario.supply]
    if scenario.carbon_usd_per_t and not any(factors):
        warnings.warn(
            "carbon_usd_per_t has no effect, since nothing in this scenario emits. Set "
            "fleet.co2_t_per_mwh and fleet.peaking_co2_t_per_mwh.",
            stacklevel=1,
        )


def _edited(base: Kind, edits: Mapping[str, Any]) -> Kind:
    data = base.to_dict()
    if not base.has_market:
        del data["format"]  # it follows from the tables
    line_names: list[str] = base.line_names if isinstance(base, Network) else []
    for key, value in edits.items():
        if key == "format":
            raise GridBalanceError("Cannot set 'format': it follows from the tables. Leave it out.")
        table, last = _table_at(data, key, line_names)
        table[last] = value.model_dump() if isinstance(value, BaseModel) else copy.deepcopy(value)
    if isinstance(base, Network):
        return validated(Network, NETWORK_FORMATS, data, "The network")
    return from_dict(data)


def _table_at(data: dict[str, Any], key: str, line_names: list[str]) -> tuple[dict[str, Any], str]:
    """The table that a dotted key belongs to, and the key's last part."""
    table, rest = data, key
    while "." in rest:
        kind, _, rest = rest.partition(".")
        if kind in _NAMED_TABLES:
            tables = [each for each in table.get(kind) or () if isinstance(each, dict)]
            names = line_names if kind == "line" else [str(each.get("name")) for each in tables]
            # A name may itself hold a dot.
            name = max((n for n in names if rest.startswith(f"{n}.")), key=len, default=None)
            if name is None:
                raise GridBalanceError(
                    f"Cannot set '{key}': no {_NAMED_TABLES[kind]} is called "
                    f"'{rest.partition('.')[0]}'. Keys look like {kind}.NAME.KEY, and the names "
                    f"are: {', '.join(names) or 'none'}."
                )
            table, rest = tables[names.index(name)], rest[len(name) + 1 :]
        elif isinstance(table.get(kind), dict):
            table = table[kind]
        else:
            usual = "zone.NAME.fleet.min_load" if "zone" in data else "fleet.levels or wind.scale"
            raise GridBalanceError(
                f"Cannot set '{key}': the scenario has no [{kind}] table there. Keys look like "
                f"{usual}."
            )
    return table, rest


@functools.cache
def _built_in(name: str) -> Scenario:
    file, variation = _BUILT_IN[name]
    return load_scenario(Path(__file__).parent / "built_in" / f"{file}.toml", **variation)


def load_network(
    network: ModelLike = DEFAULT_NETWORK, changes: Mapping[str, Any] | None = None
) -> Network:
    """Return a network, changed as asked.

    Args:
        network: a name in `NETWORKS`, the path of a TOML file, a `Network` or its `to_dict()`.
        changes: new values by dotted key, with each zone, line, chain and step by its name, such
            as `{"line.coast-inland.capacity_gw": 1, "zone.coast.fleet.min_load": 0.4}`.

    Returns:
        The `Network`.

    Example:
        >>> from gridbalance_env import load_network
        >>> [zone.name for zone in load_network("two-zones").zones]
        ['coast', 'inland']
    """
    if not isinstance(found := _find_either(network), Network):
        raise GridBalanceError(
            "That scenario is a single grid, and this takes a network. Give a file with [[zone]] "
            f"tables, or one of: {', '.join(NETWORKS)}."
        )
    return _edited(found, changes) if changes else found


def load_model(
    model: ModelLike, changes: Mapping[str, Any] | None = None, **variation: Any
) -> Model:
    """A scenario or a network, whichever was given. Only a scenario takes a `variation`."""
    found = _find_either(model)
    if not isinstance(found, Network):
        return load_scenario(found, changes, **variation)
    if lacked := [key for key, value in variation.items() if value not in (None, "economic")]:
        raise GridBalanceError(
            f"Networks lack the option `{lacked[0]}`. Leave it out, or give `changes` with keys "
            "such as zone.NAME.storage.energy_gwh."
        )
    return load_network(found, changes)


def _find(scenario: ScenarioLike) -> Scenario:
    if isinstance(found := _find_either(scenario), Network):
        raise GridBalanceError(
            "That is a network, and this takes a single grid. A network has no lattice. It "
            "works with GridBalanceNetwork-v0, and with solve, sweep, train, score and compare."
        )
    return found


def _from_data(data: Mapping[str, Any], source: object = None) -> Model:
    if _NETWORK_TABLES.isdisjoint(data):
        return from_dict(data, source or "The scenario")
    return validated(Network, NETWORK_FORMATS, data, source or "The network")


def _find_either(scenario: ModelLike) -> Model:
    if isinstance(scenario, Model):
        return scenario
    if isinstance(scenario, Mapping):
        return _from_data(scenario)
    if isinstance(scenario, str) and scenario in NETWORKS and not Path(scenario).is_file():
        scenario = Path(__file__).parent / "built_in" / "networks" / f"{scenario}.toml"
    if isinstance(scenario, str) and scenario in _BUILT_IN:
        return _built_in(scenario)
    # A file of such a name was a valid scenario before there was a family.
    if family.is_name(scenario) and not Path(scenario).is_file():
        return family_grid(family.number_of(scenario))
    if not isinstance(scenario, str | os.PathLike) or not Path(scenario).exists():
        raise GridBalanceError(
            f"No scenario '{scenario}'. Give the path of a TOML file, family-N, or one of: "
            f"{', '.join(SCENARIOS)}. The networks are {', '.join(NETWORKS)}."
        )
    try:
        data = tomllib.loads(decode_text(read_bytes(scenario, limit_mb=20), scenario))
    except tomllib.TOMLDecodeError as error:
        raise GridBalanceError(f"{scenario} is not valid TOML: {error}. Correct it.") from None
    if data.keys().isdisjoint({"format", *_NETWORK_TABLES}):
        raise GridBalanceError(
            f"{scenario} has no format line. Start it with: format = 1. Or, if it is to be a "
            "network, add its [[zone]] tables."
        )
    return _from_data(data, scenario)


def differences(first: Any, second: Any) -> list[str]:
    """The keys and tables in which two scenarios or networks differ."""
    is_alike = isinstance(first, Network) == isinstance(second, Network)
    return first.differences(second) if is_alike else ["having zones"]


def stored_scenario(meta: Mapping[str, Any], path: object, wanted: ModelLike | None) -> Any:
    """The scenario in a file's metadata. If another one is `wanted`, say how they differ."""
    stored = _from_data(meta["scenario"], f"The scenario in {path}")
    if wanted is not None and stored != (other := load_model(wanted)):
        keys = differences(stored, other)
        raise GridBalanceError(
            f"{path} belongs to another scenario: they differ in {', '.join(keys)}. Give the "
            "scenario that it was made for, or make it anew for this one."
        )
    return stored
