"""Trained agents as plain weights, which act without torch."""

import copy
import hashlib
import json
from typing import Any, Self

import numpy as np
from scipy import special

from agents.neural.layers import Layers
from agents.neural.settings import Settings
from exact_dp.runtime.archives import write_archive
from gridbalance_env import GridBalanceError, Scenario, family_grid
from gridbalance_env.assistance.controls import Controls
from gridbalance_env.assistance.features import FeatureMap
from gridbalance_env.scenario.catalog import Model, check_in_family
from gridbalance_env.scenario.family import PARAMETERS, context_of
from gridbalance_env.simulation.codec import PLANT_FIELDS, Codec, State
from gridbalance_env.simulation.policy import StatePolicy
from gridbalance_env.simulation.probabilities import joint_probabilities, translated
from gridbalance_env.support.files import PathLike
from gridbalance_env.support.outputs import saving

FILE_NAME = "agent.npz"
KIND = "agent"
FORMAT = 6  # of agents and of runs. A setting that an earlier format lacks has its default.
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
        self, scenario: Model, weights: dict[str, np.ndarray], record: dict[str, Any]
    ) -> None:
        super().__init__(Codec(scenario, record["continuous"]))
        self.scenario = scenario
        self.record = record
        self._weights = weights
        numbers = range(len(record["settings"]["layers"]) + 1)
        layers = [(weights[f"weight{n}"], weights[f"bias{n}"]) for n in numbers]
        activation = record["settings"].get("activation")
        self._is_smooth = activation == "hardswish" or record["algo"] == PATHWISE
        self._layers = Layers(self._set_up(), layers, self._is_smooth)

    def _set_up(self) -> int:
        """Make what lies before and after the layers. Returns the number of their inputs."""
        record = self.record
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
        return self._features.size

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


# An agent that was trained on many grids of the family, and plays any of them.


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


# An agent that was trained by the simulator's gradients. It acts without JAX.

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

    def _set_up(self) -> int:
        return self.codec.size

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
