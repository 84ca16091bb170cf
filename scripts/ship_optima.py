"""Write the optimum that ships with a built-in network, from a long solve of it.

    gridbalance solve three-zones-dc --time-limit 600 --out long.npz
    python scripts/ship_optima.py three-zones-dc long.npz

The file has the bracket of that solve, or the one that is shipped already if that is narrower. A
score also needs cuts, as its control variate, and all of them would take 100 MB. So the file keeps
those that matter most along the paths of their own policy.
"""

import argparse
import dataclasses
import io
from typing import Any

import numpy as np

import exact_dp
from exact_dp.cutting_planes import cuts
from exact_dp.cutting_planes.paths import Paths
from exact_dp.cutting_planes.policy import GreedyPolicy
from exact_dp.runtime.shipped import OPTIMA, shipped_optimum
from gridbalance_env.support.files import atomic

ROUNDS = 30
PATHS = 896, 128  # typical and exploring
MOST_IN_A_ROUND = 4  # at one node


def highest(policy: GreedyPolicy, nodes: np.ndarray, plants: np.ndarray) -> np.ndarray:
    """The highest cut at each state, with 16 significant bits so that the file packs well."""
    values, slopes = cuts.touching(policy.cuts, cuts.at_nodes(nodes), plants)
    rows = np.column_stack([slopes, values - (slopes * plants).sum(axis=1)]).astype(np.float32)
    return ((rows.view(np.uint32) + 0x80) & 0xFFFFFF00).view(np.float32)


def thinned(whole: GreedyPolicy, count: int) -> GreedyPolicy:
    """The policy of about so many of the cuts. Each round adds those that were missed most."""
    system = whole.system
    periods, size = whole.shifts.shape
    nodes = np.arange(periods * size)
    rows = highest(whole, nodes, system.start(nodes // size, nodes % size))
    paths = Paths(system, *PATHS, np.random.default_rng(0))
    for left in range(ROUNDS, -1, -1):
        kept = cuts.packed(np.bincount(nodes), rows[np.argsort(nodes, kind="stable")])
        thin = GreedyPolicy(whole.codec.scenario, kept, whole.shifts, whole.unit_usd)
        if not left:
            break
        visits = []
        for period in range(periods):
            choices = thin.decide(period, paths.weather, paths.plants).choices
            paths.plants = system.step(
                paths.plants, choices, system.power_gw[period, paths.weather]
            )[1]
            paths.move_weather()
            visits.append(((period + 1) % periods * size + paths.weather, paths.plants))
        at, plants = map(np.concatenate, zip(*visits, strict=True))
        shortfall = cuts.values_at(whole.cuts, at, plants) - cuts.values_at(kept, at, plants)
        found = np.column_stack([at, highest(whole, at, plants)])
        found, which = np.unique(found, axis=0, return_inverse=True)
        missed = np.bincount(which, shortfall)
        order = np.lexsort((-missed, found[:, 0]))
        place = np.arange(len(order)) - np.searchsorted(found[order, 0], found[order, 0])
        order = order[(place < MOST_IN_A_ROUND) & (missed[order] > 1e-4)]
        best = order[np.argsort(-missed[order])[: (count - len(rows)) // left]]
        nodes = np.append(nodes, found[best, 0].astype(int))
        rows = np.vstack([rows, found[best, 1:]])
    return thin


def width(solution: Any) -> float:
    return solution.upper_usd_per_day - solution.lower_usd_per_day


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("network")
    parser.add_argument("solution")
    parser.add_argument("--cuts", type=int, default=70_000)
    arguments = parser.parse_args()
    solved: Any = exact_dp.load(arguments.solution, arguments.network)
    shipped = shipped_optimum(solved.scenario)
    narrowest: Any = min([solved, *([exact_dp.load(shipped)] if shipped else [])], key=width)
    policy = thinned(solved.policy, arguments.cuts)
    dataclasses.replace(narrowest, policy=policy)._write(plain := io.BytesIO())
    arrays = dict(np.load(io.BytesIO(plain.getvalue())))
    arrays["planes"] = np.asfortranarray(arrays["planes"], np.float32)
    with atomic(OPTIMA / f"{arguments.network}.npz") as file:
        np.savez_compressed(file, **arrays)


if __name__ == "__main__":
    main()
