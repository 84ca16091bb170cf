"""Train stable-baselines3's PPO on a network, and print its optimality gap.

It gets the kinds of help that our assisted PPO gets on a grid, and nothing from the solver:

- features: the standardised observation, and each zone's margins now and as forecast;
- a dead zone around an order of nothing, since any noise in the orders would pay for cycling;
- a shaped reward, without the net demand's fuel, in which plant and stored energy are assets;
- groups of copies with common random numbers;
- the optimiser SOAP, and a rate and a noise that both fall during training.
"""

import argparse
import time
from pathlib import Path
from typing import Any

import numpy as np
import torch
from gymnasium.spaces import Box
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.vec_env import VecEnvWrapper

import agents
import exact_dp
from agents.training import sb3_internals
from agents.training.assisted import SameWeatherBuffer
from agents.training.environment import regroup, weather_seed
from agents.training.soap import Soap
from gridbalance_env import load_network
from gridbalance_env.env import REWARD_PER_USD
from gridbalance_env.model import reference_prices
from gridbalance_env.model.costs import full_load_price
from gridbalance_env.simulation.network_codec import NetworkCodec

ENVS, GROUP = 1024, 8
DEAD_ZONE = 0.3
LARGEST_ORDER = 0.15  # of a fleet, in one period
FIRST_LOG_STD, LAST_LOG_STD = -1.0, -3.0
FORECASTS = 0, 8, 24  # periods ahead


class Help:
    """The features, the actions and the reward."""

    def __init__(self, codec: NetworkCodec) -> None:
        self.codec = codec
        system = codec.system
        grids = system.grids
        fleet_gw = np.array([grid.blocks * grid.block_gw for grid in grids])
        demand_gw, renewable_gw = np.moveaxis(system.power_gw, -1, 0)
        net_gw = demand_gw - renewable_gw
        transition = system.weathers[0].transition()
        ahead = [np.linalg.matrix_power(transition, n) @ np.roll(net_gw, -n, 0) for n in FORECASTS]
        self._loads = np.stack([*ahead, net_gw, demand_gw], axis=2) / fleet_gw
        self._running = np.ones((self._loads.shape[2], codec.zones))  # what each is compared with
        self._running[-2:] = [grid.min_load for grid in grids]
        fields = codec.fields.reshape(-1, codec.fields.shape[-1])
        self._mean = np.append([0.5, 0, 0, 0.5] * codec.zones, fields.mean(0))
        self._spread = np.append([0.25, 0.1, 0.1, 0.35] * codec.zones, fields.std(0).clip(0.01))

        worth = [
            [
                0.7 * g.start_usd * g.blocks,
                0,
                0,
                0.9 * reference_prices.storage_step_usd(g) * g.top_level,
            ]
            for g in grids
        ]
        self._assets_usd = np.ravel(worth)
        self._fuel_usd = net_gw @ [full_load_price(grid) for grid in grids]
        self._unit_usd = fleet_gw @ [reference_prices.typical_price(grid) for grid in grids]

    def features(self, obs: np.ndarray) -> np.ndarray:
        state = self.codec.decode(obs)
        committed, up, down = (obs[:, None, n : 4 * self.codec.zones : 4] for n in range(3))
        margins = self._loads[state.period, state.weather] - self._running * (committed - up + down)
        parts = (obs - self._mean) / self._spread, np.tanh(3 * margins).reshape(len(obs), -1)
        return np.hstack(parts, dtype=np.float32)

    def actions(self, outputs: np.ndarray) -> np.ndarray:
        actions = np.clip(outputs, -1, 1).astype(float)
        orders = actions[:, : 2 * self.codec.zones : 2]
        beyond = (abs(orders) - DEAD_ZONE).clip(0) / (1 - DEAD_ZONE)
        orders[:] = LARGEST_ORDER * np.sign(orders) * beyond**2
        return actions

    def reward(self, before: np.ndarray, reward: np.ndarray, after: np.ndarray) -> np.ndarray:
        state = self.codec.decode(before)
        assets_usd = (after - before)[:, : len(self._assets_usd)] @ self._assets_usd
        fuel_usd = self._fuel_usd[state.period, state.weather]
        return (assets_usd + fuel_usd - reward / REWARD_PER_USD) / self._unit_usd


