"""Train stable-baselines3's PPO on a network, and print its optimality gap.

It gets the kinds of help that our assisted agents get, and nothing from the solver:

- standardised observations;
- a dead zone around an order of nothing, and small orders beyond it, since any noise in the orders
  would pay for cycling in every period;
- a shaped reward. The mean cost of each period and weather state is taken off, and committed plant
  and stored energy count as assets;
- a rate and a noise that both fall during training.
"""

import argparse
import time
from pathlib import Path
from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.vec_env import VecEnvWrapper, VecNormalize

import agents
import exact_dp
from gridbalance_env import load_network
from gridbalance_env.env import REWARD_PER_USD
from gridbalance_env.model.costs import full_load_price
from gridbalance_env.simulation.network_codec import NetworkCodec

GAMMA = 0.99
DEAD_ZONE = 0.3
LARGEST_ORDER = 0.15  # of a fleet, in one period
FIRST_LOG_STD, LAST_LOG_STD = -1.0, -3.0


def env_actions(actions: np.ndarray, zones: int) -> np.ndarray:
    """The environment's actions for the agent's."""
    actions = np.clip(actions, -1, 1).astype(float)
    orders = actions[:, : 2 * zones : 2]
    beyond = np.sign(orders) * (abs(orders) - DEAD_ZONE).clip(0) / (1 - DEAD_ZONE)
    orders[:] = LARGEST_ORDER * beyond
    return actions


class Assisted(VecEnvWrapper):
    """The dead zone and the shaped reward."""

    def __init__(self, venv: Any, codec: NetworkCodec) -> None:
        super().__init__(venv)
        self._codec = codec
        worth = [[g.start_usd, 0, 0, full_load_price(g) * g.step_gw] for g in codec.system.grids]
        self._assets = -REWARD_PER_USD * np.ravel(worth)
        self._usual = np.zeros(codec.weather.demand_gw.size)
        self._visits = np.zeros(len(self._usual))

    def reset(self) -> Any:
        self._obs: Any = self.venv.reset()
        return self._obs

    def step_async(self, actions: np.ndarray) -> None:
        self.venv.step_async(env_actions(actions, self._codec.zones))

    def step_wait(self) -> Any:
        obs, reward, ended, infos = self.venv.step_wait()
        after = np.array(obs)
        for env in np.flatnonzero(ended):
            after[env] = infos[env]["terminal_observation"]
        reward = reward + (after - self._obs)[:, : len(self._assets)] @ self._assets
        state = self._codec.decode(self._obs)
        node = state.period * len(self._codec.weather.stationary) + state.weather
        counts = np.bincount(node, minlength=len(self._usual))
        self._visits = np.minimum(self._visits + counts, 20 * counts + 200)
        errors = np.bincount(node, reward - self._usual[node], len(self._usual))
        self._usual += errors / np.maximum(self._visits, 1)
        self._obs = obs
        return obs, reward - self._usual[node], ended, infos


class FallingNoise(BaseCallback):
    """Keeps the policy's noise below a ceiling that falls during training."""

    def __init__(self, steps: int) -> None:
        super().__init__()
        self._steps = steps

    def _on_rollout_start(self) -> None:
        ceiling = np.interp(self.num_timesteps, [0, self._steps], [FIRST_LOG_STD, LAST_LOG_STD])
        self.model.policy.get_parameter("log_std").data.clamp_(max=ceiling)

    def _on_step(self) -> bool:
        return True


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("network", nargs="?", default="three-zones")
    parser.add_argument("--steps", type=int, default=50_000_000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--rate", type=float, default=1e-3)
    parser.add_argument("--out", type=Path, default=Path("network-ppo"))
    parser.add_argument("--solution", type=Path, help="a saved solution, to score against")
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    network = load_network(arguments.network)
    codec = NetworkCodec(network)
    plain = agents.make_vec_env(
        "GridBalanceNetwork-v0", 1024, arguments.seed, scenario=network, full_info=False
    )
    plain.set_options([{"period": n % network.periods} for n in range(plain.num_envs)])
    plain.set_attr("max_episode_steps", 7 * network.periods)
    env = VecNormalize(Assisted(plain, codec), gamma=GAMMA)
    model = PPO(
        "MlpPolicy",
        env,
        learning_rate=lambda left: arguments.rate * left,
        n_steps=48,
        batch_size=2048,
        n_epochs=3,
        gamma=GAMMA,
        gae_lambda=0.9,
        policy_kwargs={"log_std_init": FIRST_LOG_STD, "activation_fn": torch.nn.ReLU},
        seed=arguments.seed,
    )
    began = time.perf_counter()
    model.learn(arguments.steps, FallingNoise(arguments.steps))
    print(f"{model.num_timesteps:,} steps in {time.perf_counter() - began:.0f} s", flush=True)
    arguments.out.mkdir(parents=True, exist_ok=True)
    model.save(arguments.out / f"seed-{arguments.seed}.zip")
    env.save(str(arguments.out / f"seed-{arguments.seed}_vecnormalize.pkl"))

    def act(obs: np.ndarray) -> np.ndarray:
        return env_actions(
            model.predict(env.normalize_obs(obs), deterministic=True)[0], codec.zones
        )

    optimum: Any = exact_dp.load(arguments.solution) if arguments.solution else network
    score = exact_dp.score(exact_dp.DeterministicPolicy(act), optimum)
    print(score.optimality_gap_usd_per_day, score.optimality_gap_ci95, score.cost_parts_usd_per_day)


if __name__ == "__main__":
    main()
