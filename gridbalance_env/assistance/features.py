"""What a learner sees. To the margins of version 1, version 2 adds `Worth` and `Prices`.

Those judge a fleet against its own demand. Lines change that, so a network has `ZoneFeatures`.
"""

from typing import Annotated, NamedTuple

import numpy as np
from gymnasium import spaces

from gridbalance_env.assistance.blocks import Corrections, block_gains, blocks_that_gain
from gridbalance_env.assistance.margins import MarginFeatures, are_unscaled, size_for
from gridbalance_env.assistance.menu import relief
from gridbalance_env.model import costs, physics, reference_prices
from gridbalance_env.model.physics import Grid
from gridbalance_env.model.weather import Weather
from gridbalance_env.simulation.codec import PLANT_FIELDS, Codec, State
from gridbalance_env.simulation.marks import marked
from gridbalance_env.support.compiling import Floats, kernel
from gridbalance_env.support.elementwise import clip
from gridbalance_env.support.errors import whole_number

LATEST = 2
_PLANT_MEANS, _PLANT_SPREADS = (0.5, 0.0, 0.0, 0.5), (0.25, 0.1, 0.1, 0.35)  # of its shares
_FORECASTS = 0, 8, 24  # periods ahead, in a network
_HORIZONS = (8, 32)  # periods; each is the mean of a fading look ahead


class Worth(NamedTuple):
    """The features that depend on the period, the weather and the committed blocks alone.

    Gains are those of `blocks.block_gains`, on a scale that is fine near zero. The outlook is the
    share of the coming 2 and 8 hours that would be spent so if the commitment stayed as it is.
    """

    start_gain: np.ndarray  # of the next block, less its cycling cost
    second_start_gain: np.ndarray
    keep_gain: np.ndarray  # of the last block
    second_keep_gain: np.ndarray
    fourth_keep_gain: np.ndarray
    blocks_to_start: np.ndarray
    blocks_to_stop: np.ndarray
    blocks_to_stop_near: np.ndarray
    peaking_soon: np.ndarray
    peaking_later: np.ndarray
    surplus_soon: np.ndarray
    surplus_later: np.ndarray
    penalty_soon: np.ndarray
    penalty_later: np.ndarray


def _share_ahead(weather: Weather, happens: np.ndarray, horizon: int) -> np.ndarray:
    """The fading mean of an event's probability, by period, weather state and committed blocks."""
    by_blocks = np.moveaxis(happens, -1, 1).astype(float)
    fading = 1 - 1 / horizon
    out = np.zeros_like(by_blocks)
    for time in range(len(out) + 5 * horizon, -1, -1):
        following = (time + 1) % len(out)
        out[time % len(out)] = weather.expect(
            (1 - fading) * by_blocks[following] + fading * out[following]
        )
    return np.moveaxis(out, 1, -1)


def _worth(codec: Codec) -> Worth:
    grid = codec.grid
    weather = codec.weather
    committed = np.arange(int(grid.blocks) + 1)
    starting, keeping = block_gains(grid, weather, Corrections())
    # What a block saves on peakers in a period, which is the size of an everyday mistake.
    unit_usd = max(reference_prices.premium_price(grid) * grid.block_gw, 1e-9)

    def scaled(gains: np.ndarray, offset: int) -> np.ndarray:
        block = (committed + offset).clip(0, len(committed) - 2)
        return 0.4 * np.arcsinh(gains[..., block] / unit_usd)

    to_start = blocks_that_gain(starting, grid.start_usd)[..., None] - committed
    to_stop = committed - blocks_that_gain(keeping, 0.0)[..., None]
    net_gw = weather.net_gw[..., None]
    capacity_gw = committed * grid.block_gw
    firm_gw = costs.firm_gw(grid, weather.demand_gw, weather.renewable_gw)[..., None]
    floor_gw = grid.min_load * capacity_gw
    events = net_gw > capacity_gw, net_gw < floor_gw, firm_gw < floor_gw
    return Worth(
        scaled(starting - grid.start_usd, 0),
        scaled(starting - grid.start_usd, 1),
        scaled(keeping, -1),
        scaled(keeping, -2),
        scaled(keeping, -4),
        to_start.clip(-2, 6) / 2,
        to_stop.clip(-0.2 * grid.blocks, None) * 5 / grid.blocks,
        to_stop.clip(-1.5, 1.5),
        *(
            3 * _share_ahead(weather, event, horizon) - 1
            for event in events
            for horizon in _HORIZONS
        ),
    )


class Prices(NamedTuple):
    """The features that price this period's choices, if no order is given."""

    pumping: float  # what it costs, less the stored energy's value; both on the scale of that worth
    releasing: float
    pumping_far: float  # the first again, on a scale that shows the min-gen penalty
    relief_now: float  # the shutdown that would end that penalty in one period, and in three
    relief_soon: float


@kernel
def _prices(grid: Grid, state: State, i: int, storage_shift_usd: float) -> Prices:
    running_gw = physics.ramp(
        grid, state.committed[i], state.pending_up[i], state.pending_down[i], 0.0
    )[0]
    demand_gw = state.demand_gw[i]
    renewable_gw = state.renewable_gw[i]
    release = min(grid.max_move, demand_gw / grid.release_gw)
    idle = costs.dispatch_usd(grid, running_gw, 0.0, demand_gw, renewable_gw)
    pumping = costs.dispatch_usd(grid, running_gw, grid.max_move, demand_gw, renewable_gw)
    releasing = costs.dispatch_usd(grid, running_gw, -release, demand_gw, renewable_gw)
    storage_step_usd = max(reference_prices.storage_step_usd(grid) * grid.max_move, 1e-9)
    # Where stored energy is worth more than usual, pumping is in effect cheaper, and releasing
    # dearer.
    pumping -= 0.9 * storage_shift_usd * grid.max_move
    releasing += 0.9 * storage_shift_usd * grid.max_move
    return Prices(
        pumping=clip(4 * ((pumping - idle) / storage_step_usd - 0.9), -2.0, 2.0),
        releasing=clip(6 * ((releasing - idle) / storage_step_usd + 0.9), -2.0, 2.0),
        pumping_far=clip(0.1 * (pumping - idle) / storage_step_usd, -2.0, 2.0),
        relief_now=min(3 * relief(grid, state, i, 1, 0.0) / grid.blocks, 3.0),
        relief_soon=min(5 * relief(grid, state, i, 3, 0.0) / grid.blocks, 3.0),
    )


