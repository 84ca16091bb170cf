"""Demand, wind and solar as tables, by period of the cycle and joint state of the chains."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple

import numpy as np
from scipy import sparse

from gridbalance_env.scenario import chains
from gridbalance_env.scenario.network import Network
from gridbalance_env.scenario.schema import Markov, Scenario
from gridbalance_env.support.compiling import Floats, kernel
from gridbalance_env.support.elementwise import Number, maximum, pure, rank
from gridbalance_env.support.memory import check_fits

# The expectation over next period's weather, one chain at a time.
#
# Chains mostly move to a neighbouring level, so each matrix is held by its few diagonals. The
# solver has a twin of this in vectors of its own, `exact_dp.kernels.bellman.expect`.


class Diagonals(NamedTuple):
    """The chains' matrices over one flat axis: the weather states, each with some values."""

    chain_end: np.ndarray  # (chains,): where each chain's diagonals end
    offset: np.ndarray  # (diagonals,): how far along the axis the next state lies
    probability: np.ndarray  # (diagonals, axis)


def diagonals_of(matrices: Sequence[np.ndarray], values_each: int, dtype: type) -> Diagonals:
    """For an axis with so many values side by side for each weather state."""
    size = math.prod(map(len, matrices)) * values_each
    stride = size  # how far apart the present chain's levels lie
    ends = []
    offsets = []
    probabilities = []
    for matrix in matrices:
        stride //= len(matrix)
        level = np.arange(size) // stride % len(matrix)
        now, then = np.nonzero(matrix)
        for jump in np.unique(then - now):
            diagonal = np.pad(np.diagonal(matrix, jump), (max(-jump, 0), max(jump, 0)))
            offsets.append(jump * stride)
            probabilities.append(diagonal[level])
        ends.append(len(offsets))
    probability: np.ndarray = np.array(probabilities, dtype).reshape(-1, size)
    return Diagonals(np.array(ends, np.int64), np.array(offsets, np.int64), probability)


@kernel
def expect_in_place(
    diagonals: Diagonals, values: Annotated[Floats, "weather"], spare: Annotated[Floats, "weather"]
) -> None:
    """Replace `values`, (axis,), by their expectation. `spare` is as long, and is written over."""
    first = 0
    for end in diagonals.chain_end:
        for n in range(len(values)):
            spare[n] = values[n]
            values[n] = 0
        for diagonal in range(first, end):
            offset = diagonals.offset[diagonal]
            low = max(-offset, 0)
            high = len(values) - max(offset, 0)
            # Slices that all start at zero let the compiler vectorise the loop.
            probability = diagonals.probability[diagonal][low:high]
            source = spare[low + offset :]
            target = values[low:high]
            for n in range(len(target)):
                target[n] += probability[n] * source[n]
        first = end


@kernel
def _expect_rows(
    diagonals: Diagonals,
    rows: Annotated[Floats, "rows, weather"],
    spare: Annotated[Floats, "weather"],
) -> None:
    for row in range(len(rows)):
        expect_in_place(diagonals, rows[row], spare)


def expected(diagonals: Diagonals, values: np.ndarray) -> np.ndarray:
    """The expectation of an array whose last axis is that of the diagonals."""
    result = np.array(values, float, order="C")
    _expect_rows(diagonals, result.reshape(-1, result.shape[-1]), np.empty(result.shape[-1]))
    return result


# Drawing the weather.


class Transitions(NamedTuple):
    """For each state, its possible successors, the likeliest first: (states, most successors)."""

    successor: np.ndarray
    cumulative: np.ndarray  # their probabilities, added up; infinite from the last successor on


def transitions_of(matrix: Any) -> Transitions:
    """From a dense or a sparse matrix of probabilities, with a row for each state."""
    rows = sparse.csr_array(matrix)
    counts = np.diff(rows.indptr)
    row = np.repeat(np.arange(len(counts)), counts)
    likeliest = np.lexsort((-rows.data, row))
    place = np.arange(rows.nnz) - rows.indptr[row]
    successor = np.zeros((len(counts), counts.max()), np.uint64)
    probability = np.zeros(successor.shape)
    successor[row, place] = rows.indices[likeliest]
    probability[row, place] = rows.data[likeliest]
    is_last = np.arange(counts.max()) >= counts[:, None] - 1  # round-off must not lead past it
    return Transitions(successor, np.where(is_last, np.inf, probability.cumsum(axis=1)))


@pure
def drawn(transitions: Transitions, state: Number, uniform: Number) -> Number:
    """The successor of a state that a number in [0, 1) picks."""
    return transitions.successor[state, rank(transitions.cumulative[state], uniform)]


# The tables.

NOISE_EXPONENT = 0.75  # wind's variance grows as scale^1.5 (Wu and Kapuscinski, section 6.1.2)


