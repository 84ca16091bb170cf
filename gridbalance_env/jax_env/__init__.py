"""The environments as pure JAX functions, in gymnax's convention. They need the extra `jax`."""

from gridbalance_env.support.errors import require as _require

_require("jax", "jax")

from gridbalance_env.jax_env.environment import Environment, EnvState, make  # noqa: E402
from gridbalance_env.jax_env.parameters import EnvParams  # noqa: E402

__all__ = ["EnvParams", "EnvState", "Environment", "make"]
