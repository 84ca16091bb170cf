"""How a network runs under the solver's policy: its prices, its curtailment and its congestion."""

from collections import deque
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from exact_dp.continuous_solution import ContinuousSolution
from exact_dp.cutting_planes.policy import GreedyPolicy
from exact_dp.iteration import ConvergenceError
from exact_dp.runtime.progress import reporter
from exact_dp.scoring.player import OwnPlayer
from exact_dp.scoring.sampling import Sampling
from gridbalance_env.scenario.schema import PERIODS_PER_DAY
from gridbalance_env.simulation.codec import State
from gridbalance_env.simulation.policy import StatePolicy
from gridbalance_env.support.errors import GridBalanceError, whole_number

_STREAM_DAYS = 4
_LEAST_DAYS = 32  # with fewer, no drift could be seen
_FULL = 1 - 1e-4  # of a line's capacity


@dataclass(frozen=True, eq=False)
class Operation:
    """A network's long-run averages, from a simulation.

    Attributes:
        zones: by name, the `mean_price_usd_per_mwh`, `curtailed_gwh_per_day`,
            `started_gw_per_day` and `net_export_gwh_per_day`.
        lines: by name, the physical `mean_flow_gw`, and the `share_at_limit` of the time.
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


class _Priced(StatePolicy):
    """The solver's policy, which keeps the zones' mean prices of its last steps."""

    def __init__(self, policy: GreedyPolicy, steps: int) -> None:
        super().__init__(policy.codec)
        self._policy = policy
        self.prices: deque[np.ndarray] = deque(maxlen=steps)

    def choose(self, state: State) -> np.ndarray:
        choice, prices = self._policy.choose_with_prices(state)
        self.prices.append(prices.mean(axis=0))
        return choice


def operation(
    solution: ContinuousSolution, *, days: int = 256, seed: int = 0, progress: bool | None = None
) -> Operation:
    """Find each zone's price and curtailment, and each line's congestion.

    A price is the shadow price of a zone's power balance in the solver's program. The simulation
    begins again with a longer burn-in for as long as a store or a fleet still drifts.

    Args:
        solution: a network's, from `solve` or `load`.
        days: about how many days to simulate in all; at least 32 are.
        seed: chooses the weather.
        progress: whether to show progress; by default, in a terminal.

    Returns:
        The `Operation`.

    Raises:
        ConvergenceError: it had not settled after 128 days.
    """
    codec = solution.policy.codec
    if not codec.is_network:
        raise GridBalanceError(
            "`operation` takes a network's solution. For one grid, use evaluate."
        )
    sampling = Sampling(codec, seed, max(whole_number("days", days, 1), _LEAST_DAYS), _STREAM_DAYS)
    policy = _Priced(solution.policy, sampling.periods)
    with reporter(progress) as report:
        sample = sampling.run(OwnPlayer(policy, codec).prepare(), "Simulating the network", report)
    if not sample.settled:
        raise ConvergenceError(
            "There are no long-run averages, because a store or a fleet still drifted after "
            f"{sample.burn_in / PERIODS_PER_DAY:,.0f} simulated days. Solve for longer, or make "
            "the longest store smaller."
        )

    network, system = codec.scenario, codec.system
    day = dict(zip(codec.info_keys, sample.average_day, strict=True))
    choices = codec.decode_action(np.concatenate(sample.actions).astype(float))
    flows_gw = system.flows_gw(choices[:, 2 * codec.zones :].T)
    exports_gw = system.wiring.incidence @ flows_gw.mean(axis=1)
    prices = np.mean(policy.prices, axis=0)
    zones = {}
    for n, zone in enumerate(network.zones):
        started_gw = system.fleet_gw[n] * choices[:, 2 * n].clip(0).mean()
        zones[zone.name] = {
            "mean_price_usd_per_mwh": float(prices[n]),
            "curtailed_gwh_per_day": 24 * float(day[f"zone.{zone.name}.curtailed_gw"].mean()),
            "started_gw_per_day": PERIODS_PER_DAY * float(started_gw),
            "net_export_gwh_per_day": 24 * float(exports_gw[n]),
        }
    lines = {
        name: {
            "mean_flow_gw": float(own_gw.mean()),
            "share_at_limit": float((abs(own_gw) >= _FULL * capacity_gw).mean()),
        }
        for name, own_gw, capacity_gw in zip(
            network.line_names, flows_gw, system.line_gw, strict=True
        )
    }
    return Operation(zones, lines, sampling.days, day)
