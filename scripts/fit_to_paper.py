"""Fit the weather and the cycling cost of `miso-paper` to the paper's Table 1, in two steps.

Table 2 is never read here, so it remains a test: run `gridbalance paper` on the result.
"""

import argparse

import numpy as np
from scipy import optimize

import exact_dp
from gridbalance_env import Scenario, load_scenario
from gridbalance_env.model.weather import weather_of
from gridbalance_env.scenario.schema import PERIODS_PER_HOUR
from gridbalance_studies.fitting.weather import reverting_chain
from gridbalance_studies.replication.paper import POLICIES, variant
from gridbalance_studies.replication.published import (
    FITTED_SCALES,
    WIND_SCALES,
    extra_cost_errors,
    published,
)

STATED = load_scenario("miso-coal")
STATED_REVERSIONS = {"load": 0.041, "regime": 0.064, "fast": 0.279}  # an hour; section 6.1.2


def scenario_for(
    load_width_gw: float, cycling_share: float, load: float, regime: float
) -> Scenario:
    """The paper's levels, with a bell over the load's and the wind's all equally likely.

    The last two arguments are reversions an hour. The fast wind keeps the stated one.
    """
    chains: list[dict] = []
    for stated, hourly in zip(
        STATED.chains, (load, regime, STATED_REVERSIONS["fast"]), strict=True
    ):
        levels = np.array(stated.values)
        weights = np.ones(len(levels)) if chains else np.exp(-0.5 * (levels / load_width_gw) ** 2)
        matrix = reverting_chain(
            weights / weights.sum(), 1 - (1 - hourly) ** (1 / PERIODS_PER_HOUR)
        )
        chains.append({"levels_gw": levels, "transition": matrix})
    cycling = cycling_share * STATED.fleet.cycling_usd_per_mw
    changes = {
        "load.noise": chains[:1],
        "wind.noise": chains[1:],
        "fleet.cycling_usd_per_mw": cycling,
    }
    return load_scenario(STATED, changes)


def forced_curtailment_errors(load_width_gw: np.ndarray) -> np.ndarray:
    """Step 1. Priority dispatch curtails only wind above the demand, so this needs no solve."""
    base = scenario_for(load_width_gw[0], 1.0, 0.05, 0.05)
    errors = []
    for scale in WIND_SCALES:
        weather = weather_of(load_scenario(base, wind_scale=scale))
        surplus, wind = (
            (gw @ weather.stationary).sum()
            for gw in (np.maximum(-weather.net_gw, 0), weather.wind_gw)
        )
        errors.append(
            100 * (surplus / wind - published(1, "coal", scale)["curtailed_share_priority"])
        )
    return np.array(errors)


def cost_errors(point: np.ndarray, load_width_gw: float) -> np.ndarray:
    """Step 2. Both extra costs, for coal and gas, at three of the six wind scales."""
    base = scenario_for(load_width_gw, *point)
    rows = []

    def cost(fleet: str, scale: int, policy: str) -> float:
        return exact_dp.solve(variant(base, 1, fleet, scale, policy), progress=False).usd_per_day

    for fleet in ("coal", "ngcc"):
        calm = cost(fleet, 0, "priority")
        for scale in FITTED_SCALES:
            extra = {f"extra_{p}_usd_per_day": cost(fleet, scale, p) - calm for p in POLICIES}
            rows.append({"table": 1, "fleet": fleet, "wind_scale": scale, **extra})
    errors = extra_cost_errors(rows)
    print(
        f"  RMS error {np.sqrt(np.mean(errors**2)):6.2%} at {point.round(4).tolist()}", flush=True
    )
    return errors


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", default="fitted.toml", help="the scenario file to write")
    parser.add_argument("--rounds", type=int, default=15, help="the most least-squares steps")
    parser.add_argument("--stated-cycling", action="store_true", help="fit the reversions alone")
    arguments = parser.parse_args()

    first = optimize.least_squares(forced_curtailment_errors, [3.0], bounds=(1, 30), diff_step=1e-3)
    width = float(first.x[0])
    print(f"Step 1: load levels x weigh exp(-x^2 / {2 * width**2:.1f}).")
    print(f"  The curtailed shares then miss by at most {abs(first.fun).max():.3f} points.")

    print(
        "Step 2: the share of the stated cycling cost, and the load's and the regime's reversion."
    )
    held = [1.0] if arguments.stated_cycling else []
    free = slice(len(held), None)
    second = optimize.least_squares(
        lambda point: cost_errors(np.append(held, point), width),
        [1.0, STATED_REVERSIONS["load"], STATED_REVERSIONS["regime"]][free],
        bounds=([0.05, 0.005, 0.005][free], [2.0, 0.35, 0.9][free]),
        x_scale=[1.0, 0.1, 0.5][free],
        diff_step=1e-2,  # well above the solver's tolerance
        ftol=1e-3,
        max_nfev=arguments.rounds,
    )
    share, load, regime = np.append(held, second.x)
    scenario_for(width, share, load, regime).save(arguments.out)
    print(f"Cycling costs {share:.3f} times the stated price.")
    print(f"Reversions are {load:.3f} (load) and {regime:.3f} (regime) an hour.")
    print(f"RMS error {np.sqrt(np.mean(second.fun**2)):.1%} on those cells; wrote {arguments.out}")


if __name__ == "__main__":
    main()
