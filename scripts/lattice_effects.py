"""Measure what the lattice changes: results that are exact only in the continuous model."""

import argparse
import itertools
import warnings

import numpy as np

import exact_dp
from exact_dp.scoring import Scorer, Setting
from gridbalance_env import load_scenario

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--levels", type=int, nargs="+", default=[7, 10, 19, 28, 37])
parser.add_argument("--days", type=int, default=1024)
arguments = parser.parse_args()

solution = exact_dp.solve("miso-coal")
codec = solution.policy.codec
generator = np.random.default_rng(0)
blocks = int(codec.grid.blocks)
top = int(codec.grid.top_level)

# States drawn uniformly from the lattice, as (dispatchable, up, down, level) and their weather.
fleets = [
    p for p in itertools.product(range(19), repeat=3) if p[0] + p[1] <= blocks and p[2] <= p[0]
]
count = 100_000
points = np.column_stack([generator.choice(fleets, count), generator.integers(top + 1, size=count)])
period, weather_state = (
    generator.integers(size, size=count) for size in codec.weather.demand_gw.shape
)
power_gw = codec.weather.power_gw[period, weather_state]
fields = codec.weather_fields(period, power_gw, codec.weather.positions[weather_state])


def observations(at: np.ndarray) -> np.ndarray:
    k, u, d, level = at.T
    return np.column_stack([(k + u - d) / blocks, u / blocks, d / blocks, level / top, fields])


def values(at: np.ndarray) -> np.ndarray:
    k, u, d, level = at.T
    inside = (at.min(axis=1) >= 0) & (k + u <= blocks) & (d <= k) & (level <= top)
    return np.where(inside, solution.q_values(observations(at)).min(axis=(1, 2)), np.nan)


print("Convexity (Lemma 2, Proposition 3): second differences of the value below -$2")
here = values(points)
for name, step in zip(
    ("dispatchable", "pending up", "pending down", "storage"), np.eye(4), strict=True
):
    bend = values(points + step) + values(points - step) - 2 * here
    bend = bend[~np.isnan(bend)]
    print(f"  {name:13} {np.mean(bend < -2):6.2%} of states, at worst ${bend.min():,.0f}")

obs = observations(points)
up, down = np.rint(np.array(solution.targets_gw(obs)) / codec.grid.block_gw).astype(int)
start = np.maximum(up - points[:, 1], 0)
stop = np.maximum(down - points[:, 2], 0)
q = solution.q_values(obs).min(axis=2)
rows = np.arange(count)
loss = np.minimum(q[rows, blocks + start], q[rows, blocks - stop]) - q.min(axis=1)
print(f"Proposition 2: both targets bind in {np.mean((start > 0) & (stop > 0)):.3%} of states;")
print(
    f"  the better target is not optimal in {np.mean(loss > 2):.3%}, at worst by ${loss.max():,.0f}"
)

print("Fleet levels, lattice optimum, and the DP policy's regret in the continuous model")
warnings.filterwarnings("ignore", ".*made for another scenario")  # that is the experiment
scorer = Scorer(Setting(solution, continuous=True), days=arguments.days)
for levels in arguments.levels:
    other = exact_dp.solve(load_scenario(changes={"fleet.levels": levels}))
    score = scorer.score("", other.continuous_policy)
    assert score.regret_ci95
    spread = score.regret_ci95[1] - score.regret_usd_per_day
    above = f"{score.regret_usd_per_day:+10,.0f} +- {spread:,.0f}"
    print(f"  {levels:3} ${other.usd_per_day:,.0f} {above}")
    del other