@kernel
def _fill(
    grid: Grid,
    state: State,
    worth: Annotated[Floats, "periods, weather, blocks, figures"],
    storage_shifts_usd: Annotated[Floats, "periods, weather"],
    first: int,
    out: Annotated[Floats, "batch, features"],
) -> None:
    for i in range(len(out)):
        below = int(clip(state.committed[i], 0.0, grid.blocks - 1))
        rows = worth[state.period[i], state.weather[i]]
        share = state.committed[i] - below
        for n in range(worth.shape[3]):
            out[i, first + n] = rows[below, n] + share * (rows[below + 1, n] - rows[below, n])
        prices = _prices(grid, state, i, storage_shifts_usd[state.period[i], state.weather[i]])
        for n in range(len(prices)):
            out[i, first + worth.shape[3] + n] = prices[n]


def standardisation(codec: Codec) -> tuple[np.ndarray, np.ndarray]:
    """The usual middle and spread of each field of the observation."""
    fields = codec.fields.reshape(-1, codec.fields.shape[-1])
    mean = np.append(_PLANT_MEANS * codec.zones, fields.mean(axis=0))
    return mean, np.append(_PLANT_SPREADS * codec.zones, fields.std(axis=0).clip(0.01))


class ZoneFeatures:
    """The observation, standardised but for the time, and then five margins for each zone.

    Three are its net demand now, in 2 hours and in 6, against its running capacity. Two are its net
    demand and its demand against that capacity's minimum load.
    """

    def __init__(self, codec: Codec) -> None:
        self._codec = codec
        system = codec.system
        margins = []
        for weather in system.weathers:
            ahead_gw = weather.forecast(weather.net_gw, _FORECASTS[-1] + 1)[..., _FORECASTS]
            margins.append(np.dstack([ahead_gw, weather.net_gw, weather.demand_gw]))
        sizes_gw = np.where(system.fleet_gw > 0, system.fleet_gw, codec.power_scale_gw)
        self._loads = (np.stack(margins, axis=-1) / sizes_gw).astype(np.float32)
        self._shares = np.ones(self._loads.shape[2:], np.float32)  # of the running capacity
        self._shares[-2:] = [grid.min_load for grid in system.grids]
        self._mean, self._spread = np.array(standardisation(codec), np.float32)
        clock = slice(PLANT_FIELDS * codec.zones, PLANT_FIELDS * codec.zones + 3)
        self._mean[clock], self._spread[clock] = 0, 1
        self.size = codec.size + self._shares.size

    def fill(self, state: State, out: np.ndarray) -> None:
        """Write all columns of `out`."""
        size = self._codec.size
        obs = self._codec.encode(state.plants.T, state.period, state.weather)
        out[:, :size] = (obs - self._mean) / self._spread
        running = (state.committed - state.pending_up + state.pending_down).astype(np.float32)
        margins = self._loads[state.period, state.weather] - self._shares * running[:, None]
        out[:, size:] = np.tanh(3 * margins).reshape(len(out), -1)


def are_our_features(codec: Codec, batch: np.ndarray) -> bool | None:
    """Whether these are features as we give them, and not rescaled. None if no size fits."""
    if codec.is_network:
        if batch.shape[1] != ZoneFeatures(codec).size:
            return None
        sine, cosine = batch.T[PLANT_FIELDS * codec.zones + 1 :][:2]
        return np.allclose(sine**2 + cosine**2, 1, atol=1e-4)
    sizes = size_for(codec), size_for(codec) + len(Worth._fields) + len(Prices._fields)
    return are_unscaled(batch) if batch.shape[1] in sizes else None


class FeatureMap:
    """From decoded observations to (batch, size) float32 values of order one."""

    def __init__(self, codec: Codec, version: int = LATEST) -> None:
        self.codec = codec
        self.version = whole_number("version", version, 1, LATEST)
        self._has_worth = version > 1 and not codec.is_network
        self._margins = (
            ZoneFeatures(codec) if codec.is_network else MarginFeatures(codec, version > 1)
        )
        self.size = self._margins.size
        if self._has_worth:
            self._worth = np.stack(_worth(codec), axis=-1, dtype=np.float32)
            self._storage_shifts_usd = reference_prices.storage_shifts_usd(codec.scenario)
            self.size += len(Worth._fields) + len(Prices._fields)

    @property
    def space(self) -> spaces.Box:
        """The features have no fixed bounds."""
        space = spaces.Box(-np.inf, np.inf, (self.size,), np.float32)
        return marked(space, Features={"version": self.version})

    def of(self, observation: np.ndarray) -> np.ndarray:
        """The features of one observation or of a batch, as a batch."""
        return self(self.codec.decode(observation))

    def __call__(self, state: State) -> np.ndarray:
        """The features of a batch."""
        out = np.empty((len(state.period), self.size), np.float32)
        self._margins.fill(state, out)
        if self._has_worth:
            tables = self._worth, self._storage_shifts_usd
            _fill(self.codec.grid, state, *tables, self._margins.size, out)
        return out
