"""Build the tables that the simulator draws weather from: the chains, or a recorded series."""

import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from gridbalance_env.model.weather import Weather, demand_and_wind_gw, transitions_of
from gridbalance_env.scenario import chains
from gridbalance_env.scenario.schema import PERIODS_PER_DAY, PERIODS_PER_HOUR, Solar
from gridbalance_env.simulation.codec import Codec
from gridbalance_env.support.errors import GridBalanceError

_DAWN_SHARE = 0.05  # of the solar profile's peak; less light than this says little about the clouds


class Source(NamedTuple):
    """Where weather comes from. A recorded series is a long cycle with one weather state.

    A *node* is a period and a weather state. Nodes are numbered in that order.
    """

    power_gw: np.ndarray  # (nodes, 4): demand, wind, solar, and wind that is scaled as noise
    fields: np.ndarray  # (nodes, fields): the weather's part of the observation
    # The `Transitions` from each weather state, and those of an episode's start, which is one row.
    successor: np.ndarray
    cumulative: np.ndarray
    first_state: np.ndarray
    first_cumulative: np.ndarray


def joined(sources: Sequence[Source]) -> Source:
    """Several scenarios' weather, one after another."""

    def stacked(tables: tuple[np.ndarray, ...]) -> np.ndarray:
        width = max(table.shape[1] for table in tables)
        return np.vstack([np.pad(t, [(0, 0), (0, width - t.shape[1])], "edge") for t in tables])

    return Source(*map(stacked, zip(*sources, strict=True)))


def _by_node(power_gw: np.ndarray) -> np.ndarray:
    """Demand, wind and solar that need no more scaling."""
    return np.pad(power_gw.reshape(-1, 3), [(0, 0), (0, 1)])


class Record(Protocol):
    """Recorded weather, such as `gridbalance_studies.GridSeries`."""

    def periods(self) -> Any:
        """A DataFrame of `load_gw`, `wind_gw` and any `solar_gw` by period. NaN is no news."""


def chain_source(weather: Weather, fields: np.ndarray) -> Source:
    """A scenario's or a zone's own weather, with a codec's `fields`."""
    return Source(
        _by_node(weather.power_gw),
        fields.reshape(weather.demand_gw.size, -1),
        *transitions_of(weather.sparse_transition),
        *transitions_of(weather.stationary[None]),
    )


def recorded_source(codec: Codec, series: Record) -> Source:
    """A recorded series. Each row depends on the record up to its own time alone."""
    scenario = codec.scenario
    weather = codec.weather
    if scenario.periods != PERIODS_PER_DAY:
        raise GridBalanceError(
            f"Replay needs a scenario with a 24-hour cycle, and this one has {scenario.periods} "
            "periods. Make one with 'gridbalance fit'."
        )
    record = series.periods()
    period = np.asarray(record.index.hour * PERIODS_PER_HOUR + record.index.minute // 15)
    # Between records the deviation from the profile is held. Interpolating would show the future.
    profiles = np.stack([scenario.load.periods_gw, scenario.wind.periods_gw], axis=1)
    load_noise, wind_noise = (
        (record[["load_gw", "wind_gw"]] - profiles[period]).ffill().to_numpy().T
    )
    demand, wind = demand_and_wind_gw(scenario, period, load_noise, wind_noise)
    loads = slice(len(scenario.load.noise))
    winds = slice(loads.stop, loads.stop + len(scenario.wind.noise))
    positions = [
        _positions(load_noise, weather.levels[loads], weather.matrices[loads]),
        _positions(wind_noise, weather.levels[winds], weather.matrices[winds]),
    ]
    solar = np.zeros(len(period))
    if scenario.solar and "solar_gw" not in record:
        raise GridBalanceError(
            "The scenario has solar and the record has none. Name the record's with "
            "`solar_columns`, or use a scenario that was fitted with `solar=False`."
        )
    if scenario.solar:
        solar, factor = _solar(scenario.solar, period, record["solar_gw"].to_numpy())
        for levels in weather.levels[winds.stop :]:
            positions.append(np.interp(factor, levels, np.arange(len(levels)))[:, None])
    elif "solar_gw" in record:
        warnings.warn(
            "The record's solar is left out, since the scenario has none. Fit the scenario again "
            "to include it, or give `solar=False`.",
            stacklevel=2,
        )
    # The observation after the last period repeats that period's weather.
    rows = np.append(np.arange(len(period)), -1)
    period = np.append(period, (period[-1] + 1) % PERIODS_PER_DAY)
    power_gw = np.stack([demand, wind, solar], axis=-1)[rows]
    return Source(
        _by_node(power_gw),
        codec.weather_fields(period, power_gw[:, None], np.hstack(positions)[rows]),
        *2 * transitions_of(np.ones((1, 1))),
    )


def _solar(
    model: Solar, period: np.ndarray, recorded_gw: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Solar output, and the factor on its profile, in each period.

    Between records, where `recorded_gw` is NaN, the output follows the profile under the last
    factor. At night the factor is kept.
    """
    profile_gw = model.periods_gw[period]
    dawn_gw = _DAWN_SHARE * profile_gw.max() + 1e-12
    output, factors = np.empty((2, len(period)))
    factor = 1.0
    offset_gw = 0.0
    for time, (seen, usual) in enumerate(
        zip(recorded_gw.tolist(), profile_gw.tolist(), strict=True)
    ):
        if not np.isnan(seen):
            factor = (seen + dawn_gw * factor) / (usual + dawn_gw)
            offset_gw = seen - factor * usual
        output[time] = max(factor * usual + offset_gw, 0.0)
        factors[time] = factor
    return model.scale * output, factors


def _positions(
    noise_gw: np.ndarray, levels_gw: tuple[np.ndarray, ...], matrices: tuple[np.ndarray, ...]
) -> np.ndarray:
    """Share a deviation among chains by a Kalman filter, as (times, chains) level numbers."""
    if not levels_gw:
        return np.empty((len(noise_gw), 0))
    mean, variance, persistence = np.array(list(map(chains.moments, levels_gw, matrices))).T
    estimate = np.zeros(len(mean))
    covariance = np.diag(variance)
    shares = np.empty((len(noise_gw), len(mean)))
    for time, seen in enumerate(noise_gw - mean.sum()):
        gain = covariance.sum(axis=1) / (covariance.sum() + 1e-12)
        shares[time] = estimate + gain * (seen - estimate.sum())
        estimate = persistence * shares[time]
        covariance = covariance - np.outer(gain, covariance.sum(axis=0))
        covariance = covariance * np.outer(persistence, persistence)
        covariance += np.diag(variance * (1 - persistence**2))
    columns = zip((shares + mean).T, levels_gw, strict=True)
    return np.stack([np.interp(gw, levels, np.arange(len(levels))) for gw, levels in columns], 1)
