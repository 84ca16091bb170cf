"""The optimal policy's cost components and average day, without sampling."""

import math
from dataclasses import dataclass

import numpy as np

from exact_dp.iteration import ConvergenceError
from exact_dp.policies.packed import RecordedPolicy, quickest_record
from exact_dp.scoring.charging import charge, check_scoring_fits
from exact_dp.scoring.steady_state import optimal_info
from exact_dp.solution import Solution
from gridbalance_env.model import costs, physics
from gridbalance_env.scenario.catalog import warn_of_assumptions
from gridbalance_env.scenario.schema import PERIODS_PER_DAY, Scenario
from gridbalance_env.simulation.dynamics import INFO_KEYS
from gridbalance_env.support.progress import Report, reporter

COMPONENTS = ("cycling", "part_load", "min_gen", "peaking_premium", "curtailment", "storage_loss")


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The optimal policy's long-run averages, without sampling.

    Attributes:
        components_usd_per_day: the six balancing costs of the paper's section 6.3, and
            `net_demand_fuel`, demand less wind and solar at the full-load price, which no policy
            changes. The seven add up to the average cost.
        average_day: each key of the environment's `info`, expected in each period of the cycle.
    """

    components_usd_per_day: dict[str, float]
    average_day: dict[str, np.ndarray]

    @property
    def usd_per_day(self) -> float:
        """The sum of the components."""
        return math.fsum(self.components_usd_per_day.values())

    @property
    def curtailed_gwh_per_day(self) -> float:
        """Wind and solar that are thrown away."""
        return 24 * float(self.average_day["curtailed_gw"].mean())

    @property
    def curtailed_share(self) -> float:
        """What is thrown away, over all wind and solar; 0 without either."""
        offered_gwh = 24 * float(
            (self.average_day["wind_gw"] + self.average_day["solar_gw"]).mean()
        )
        return self.curtailed_gwh_per_day / offered_gwh if offered_gwh else 0.0


def evaluate(
    solution: Solution, *, threads: int | None = None, progress: bool | None = None
) -> Evaluation:
    """Break the optimal cost down, and find the average day.

    Args:
        solution: from `solve` or `load`.
        threads: as for `solve`.
        progress: whether to show progress; by default, in a terminal.

    Returns:
        The `Evaluation`.

    Example:
        >>> import exact_dp
        >>> found = exact_dp.evaluate(exact_dp.solve("small"))
        >>> round(found.usd_per_day, -2), len(found.average_day["peaking_gw"])
        (1976500.0, 24)
    """
    check_scoring_fits(solution.scenario)
    warn_of_assumptions(solution.scenario)
    optimum = quickest_record(solution.scenario)
    with reporter(progress) as report:
        charge(solution, [], report, optimum, threads)
        return evaluate_recorded(optimum, report, threads)


def evaluate_recorded(
    optimum: RecordedPolicy, report: Report, threads: int | None = None
) -> Evaluation:
    """As `evaluate`, for a policy that has been recorded already."""
    scenario = optimum.codec.scenario
    try:
        info = optimal_info(optimum, report, "Evaluating", threads)
    except ConvergenceError as error:
        raise ConvergenceError(
            f"The optimal policy cannot be evaluated exactly. {error} Estimate its cost parts by "
            "simulation, with 'gridbalance compare --method sampled'."
        ) from None
    return _summarise(scenario, dict(zip(INFO_KEYS, info.T.copy(), strict=True)))


def _summarise(scenario: Scenario, day: dict[str, np.ndarray]) -> Evaluation:
    daily = {key: PERIODS_PER_DAY * float(values.mean()) for key, values in day.items()}
    price = costs.full_load_price(physics.grid_of(scenario))
    components = {name: daily[f"{name}_usd"] for name in COMPONENTS[:4]} | {
        "curtailment": price * daily["curtailed_gw"],
        "storage_loss": price * daily["storage_loss_gw"],
        "net_demand_fuel": price * (daily["demand_gw"] - daily["wind_gw"] - daily["solar_gw"]),
    }
    return Evaluation(components, day)
