"""A batch of grids, with the seeding, start states and input checks that all environments share."""

import copy
import math
import numbers
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from gridbalance_env.model import physics
from gridbalance_env.scenario.catalog import DEFAULT, ScenarioLike, load_scenario
from gridbalance_env.scenario.schema import PERIOD_HOURS, PERIODS_PER_DAY
from gridbalance_env.simulation import dynamics
from gridbalance_env.simulation.codec import Codec, State
from gridbalance_env.simulation.dynamics import COMMITTED, DOWN, LEVEL, PERIOD, UP, WEATHER
from gridbalance_env.simulation.info import info_keys
from gridbalance_env.simulation.marks import marked
from gridbalance_env.simulation.sources import Record, chain_source, recorded_source
from gridbalance_env.support.errors import GridBalanceError, whole_number

EPISODE_PERIODS = 7 * PERIODS_PER_DAY
_PLANT_OPTIONS = ("committed_gw", "pending_up_gw", "pending_down_gw", "stored_gwh")
_KERNEL_TYPES = (np.dtype(np.int64), np.dtype(np.float64))

# Changes the chosen copies' new `exogenous` and `plant`, in place of the default start.
StartRule = Callable[[np.ndarray, np.ndarray, np.ndarray], None]


def default_start(grid: physics.Grid, net_gw: np.ndarray) -> np.ndarray:
    """The blocks that the net demand fills, none pending, and the store half full: (4, batch)."""
    plant = np.zeros((4, len(net_gw)))
    plant[COMMITTED] = np.floor(net_gw / grid.block_gw).clip(0, grid.blocks)
    plant[LEVEL] = grid.top_level // 2
    return plant


