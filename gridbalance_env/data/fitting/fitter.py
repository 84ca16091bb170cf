"""Fit a scenario to recorded load and wind."""

import math
import textwrap
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from gridbalance_env.data.fitting import estimation
from gridbalance_env.data.reading.reader import Source, read_series
from gridbalance_env.data.series import GridSeries
from gridbalance_env.model.weather import weather_of
from gridbalance_env.scenario.catalog import DEFAULT, load_scenario
from gridbalance_env.scenario.schema import PERIOD_HOURS, Scenario
from gridbalance_env.support.errors import GridBalanceError
from gridbalance_env.support.files import PathLike, write_text

_LEAST_DAYS, _WEEKDAY_DAYS, _SEASON_DAYS = 3, 14, 123
_LEVELS = {"load": 7, "wind_slow": 3, "wind_fast": 5}  # as in the paper


@dataclass(frozen=True, eq=False)
class Fit:
    """What `fit` returns.

    Attributes:
        estimates: for "load", "wind_slow" and "wind_fast": `variance_gw2`, `reversion_per_hour`
            and `noise_gw`.
        assumed: the values that came from the template, and from neither data nor options.
    """

    scenario: Scenario
    series: GridSeries
    estimates: dict[str, dict[str, float]]
    assumed: dict[str, Any]
    warnings: tuple[str, ...]

    def describe(self) -> list[str]:
        """What was read, estimated and assumed, as lines for people."""
        lines = list(self.series.notes)
        for name, figures in self.estimates.items():
            lines.append(
                f"{name.replace('_', ', ')}: standard deviation "
                f"{figures['variance_gw2'] ** 0.5:.3f} GW, reversion "
                f"{figures['reversion_per_hour']:.3f} an hour, noise {figures['noise_gw']:.3f} GW"
            )
        lines.append(f"Assumed, from the {DEFAULT} template scaled to this grid:")
        return lines + [f"  {key} = {value}" for key, value in self.assumed.items()]

    def save(self, path: PathLike) -> None:
        """Write the scenario file, with that description as its opening comment."""
        lines = [*self.describe(), *(f"Warning: {warning}" for warning in self.warnings)]
        safe = ("".join(c if c.isprintable() else " " for c in line) for line in lines)
        wrapped = (
            part for line in safe for part in textwrap.wrap(line, 98, subsequent_indent="  ")
        )
        write_text(path, "".join(f"# {part}\n" for part in wrapped) + self.scenario.to_toml())


