"""Train the plain learner without each of its parts, and print the exact regrets."""

import argparse
from pathlib import Path
from typing import Any

import agents
import exact_dp

ABLATIONS: dict[str, dict[str, Any]] = {
    "whole": {},
    "no-shared-weather": {"group": 1},
    "adam": {"optimiser": "adam"},
    "no-stagger": {"staggered": False},
    "no-ordinal": {"ordinal": False},
    "no-weights": {"weigh_by_noise": False},
    "no-noise-exploration": {"noise_exploration": 0},
    "no-cut": {"cut": 0},
    "one-target": {"second_trace": 0.75, "second_weight": 1},
    "no-persistence": {"persistence": 0},
    "relu": {"activation": "relu"},
}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("names", nargs="*", default=list(ABLATIONS))
parser.add_argument("--grid", default="miso-coal")
parser.add_argument("--steps", type=int, default=50_000_000)
parser.add_argument("--seed", type=int, default=0)
parser.add_argument("--out", type=Path, default=Path("runs/ablations"), metavar="FOLDER")
arguments = parser.parse_args()

solution = exact_dp.solve(arguments.grid)
for name in arguments.names:
    agent = agents.train(
        arguments.grid,
        track="plain",
        out=arguments.out / arguments.grid / name / f"{arguments.steps}-seed-{arguments.seed}",
        seed=arguments.seed,
        steps=arguments.steps,
        settings=ABLATIONS[name],
    )
    score = exact_dp.score(agent, solution)
    print(f"{name}: ${score.regret_usd_per_day:,.0f} a day, {score.method}", flush=True)
