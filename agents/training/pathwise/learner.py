"""Descend the gradient of the simulated cost with respect to the policy's weights."""

import contextlib
import itertools
from collections.abc import Iterator
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import torch

from agents.neural.agent import ORDER_SCALE, actions_of
from agents.training.environment import weather_seed
from agents.training.learner import ShareAt, State
from agents.training.pathwise.settings import PathwiseSettings
from agents.training.plans import Plan
from agents.training.soap import Soap
from agents.training.torch_support import as_arrays, as_tensors, torch_threads
from gridbalance_env import Network, jax_env
from gridbalance_env.assistance.features import standardisation
from gridbalance_env.env import REWARD_PER_USD
from gridbalance_env.jax_env import EnvParams, EnvState
from gridbalance_env.model.costs import full_load_price
from gridbalance_env.simulation.dynamics import COMMITTED, LEVEL
from gridbalance_env.support.memory import check_fits

_CLIP = 2.0  # times the running norm of the gradient
_NORM_MEMORY = 0.95
_HOLDING = -2.0  # the first outputs for starts and stops
_ROUND_OFF = 1e-3
_WARM_UP = 0.02  # the share of a run in which the rate rises
_FIRST_CYCLING = 0.2  # of the cycling cost
_NEVER = 2**31 - 1
Weights = list[Any]  # a matrix for each layer, whose last row is its bias


