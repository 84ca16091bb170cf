"""Trained agents as plain weights, which act with numpy alone."""

from pathlib import Path
from typing import Any

import numpy as np

from agents.networks.controls import Controls
from agents.networks.features import Features
from agents.networks.settings import Settings
from gridbalance_env import GridBalanceError, Scenario
from gridbalance_env.scenario.catalog import ScenarioLike, stored_scenario
from gridbalance_env.simulation.codec import Codec, State
from gridbalance_env.simulation.policy import StatePolicy
from gridbalance_env.support.files import PathLike, read_archive, write_archive

FILE_NAME = "agent.npz"
SHIPPED = Path(__file__).parent / "shipped"
_FILE = "agent", 1


class Agent(StatePolicy):
    """A trained network, with all that it needs to act in the unwrapped environment.

    `record` tells how it was made: `algo`, `continuous`, `seed`, `settings`, `steps`, `seconds`,
    `command`, `versions`, and `curve`, a list of (steps, regret) if that was recorded.
    """

    learned = True

    def __init__(
        self, scenario: Scenario, weights: dict[str, np.ndarray], record: dict[str, Any]
    ) -> None:
        super().__init__(Codec(scenario, record["continuous"]))
        self.scenario, self.record, self._weights = scenario, record, weights
        settings = Settings(**record["settings"])
        self._features = Features(self.codec)
        self._controls = Controls(self.codec.grid, settings.head, settings.menu, settings.dead_zone)
        self._layers = [
            (weights[f"weight{n}"].T, weights[f"bias{n}"]) for n in range(len(settings.layers) + 1)
        ]

    def choose(self, state: State) -> np.ndarray:
        """The network's deterministic choice."""
        values = self._features(state)
        for weight, bias in self._layers[:-1]:
            values = np.maximum(values @ weight + bias, 0)
        values = values @ self._layers[-1][0] + self._layers[-1][1]
        if self.record["algo"] == "sac":
            values = np.tanh(values)
        return self._controls.choice(self._controls.greedy(values))

    def save(self, path: PathLike) -> None:
        """Write one versioned, pickle-free file, atomically."""
        meta = {"scenario": self.scenario.to_dict(), "record": self.record}
        write_archive(path, *_FILE, meta, self._weights)


def load_agent(source: PathLike, scenario: ScenarioLike | None = None) -> Agent:
    """Load a training folder, an agent file, or a shipped agent by name.

    The shipped ones are "ppo", "dqn", "ppo-continuous" and "sac". If `scenario` is given, an agent
    trained on any other is refused.
    """
    shipped = {path.stem: path for path in sorted(SHIPPED.glob("*.npz"))}
    path = Path(source)
    if (path / FILE_NAME).exists():
        path /= FILE_NAME
    elif isinstance(source, str) and source in shipped:
        path = shipped[source]
    elif not path.is_file():
        raise GridBalanceError(
            f"There is no trained agent at {source}. Give a folder in which 'gridbalance train' "
            f"has finished, an agent file, or one of: {', '.join(shipped)}."
        )
    with read_archive(path, *_FILE) as (meta, weights):
        agent = Agent(stored_scenario(meta, source, scenario), weights, meta["record"])
        agent.predict(agent.codec.observation_space().low)  # fails if the layers do not fit
        return agent


def shipped_for(scenario: Scenario, continuous: bool) -> dict[str, Agent]:
    """The shipped agents that were trained on this scenario and environment, by name."""
    found = {}
    for path in sorted(SHIPPED.glob("*.npz")):
        with read_archive(path, *_FILE) as (meta, _):
            fits = (
                meta["record"]["continuous"] == continuous
                and stored_scenario(meta, path, None) == scenario
            )
        if fits:
            found[path.stem] = load_agent(path)
    return found
