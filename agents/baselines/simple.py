"""The baselines that need no tuning."""

from typing import Annotated, Self

import numpy as np

from exact_dp.solving import solve
from gridbalance_env.model import costs, physics
from gridbalance_env.model.physics import Grid, feasible
from gridbalance_env.simulation.codec import Codec, State, plant_in
from gridbalance_env.simulation.policy import StatePolicy
from gridbalance_env.simulation.probabilities import action_count
from gridbalance_env.support.compiling import Floats, kernel


class RandomPolicy(StatePolicy):
    """Uniform over the action space."""

    repeatable = False

    def __init__(self, codec: Codec, seed: int = 0) -> None:
        super().__init__(codec)
        self._seed = seed
        self._generator = np.random.default_rng(seed)

    def fresh(self) -> Self:
        """The same draws again."""
        return type(self)(self.codec, self._seed)

    def action_probabilities(self, observation: np.ndarray) -> np.ndarray | None:
        """The same for every lattice action."""
        count = action_count(self.codec.action_space())
        return np.full((len(observation), count), 1 / count) if count else None

    def choose(self, state: State) -> np.ndarray:
        """Draw an order and a move."""
        reach = self.codec.reach + (0 if self.codec.continuous else 0.5)
        return self._generator.uniform(-reach, reach, (len(state.period), len(reach)))


class AlwaysOn(StatePolicy):
    """Keep every block committed, and leave the storage and any lines idle."""

    def choose(self, state: State) -> np.ndarray:
        """Start whatever is off."""
        choice = np.zeros((len(state.period), len(self.codec.reach)))
        orders = slice(0, 2 * self.codec.zones, 2)
        choice[:, orders] = self.codec.reach[orders]
        return choice


class Myopic(StatePolicy):
    """Minimise this period's cost alone, over whole blocks and storage steps."""

    thread_safe = True

    def choose(self, state: State) -> np.ndarray:
        """The cheapest action now; of equals, the smallest order."""
        out = np.zeros((len(state.period), 2))
        _fill_cheapest(self.codec.grid, state, out)
        return out


@kernel
def _fill_cheapest(grid: Grid, state: State, out: Annotated[Floats, "batch, 2"]) -> None:
    for i in range(len(out)):
        plant = plant_in(state, i)
        demand_gw = state.demand_gw[i]
        best = (np.inf, 0.0, 0.0)
        lowest, highest = physics.order_range(grid, plant[0], plant[1], plant[2])
        for blocks in range(int(np.floor(lowest)), int(np.ceil(highest)) + 1):
            for steps in range(-int(grid.max_move), int(grid.max_move) + 1):
                order, move = feasible(grid, plant, demand_gw, float(blocks), float(steps))
                usd = costs.period_usd(grid, plant, order, move, demand_gw, state.renewable_gw[i])
                rank = usd, abs(order), abs(move)
                if rank < best:
                    best = rank
                    out[i, 0] = order
                    out[i, 1] = move


# A network's zones, each run as well as it can be without its lines.

_TOLERANCE = 1e-4


class EachAlone(StatePolicy):
    """Each zone follows the continuous solver's policy for that zone alone, and no power flows."""

    def __init__(self, codec: Codec, progress: bool | None) -> None:
        super().__init__(codec)
        network = codec.scenario
        self._policies = {}
        for number, zone in enumerate(network.zones):
            if zone.fleet or zone.storage:
                alone = network.alone(zone)
                self._policies[number] = solve(
                    alone, _TOLERANCE, continuous=True, progress=progress
                ).policy

    def choose(self, state: State) -> np.ndarray:
        """Each zone's own order and move."""
        choice = np.zeros((len(state.period), len(self.codec.reach)))
        by_zone = [*State._fields[:4], "demand_gw", "renewable_gw"]
        for zone, policy in self._policies.items():
            own = state._replace(**{name: getattr(state, name)[:, [zone]] for name in by_zone})
            choice[:, 2 * zone : 2 * zone + 2] = policy.choose(own)
        return choice
