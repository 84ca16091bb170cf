"""How a network runs under the solver's policy: its prices, its curtailment and its congestion."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from exact_dp.continuous_solution import ContinuousSolution
from exact_dp.runtime.progress import reporter
from gridbalance_env.scenario.network import Network
from gridbalance_env.scenario.schema import PERIODS_PER_DAY
from gridbalance_env.simulation.network_simulator import NetworkSimulator
from gridbalance_env.simulation.rollout import begin
from gridbalance_env.support.errors import GridBalanceError, whole_number
from gridbalance_env.support.intervals import mean_and_interval

_STREAMS = 64
_BURN_IN_DAYS = 2
_FULL = 1 - 1e-4  # of a line's capacity


@dataclass(frozen=True, eq=False)
class Operation:
    """A network's long-run averages, from a simulation.

    Attributes:
        zones: by name, the `mean_price_usd_per_mwh`, `curtailed_gwh_per_day`,
            `started_gw_per_day` and `net_export_gwh_per_day`.
        lines: by name, the `mean_flow_gw`, the `share_at_limit` of the time, and
            `usd_per_mw_day`: what one more MW of it would save, with its `usd_per_mw_day_ci95`.
        days: how many days were simulated.
        average_day: each key of the environment's `info`, by period of the cycle.
    """

    zones: dict[str, dict[str, float]]
    lines: dict[str, dict[str, Any]]
    days: float
    average_day: dict[str, np.ndarray] = field(repr=False)

    def to_dict(self) -> dict[str, Any]:
        """Return all but the average day, ready for JSON."""
        return {"zones": self.zones, "lines": self.lines, "days": self.days}


def operation(
    solution: ContinuousSolution, *, days: int = 256, seed: int = 0, progress: bool | None = None
) -> Operation:
    """Find each zone's price and curtailment, and each line's congestion and worth.

    A price is the shadow price of a zone's power balance in the solver's program. One more MW of a
    line saves the difference between the prices at its ends, in every period.

    Args:
        solution: a network's, from `solve` or `load`.
        days: about how many days to simulate in all.
        seed: chooses the weather.
        progress: whether to show progress; by default, in a terminal.

    Returns:
        The `Operation`.
    """
    network = solution.scenario
    if not isinstance(network, Network):
        raise GridBalanceError(
            "`operation` takes a network's solution. For one grid, use evaluate."
        )
    policy = solution.policy
    system = policy.system
    cycle = network.periods
    burn_in, scored = (
        cycle * math.ceil(each * PERIODS_PER_DAY / cycle)
        for each in (_BURN_IN_DAYS, whole_number("days", days, 1) / _STREAMS)
    )
    simulator = NetworkSimulator(_STREAMS, network)
    begin(simulator, whole_number("seed", seed, 0))
    codec = simulator.codec
    obs = simulator.observe()
    rows = []
    with reporter(progress) as report:
        for time in range(burn_in + scored):
            report("Simulating the network", time / (burn_in + scored))
            choice, prices = policy.choose_with_prices(codec.decode(obs))
            obs, values = simulator.step(codec.encode_action(choice))
            rows.append((values.T, prices, choice))
    info, prices, choices = map(np.array, zip(*rows[burn_in:], strict=True))

    flows_gw = choices[..., 2 * codec.zones :]
    day = dict(
        zip(codec.info_keys, info.reshape(-1, cycle, *info.shape[1:]).mean((0, 2)).T, strict=True)
    )
    zones = {}
    for n, (zone, grid) in enumerate(zip(network.zones, system.grids, strict=True)):
        started_gw = grid.block_gw * choices[..., 2 * n].clip(0).mean()
        zones[zone.name] = {
            "mean_price_usd_per_mwh": float(prices[..., n].mean()),
            "curtailed_gwh_per_day": 24 * float(day[f"zone.{zone.name}.curtailed_gw"].mean()),
            "started_gw_per_day": PERIODS_PER_DAY * float(started_gw),
            "net_export_gwh_per_day": 24 * float((flows_gw @ system.incidence[n]).mean()),
        }
    lines = {}
    for n, name in enumerate(network.line_names):
        is_full = abs(flows_gw[..., n]) >= _FULL * system.line_gw[n]
        spread = is_full * abs(prices @ system.incidence[:, n])
        usd, interval = mean_and_interval(24 * spread.mean(axis=0))
        lines[name] = {
            "mean_flow_gw": float(flows_gw[..., n].mean()),
            "share_at_limit": float(is_full.mean()),
            "usd_per_mw_day": usd,
            "usd_per_mw_day_ci95": interval,
        }
    return Operation(zones, lines, _STREAMS * scored / PERIODS_PER_DAY, day)
