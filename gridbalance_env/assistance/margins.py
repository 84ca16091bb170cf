"""Version 1 of the features: margins between the plant and the weather, now and as forecast."""

from typing import Annotated, NamedTuple

import numpy as np

from gridbalance_env.model import costs, physics
from gridbalance_env.model.physics import Grid
from gridbalance_env.simulation.codec import Codec, State
from gridbalance_env.support.compiling import Floats, kernel, store_all
from gridbalance_env.support.elementwise import clip

_HARMONICS = (1, 2, 3)


class Margins(NamedTuple):
    """The first features. Powers are in fifths of the fleet's capacity.

    Net demand is demand less renewables. Firm demand is the most that the fleet could serve: the
    demand (or the net demand, where renewables have priority) plus the storage's full draw.
    """

    committed: float
    pending_up: float
    pending_down: float
    state_of_charge: float
    charge_above_empty: float  # these two tell the last steps before each end apart
    charge_below_full: float
    net_demand: float
    renewables: float
    shortfall: float  # net demand above the running capacity, which peakers must serve
    shortfall_near: float
    shortfall_very_near: float
    surplus_near: float  # minimum load above the net demand, which must be curtailed or stored
    surplus_very_near: float
    headroom: float  # firm demand above minimum load; below zero the min-gen penalty is due
    penalty_depth: float
    least_headroom_in_2_hours: float
    least_headroom_in_6_hours: float
    least_headroom_in_12_hours: float
    mean_shortfall_in_2_hours: float
    mean_shortfall_in_7_hours: float
    least_net_headroom_in_7_hours: float
    can_start: float


class Outlook(NamedTuple):
    """Forecast changes from now, in GW. Each is (periods, weather states)."""

    least_firm_in_2_hours: np.ndarray
    least_firm_in_6_hours: np.ndarray
    least_firm_in_12_hours: np.ndarray
    mean_net_in_2_hours: np.ndarray
    mean_net_in_7_hours: np.ndarray
    least_net_in_7_hours: np.ndarray


def _outlook(codec: Codec) -> Outlook:
    weather = codec.weather
    net = weather.net_gw
    firm = costs.firm_gw(codec.grid, weather.demand_gw, weather.renewable_gw)
    firm_ahead = weather.forecast(firm, 49)[..., 1:]
    net_ahead = weather.forecast(net, 29)[..., 1:]
    return Outlook(
        least_firm_in_2_hours=firm_ahead[..., :8].min(axis=-1) - firm,
        least_firm_in_6_hours=firm_ahead[..., :24].min(axis=-1) - firm,
        least_firm_in_12_hours=firm_ahead.min(axis=-1) - firm,
        mean_net_in_2_hours=net_ahead[..., :8].mean(axis=-1) - net,
        mean_net_in_7_hours=net_ahead.mean(axis=-1) - net,
        least_net_in_7_hours=net_ahead.min(axis=-1) - net,
    )


class Scales(NamedTuple):
    """What is taken off net demand and renewables, and what they are then divided by, in GW."""

    net_middle: float
    net_spread: float
    renewable_middle: float
    renewable_spread: float


def _scales(codec: Codec, centred: bool) -> Scales:
    """The scenario's own means and deviations if `centred`; else those that suit MISO's grid."""
    weather = codec.weather
    unit = 0.2 * codec.grid.blocks * codec.grid.block_gw

    def middle_and_spread(gw: np.ndarray) -> tuple[float, float]:
        mean = float((gw @ weather.stationary).mean())
        return mean, max(float(((gw - mean) ** 2 @ weather.stationary).mean()) ** 0.5, 0.1 * unit)

    net = middle_and_spread(weather.net_gw)
    renewable = middle_and_spread(weather.renewable_gw)
    return Scales(*net, *renewable) if centred else Scales(net[0], 2 * unit, unit, unit)


def size_for(codec: Codec) -> int:
    """How many features version 1 has."""
    return len(Margins._fields) + 2 * len(_HARMONICS) + len(codec.weather.shape)


def are_unscaled(features: np.ndarray) -> bool:
    """Whether a batch of features is as we give it. Any rescaling takes the time off its circle."""
    first = len(Margins._fields)
    sines, cosines = np.split(features[:, first : first + 2 * len(_HARMONICS)], 2, axis=1)
    return np.allclose(sines**2 + cosines**2, 1, atol=1e-4)


