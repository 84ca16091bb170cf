"""Fit a scenario to a record: its weather, and its plant where the record shows that."""

import math
import textwrap
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gridbalance_env.model.weather import weather_of
from gridbalance_env.scenario.catalog import DEFAULT, load_scenario
from gridbalance_env.scenario.schema import Scenario
from gridbalance_env.support.errors import GridBalanceError, whole_number
from gridbalance_env.support.files import PathLike
from gridbalance_env.support.outputs import save_text
from gridbalance_studies.fitting.balance import EMISSION_SOURCES, Balance, balance_of
from gridbalance_studies.fitting.estimation import revert_alike
from gridbalance_studies.fitting.hourly_shift import hourly_shift_gw, shifted
from gridbalance_studies.fitting.plant import assumed_plant, check_given
from gridbalance_studies.fitting.recorded_plant import fit_plant, shows_plant
from gridbalance_studies.fitting.weather import (
    KINDS,
    WEEKDAY_DAYS,
    FittedWeather,
    fit_weather,
)
from gridbalance_studies.reading.reader import Source, read_series
from gridbalance_studies.reading.shapes import NO_EXPORTS
from gridbalance_studies.series import GridSeries

_LEAST_DAYS = 3
SEASON_DAYS = 123
PLANTS = ("auto", "template")
_SIZES = ("fleet.capacity_gw", "baseload_gw", "storage.energy_gwh", "storage.rate_gw")
_KIND_NOTES = {
    "forecast": "The load chain is wider than the record, to allow for weeks that it did not see.",
    "record": "The chains have the record's own variances.",
    "paper": "The chains have the paper's levels, and the weekday effect is left out.",
}


@dataclass(frozen=True, eq=False)
class Fit:
    """What `fit` returns.

    Attributes:
        scenario: the fitted `Scenario`.
        series: the record.
        estimates: for "load", "load_with_weekdays", "wind_slow", "wind_fast" and any "solar":
            the record's `variance_gw2`, `reversion_per_hour` and `noise_gw`.
        assumed: the plant's values that came from neither the record nor the options.
        warnings: what a user should look into.
        chains: the kind of chains.
        independent_days: how many independent days of load the record is worth.
        measured: the plant's values that came from the record; empty for the template's plant.
        slow_fuels: the recorded fuels that the slow plants stand for.
        must_run_gw: those fuels' floor. It is in the baseload, and the fleet is what runs above it.
        has_prices: whether the supply curve was fitted to recorded prices.
        shift_gw: for each hour of the day, what was added to the load; zeros without
            `hourly_shift`.
    """

    scenario: Scenario
    series: GridSeries
    estimates: dict[str, dict[str, float]]
    assumed: dict[str, Any]
    warnings: tuple[str, ...]
    chains: str = "paper"
    independent_days: float = math.nan
    measured: dict[str, Any] = field(default_factory=dict)
    slow_fuels: tuple[str, ...] = ()
    must_run_gw: float = 0.0
    has_prices: bool = False
    shift_gw: np.ndarray = field(default_factory=lambda: np.zeros(24), repr=False)

    @property
    def is_recorded(self) -> bool:
        """Whether the plant was fitted to the record, and is not the template's."""
        return self.has_prices or bool(self.slow_fuels or self.measured)

    @property
    def notes(self) -> tuple[str, ...]:
        """What the reader chose and did, for all that this fit used."""
        return self.series.notes + (self.series.plant_notes if self.is_recorded else ())

    def describe(self) -> list[str]:
        """Return what was read, estimated and assumed, as lines for people."""
        lines = [*self.notes, *self.series.column_lines()]
        for name, figures in self.estimates.items():
            lines.append(
                f"{name.replace('_', ', ', 1).replace('_', ' ')}: standard deviation "
                f"{figures['variance_gw2'] ** 0.5:.4g} GW, reversion "
                f"{figures['reversion_per_hour']:.3f} an hour, noise {figures['noise_gw']:.4g} GW"
            )
        levels = " x ".join(str(len(chain.values)) for chain in self.scenario.chains) or "1"
        lines.append(
            f"The weather has {levels} levels, and the record is worth {self.independent_days:.0f} "
            f"independent days of load. {_KIND_NOTES[self.chains]}"
        )
        if not self.is_recorded:
            lines.append(f"Assumed, from the {DEFAULT} template scaled to this grid:")
            return lines + _listed(self.assumed)
        if self.slow_fuels:
            lines.append(
                f"The slow plants are {' and '.join(self.slow_fuels)}, above a floor of "
                f"{self.must_run_gw:g} GW that is in the baseload. {EMISSION_SOURCES}"
            )
        if self.slow_fuels and self.has_prices:
            lines.append(
                "Their cost is fitted to prices, with any carbon price in it. The model's CO2 "
                "follows that cost, and so is too low at part load."
            )
        if self.shift_gw.any():
            lines.append(
                "The load's profile includes these shifts in GW, from midnight on, which stand for "
                f"scheduled trade and hydro: {', '.join(f'{gw:.3g}' for gw in self.shift_gw)}. "
                "Add them to any record that this scenario replays."
            )
        return [*lines, "Measured:", *_listed(self.measured), "Assumed:", *_listed(self.assumed)]

    def to_toml(self) -> str:
        """Return the text of the scenario file, with that description as its opening comment."""
        lines = [*self.describe(), *(f"Warning: {warning}" for warning in self.warnings)]
        safe = ("".join(c if c.isprintable() else " " for c in line) for line in lines)
        wrapped = (
            part for line in safe for part in textwrap.wrap(line, 98, subsequent_indent="  ")
        )
        return "".join(f"# {part}\n" for part in wrapped) + self.scenario.to_toml()

    def save(self, path: PathLike) -> None:
        """Write that file to `path`. An edited or foreign file there is kept under another name."""
        save_text(path, self.to_toml())


