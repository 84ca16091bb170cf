"""Fit the baseload and five chain parameters of `miso-coal` to the paper's Table 1.

Table 2 is never read here, so it remains a test: run `gridbalance paper` on the result.
"""

import argparse
import itertools

import numpy as np
from scipy import optimize

import exact_dp
from exact_dp.studies.paper import POLICIES, extra_cost_errors, variant
from exact_dp.studies.published import WIND_SCALES
from gridbalance_env import Scenario, load_scenario

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--out", default="fitted.toml", help="the scenario file to write")
parser.add_argument("--rounds", type=int, default=15, help="the most least-squares steps")
arguments = parser.parse_args()

# Start, least and greatest. Reversions are per period, and the start is the paper's statement.
PARAMETERS = {
    "baseload_gw": (50.0, 45.0, 55.0),
    "load_reversion": (0.0104, 0.001, 0.1),
    "load_variance_gw2": (10.67, 4.0, 20.0),
    "regime_reversion": (0.0164, 0.002, 0.1),
    "regime_end_weight": (1 / 3, 0.2, 0.45),
    "fast_reversion": (0.0785, 0.01, 0.5),
}
STATED = load_scenario("miso-coal")


def reverting(levels_gw: tuple[float, ...], weights: np.ndarray, reversion: float) -> dict:
    """The one-step chain with these long-run weights whose mean reverts at this rate."""
    level = np.arange(len(weights)) - (len(weights) - 1) / 2
    flow = -reversion * np.cumsum(weights * level)[:-1]  # between neighbours, each way
    moves = np.diag(flow / weights[:-1], 1) + np.diag(flow / weights[1:], -1)
    return {"levels_gw": levels_gw, "transition": moves + np.diag(1 - moves.sum(axis=1))}


def bell(levels_gw: tuple[float, ...], variance_gw2: float) -> np.ndarray:
    """Binomial weights, tilted to the variance."""
    squares = np.square(levels_gw)
    binomial = np.poly(-np.ones(len(squares) - 1))

    def weights(tilt: float) -> np.ndarray:
        return binomial * np.exp(tilt * squares) / (binomial @ np.exp(tilt * squares))

    return weights(optimize.brentq(lambda tilt: weights(tilt) @ squares - variance_gw2, -1, 1))


def scenario_for(point: np.ndarray) -> Scenario:
    baseload, load_reversion, variance, regime_reversion, end, fast_reversion = point
    load, regime, fast = (chain.levels_gw for chain in STATED.chains)
    wind = [
        reverting(regime, np.array([end, 1 - 2 * end, end]), regime_reversion),
        reverting(fast, np.array([1, 4, 6, 4, 1]) / 16, fast_reversion),
    ]
    noise = [reverting(load, bell(load, variance), load_reversion)]
    return load_scenario(STATED, {"baseload_gw": baseload, "load.noise": noise, "wind.noise": wind})


def errors(point: np.ndarray) -> np.ndarray:
    base, rows = scenario_for(point), []
    for fleet in ("coal", "ngcc"):
        cost = {
            case: exact_dp.solve(variant(base, 1, fleet, *case), progress=False).usd_per_day
            for case in [(0, "priority"), *itertools.product(WIND_SCALES, POLICIES)]
        }
        rows += [
            {"table": 1, "fleet": fleet, "wind_scale": scale}
            | {f"extra_{p}_usd_per_day": cost[scale, p] - cost[0, "priority"] for p in POLICIES}
            for scale in WIND_SCALES
        ]
    found = extra_cost_errors(rows)
    print(f"RMS error {np.sqrt(np.mean(found**2)):6.2%} at {point.round(4).tolist()}", flush=True)
    return found


start, least, greatest = np.array(list(PARAMETERS.values())).T
best = optimize.least_squares(
    errors,
    start,
    bounds=(least, greatest),
    x_scale=greatest - least,
    diff_step=[1e-3] + [1e-2] * 5,  # well above the solver's tolerance
    ftol=1e-3,
    max_nfev=arguments.rounds,
)
scenario_for(best.x).save(arguments.out)
for name, value in zip(PARAMETERS, best.x, strict=True):
    print(f"{name} = {value:.4g}")
print(f"Table 1 RMS error {np.sqrt(np.mean(best.fun**2)):.1%}; wrote {arguments.out}")
