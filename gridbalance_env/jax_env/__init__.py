"""The environments as pure JAX functions: gymnax environments. They need the extra `jax`."""

from gridbalance_env.support.errors import require as _require

_require("jax", "jax")
_require("gymnax", "jax")

from gridbalance_env.jax_env.environment import Environment, EnvState, make  # noqa: E402
from gridbalance_env.jax_env.parameters import EnvParams  # noqa: E402
from gridbalance_env.jax_env.scoring import RecordRegret, as_policy  # noqa: E402

__all__ = ["EnvParams", "EnvState", "Environment", "RecordRegret", "as_policy", "make"]
