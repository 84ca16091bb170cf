"""The optimal policy's cost components, prices, emissions and average day, without sampling."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from exact_dp.evaluation.charging import charge, check_scoring_fits
from exact_dp.evaluation.steady_state import measure_optimum
from exact_dp.iteration import ConvergenceError
from exact_dp.kernels.flow import Outcomes
from exact_dp.policies.packed import RecordedPolicy, quickest_record
from exact_dp.runtime.progress import Report, reporter
from exact_dp.solution import Solution, long_run_solution
from gridbalance_env.model import costs
from gridbalance_env.model.costs import full_load_price
from gridbalance_env.model.merit_order import EXPORT, MWH_PER_GW_PERIOD, SUPPLY, by_step
from gridbalance_env.model.parameters import grid_of
from gridbalance_env.model.physics import Grid
from gridbalance_env.scenario.catalog import warn_of_assumptions
from gridbalance_env.scenario.schema import PERIODS_PER_DAY, Scenario
from gridbalance_env.simulation.info import by_key, info_keys, used_share

# A period's exact accounts: who supplies the power, and what it earns at the price.


class Accounts(NamedTuple):
    """Expected values in one period. Stacked, each has a first axis of periods."""

    info: np.ndarray  # (keys,)
    started_gw: np.ndarray
    supply_gw: np.ndarray  # (steps of supply,)
    export_gw: np.ndarray  # (steps of exports,)
    used_gw: np.ndarray  # wind and solar, after curtailment
    earned_usd: np.ndarray  # by wind, solar and the storage
    price_probabilities: np.ndarray  # (price levels,)


class Accountant:
    """Keeps the accounts of one grid.

    Attributes:
        prices_usd_per_mwh: the levels to which prices are rounded for their distribution.
    """

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self.prices_usd_per_mwh = costs.price_levels(grid) / MWH_PER_GW_PERIOD
        self._edges = (self.prices_usd_per_mwh[1:] + self.prices_usd_per_mwh[:-1]) / 2

    def __call__(self, outcomes: Outcomes) -> Accounts:
        """One period's accounts."""
        probabilities = outcomes.probabilities
        info = by_key(outcomes.info.T)
        price = info["price_usd_per_mwh"]
        used = used_share(info)
        sold_gw = np.array([used * info["wind_gw"], used * info["solar_gw"], -info["storage_gw"]])
        level = np.searchsorted(self._edges, price)
        return Accounts(
            info=outcomes.expected,
            started_gw=np.array(outcomes.started_blocks * self._grid.block_gw),
            supply_gw=self._by_step(SUPPLY, info["supply_gw"], probabilities),
            export_gw=self._by_step(EXPORT, info["export_gw"], probabilities),
            used_gw=(sold_gw[:2] * probabilities).sum(axis=1),
            earned_usd=MWH_PER_GW_PERIOD * (sold_gw * (price * probabilities)).sum(axis=1),
            price_probabilities=np.bincount(level, probabilities, len(self.prices_usd_per_mwh)),
        )

    def _by_step(self, kind: int, total_gw: np.ndarray, probabilities: np.ndarray) -> np.ndarray:
        return (by_step(self._grid.steps, kind, total_gw) * probabilities).sum(axis=1)


# Their means over the optimal policy's long run.