class Assisted(VecEnvWrapper):
    """Groups of copies, whose episodes begin at different times and never end."""

    venv: Any

    def __init__(self, helping: Help, seed: int) -> None:
        self._help = helping
        self._seed = weather_seed(seed)
        network = helping.codec.scenario
        options: Any = {"scenario": network, "full_info": False, "max_episode_steps": None}
        venv = agents.make_vec_env("GridBalanceNetwork-v0", ENVS, **options)
        super().__init__(venv, Box(-np.inf, np.inf, helping.features(venv.reset()).shape[1:]))

    def reset(self) -> np.ndarray:
        groups = np.arange(ENVS) // GROUP
        periods = groups * GROUP * self._help.codec.scenario.periods // ENVS
        seeds = [self._seed + group for group in groups.tolist()]
        for period in np.unique(periods).tolist():
            options = {"period": period, "reset_mask": periods == period}
            self.venv.native.reset(seed=seeds, options=options)
        return self.regrouped()

    def regrouped(self) -> np.ndarray:
        self._obs = regroup(self.venv, GROUP)
        return self._help.features(self._obs)

    def step_async(self, actions: np.ndarray) -> None:
        self.venv.step_async(self._help.actions(actions))

    def step_wait(self) -> Any:
        before = self._obs
        self._obs, reward, ended, infos = self.venv.step_wait()
        shaped = self._help.reward(before, reward, self._obs)
        return self._help.features(self._obs), shaped, ended, infos


class BetweenRollouts(BaseCallback):
    """Regroups the copies, and keeps the policy's noise below a falling ceiling."""

    def __init__(self, env: Assisted, steps: int) -> None:
        super().__init__()
        self._env = env
        self._steps = steps

    def _on_rollout_start(self) -> None:
        sb3_internals.set_last_observation(self.model, self._env.regrouped())
        ceiling = np.interp(self.num_timesteps, [0, self._steps], [FIRST_LOG_STD, LAST_LOG_STD])
        self.model.policy.get_parameter("log_std").data.clamp_(max=ceiling)

    def _on_step(self) -> bool:
        return True


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("network", nargs="?", default="three-zones")
    parser.add_argument("--steps", type=int, default=49_987_584)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--rate", type=float, default=2e-3)
    parser.add_argument("--trace", type=float, default=0.9, help="the lambda of GAE")
    parser.add_argument("--layers", type=int, nargs="+", default=[64, 64, 64])
    parser.add_argument("--out", type=Path, default=Path("network-ppo"))
    parser.add_argument("--solution", type=Path, help="a saved solution, to score against")
    parser.add_argument("--days", type=int, help="how many to score it on")
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    network = load_network(arguments.network)
    optimum: Any = exact_dp.load(arguments.solution, network) if arguments.solution else network
    helping = Help(NetworkCodec(network))
    env = Assisted(helping, arguments.seed)
    policy = {"activation_fn": torch.nn.ReLU, "optimizer_class": Soap, "net_arch": arguments.layers}
    model = PPO(
        "MlpPolicy",
        env,
        learning_rate=lambda left: arguments.rate * max(left, 0),
        n_steps=48,
        batch_size=2048,
        n_epochs=1,
        gamma=0.997,
        gae_lambda=arguments.trace,
        max_grad_norm=5.0,
        rollout_buffer_class=SameWeatherBuffer,
        rollout_buffer_kwargs={"group": GROUP, "common": 0.2},
        policy_kwargs=policy | {"log_std_init": FIRST_LOG_STD},
        seed=arguments.seed,
    )
    sb3_internals.ignore_episode_statistics(model)
    began = time.perf_counter()
    model.learn(arguments.steps, BetweenRollouts(env, arguments.steps))
    print(f"{model.num_timesteps:,} steps in {time.perf_counter() - began:.0f} s", flush=True)
    arguments.out.mkdir(parents=True, exist_ok=True)
    model.save(arguments.out / f"seed-{arguments.seed}.zip")

    def act(obs: np.ndarray) -> np.ndarray:
        return helping.actions(model.predict(helping.features(obs), deterministic=True)[0])

    score = exact_dp.score(exact_dp.DeterministicPolicy(act), optimum, days=arguments.days)
    gap: Any = score.optimality_gap_usd_per_day, *(score.optimality_gap_ci95 or ())
    print("Its optimality gap is ${:,.0f} a day ({:,.0f} to {:,.0f}).".format(*gap))


if __name__ == "__main__":
    main()
