"""Train stable-baselines3's PPO on the plain track, as a careful user would set it.

Observations and rewards are normalised, the discount is long enough to see a start repay itself,
and the rate falls to nothing. Episodes last a day. In week-long ones the first random policies soon
stop every plant, and PPO never learns to keep any running. The entropy bonus is large. With a usual
one, PPO gives up shutdowns before it finds where they pay, and stays near `always-on`.

The settings were chosen on `miso-coal` with seed 100. Enter the result with
`gridbalance suite --agent FOLDER`.
"""

import argparse
import time
from pathlib import Path

import torch
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

import agents

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("grids", nargs="*", default=agents.SUITE_GRIDS)
parser.add_argument("--steps", type=int, default=50_000_000, help="for each grid")
parser.add_argument("--seed", type=int, default=0)
parser.add_argument("--envs", type=int, default=1024)
parser.add_argument("--episode-steps", type=int, default=96)
parser.add_argument("--gamma", type=float, default=0.998)
parser.add_argument("--gae-lambda", type=float, default=0.9)
parser.add_argument("--learning-rate", type=float, default=3e-3)
parser.add_argument("--ent-coef", type=float, default=0.15)
parser.add_argument("--out", type=Path, default=Path("runs/plain-ppo"), metavar="FOLDER")
arguments = parser.parse_args()

torch.set_num_threads(1)
torch.distributions.Distribution.set_default_validate_args(False)  # the checks are slow
for grid in arguments.grids:
    envs = agents.make_vec_env(
        n_envs=arguments.envs,
        scenario=grid,
        max_episode_steps=arguments.episode_steps,
        full_info=False,
    )
    env = VecNormalize(envs, gamma=arguments.gamma)
    model = PPO(
        "MlpPolicy",
        env,
        learning_rate=lambda remaining: arguments.learning_rate * max(remaining, 0),
        n_steps=96,  # a whole day, so that every batch holds every hour
        batch_size=2 * arguments.envs,
        n_epochs=1,
        gamma=arguments.gamma,
        gae_lambda=arguments.gae_lambda,
        ent_coef=arguments.ent_coef,
        policy_kwargs={"activation_fn": torch.nn.ReLU},
        seed=arguments.seed,
    )
    began = time.monotonic()
    model.learn(arguments.steps)

    path = arguments.out / grid / f"seed-{arguments.seed}.zip"
    path.parent.mkdir(parents=True, exist_ok=True)
    model.save(path)
    env.save(str(path.with_name(f"{path.stem}-vecnormalize.pkl")))
    print(f"Wrote {path} after {time.monotonic() - began:,.0f} s", flush=True)