class MarginFeatures:
    """The `Margins`, then three harmonics of the time, then each chain's level."""

    def __init__(self, codec: Codec, centred: bool) -> None:
        self.codec = codec
        weather = codec.weather
        periods = codec.scenario.periods
        self._outlook = _outlook(codec)
        angles = 2 * np.pi * np.outer(np.arange(periods) / periods, _HARMONICS)
        self._harmonics = np.hstack([np.sin(angles), np.cos(angles)])
        self._middle = (np.array(weather.shape, float) - 1) / 2
        self._scales = _scales(codec, centred)
        self.size = size_for(codec)

    def fill(self, state: State, out: np.ndarray) -> None:
        """Write the first `size` columns of `out`."""
        _fill(
            self.codec.grid, state, self._outlook, self._harmonics, self._middle, self._scales, out
        )


@kernel
def _above(forecast_gw: float, limit_gw: float, per_unit: float) -> float:
    return clip((forecast_gw - limit_gw) * per_unit, -2.0, 2.0)


@kernel
def _margins(grid: Grid, state: State, i: int, outlook: Outlook, scales: Scales) -> Margins:
    # Products with these are much quicker than as many divisions.
    per_unit = 1 / (0.2 * grid.blocks * grid.block_gw)
    per_block = 1 / grid.blocks
    now = state.period[i], state.weather[i]
    committed = state.committed[i]
    up = state.pending_up[i]
    down = state.pending_down[i]
    full = state.level[i] / max(grid.top_level, 1.0)

    running_gw = physics.ramp(grid, committed, up, down, 0.0)[0]
    committed_gw = committed * grid.block_gw
    floor_gw = grid.min_load * committed_gw
    net_gw = state.demand_gw[i] - state.renewable_gw[i]
    firm_gw = costs.firm_gw(grid, state.demand_gw[i], state.renewable_gw[i])
    firm_gw += grid.max_move * grid.charge_gw

    shortfall = (net_gw - running_gw) * per_unit
    surplus = (grid.min_load * running_gw - net_gw) * per_unit
    headroom = (firm_gw - grid.min_load * running_gw) * per_unit
    floor = floor_gw, per_unit
    top = committed_gw, per_unit

    return Margins(
        committed=6 * committed * per_block - 4,
        pending_up=6 * up * per_block,
        pending_down=6 * down * per_block,
        state_of_charge=3 * full - 1.5,
        charge_above_empty=min(12 * full, 1.0),
        charge_below_full=min(12 * (1 - full), 1.0),
        net_demand=(net_gw - scales.net_middle) / scales.net_spread,
        renewables=(state.renewable_gw[i] - scales.renewable_middle) / scales.renewable_spread,
        shortfall=0.5 * shortfall,
        shortfall_near=clip(shortfall, -1.0, 1.0),
        shortfall_very_near=clip(4 * shortfall, -1.0, 1.0),
        surplus_near=clip(surplus, -1.0, 1.0),
        surplus_very_near=clip(4 * surplus, -1.0, 1.0),
        headroom=clip(headroom, -2.0, 2.0),
        penalty_depth=clip(-3 * headroom, 0.0, 3.0),
        least_headroom_in_2_hours=_above(firm_gw + outlook.least_firm_in_2_hours[now], *floor),
        least_headroom_in_6_hours=_above(firm_gw + outlook.least_firm_in_6_hours[now], *floor),
        least_headroom_in_12_hours=_above(firm_gw + outlook.least_firm_in_12_hours[now], *floor),
        mean_shortfall_in_2_hours=_above(net_gw + outlook.mean_net_in_2_hours[now], *top),
        mean_shortfall_in_7_hours=_above(net_gw + outlook.mean_net_in_7_hours[now], *top),
        least_net_headroom_in_7_hours=_above(net_gw + outlook.least_net_in_7_hours[now], *floor),
        can_start=min(grid.blocks - committed - down, 1.0),
    )


@kernel
def _fill(
    grid: Grid,
    state: State,
    outlook: Outlook,
    harmonics: Annotated[Floats, "periods, harmonics"],
    middle: Annotated[Floats, "chains"],
    scales: Scales,
    out: Annotated[Floats, "batch, features"],
) -> None:
    for i in range(len(out)):
        margins = _margins(grid, state, i, outlook, scales)
        store_all(out[i], margins)
        for n in range(harmonics.shape[1]):
            out[i, len(margins) + n] = harmonics[state.period[i], n]
        for n in range(len(middle)):
            position = 1.5 * (state.positions[i, n] - middle[n]) / max(middle[n], 0.5)
            out[i, len(margins) + harmonics.shape[1] + n] = position
