"""Build the tables that the simulator draws weather from: the chains, or a recorded series."""

import functools
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from gridbalance_env.model.weather import demand_and_wind_gw
from gridbalance_env.scenario import chains
from gridbalance_env.scenario.schema import PERIODS_PER_DAY, PERIODS_PER_HOUR
from gridbalance_env.simulation.codec import Codec
from gridbalance_env.simulation.dynamics import Source
from gridbalance_env.support.errors import GridBalanceError

if TYPE_CHECKING:
    from gridbalance_env.data import GridSeries


def chain_source(codec: Codec) -> Source:
    """The scenario's own weather."""
    weather = codec.weather
    joint = functools.reduce(
        lambda product, matrix: sparse.kron(product, sparse.csr_array(matrix), format="csr"),
        weather.matrices,
        sparse.csr_array(np.ones((1, 1))),
    )
    rows = sparse.vstack([joint, sparse.csr_array(weather.stationary[None])], format="csr")
    row = np.repeat(np.arange(rows.shape[0]), np.diff(rows.indptr))
    likeliest = np.lexsort((-rows.data, row))
    cumulative = np.concatenate(
        [np.cumsum(chances) for chances in np.split(rows.data[likeliest], rows.indptr[1:-1])]
    )
    cumulative[rows.indptr[1:] - 1] = np.inf  # round-off must not let a draw run past its row
    period = np.arange(len(weather.demand_gw))[:, None]
    return Source(
        np.stack([weather.demand_gw, weather.wind_gw], axis=-1),
        codec.weather_fields(period, weather.demand_gw, weather.wind_gw, weather.positions),
        rows.indptr[:-1].astype(np.uint64),
        rows.indices[likeliest].astype(np.uint64),
        cumulative,
    )


def recorded_source(codec: Codec, series: "GridSeries") -> Source:
    """A recorded series. Each row depends on the record up to its own time alone."""
    scenario, weather = codec.scenario, codec.weather
    if scenario.periods != PERIODS_PER_DAY:
        raise GridBalanceError(
            f"Replay needs a scenario with a 24-hour cycle, and this one has {scenario.periods} "
            "periods. Make one with 'gridbalance fit'."
        )
    record = series.periods()
    period = np.asarray(record.index.hour * PERIODS_PER_HOUR + record.index.minute // 15)
    # Between records the deviation from the profile is held. Interpolating would show the future.
    profiles = np.stack([scenario.load.periods_gw, scenario.wind.periods_gw], axis=1)
    load_noise, wind_noise = (record - profiles[period]).ffill().to_numpy().T
    demand, wind = demand_and_wind_gw(scenario, period, load_noise, wind_noise)
    split = len(scenario.load.noise)
    positions = np.hstack(
        [
            _positions(load_noise, weather.levels_gw[:split], weather.matrices[:split]),
            _positions(wind_noise, weather.levels_gw[split:], weather.matrices[split:]),
        ]
    )
    # The observation after the last period repeats that period's weather.
    rows = np.append(np.arange(len(period)), -1)
    period = np.append(period, (period[-1] + 1) % PERIODS_PER_DAY)
    return Source(
        np.stack([demand, wind], axis=-1)[rows, None],
        codec.weather_fields(period, demand[rows], wind[rows], positions[rows])[:, None],
        np.zeros(2, np.uint64),
        np.zeros(1, np.uint64),
        np.full(1, np.inf),
    )


def _positions(
    noise_gw: np.ndarray, levels_gw: tuple[np.ndarray, ...], matrices: tuple[np.ndarray, ...]
) -> np.ndarray:
    """Share a deviation among chains by a Kalman filter, as (times, chains) level numbers."""
    if not levels_gw:
        return np.empty((len(noise_gw), 0))
    mean, variance, persistence = np.array(list(map(chains.moments, levels_gw, matrices))).T
    estimate, covariance = np.zeros(len(mean)), np.diag(variance)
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