def fit(
    *sources: Source | GridSeries,
    fleet: str | None = None,
    capacity_gw: float | None = None,
    baseload_gw: float | None = None,
    storage_gwh: float | None = None,
    storage_gw: float | None = None,
    changes: Mapping[str, Any] | None = None,
    **reading: Any,
) -> Fit:
    """Estimate profiles and chains as in the paper's section 6.1, and add a fleet and storage.

    Args:
        sources: files or DataFrames, or one `GridSeries`.
        fleet: "coal" (the default) or "ngcc".
        capacity_gw: the slow plants' capacity.
        baseload_gw: the output that never changes.
        storage_gwh: the storage's size; 0 for none.
        storage_gw: the storage's power.
        changes: other values by dotted key, as for `load_scenario`.
        reading: the keywords of `read_series`, such as `start` and `end` to pick a season.
    """
    if len(sources) == 1 and isinstance(sources[0], GridSeries) and not reading:
        series = sources[0]
    else:
        series = read_series(*sources, **reading)
    frame, rows_per_hour = series.frame, 60 // series.step_minutes
    days, warnings = len(frame.dropna()) / rows_per_hour / 24, list(series.warnings)
    if days < _LEAST_DAYS:
        raise GridBalanceError(
            f"There are {days:.1f} days of data, and a fit needs {_LEAST_DAYS}. Give some weeks."
        )
    if days < _WEEKDAY_DAYS:
        warnings.append(f"{days:.0f} days give rough estimates, and no weekday effect.")
    if series.days > _SEASON_DAYS:
        warnings.append(
            f"The data span {series.days:.0f} days, so seasons are being pooled and the slow "
            "variation is overstated. Pick one season with --start and --end."
        )
    load_gw, load_noise = estimation.decompose(frame["load_gw"], days >= _WEEKDAY_DAYS)
    wind_gw, wind_noise = estimation.decompose(frame["wind_gw"], weekdays=False)
    load = estimation.one_component(load_noise.to_numpy(), rows_per_hour)
    wind = estimation.two_components(wind_noise.to_numpy(), rows_per_hour)
    components = dict(zip(_LEVELS, (load, *wind), strict=True))
    edits: dict[str, Any] = {}
    for role, profile in ("load", load_gw), ("wind", wind_gw):
        edits[f"{role}.hourly_gw"] = profile.round(6).tolist()
        edits[f"{role}.noise"] = [
            estimation.chain_for(component, _LEVELS[name])
            for name, component in components.items()
            if name.startswith(role) and component.variance_gw2 > 1e-10
        ]
    given = {
        "fleet.capacity_gw": capacity_gw,
        "baseload_gw": baseload_gw,
        "storage.energy_gwh": storage_gwh,
        "storage.rate_gw": storage_gw,
    }
    given = {key: value for key, value in given.items() if value is not None}
    edits |= _plant(load_gw, wind_gw, given, warnings)
    scenario = load_scenario(DEFAULT, edits | dict(changes or {}), fleet=fleet)
    if math.isclose(wind[0].reversion_per_hour, wind[1].reversion_per_hour, rel_tol=0.01):
        warnings.append("The wind shows no separate fast component; both chains revert alike.")
    weather = weather_of(scenario)
    model_gw = (weather.wind_gw @ weather.stationary).mean()
    if scenario.wind.scale == 1 and model_gw > 1.02 * wind_gw.mean() > 0:
        warnings.append(
            f"The model's wind is cut off at zero, which lifts its mean to {model_gw:.3f} GW."
        )
    data = scenario.to_dict()
    values = {key: data[key] for key in ("curtailment", "baseload_gw")}
    values |= {f"{t}.{key}": v for t in ("fleet", "storage") for key, v in data.get(t, {}).items()}
    return Fit(
        scenario,
        series,
        {name: {**c._asdict(), "noise_gw": c.noise_gw} for name, c in components.items()},
        {key: value for key, value in values.items() if key not in {**given, **(changes or {})}},
        tuple(warnings),
    )


def _plant(
    load_gw: np.ndarray, wind_gw: np.ndarray, given: dict[str, Any], warnings: list[str]
) -> dict[str, Any]:
    """The template's plant, in proportion to the mean load, where the user gave nothing.

    The baseload leaves the fleet as busy, for its size, as the template's.
    """
    for key, value in given.items():
        if not math.isfinite(value) or (value < 0 and key != "baseload_gw"):
            raise GridBalanceError(f"{key} must be a number, at least 0, not {value!r}.")
    template = load_scenario(DEFAULT)
    assert template.storage is not None
    template_load_gw = template.load.periods_gw.mean()
    size = float(load_gw.mean() / template_load_gw)
    flexible_gw = template_load_gw - template.wind.periods_gw.mean() - template.baseload_gw
    capacity_gw = given.get("fleet.capacity_gw", float(f"{size * template.fleet.capacity_gw:.4g}"))
    baseload_gw = (
        load_gw - wind_gw
    ).mean() - flexible_gw * capacity_gw / template.fleet.capacity_gw
    plant = {
        "fleet.capacity_gw": capacity_gw,
        "baseload_gw": given.get("baseload_gw", float(f"{max(baseload_gw, 0):.4g}")),
    }
    hours, energy_gwh = (
        template.storage.energy_gwh / template.storage.rate_gw,
        given.get("storage.energy_gwh"),
    )
    usual_gw = (
        float(f"{size * template.storage.rate_gw:.3g}")
        if energy_gwh is None
        else energy_gwh / hours
    )
    rate_gw = given.get("storage.rate_gw", usual_gw)
    energy_gwh = round(rate_gw * hours, 9) if energy_gwh is None else energy_gwh
    if not energy_gwh or not rate_gw:
        return plant | {"storage": None}
    periods = max(round(energy_gwh / rate_gw / PERIOD_HOURS), 1)
    if not math.isclose(whole_gwh := periods * rate_gw * PERIOD_HOURS, energy_gwh, rel_tol=1e-7):
        warnings.append(
            f"The storage holds {whole_gwh:g} GWh, to fill in a whole number of periods."
        )
        energy_gwh = whole_gwh
    storage = {"energy_gwh": energy_gwh, "rate_gw": rate_gw, "levels": periods + 1}
    return plant | {f"storage.{key}": value for key, value in storage.items()}
