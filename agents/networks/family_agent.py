"""An agent that was trained on many grids of the family, and plays any of them."""

from typing import Any

import numpy as np

from agents.networks.agent import Agent
from gridbalance_env import GridBalanceError, Scenario, family_grid
from gridbalance_env.scenario.catalog import check_in_family
from gridbalance_env.scenario.family import PARAMETERS, context_of
from gridbalance_env.simulation.codec import State


class FamilyAgent(Agent):
    """Its `predict` takes the observations of `GridBalanceFamily-v0`. `on` fixes its grid."""

    def __init__(self, weights: dict[str, np.ndarray], record: dict[str, Any]) -> None:
        self._context_size = len(PARAMETERS) if record["family"]["context"] else 0
        self._depth = len(record["settings"]["layers"])
        any_grid = family_grid(0)
        super().__init__(any_grid, self._folded(weights, any_grid), record)
        self.scenario = None
        self._weights = weights

    def on(self, scenario: Scenario) -> Agent:
        """This agent for `GridBalance-v0` on one of the family's grids."""
        check_in_family(scenario)
        return Agent(scenario, self._folded(self._weights, scenario), self.record)

    def choose(self, state: State) -> np.ndarray:
        """Refuse, since a decoded state does not say which grid it is of."""
        raise GridBalanceError(
            "An agent of the family needs to know its grid. Call agent.on(scenario).choose, or "
            "give predict the family's observations."
        )

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[np.ndarray, None]:
        """Act on one `observation` or a batch, each of any grid. The other arguments are unused."""
        obs = np.asarray(observation, np.float32)
        size = self.codec.size + self._context_size
        if obs.ndim not in (1, 2) or obs.shape[-1] != size or not np.isfinite(obs).all():
            raise GridBalanceError(
                f"This agent takes {size} finite numbers, as GridBalanceFamily-v0 gives them with "
                f"context={bool(self._context_size)}; got shape {obs.shape}. For GridBalance-v0, "
                "give load_agent the scenario too."
            )
        values = obs.reshape(-1, size)
        context = values[:, self.codec.size :]
        for n in range(self._depth):
            values = _affine(self._weights, "", n, values)
            values *= (values / 6 + 0.5).clip(0, 1) if self._is_smooth else values > 0
            values *= _factors(self._weights, n, context)
        actions = self._controls.greedy(_affine(self._weights, "", self._depth, values))
        return (actions[0] if obs.ndim == 1 else actions), None

    def _folded(self, weights: dict[str, np.ndarray], scenario: Scenario) -> dict[str, np.ndarray]:
        """On one grid the context is constant, so it moves into the weights of a plain network."""
        context = context_of(scenario)[: self._context_size]
        folded = {name: array for name, array in weights.items() if not name.startswith("gate_")}
        own, of_context = np.hsplit(
            weights["weight0"], [weights["weight0"].shape[1] - len(context)]
        )
        folded["weight0"] = own
        folded["bias0"] = weights["bias0"] + of_context @ context
        for n in range(self._depth):
            folded[f"weight{n + 1}"] = weights[f"weight{n + 1}"] * _factors(weights, n, context)
        return folded


def _affine(weights: dict[str, np.ndarray], prefix: str, n: int, values: np.ndarray) -> np.ndarray:
    return values @ weights[f"{prefix}weight{n}"].T + weights[f"{prefix}bias{n}"]


def _factors(weights: dict[str, np.ndarray], n: int, context: np.ndarray) -> np.ndarray | float:
    """What the context multiplies hidden layer n by."""
    return _affine(weights, "gate_", n, context) if f"gate_weight{n}" in weights else 1.0
