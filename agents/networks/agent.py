"""Trained agents as plain weights, which act without torch."""

import copy
import hashlib
import json
from typing import Any, Self

import numpy as np
from scipy import special

from agents.networks.layers import Layers
from agents.networks.settings import Settings
from exact_dp.runtime.archives import write_archive
from gridbalance_env import GridBalanceError, Scenario
from gridbalance_env.assistance.controls import Controls
from gridbalance_env.assistance.features import FeatureMap
from gridbalance_env.simulation.codec import PLANT_FIELDS, Codec, State
from gridbalance_env.simulation.policy import StatePolicy
from gridbalance_env.simulation.probabilities import joint_probabilities, translated
from gridbalance_env.support.files import PathLike
from gridbalance_env.support.outputs import saving

FILE_NAME = "agent.npz"
KIND = "agent"
FORMAT = 5  # of agents and of runs. A setting that an earlier format lacks has its default.
TRACKS = ("plain", "assisted")
PATHWISE = "pathwise"


class _Observations:
    """The environment's own observations of decoded lattice states."""

    def __init__(self, codec: Codec) -> None:
        self.size = codec.size
        self._codec = codec

    def __call__(self, state: State) -> np.ndarray:
        return self._codec.encode(state[:PLANT_FIELDS], state.period, state.weather)


class Agent(StatePolicy):
    """A trained network, with all that it needs to act in the unwrapped environment.

    Get one from `train` or `load_agent`. Its `predict` is stable-baselines3's.

    Attributes:
        scenario: the scenario that it was trained on; None for an agent of the family.
        record: how it was made: `algo`, `continuous`, `seed`, `settings`, `steps`, `seconds`,
            `command`, `versions`, and `curve`, a list of (steps, regret) if that was recorded.
            An agent of the family also has `family`, the arguments of its environment.
    """

    scenario: Any
    learned = thread_safe = True
    _seed = 0
    _generator: np.random.Generator | None = None  # draws the actions, if the agent is stochastic

    def __init__(
        self, scenario: Scenario, weights: dict[str, np.ndarray], record: dict[str, Any]
    ) -> None:
        super().__init__(Codec(scenario, record["continuous"]))
        self.scenario = scenario
        self.record = record
        self._weights = weights
        self._features: FeatureMap | _Observations
        if self.track == "plain":
            self._features = _Observations(self.codec)
            blocks = int(self.codec.grid.blocks)
            self._controls = Controls(self.codec, range(-blocks, blocks + 1))
        else:
            settings = Settings(**record["settings"])
            self._features = FeatureMap(self.codec, settings.features)
            orders = None if self.codec.continuous else settings.menu
            self._controls = Controls(
                self.codec, orders, settings.head == "flat", settings.dead_zone
            )
        numbers = range(len(record["settings"]["layers"]) + 1)
        layers = [(weights[f"weight{n}"], weights[f"bias{n}"]) for n in numbers]
        self._is_smooth = record["settings"].get("activation") == "hardswish"
        self._layers = Layers(self._features.size, layers, self._is_smooth)

    @property
    def track(self) -> str:
        """The suite's track that it was trained on: "plain" or "assisted"."""
        return self.record.get("track", "assisted")

    def choose(self, state: State) -> np.ndarray:
        """Return the network's choice for a decoded `state`."""
        values = self._layers(self._features(state))
        if self.record["algo"] == "sac":
            values = np.tanh(values)
        if self._generator:
            # The largest logit after Gumbel noise is a draw from their softmax.
            values = values + self._generator.gumbel(size=values.shape)
        return self._controls.choice(self._controls.greedy(values), state)

    def action_probabilities(self, observation: np.ndarray) -> np.ndarray | None:
        """Return each flat action's probability for a batch of `observation`, if it draws them."""
        if not self._generator:
            return None
        logits = self._layers(self._features(self.codec.decode(observation)))
        heads = np.split(logits, [self._controls.space.nvec[0]], axis=1)
        table = joint_probabilities([special.softmax(head, axis=1) for head in heads])

        def act(answers: np.ndarray) -> np.ndarray:
            return self._controls.translate(answers, observation)

        return translated(table, self._controls.space, act, self.codec.action_space())

    def stochastic(self, seed: int) -> Self:
        """Return a copy that draws its actions as in training, with this `seed`."""
        if self.codec.continuous:
            raise GridBalanceError(
                "A continuous agent's file keeps its mean action, and not its noise. Leave out "
                "`deterministic=False`."
            )
        if self.record["algo"] != "ppo":
            return self  # a Q-learner's policy is the greedy one
        drawing = copy.copy(self)
        drawing.repeatable = False
        drawing.thread_safe = False
        drawing._seed = seed
        drawing._generator = np.random.default_rng(seed)
        return drawing

    def fresh(self) -> Self:
        """Return this agent as it was before its first draw."""
        return self.stochastic(self._seed) if self._generator else self

    def _fingerprint(self) -> str:
        """A digest of all that decides its actions."""
        digest = hashlib.sha256(json.dumps([self.scenario.to_dict(), self.record]).encode())
        for name in sorted(self._weights):
            digest.update(self._weights[name].tobytes())
        return digest.hexdigest()

    def save(self, path: PathLike) -> None:
        """Write one versioned file to `path`, which `load_agent` reads."""
        meta = {"scenario": self.scenario and self.scenario.to_dict(), "record": self.record}
        with saving(path) as file:
            write_archive(file, KIND, FORMAT, meta, self._weights)
