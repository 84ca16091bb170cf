"""Tell what a user handed over, without importing a library that nobody has imported yet."""

import sys
from typing import Any

from gridbalance_env.simulation.policy import StatePolicy


def is_instance(value: Any, module: str, name: str) -> bool:
    """`isinstance`, for a class that is given by its module and name."""
    return issubclass(type(value), getattr(sys.modules.get(module), name, ()))


def is_sb3_model(value: Any) -> bool:
    """Whether this is an algorithm of stable-baselines3 or of sb3-contrib."""
    return is_instance(value, "stable_baselines3.common.base_class", "BaseAlgorithm")


def is_sb3_vector(value: Any, name: str = "VecEnv") -> bool:
    """Whether this is one of stable-baselines3's vector environments, of the class so named."""
    return is_instance(value, "stable_baselines3.common.vec_env", name)


def package_of(value: Any) -> str:
    """The top package that defines a value's class."""
    return type(value).__module__.partition(".")[0]


def is_ours(policy: Any) -> bool:
    """Whether this is one of GridBalance's own policies, as we wrote it."""
    if not isinstance(policy, StatePolicy) or package_of(policy) not in ("exact_dp", "agents"):
        return False
    return "predict" not in vars(policy) and "choose" not in vars(policy)