COMPONENTS = ("cycling", "part_load", "min_gen", "peaking_premium", "curtailment", "storage_loss")
_DAILY = (
    "components_usd_per_day",
    "curtailed_gwh_per_day",
    "curtailed_share",
    "co2_t_per_day",
    "mean_price_usd_per_mwh",
    "started_gw_per_day",
    "energy_gwh_per_day",
    "supply_gwh_per_day",
    "export_gwh_per_day",
    "storage_earnings_usd_per_day",
    "capture_usd_per_mwh",
)


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The optimal policy's long-run averages, without sampling.

    Attributes:
        components_usd_per_day: the six balancing costs of the paper's section 6.3, and
            `net_demand_fuel`, demand less wind and solar at the full-load price, which no policy
            changes. A market adds `supply_premium`, `exports` and `curtailment_payments`. They
            add up to the average cost.
        average_day: each key of the environment's `info`, and the price, expected in each period
            of the cycle.
        co2_t_per_day: the emissions; None without a market, where nothing states them.
        mean_price_usd_per_mwh: the mean over time of what one more MWh of demand would cost.
        started_gw_per_day: the slow plant that is started.
        energy_gwh_per_day: what the `fleet`, the `peakers`, the `supply`, the `wind`, the `solar`
            and the `storage` deliver. The storage's is negative, by its losses.
        average_supply_gw: each step of supply by name, in each period of the cycle.
        average_export_gw: likewise for exports.
        storage_earnings_usd_per_day: its sales less its purchases, at the price.
        capture_usd_per_mwh: the mean price of the `wind` and the `solar` that are used; None for
            one that delivers nothing.
        price_duration: (levels, 2): prices from the highest down, each with the share of the time
            in which the price is at least that.
    """

    components_usd_per_day: dict[str, float]
    average_day: dict[str, np.ndarray]
    co2_t_per_day: float | None = None
    mean_price_usd_per_mwh: float = math.nan
    started_gw_per_day: float = math.nan
    energy_gwh_per_day: dict[str, float] = field(default_factory=dict)
    average_supply_gw: dict[str, np.ndarray] = field(default_factory=dict)
    average_export_gw: dict[str, np.ndarray] = field(default_factory=dict)
    storage_earnings_usd_per_day: float = math.nan
    capture_usd_per_mwh: dict[str, float | None] = field(default_factory=dict)
    price_duration: np.ndarray = field(default_factory=lambda: np.empty((0, 2)))

    @property
    def supply_gwh_per_day(self) -> dict[str, float]:
        """The energy from each step of supply."""
        return {name: 24 * float(gw.mean()) for name, gw in self.average_supply_gw.items()}

    @property
    def export_gwh_per_day(self) -> dict[str, float]:
        """The energy sold to each buyer."""
        return {name: 24 * float(gw.mean()) for name, gw in self.average_export_gw.items()}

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

    def to_dict(self) -> dict[str, Any]:
        """Return the daily figures, ready for JSON: all but those by period and by price."""
        return {name: getattr(self, name) for name in _DAILY}


def evaluate(
    solution: Solution, *, threads: int | None = None, progress: bool | None = None
) -> Evaluation:
    """Break the optimal cost down, and find the prices, the emissions and the average day.

    Args:
        solution: from `solve` or `load`.
        threads: how many threads to use; by default, one for each available core.
        progress: whether to show progress; by default, in a terminal.

    Returns:
        The `Evaluation`.

    Example:
        >>> import exact_dp
        >>> found = exact_dp.evaluate(exact_dp.solve("small"))
        >>> round(found.usd_per_day, -2), len(found.average_day["peaking_gw"])
        (1976500.0, 24)
    """
    solution = long_run_solution(solution)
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
    accountant = Accountant(optimum.codec.grid)
    try:
        periods = measure_optimum(optimum, accountant, report, threads)
    except ConvergenceError as error:
        raise ConvergenceError(
            f"The optimal policy cannot be evaluated exactly. {error} Estimate its cost parts by "
            "simulation, with a sampled score."
        ) from None
    accounts = Accounts(*map(np.array, zip(*periods, strict=True)))
    return _summarise(scenario, accounts, accountant.prices_usd_per_mwh)


def _components(scenario: Scenario, day: dict[str, np.ndarray]) -> dict[str, float]:
    """All energy is priced as the fleet's at full load, and each part is what differs from that."""
    daily = {key: PERIODS_PER_DAY * float(values.mean()) for key, values in day.items()}
    price = full_load_price(grid_of(scenario))
    components = {name: daily[f"{name}_usd"] for name in COMPONENTS[:4]} | {
        "curtailment": price * daily["curtailed_gw"],
        "storage_loss": price * daily["storage_loss_gw"],
        "net_demand_fuel": price * (daily["demand_gw"] - daily["wind_gw"] - daily["solar_gw"]),
    }
    if scenario.has_market:
        components["supply_premium"] = daily["supply_usd"] - price * daily["supply_gw"]
        components["exports"] = daily["export_usd"] + price * daily["export_gw"]
        components["curtailment_payments"] = daily["curtailment_usd"]
    return components


def _capture(earned_usd: float, used_gw: float) -> float | None:
    return earned_usd / (MWH_PER_GW_PERIOD * used_gw) if used_gw > 1e-12 else None


def _duration(prices: np.ndarray, probabilities: np.ndarray) -> np.ndarray:
    occurs = np.flatnonzero(probabilities > 0)[::-1]
    return np.column_stack([prices[occurs], probabilities[occurs].cumsum() / probabilities.sum()])


def _summarise(scenario: Scenario, accounts: Accounts, prices: np.ndarray) -> Evaluation:
    day = by_key(accounts.info.T.copy())
    mean = {key: float(values.mean()) for key, values in day.items()}
    wind_gw, solar_gw = accounts.used_gw.mean(axis=0).tolist()
    wind_usd, solar_usd, storage_usd = accounts.earned_usd.mean(axis=0).tolist()
    delivered_gw = {
        "fleet": mean["fleet_gw"],
        "peakers": mean["peaking_gw"],
        "supply": mean["supply_gw"],
        "wind": wind_gw,
        "solar": solar_gw,
        "storage": -mean["storage_gw"],
    }
    supply_names = [step.name for step in scenario.supply]
    export_names = [step.name for step in scenario.export]
    shown = [*info_keys(scenario.has_market), "price_usd_per_mwh"]
    return Evaluation(
        components_usd_per_day=_components(scenario, day),
        average_day={key: day[key] for key in shown},
        co2_t_per_day=PERIODS_PER_DAY * mean["co2_t"] if scenario.has_market else None,
        mean_price_usd_per_mwh=mean["price_usd_per_mwh"],
        started_gw_per_day=PERIODS_PER_DAY * float(accounts.started_gw.mean()),
        energy_gwh_per_day={name: 24 * gw for name, gw in delivered_gw.items()},
        average_supply_gw=dict(zip(supply_names, accounts.supply_gw.T, strict=True)),
        average_export_gw=dict(zip(export_names, accounts.export_gw.T, strict=True)),
        storage_earnings_usd_per_day=PERIODS_PER_DAY * storage_usd,
        capture_usd_per_mwh={
            "wind": _capture(wind_usd, wind_gw),
            "solar": _capture(solar_usd, solar_gw),
        },
        price_duration=_duration(prices, accounts.price_probabilities.sum(axis=0)),
    )