def _listed(values: dict[str, Any]) -> list[str]:
    lines = []
    for key, value in values.items():
        shown = f"{len(value)} steps" if key in ("supply", "export") else value
        lines.append(f"  {key} = {shown}")
    return lines


def fit(
    *sources: Source | GridSeries,
    fleet: str | None = None,
    capacity_gw: float | None = None,
    baseload_gw: float | None = None,
    storage_gwh: float | None = None,
    storage_gw: float | None = None,
    chains: str = "forecast",
    weather_states: int | None = None,
    changes: Mapping[str, Any] | None = None,
    plant: str = "auto",
    hourly_shift: bool = False,
    **reading: Any,
) -> Fit:
    """Fit a scenario to a record: its weather and, from any fuels and prices, its plant.

    Args:
        sources: files or DataFrames, or one `GridSeries`.
        fleet: "coal" or "ngcc"; by default what the record burns, or else coal.
        capacity_gw: the slow plants' capacity.
        baseload_gw: the output that never changes.
        storage_gwh: the storage's size; 0 for none.
        storage_gw: the storage's power.
        chains: "forecast" allows for how far later weeks' load may stray from a short record, and
            is the one to plan with. "record" has the record's own variance, and prices those very
            weeks. "paper" has the paper's 7, 3 and 5 levels, and leaves weekdays out.
        weather_states: the most joint levels that the chains may have; 224, or 144 with solar.
        changes: other values by dotted key, such as `{"fleet.levels": 10}`.
        plant: "auto" fits the plant where the record has fuels or prices. "template" takes the
            paper's, scaled to the load, as "auto" does for any other record.
        hourly_shift: with prices, add a shift for each hour to the load, so that the model has the
            prices' daily shape. `value` does. Any record that the scenario then replays needs the
            same shift, which is the fit's `shift_gw`.
        **reading: the keywords of `read_series`, such as `start` and `end` to pick a season.

    Returns:
        The `Fit`, whose `scenario` is ready to solve.

    Example:
        >>> from gridbalance_studies import fit, sample_record
        >>> fitted = fit(sample_record("ercot-2023-spring"), fleet="ngcc", storage_gwh=0)
        >>> fitted.scenario.solar is not None, fitted.scenario.storage
        (True, None)
    """
    sizes = capacity_gw, baseload_gw, storage_gwh, storage_gw
    given = {key: size for key, size in zip(_SIZES, sizes, strict=True) if size is not None}
    changes = dict(changes or {})
    _check_options(given, changes, fleet, chains, weather_states)
    if plant not in PLANTS:
        raise GridBalanceError(f"`plant` cannot be {plant!r}. Choose from {', '.join(PLANTS)}.")
    if len(sources) == 1 and isinstance(sources[0], GridSeries) and not reading:
        series = sources[0]
    else:
        series = read_series(*sources, **reading)
    warnings = [*series.warnings, *_length_warnings(series)]
    balance = balance_of(series)
    if plant == "auto":
        warnings += series.plant_warnings
        warnings += _plant_warnings(balance)
    recorded = None
    shift_gw = np.zeros(24)
    if plant == "auto" and shows_plant(balance, fleet):
        sizes_set = {key: changes[key] for key in _SIZES[:2] if key in changes}
        check_given(sizes_set)
        if hourly_shift and balance.price is not None:
            demand_gw = fit_plant(balance, fleet, given | sizes_set, []).demand_gw
            shift_gw = hourly_shift_gw(demand_gw, balance.price, balance.load.min())
        recorded = fit_plant(
            balance_of(shifted(series, shift_gw)), fleet, given | sizes_set, warnings
        )
    frame = shifted(series, shift_gw).frame
    weather = fit_weather(frame, 60 // series.step_minutes, chains, weather_states)
    if recorded:
        fleet = recorded.technology
        keys = recorded.changes | {
            "currency": series.currency if balance.price is not None else None
        }
    else:
        load_gw, *renewables = (np.array(table["hourly_gw"]) for table in weather.tables.values())
        keys = assumed_plant(load_gw, np.sum(renewables, axis=0), given, warnings)
    scenario = load_scenario(DEFAULT, weather.tables | keys | changes, fleet=fleet)
    warnings += _weather_warnings(scenario, weather, chains)
    if scenario.export:
        warnings = [warning for warning in warnings if not warning.endswith(NO_EXPORTS)]

    values = {key: v for key, v in plant_values(scenario).items() if key not in given | changes}
    measured = {key: v for key, v in values.items() if recorded and key in recorded.measured}
    return Fit(
        scenario=scenario,
        series=series,
        estimates={
            name: {**c._asdict(), "noise_gw": c.noise_gw} for name, c in weather.components.items()
        },
        assumed={key: value for key, value in values.items() if key not in measured},
        warnings=tuple(warnings),
        chains=chains,
        independent_days=weather.independent_days,
        measured=measured,
        slow_fuels=recorded.slow_fuels if recorded else (),
        must_run_gw=recorded.must_run_gw if recorded else 0.0,
        has_prices=recorded is not None and balance.price is not None,
        shift_gw=shift_gw,
    )


def plant_values(scenario: Scenario) -> dict[str, Any]:
    """All but the weather, by dotted key."""
    data = scenario.to_dict()
    values = {key: data[key] for key in ("curtailment", "baseload_gw")}
    for table in "fleet", "storage":
        values |= {f"{table}.{key}": value for key, value in data.get(table, {}).items()}
    for key in "supply", "export", "curtailment_usd_per_mwh":
        if key in data:
            values[key] = data[key]
    return values


def _plant_warnings(balance: Balance) -> list[str]:
    warnings = [
        f"The record's {key} is left out: it has values for under half of the fitted hours."
        for key in balance.too_sparse
    ]
    if len(balance.fuels.columns) and not shows_plant(balance, None):
        warnings.append(
            "The record's fuels show no coal or gas that follows the load, so the plant is the "
            "template's. Name them with `fuel_columns`."
        )
    if balance.price is None and shows_plant(balance, None):
        warnings.append(
            "The record has fuels and no prices, so all costs are assumed, in the paper's dollars "
            "of 2011. Add a file of prices."
        )
    return warnings


def _check_options(
    given: dict[str, Any],
    changes: dict[str, Any],
    fleet: str | None,
    chains: str,
    weather_states: int | None,
) -> None:
    check_given(given)
    if twice := given.keys() & changes.keys():
        raise GridBalanceError(
            f"{twice.pop()} is given twice, by itself and in `changes`. Leave one out."
        )
    if chains not in KINDS:
        raise GridBalanceError(f"`chains` cannot be {chains!r}. Choose from {', '.join(KINDS)}.")
    if weather_states is not None:
        whole_number("weather_states", weather_states, 1, 100_000)
        if chains == "paper":
            raise GridBalanceError("`chains='paper'` fixes the levels. Leave `weather_states` out.")
    load_scenario(DEFAULT, fleet=fleet)


def _length_warnings(series: GridSeries) -> list[str]:
    days = len(series.frame.dropna()) * series.step_minutes / 1440
    if days < _LEAST_DAYS - 1 / 24:  # an hour may be missing at either end
        raise GridBalanceError(
            f"There are {days:.1f} days of data, and a fit needs {_LEAST_DAYS}. Give some weeks."
        )
    if days < WEEKDAY_DAYS:
        return [f"{days:.0f} days give rough estimates, and no weekday effect."]
    if series.days > SEASON_DAYS:
        return [
            f"The data span {series.days:.0f} days, so seasons are being pooled and the slow "
            "variation is overstated. Pick one season with `start` and `end`."
        ]
    return []


def _weather_warnings(scenario: Scenario, fitted: FittedWeather, chains: str) -> list[str]:
    warnings = []
    weather = weather_of(scenario)
    slow = fitted.components["wind_slow"]
    fast = fitted.components["wind_fast"]
    if chains == "paper" and scenario.wind.noise and revert_alike(slow, fast):
        warnings.append("The wind shows no separate fast component; both chains revert alike.")
    model_gw = (weather.wind_gw @ weather.stationary).mean()
    if scenario.wind.scale == 1 and model_gw > 1.02 * scenario.wind.periods_gw.mean() > 0:
        warnings.append(
            f"The model's wind is cut off at zero, which lifts its mean to {model_gw:.4g} GW."
        )
    return warnings
