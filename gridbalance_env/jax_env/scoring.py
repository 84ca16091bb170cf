"""From JAX to regrets: each step's for a log, and a whole policy's."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from gymnax.wrappers.purerl import GymnaxWrapper

from exact_dp.scoring import DeterministicPolicy, RegretMeter
from gridbalance_env.jax_env.environment import Environment, EnvState, Step
from gridbalance_env.jax_env.parameters import EnvParams
from gridbalance_env.support.errors import GridBalanceError

_BATCHES = 1, 128, 1024, 4096


class RecordRegret(GymnaxWrapper):
    """Put each step's regret in `info["regret_usd"]`, as `exact_dp.RecordRegret` does.

    It works under `jit`, `vmap` and `scan`. The solver's tables stay on the host, so each step
    calls back there. The regret has no gradient, and is NaN under the parameters of another grid.

    Args:
        env: an environment from `make`. Wrap it in this first.
        solution: its scenario's solution, to save solving it again.
    """

    def __init__(self, env: Environment, solution: Any = None) -> None:
        if not isinstance(env, Environment):
            raise GridBalanceError(
                "jax_env.RecordRegret wraps an environment from jax_env.make. Wrap that in it "
                "first, and in other wrappers afterwards."
            )
        super().__init__(env)
        self._meter = RegretMeter(env.codec, solution)

    def __deepcopy__(self, memo: dict) -> "RecordRegret":
        """A copy shares the tables. gymnax's wrappers cannot be copied by default."""
        twin = object.__new__(RecordRegret)
        twin.__dict__.update(self.__dict__)
        return twin

    def with_transition_gradients(self) -> "RecordRegret":
        """Return a copy whose next observations and states keep their gradients."""
        return RecordRegret(self._env.with_transition_gradients(), self._meter.solution)

    def _usd(self, obs: np.ndarray, choice: np.ndarray) -> np.ndarray:
        rows = np.asarray(choice, float).reshape(-1, choice.shape[-1])
        usd = self._meter.usd(np.reshape(obs, (len(rows), -1)), rows)
        return usd.reshape(obs.shape[:-1]).astype(obs.dtype)

    @functools.partial(jax.jit, static_argnums=0)
    def step(
        self, key: jax.Array, state: EnvState, action: Any, params: EnvParams | None = None
    ) -> Step:
        """Return the environment's step for these arguments, with the regret in its `info`."""
        env = self._env
        *result, info = env.step(key, state, action, params)
        obs, choice = jax.lax.stop_gradient((env.get_obs(state), env.choice(action)))
        shape = jax.ShapeDtypeStruct((), obs.dtype)
        usd = jax.pure_callback(self._usd, shape, obs, choice, vmap_method="broadcast_all")
        if params is not None:
            own = env.default_params.replace(max_steps_in_episode=params.max_steps_in_episode)
            is_same = jax.tree.leaves(jax.tree.map(jnp.array_equal, own, params))
            usd = jnp.where(jnp.all(jnp.stack(is_same)), usd, jnp.nan)
        return *result, info | {"regret_usd": usd}


def as_policy(function: Callable[..., Any], *arguments: Any) -> DeterministicPolicy:
    """Make a JAX function of one observation into a policy that `exact_dp.score` takes.

    A score asks about batches of many sizes. They are padded to a few, so that JAX seldom compiles.

    Args:
        function: gives the action for `function(*arguments, observation)`. It must be pure.
        *arguments: such as the weights. Policies of one function share its compiled code.

    Returns:
        The policy, for the lattice, the continuous model or a network.
    """

    def act(obs: np.ndarray) -> np.ndarray:
        size = next((size for size in _BATCHES if size >= len(obs)), len(obs))
        padded = np.resize(obs, (size, *obs.shape[1:]))
        return np.asarray(_batched(function, arguments, padded))[: len(obs)]

    return DeterministicPolicy(act)


@functools.partial(jax.jit, static_argnums=0)
def _batched(function: Callable[..., Any], arguments: tuple[Any, ...], obs: jax.Array) -> jax.Array:
    return jax.vmap(functools.partial(function, *arguments))(obs)
