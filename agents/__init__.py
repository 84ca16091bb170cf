"""GridBalance's baselines, trained agents, training, the suite and offline datasets.

Only training and `make_vec_env` need torch.
"""

from collections.abc import Callable, Mapping
from typing import Any

from agents.by_name import BASELINES, baseline
from agents.leaderboard.entries import Entry
from agents.leaderboard.standings import SUITE_GRIDS, Standings, suite
from agents.neural.agent import Agent
from agents.neural.loading import load_agent
from agents.offline import export_dataset
from agents.training.runs import train
from gridbalance_env.support.errors import require as _require
from gridbalance_env.support.versions import __version__ as __version__

__all__ = [
    "BASELINES",
    "SUITE_GRIDS",
    "Agent",
    "Entry",
    "Standings",
    "baseline",
    "export_dataset",
    "load_agent",
    "make_vec_env",
    "suite",
    "train",
]


def make_vec_env(
    env_id: str = "GridBalance-v0",
    n_envs: int = 1,
    seed: int | None = None,
    *,
    env_kwargs: Mapping[str, Any] | None = None,
    wrapper_class: Callable[[Any], Any] | None = None,
    **kwargs: Any,
) -> Any:
    """Make a stable-baselines3 `VecEnv` whose copies are all stepped by one compiled call.

    Args:
        env_id: any of our ids, such as "GridBalance-v0" or "GridBalanceNetwork-v0".
        n_envs: the number of copies.
        seed: copy i is seeded with `seed + i`.
        env_kwargs: keywords for the environment, as stable-baselines3's own function takes them.
        wrapper_class: a wrapper for vector environments, such as `gridbalance_env.assist`.
        **kwargs: more keywords for the environment. `full_info=False` leaves the costs and flows
            out of `info`, and is several times faster.

    Returns:
        The `VecEnv`. It records episode statistics, as `Monitor` does.
    """
    _require("stable_baselines3", "rl")
    from agents.vec_env import GridVecEnv

    env = GridVecEnv(env_id, n_envs, wrapper=wrapper_class, **(env_kwargs or {}), **kwargs)
    if seed is not None:
        env.seed(seed)
    return env
