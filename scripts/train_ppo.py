"""Train stable-baselines3's PPO as it comes, on the plain track of the suite.

Every setting is the library's default. Enter the result with `gridbalance suite --agent FOLDER`.
"""

import argparse
from pathlib import Path

import torch
from stable_baselines3 import PPO

import agents

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("grids", nargs="*", default=agents.SUITE_GRIDS)
parser.add_argument("--steps", type=int, default=1_000_000, help="for each grid")
parser.add_argument("--seed", type=int, default=0)
parser.add_argument("--out", type=Path, default=Path("runs/plain-ppo"), metavar="FOLDER")
arguments = parser.parse_args()

torch.set_num_threads(1)
for grid in arguments.grids:
    env = agents.make_vec_env("GridBalance-v0", n_envs=8, scenario=grid, full_info=False)
    model = PPO("MlpPolicy", env, seed=arguments.seed).learn(arguments.steps)
    path = arguments.out / grid / f"seed-{arguments.seed}.zip"
    path.parent.mkdir(parents=True, exist_ok=True)
    model.save(path)
    print(f"Wrote {path}", flush=True)
