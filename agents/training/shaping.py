"""The training wrapper. It changes what is easy to learn, and no policy's long-run ranking."""

from typing import Any

import numpy as np
from gymnasium import spaces
from stable_baselines3.common.vec_env import VecEnvWrapper

from agents.networks.controls import Controls
from agents.networks.features import Features
from agents.networks.settings import Settings
from agents.vec_env import GridVecEnv
from gridbalance_env import Scenario
from gridbalance_env.env import REWARD_PER_USD
from gridbalance_env.model import physics
from gridbalance_env.model.physics import Grid
from gridbalance_env.simulation.codec import Codec, State
from gridbalance_env.simulation.simulator import Starts
from gridbalance_env.support.compiling import kernel


@kernel
def _unavoidable_usd(grid: Grid, demand_gw: np.ndarray, wind_gw: np.ndarray) -> np.ndarray:
    """What each period would cost if capacity could follow the net demand for nothing."""
    out = np.empty_like(demand_gw)
    for t, w in np.ndindex(out.shape):
        demand, wind = float(demand_gw[t, w]), float(wind_gw[t, w])
        capacity_gw = physics.clip(demand - wind, 0.0, grid.blocks * grid.block_gw)
        out[t, w] = physics.dispatch_usd(grid, capacity_gw, 0.0, demand, wind)
    return out


class TrainingEnv(VecEnvWrapper):
    """Features for observations, `Controls` for actions, and a reward that is easier to learn from.

    The reward leaves out the cost that depends on weather alone. It also counts committed blocks
    and stored water as assets, which moves part of the cycling cost from the start to the shutdown
    and credits pumping at once; those terms telescope. Each group of `settings.same_weather`
    neighbouring copies meets the same weather. Episodes begin at any time, with any water level, a
    scattered commitment, and rare weather more often than it occurs.
    """

    def __init__(self, scenario: Scenario, continuous: bool, settings: Settings) -> None:
        env_id = "GridBalanceContinuous-v0" if continuous else "GridBalance-v0"
        self.inner = GridVecEnv(
            env_id,
            settings.envs,
            full_info=False,
            scenario=scenario,
            max_episode_steps=settings.episode_periods,
        )
        self.codec, self.settings = Codec(scenario, continuous), settings
        grid, weather = self.codec.grid, self.codec.weather
        self.features = Features(self.codec)
        self.controls = Controls(grid, settings.head, settings.menu, settings.dead_zone)
        self._unavoidable = _unavoidable_usd(grid, weather.demand_gw, weather.wind_gw)
        price = max(grid.peaking_price, physics.full_load_price(grid), 1.0)
        self._unit_usd = price * scenario.fleet.capacity_gw / settings.reward_scale
        self._block_usd = settings.cycling_at_shutdown * grid.start_usd
        self._step_usd = settings.water_value * grid.peaking_price * grid.release_gw
        self._generator = np.random.default_rng()
        self._owed = np.zeros(settings.envs)
        box = spaces.Box(-np.inf, np.inf, (self.features.size,), np.float32)
        super().__init__(self.inner, box, self.controls.space)

    def seed(self, seed: int | None = None) -> list[int | None]:
        """Key all later episodes. Training weather is never what a scoring seed gives."""
        self._generator = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(1,)))
        return [seed] * self.num_envs

    def reset(self) -> np.ndarray:
        """Begin episodes, each group in a state of its own."""
        generator, size, grid = self._generator, self.settings.same_weather, self.codec.grid
        groups, weather = self.num_envs // size, self.codec.weather
        keys = generator.integers(2**64, size=groups, dtype=np.uint64)
        period = generator.integers(len(weather.demand_gw), size=groups)
        chances = weather.stationary**self.settings.start_temper
        weather_state = generator.choice(len(chances), groups, p=chances / chances.sum())
        net_gw = (weather.demand_gw - weather.wind_gw)[period, weather_state]
        spread = generator.normal(-0.1, 0.15, groups) * grid.blocks
        needed = np.minimum(net_gw / grid.block_gw, grid.blocks * 1.1)
        committed = np.rint(needed + spread).clip(0, grid.blocks)
        level = generator.integers(int(grid.top_level) + 1, size=groups)
        by_group = Starts(period, weather_state, keys, committed, level)
        self.inner.reset()
        obs = self.inner.native.place(Starts(*(values.repeat(size) for values in by_group)))
        return self._arrive(self.codec.decode(obs))

    def regroup(self) -> np.ndarray:
        """Give each group the plant of its first copy, and return the new features.

        Between rollouts this costs nothing, and copies that start alike differ by their own
        actions alone.
        """
        size = self.settings.same_weather
        first_of_group = np.arange(self.num_envs) // size * size
        return self._arrive(self.codec.decode(self.inner.native.copy_plants(first_of_group)))

    def step_async(self, actions: np.ndarray) -> None:
        """Translate the network's actions."""
        self.inner.step_async(self.codec.encode_action(self.controls.choice(actions)))

    def step_wait(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[dict[str, Any]]]:
        """Play 15 minutes in every copy."""
        obs, reward, ended, infos = self.inner.step_wait()
        if ended[0]:  # all copies end together
            obs = np.array([info["terminal_observation"] for info in infos])
        state = self.codec.decode(obs)
        gain = self._assets_usd(state) - self._owed - reward.astype(float) / REWARD_PER_USD
        features = self._arrive(state)
        if ended[0]:
            for info, last in zip(infos, features, strict=True):
                info["terminal_observation"] = last
            features = self.reset()
        return features, (gain / self._unit_usd).astype(np.float32), ended, infos

    def _assets_usd(self, state: State) -> np.ndarray:
        return self._block_usd * state.committed + self._step_usd * state.level

    def _arrive(self, state: State) -> np.ndarray:
        self._owed = self._assets_usd(state) - self._unavoidable[state.period, state.weather]
        return self.features(state)
