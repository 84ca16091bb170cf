"""An agent that was trained by the simulator's gradients. It acts without JAX."""

from typing import Any

import numpy as np

from agents.networks.agent import Agent
from agents.networks.layers import Layers
from gridbalance_env.scenario.catalog import Model
from gridbalance_env.simulation.codec import State
from gridbalance_env.simulation.network_codec import codec_for
from gridbalance_env.simulation.policy import StatePolicy

ORDER_SCALE = 0.02  # of the fleet


def actions_of(outputs: Any, zones: int, xp: Any = np) -> Any:
    """A batch of actions from the outputs: each zone's starts, stops and move, then the flows.

    Starts and stops each fade to nothing, so that the agent can hold. `xp` is NumPy or JAX's.
    """
    starts, stops = (xp.logaddexp(outputs[:, n * zones : (n + 1) * zones], 0) for n in (0, 1))
    others = xp.tanh(outputs[:, 2 * zones :])
    pairs = xp.stack([ORDER_SCALE * (starts - stops), others[:, :zones]], axis=-1)
    return xp.concatenate([pairs.reshape(-1, 2 * zones).clip(-1, 1), others[:, zones:]], axis=1)


class PathwiseAgent(Agent):
    """It reads the raw observation of a continuous grid or of a network."""

    def __init__(
        self, scenario: Model, weights: dict[str, np.ndarray], record: dict[str, Any]
    ) -> None:
        StatePolicy.__init__(self, codec_for(scenario, continuous=True))
        self.scenario = scenario
        self.record = record
        self._weights = weights
        layers = [(weights[f"weight{n}"], weights[f"bias{n}"]) for n in range(len(weights) // 2)]
        self._layers = Layers(self.codec.size, layers, is_smooth=True)

    def choose(self, state: State) -> np.ndarray:
        """Return the network's choice for a decoded `state`, in its nearest weather."""
        return self.codec.decode_action(
            self._act(self.codec.encode(state.plants.T, state.period, state.weather))
        )

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[np.ndarray, None]:
        """Act on one `observation` or a batch. The other arguments are unused."""
        self.codec.decode(observation)  # which refuses a malformed one
        actions = self._act(np.reshape(observation, (-1, self.codec.size)))
        return (actions[0] if np.ndim(observation) == 1 else actions), None

    def _act(self, obs: np.ndarray) -> np.ndarray:
        return actions_of(self._layers(obs), self.codec.zones)