class PathwiseLearner:
    """Truncated backpropagation through the continuous environment, as a `Learner`."""

    first_update = 0

    def __init__(self, plan: Plan, share_at: ShareAt) -> None:
        assert isinstance(plan.settings, PathwiseSettings) and plan.scenario
        self._settings = settings = plan.settings
        self._share_at = share_at
        self._step_limit = plan.step_limit or np.inf
        self._update_steps = settings.envs * (settings.horizon + settings.tail)
        needed = 32 * self._update_steps * (sum(settings.layers) + 100)
        check_fits(f"Training with {settings.envs:,} envs", needed, "Use fewer")
        kind = "Network" if isinstance(plan.scenario, Network) else "Continuous"
        env, params = jax_env.make(f"GridBalance{kind}-v0", plan.scenario, max_episode_steps=_NEVER)
        self._env = env.with_transition_gradients()
        self._grid = grid = env.derived(params).grid
        full_load_usd = (full_load_price(grid) * grid.blocks * grid.block_gw).sum()
        self._unit = abs(REWARD_PER_USD) * max(float(full_load_usd), 1.0)
        self._codec = codec = env.codec
        self._mean, self._spread = standardisation(codec)

        self._matrices = [torch.from_numpy(each) for each in self._first_weights(plan.seed)]
        self._optimiser = Soap(self._matrices, settings.learning_rate)
        self._norm = np.inf
        self._key = jax.random.key(weather_seed(plan.seed) % 2**32)
        self._gradient = jax.jit(jax.grad(self._loss, has_aux=True))
        self.steps = 0
        self._begin()

    def _first_weights(self, seed: int) -> Weights:
        generator = np.random.default_rng(seed)
        codec = self._codec
        sizes = codec.size, *self._settings.layers, len(codec.reach) + codec.zones
        weights = [
            np.vstack([generator.normal(0, (2 / rows) ** 0.5, (rows, columns)), np.zeros(columns)])
            for rows, columns in itertools.pairwise(sizes)
        ]
        weights[-1] *= 0.01
        weights[-1][-1, : 2 * codec.zones] = _HOLDING
        return [each.astype(np.float32) for each in weights]

    def _begin(self) -> None:
        """Start the copies in periods that are spread over the cycle."""
        envs = self._settings.envs
        keys = jax.random.split(jax.random.fold_in(self._key, _NEVER), envs)
        periods = np.arange(envs) * self._codec.scenario.periods // envs
        states = jax.vmap(self._env.reset)(keys)[1]
        self._states = states.replace(period=jnp.asarray(periods, jnp.int32))

    def _outputs(self, weights: Weights, obs: Any) -> jax.Array:
        values = (obs - self._mean) / self._spread
        for matrix in weights[:-1]:
            values = jax.nn.hard_swish(values @ matrix[:-1] + matrix[-1])
        return values @ weights[-1][:-1] + weights[-1][-1]

    def _play(
        self, weights: Weights, states: EnvState, key: jax.Array, periods: int, params: EnvParams
    ) -> Any:
        """The states after so many periods; and each period's mean reward and penalty."""
        settings = self._settings
        step = jax.vmap(self._env.step, (0, 0, 0, None))

        def play(states: EnvState, keys: jax.Array) -> tuple[EnvState, tuple[Any, Any]]:
            outputs = self._outputs(weights, jax.vmap(self._env.get_obs)(states))
            actions = actions_of(outputs, self._codec.zones, jnp)
            _, after, rewards, *_ = step(keys, states, actions, params)
            saturated = (jax.nn.relu(abs(outputs) - 1) ** 2).mean()
            refused = self._refused(actions, jax.lax.stop_gradient(after.plant - states.plant))
            penalty = settings.saturation * saturated + settings.refusal * refused
            return after, (rewards.mean(), penalty)

        return jax.lax.scan(play, states, jax.random.split(key, (periods, self._settings.envs)))

    def _refused(self, actions: jax.Array, change: jax.Array) -> jax.Array:
        """By how much the orders and the moves went beyond what the plant allowed, on average."""
        grid, zones = self._grid, self._codec.zones
        change = change.reshape(len(actions), -1, zones)
        orders = actions[:, : 2 * zones : 2] - change[:, COMMITTED] / jnp.maximum(grid.blocks, 1)
        moves = actions[:, 1 : 2 * zones : 2] - change[:, LEVEL] / jnp.maximum(grid.max_move, 1e-9)
        return jax.nn.relu(abs(jnp.stack([orders / ORDER_SCALE, moves])) - _ROUND_OFF).mean()

    def _scattered(self, states: EnvState, key: jax.Array) -> EnvState:
        """Some copies get a random fleet and store."""
        chance_key, plant_key = jax.random.split(key)
        is_chosen = jax.random.bernoulli(chance_key, self._settings.scattered, states.time.shape)
        grid = self._grid
        sizes = jnp.array([grid.blocks, 0 * grid.blocks, 0 * grid.blocks, grid.top_level])
        plants = jax.random.uniform(plant_key, states.plant.shape) * sizes
        return states.replace(plant=jax.vmap(jnp.where)(is_chosen, plants, states.plant))

    def _loss(
        self, weights: Weights, states: EnvState, number: int, left: float
    ) -> tuple[jax.Array, tuple[EnvState, jax.Array]]:
        """The cost of update `number`, and the states that the next one begins in."""
        settings = self._settings
        keys = jax.random.split(jax.random.fold_in(self._key, number), 3)
        states = self._scattered(states, keys[0])
        charged: Any = jnp.minimum(
            _FIRST_CYCLING + (1 - left) / max(settings.cheap_cycling, 1e-9), 1
        )
        params = self._env.default_params
        grid = params.grid._replace(cycling_usd_per_mw=charged * params.grid.cycling_usd_per_mw)
        play = partial(self._play, params=params.replace(grid=grid))
        states, (rewards, penalties) = play(weights, states, keys[1], settings.horizon)
        later = play(jax.lax.stop_gradient(weights), states, keys[2], settings.tail)[1][0]
        cost = -(rewards.sum() + later.sum()) / self._unit
        return cost + left**4 * penalties.sum(), (states, rewards.mean())

    @contextlib.contextmanager
    def running(self, threads: int) -> Iterator[None]:
        """Compile before the run's clock starts. The threads are the optimiser's, and not JAX's."""
        jax.block_until_ready(self._gradient(self._arrays(), self._states, 0, 1.0))
        with torch_threads(threads):
            yield

    def update(self) -> dict[str, float] | None:
        """One rollout and one step of the optimiser, unless that would pass the limit of steps."""
        if self.steps + self._update_steps > self._step_limit:
            return None
        left = 1 - self._share_at(self.steps)
        number = self.steps // self._update_steps
        found, (self._states, reward) = self._gradient(self._arrays(), self._states, number, left)
        gradients = [np.array(each, np.float32) for each in found]
        norm = float(np.linalg.norm([np.linalg.norm(each) for each in gradients]))
        clipped = min(norm, _CLIP * self._norm) or norm
        self._norm = _NORM_MEMORY * self._norm + (1 - _NORM_MEMORY) * clipped if number else norm
        for matrix, gradient in zip(self._matrices, gradients, strict=True):
            matrix.grad = torch.from_numpy(gradient) * (clipped / max(norm, 1e-30))
        warmth = min(0.1 + (1 - left) / _WARM_UP, 1.0)
        self._optimiser.param_groups[0]["lr"] = self._settings.learning_rate * left * warmth
        self._optimiser.step()
        self.steps += self._update_steps
        return {"rollout/reward": float(reward), "train/gradient_norm": norm}

    def _arrays(self) -> Weights:
        return [matrix.numpy().copy() for matrix in self._matrices]

    def weights(self) -> dict[str, np.ndarray]:
        """The layers. The first takes in the standardisation."""
        matrices = self._arrays()
        matrices[0][:-1] /= self._spread[:, None]
        matrices[0][-1] -= self._mean @ matrices[0][:-1]
        named = {f"weight{n}": matrix[:-1].T for n, matrix in enumerate(matrices)}
        return named | {f"bias{n}": matrix[-1] for n, matrix in enumerate(matrices)}

    def own_actions(self) -> tuple[np.ndarray, np.ndarray]:
        """Its actions in the copies' present states."""
        obs = np.asarray(jax.vmap(self._env.get_obs)(self._states))
        return obs, actions_of(np.asarray(self._outputs(self._arrays(), obs)), self._codec.zones)

    def state(self) -> State:
        """The weights, the optimiser and the gradient's running norm."""
        optimiser = as_arrays(self._optimiser.state_dict())
        parameters = {"weights": self._arrays(), "optimiser": optimiser}
        return {"parameters": parameters, "norm": min(self._norm, 1e30)}

    def restore(self, state: State, steps: int) -> None:
        """Go on with new episodes."""
        parameters = as_tensors(state["parameters"])
        for matrix, kept in zip(self._matrices, parameters["weights"], strict=True):
            matrix.copy_(kept)
        self._optimiser.load_state_dict(parameters["optimiser"])
        self._norm = state["norm"]
        self.steps = steps
        self._begin()