@dataclass(frozen=True, eq=False)
class Weather:
    """Each chain's states are sorted by level, and joint states are numbered in C order."""

    levels: tuple[np.ndarray, ...]  # for each chain: GW before wind scaling, or solar's factors
    matrices: tuple[np.ndarray, ...]
    stationary: np.ndarray  # (joint states,)
    demand_gw: np.ndarray  # (periods, joint states)
    wind_gw: np.ndarray
    solar_gw: np.ndarray

    @functools.cached_property
    def renewable_gw(self) -> np.ndarray:
        """Wind and solar together: all that can be curtailed."""
        return self.wind_gw + self.solar_gw

    @functools.cached_property
    def net_gw(self) -> np.ndarray:
        """Demand less renewables."""
        return self.demand_gw - self.renewable_gw

    @functools.cached_property
    def _demand_range_gw(self) -> tuple[np.ndarray, np.ndarray]:
        return self.demand_gw.min(axis=1), self.demand_gw.max(axis=1)

    @property
    def power_gw(self) -> np.ndarray:
        """Demand, wind and solar on a last axis."""
        return np.stack([self.demand_gw, self.wind_gw, self.solar_gw], axis=-1)

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of levels of each chain."""
        return tuple(len(levels) for levels in self.levels)

    @property
    def positions(self) -> np.ndarray:
        """Each chain's level number in each joint state: (joint states, chains)."""
        return np.indices(self.shape).reshape(len(self.shape), len(self.stationary)).T

    def corners(self, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The joint states around fractional level numbers, and their weights: (batch, corners).

        Beyond a chain's ends the weights extrapolate.
        """
        states = np.zeros((len(positions), 1), np.int64)
        weights = np.ones((len(positions), 1))
        last = np.array(self.shape) - 1
        below = (np.floor(positions).clip(0, last) - (positions > last)).astype(np.int64)
        shares = positions - below
        is_between = shares.any(axis=0)
        for chain, size in enumerate(self.shape):
            states = states * size + below[:, chain, None]
            if is_between[chain]:
                share = shares[:, chain, None]
                states = np.concatenate([states, states + (share != 0)], axis=1)
                weights = np.concatenate([weights * (1 - share), weights * share], axis=1)
        return states, weights

    def beyond_gw(self, period: np.ndarray, demand_gw: np.ndarray) -> np.ndarray:
        """How far recorded demands lie above (or, negative, below) all that the chains give."""
        lowest_gw, highest_gw = self._demand_range_gw
        return demand_gw - demand_gw.clip(lowest_gw[period], highest_gw[period])

    def transition(self, periods: int = 1) -> np.ndarray:
        """The dense matrix of the joint chain over so many periods."""
        check_fits("The weather's matrix", 32 * len(self.stationary) ** 2, "Use fewer levels")
        joint: np.ndarray = np.ones((1, 1))
        for matrix in self.matrices:
            joint = np.kron(joint, np.linalg.matrix_power(matrix, periods))
        return joint

    @functools.cached_property
    def sparse_transition(self) -> sparse.csr_array:
        """The same over one period, with only the moves that can happen."""
        joint = sparse.csr_array(np.ones((1, 1)))
        for matrix in self.matrices:
            joint = sparse.kron(joint, sparse.csr_array(matrix), format="csr")
        return joint

    def expect(self, values: np.ndarray) -> np.ndarray:
        """The expectation one period ahead, along a last axis of joint states."""
        return expected(self._backward, values)

    def advance(self, probabilities: np.ndarray) -> np.ndarray:
        """Probabilities one period later, along a last axis of joint states."""
        return expected(self._forward, probabilities)

    @functools.cached_property
    def _backward(self) -> Diagonals:
        return diagonals_of(self.matrices, 1, float)

    @functools.cached_property
    def _forward(self) -> Diagonals:
        return diagonals_of([matrix.T for matrix in self.matrices], 1, float)

    def forecast(self, table: np.ndarray, horizon: int) -> np.ndarray:
        """A (periods, joint states) table's expectation 0 to `horizon` - 1 periods ahead.

        The result is (periods, joint states, horizon).
        """
        check_fits("The weather forecast", 16 * table.size * horizon, "Use a shorter cycle")
        ahead = [table]
        for _ in range(horizon - 1):
            ahead.append(self.expect(np.roll(ahead[-1], -1, axis=0)))
        return np.stack(ahead, axis=-1)


def effective_baseload_gw(scenario: Scenario) -> float:
    """Added wind and solar replace baseload, so that the mean net demand stays as it is."""
    wind = scenario.wind
    solar = scenario.solar
    added_solar_gw = (solar.scale - 1) * solar.mean_gw if solar else 0.0
    return scenario.baseload_gw - (wind.scale - 1) * wind.periods_gw.mean() - added_solar_gw


def scaling_of(scenario: Scenario) -> tuple[float, float, float]:
    """The effective baseload in GW, and the factors on the wind's profile and on its noise."""
    scale = scenario.wind.scale
    return effective_baseload_gw(scenario), scale, scale**NOISE_EXPONENT


@pure
def scaled_gw(scaling: Any, load_gw: Any, wind_gw: Any, wind_noise_gw: Any) -> tuple[Any, Any]:
    """D and W, from the load and the wind's two parts at scale 1."""
    demand_gw = load_gw - scaling[0]
    total_wind_gw = scaling[1] * wind_gw + scaling[2] * wind_noise_gw
    return maximum(demand_gw, 0.0), maximum(total_wind_gw, 0.0)


def demand_and_wind_gw(
    scenario: Scenario, period: np.ndarray, load_noise_gw: np.ndarray, wind_noise_gw: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """D and W, given the deviations from the profiles at wind scale 1."""
    load_gw = scenario.load.periods_gw[period] + load_noise_gw
    return scaled_gw(scaling_of(scenario), load_gw, scenario.wind.periods_gw[period], wind_noise_gw)


def noise_of(scenario: Scenario) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """In each joint state: the load's deviation, the wind's at scale 1, and the solar factor."""
    levels = [sorted(chain.values) for chain in scenario.chains]
    size = math.prod(map(len, levels))
    noise = np.array(np.meshgrid(*levels, indexing="ij")).reshape(len(levels), size)
    loads = len(scenario.load.noise)
    load, wind, cloudiness = np.split(noise, [loads, loads + len(scenario.wind.noise)])
    return load.sum(0), wind.sum(0), cloudiness.prod(0)


def sorted_chains(
    given: Sequence[Markov],
) -> tuple[tuple[np.ndarray, ...], tuple[np.ndarray, ...], np.ndarray]:
    """The first three fields of a `Weather`."""
    levels = []
    matrices = []
    for chain in given:
        order = np.argsort(chain.values, kind="stable")
        levels.append(np.array(chain.values)[order])
        matrices.append(chain.matrix[np.ix_(order, order)])
    certain: np.ndarray = np.ones(1)
    stationary = functools.reduce(np.kron, map(chains.stationary, matrices), certain)
    return tuple(levels), tuple(matrices), stationary


@functools.lru_cache(maxsize=8)
def weather_of(scenario: Scenario) -> Weather:
    """Tabulate a scenario's weather. The result is shared: do not write to it."""
    size = math.prod(len(chain.values) for chain in scenario.chains)
    moves = math.prod(int(np.count_nonzero(chain.transition)) for chain in scenario.chains)
    check_fits(
        f"Weather with {size:,} states",
        64 * moves + (64 + 8 * len(scenario.chains)) * scenario.periods * size,
        "Use fewer chains or fewer levels in them",
    )
    load_noise, wind_noise, solar_factor = noise_of(scenario)
    period = np.arange(scenario.periods)[:, None]
    solar = scenario.solar
    solar_gw = solar.scale * solar.periods_gw if solar else np.zeros(scenario.periods)
    return Weather(
        *sorted_chains(scenario.chains),
        *demand_and_wind_gw(scenario, period, load_noise, wind_noise),
        solar_gw[period] * solar_factor,
    )


def power_terms(model: Scenario | Network) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A power is a profile, times a factor, plus a deviation. Only a zone's load may be negative.

    The profiles are (periods, zones, 3), and the other two (weather states, zones, 3). The last
    axis has the demand, the wind and the solar.
    """
    levels = [sorted(chain.values) for chain in model.chains]
    size = math.prod(map(len, levels))
    profile_gw = np.zeros((model.periods, len(model.fleets_gw), 3))
    factor = np.ones((size, *profile_gw.shape[1:]))
    noise_gw = np.zeros(factor.shape)
    if isinstance(model, Scenario):
        baseload_gw, on_profile, on_noise = scaling_of(model)
        noise_gw[:, 0, 0], wind_noise_gw, factor[:, 0, 2] = noise_of(model)
        noise_gw[:, 0, 1] = on_noise * wind_noise_gw
        profile_gw[:, 0, 0] = model.load.periods_gw - baseload_gw
        profile_gw[:, 0, 1] = on_profile * model.wind.periods_gw
        profile_gw[:, 0, 2] = model.solar.scale * model.solar.periods_gw if model.solar else 0.0
        return profile_gw, factor, noise_gw
    joint = (each.ravel() for each in np.meshgrid(*levels, indexing="ij"))
    level = dict(zip((chain.name for chain in model.chains), joint, strict=True))
    for z, zone in enumerate(model.zones):
        for n, power in enumerate((zone.load, zone.wind, zone.solar)):
            if power:
                profile_gw[:, z, n] = power.periods_gw
                factor[:, z, n] += sum(level[name] * x for name, x in power.noise_share.items())
                noise_gw[:, z, n] = sum(level[name] * gw for name, gw in power.noise_gw.items())
    return profile_gw, factor, noise_gw
