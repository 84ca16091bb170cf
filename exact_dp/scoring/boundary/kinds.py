"""Tell what a user handed over, without importing a library that nobody has imported yet."""

import random
import sys
from typing import Any

import numpy as np

from exact_dp.base_solution import BaseSolution
from gridbalance_env.assistance.controls import Controls
from gridbalance_env.assistance.features import FeatureMap
from gridbalance_env.simulation.codec import Codec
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


def is_generator(value: Any) -> bool:
    """Whether this is a seedable random generator of Python, NumPy or torch."""
    kinds = np.random.Generator, np.random.RandomState, random.Random
    is_one = isinstance(value, kinds) or is_instance(value, "torch", "Generator")
    return is_one and not isinstance(value, random.SystemRandom)


def is_constant(value: Any) -> bool:
    """Whether this is large, or cannot be copied, and is known not to change as a policy acts."""
    if isinstance(value, np.ndarray):
        return isinstance(value, np.memmap) or (value.flags.owndata and not value.flags.writeable)
    return (
        isinstance(value, Codec | BaseSolution | FeatureMap | Controls)
        or (is_ours(value) and value.repeatable)
        or is_sb3_model(value)
        or is_sb3_vector(value)
        or is_instance(value, "stable_baselines3.common.monitor", "ResultsWriter")
    )