class Simulator:
    """`size` independent copies of one scenario. Keywords beyond these go to `load_scenario`."""

    reset_options: tuple[str, ...] = ("observation", "period", "weather", *_PLANT_OPTIONS)
    _advance: Any = staticmethod(dynamics.advance)

    def __init__(
        self,
        size: int,
        continuous: bool,
        scenario: ScenarioLike = DEFAULT,
        *,
        curtailment: str | None = None,
        series: Record | None = None,
        window_periods: int = EPISODE_PERIODS,
        **variation: Any,
    ) -> None:
        manual = curtailment == "manual"
        if not continuous and (manual or series is not None):
            raise GridBalanceError(
                "Manual curtailment and recorded series need GridBalanceContinuous-v0."
            )
        self.size = whole_number("num_envs", size, 1)
        self.scenario = load_scenario(
            scenario, curtailment=None if manual else curtailment, **variation
        )
        self.codec = Codec(self.scenario, continuous)
        self.grid = self.codec.grid
        self.info_keys = info_keys(self.grid)
        self.mode = dynamics.CONTINUOUS if continuous else dynamics.LATTICE
        if manual:
            self.mode = dynamics.MANUAL
        self.modelled = series is None and not manual  # whether the solver's model is of this
        self.observation_space = self.codec.observation_space()
        self.action_space = marked(self.codec.action_space(manual), GridBalance={})
        self._obs_shape = (self.size, self.codec.size)
        self._action_shape = (self.size, 3 if manual else 2)
        self.start_rule: StartRule | None = None
        self.window: int | None = None  # the length of an episode on a recorded series
        if series is None:
            self.source = chain_source(self.codec)
        else:
            self.source = recorded_source(self.codec, series)
            window_periods = whole_number("window_periods", window_periods, 1)
            self.window = min(window_periods, len(self.source.fields) - 1)
        # Column order keeps one copy's values together; rows 1,024 apart would share cache sets.
        self.plant = np.zeros((4, self.size), order="F")
        self.exogenous = np.zeros((5, self.size), np.uint64, order="F")
        # Numba looks up the type of a plain tuple several times faster than a named one's.
        self.model: tuple = tuple(self.grid), tuple(self.source), self.mode

    def seed(self, env: int, generator: np.random.Generator) -> None:
        """Key all later episodes of one copy."""
        self.exogenous[dynamics.EPISODE_STREAM, env] = generator.integers(2**64, dtype=np.uint64)

    def start(self, chosen: np.ndarray, options: Mapping[str, Any] | None = None) -> None:
        """Begin new episodes in the chosen copies. Bad options change nothing."""
        options = options or {}
        if unknown := [key for key in options if key not in self.reset_options]:
            raise GridBalanceError(
                f"Unknown reset option {unknown[0]!r}. The options are "
                f"{', '.join(self.reset_options)}."
            )
        exogenous = self.exogenous.copy("F")
        plant = self.plant.copy("F")
        periods = len(self.source.fields)
        starts = 1 if self.window is None else periods - self.window
        dynamics.start_weather(self.source, exogenous, chosen, starts)
        if self.start_rule and not options:
            self.start_rule(exogenous, plant, chosen)
        elif "observation" in options:
            state = self._observed(options, chosen)
            plant[:, chosen] = state[:4]
            exogenous[PERIOD, chosen] = state.period
            exogenous[WEATHER, chosen] = state.weather
        else:
            if "period" in options:
                last = periods - 1 if self.window is None else periods - 2
                exogenous[PERIOD, chosen] = whole_number("period", options["period"], 0, last)
            if "weather" in options:
                exogenous[WEATHER, chosen] = self._weather_state(options["weather"])
            demand, wind, solar = self._power_gw(exogenous, chosen)
            plant[:, chosen] = self._start_plant(demand - (wind + solar), chosen, options)
        self.exogenous = exogenous
        self.plant = plant

    def divert(self, env: int, generator: np.random.Generator) -> None:
        """Key the rest of one copy's episode anew, and all its later ones."""
        self.seed(env, generator)
        self.exogenous[dynamics.STEP_STREAM, env] = generator.integers(2**64, dtype=np.uint64)

    def observe(self) -> np.ndarray:
        """New observations, (size, fields)."""
        obs = np.empty(self._obs_shape, np.float32)
        dynamics.observe(self.grid, self.source, self.plant, self.exogenous, obs)
        return obs

    def step(self, actions: Any) -> tuple[np.ndarray, np.ndarray]:
        """Play one period. Returns observations and the values of `info_keys`, (keys, size)."""
        try:
            array = np.asarray(actions)
        except ValueError:
            raise self._malformed(actions) from None
        if array.shape != self._action_shape or array.dtype.kind not in "iuf":
            raise self._malformed(actions)
        # The kernel would be compiled again for every other type and layout.
        if array.dtype not in _KERNEL_TYPES or not array.flags.carray:
            array = array.astype(float, order="C")
        obs = np.empty(self._obs_shape, np.float32)
        info = np.empty((len(self.info_keys), self.size), order="F")
        if not self._advance(self.model, self.plant, self.exogenous, array, obs, info):
            raise self._malformed(actions)
        return obs, info

    def out_of_record(self) -> np.ndarray:
        """Which copies have finished their window of the recorded series."""
        ended = self.exogenous[PERIOD] == len(self.source.fields) - 1
        return ended | (self.exogenous[dynamics.ELAPSED] >= self.window)

    def action_masks(self) -> np.ndarray:
        """Feasible lattice orders, then feasible storage moves: (size, 2N + 1 + 2r + 1)."""
        return self.codec.action_masks(self.observe())

    def alone(self, env: int) -> "Simulator":
        """A simulator of one copy, in that copy's present state."""
        single = copy.copy(self)
        single.size = 1
        single._obs_shape = (1, self._obs_shape[1])
        single._action_shape = (1, self._action_shape[1])
        single.plant = self.plant[:, [env]].copy("F")
        single.exogenous = self.exogenous[:, [env]].copy("F")
        return single

    def codec_of(self, env: int) -> Codec:
        """The codec of one copy's present grid."""
        return self.codec

    def _power_gw(self, exogenous: np.ndarray, chosen: np.ndarray) -> Any:
        """The chosen copies' demand, wind and solar."""
        return self.source.power_gw[exogenous[PERIOD, chosen], exogenous[WEATHER, chosen]].T

    def _step_gw(self, chosen: np.ndarray) -> np.ndarray:
        """The chosen copies' step of storage."""
        return np.full(len(chosen), self.grid.step_gw)

    def _decoded(self, obs: np.ndarray, chosen: np.ndarray) -> State:
        """The states that the chosen copies would show as these observations."""
        return self.codec.decode_exactly(obs)

    def _malformed(self, actions: Any) -> GridBalanceError:
        form = "whole numbers within" if self.mode == dynamics.LATTICE else "finite numbers for"
        batch = f" for each of {self.size} environments" if self.size > 1 else ""
        return GridBalanceError(
            f"Malformed action {str(actions)[:80]}: give {self._action_shape[1]} {form} "
            f"{self.action_space}{batch}."
        )

    def _observed(self, options: Mapping[str, Any], chosen: np.ndarray) -> State:
        """The chosen copies' states, from one observation for all copies or one for each."""
        if len(options) > 1:
            raise GridBalanceError("An 'observation' gives the whole state. Give no other option.")
        if self.window is not None:
            raise GridBalanceError("A recorded series sets the weather. Choose a 'period' instead.")
        obs = np.asarray(options["observation"])
        shape = self._obs_shape
        if obs.shape not in (shape, shape[1:]) or obs.dtype.kind not in "iuf":
            raise GridBalanceError(
                f"The 'observation' option takes numbers of shape {shape[1:]}, or {shape} with a "
                f"row for each copy; got shape {obs.shape}. Give the environment's own observation."
            )
        return self._decoded(np.broadcast_to(obs, shape)[chosen], chosen)

    def _weather_state(self, levels: Any) -> int:
        noise = self.scenario.chains
        if self.window is not None:
            raise GridBalanceError("A recorded series sets the weather. Choose a 'period' instead.")
        if not isinstance(levels, Sequence | np.ndarray) or len(levels) != len(noise):
            raise GridBalanceError(
                f"The 'weather' option lists a level number for each of the {len(noise)} chains, "
                f"the load's first; got {levels!r}."
            )
        state = 0
        for level, chain in zip(levels, noise, strict=True):
            order = np.argsort(chain.values, kind="stable").tolist()
            level = whole_number("A weather level", level, 0, len(order) - 1)
            state = state * len(order) + order.index(level)
        return state

    def _start_plant(
        self, net_gw: np.ndarray, chosen: np.ndarray, options: Mapping[str, Any]
    ) -> np.ndarray:
        grid = self.grid
        plant = default_start(self.grid, net_gw)
        units = [np.full(len(chosen), grid.block_gw)] * 3 + [self._step_gw(chosen) * PERIOD_HOURS]
        for row, (name, unit) in enumerate(zip(_PLANT_OPTIONS, units, strict=True)):
            if name not in options:
                continue
            value = options[name]
            if not isinstance(value, numbers.Real) or not 0 <= float(value) < math.inf:
                raise GridBalanceError(f"{name} must be a number, at least 0, not {value!r}.")
            count = float(value) / unit
            is_whole = abs(count - count.round()) < 1e-6
            if self.mode == dynamics.LATTICE and not is_whole.all():
                raise GridBalanceError(
                    f"On the lattice {name} must be a multiple of {unit[~is_whole][0]:.9g}."
                )
            plant[row] = np.where(is_whole, count.round(), count)
        if "committed_gw" not in options:
            plant[COMMITTED] = plant[COMMITTED].clip(plant[UP], grid.blocks - plant[DOWN]).clip(0)
        too_much = plant[COMMITTED] + plant[DOWN] > grid.blocks + 1e-9
        if (too_much | (plant[UP] > plant[COMMITTED]) | (plant[LEVEL] > grid.top_level)).any():
            raise GridBalanceError(
                "That start state is impossible. Keep pending_up_gw <= committed_gw, committed_gw "
                f"+ pending_down_gw <= {self.scenario.fleet.capacity_gw:g} and stored_gwh <= "
                f"{grid.top_level * units[LEVEL].min():g}."
            )
        return plant
