"""GridBalance's baselines, trained agents, training, replay and offline datasets.

Only training and `make_vec_env` need torch. `score`, `compare` and `Score` are `exact_dp`'s.
"""

from typing import Any

from agents.by_name import BASELINES, baseline
from agents.networks.agent import Agent, load_agent
from agents.offline import export_dataset
from agents.replaying import Replay, replay
from agents.training.runs import train
from exact_dp import Score, compare, score
from gridbalance_env.support.errors import require as _require

__all__ = [
    "BASELINES",
    "Agent",
    "Replay",
    "Score",
    "baseline",
    "compare",
    "export_dataset",
    "load_agent",
    "make_vec_env",
    "replay",
    "score",
    "train",
]


def make_vec_env(
    env_id: str = "GridBalance-v0", n_envs: int = 1, seed: int | None = None, **kwargs: Any
) -> Any:
    """A stable-baselines3 `VecEnv` over the native vector environment.

    Keywords go to the environment, but for `full_info=False`, which leaves the costs and flows out
    of `info` and is several times faster.
    """
    _require("stable_baselines3", "rl")
    from agents.vec_env import GridVecEnv

    env = GridVecEnv(env_id, n_envs, **kwargs)
    if seed is not None:
        env.seed(seed)
    return env
