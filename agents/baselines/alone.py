"""A network's zones, each run as well as it can be without its lines."""

import numpy as np

from exact_dp.solver import solve
from gridbalance_env.simulation.codec import State
from gridbalance_env.simulation.network_codec import NetworkCodec
from gridbalance_env.simulation.policy import StatePolicy

_TOLERANCE = 1e-4


class EachAlone(StatePolicy):
    """Each zone follows the continuous solver's policy for that zone alone, and no power flows."""

    def __init__(self, codec: NetworkCodec, progress: bool | None) -> None:
        super().__init__(codec)
        network = codec.network
        alone = (
            network.model_copy(update={"zones": (zone,), "lines": ()}) for zone in network.zones
        )
        self._policies = [
            solve(each, _TOLERANCE, continuous=True, progress=progress).policy for each in alone
        ]

    def choose(self, state: State) -> np.ndarray:
        """Each zone's own order and move."""
        choice = np.zeros((len(state.period), len(self.codec.reach)))
        by_zone = [*State._fields[:4], "demand_gw", "renewable_gw"]
        for zone, policy in enumerate(self._policies):
            own = state._replace(**{name: getattr(state, name)[:, [zone]] for name in by_zone})
            choice[:, 2 * zone : 2 * zone + 2] = policy.choose(own)
        return choice
