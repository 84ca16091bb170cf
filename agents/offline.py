"""Export a policy's trajectories as a Minari dataset, for offline RL."""

import re
import shutil
import warnings
from typing import Any

import gymnasium as gym
import numpy as np

from gridbalance_env import GridBalanceError, Policy, load_scenario
from gridbalance_env.env import REWARD_PER_USD
from gridbalance_env.scenario.catalog import DEFAULT, ScenarioLike
from gridbalance_env.simulation.dynamics import COST, INFO_KEYS
from gridbalance_env.simulation.rollout import begin, play
from gridbalance_env.simulation.simulator import EPISODE_PERIODS, Simulator
from gridbalance_env.support.errors import require, whole_number
from gridbalance_env.support.memory import check_fits


def check_new(dataset_id: str) -> Any:
    """Refuse an id that is malformed or taken. Returns the folder that it stands for."""
    require("minari", "offline")
    from minari.storage import get_dataset_path

    if not re.fullmatch(r"([-\w]+/)*[-\w]+-v\d+", dataset_id):
        raise GridBalanceError(f"{dataset_id!r} is no Minari id. Use one like gridbalance/rule-v0.")
    if (folder := get_dataset_path(dataset_id)).exists():
        raise GridBalanceError(f"The dataset {dataset_id} exists, in {folder}. Choose another id.")
    return folder


def export_dataset(
    policy: Policy,
    dataset_id: str,
    scenario: ScenarioLike = DEFAULT,
    *,
    continuous: bool = False,
    episodes: int = 100,
    seed: int = 0,
) -> Any:
    """Record seven-day episodes under Minari's root folder, and return the `MinariDataset`.

    The dataset holds its scenario, so `recover_environment()` works wherever GridBalance does.
    """
    folder, scenario = check_new(dataset_id), load_scenario(scenario)
    import minari
    from minari.data_collector import EpisodeBuffer

    episodes = whole_number("episodes", episodes, 1)
    check_fits("The dataset", 600 * episodes * EPISODE_PERIODS, "Export fewer episodes")
    simulator = Simulator(episodes, continuous, scenario)
    begin(simulator, whole_number("seed", seed, 0))
    obs, actions, info = map(np.array, zip(*play(policy, simulator, EPISODE_PERIODS), strict=True))
    obs = np.concatenate([obs, simulator.observe()[None]])
    actions = actions.clip(-1, 1) if continuous else actions
    last = np.arange(EPISODE_PERIODS) == EPISODE_PERIODS - 1
    buffers = [
        EpisodeBuffer(
            id=n,
            observations=obs[:, n],
            actions=actions[:, n].astype(simulator.action_space.dtype),
            rewards=list(REWARD_PER_USD * info[:, COST, n]),
            terminations=[False] * EPISODE_PERIODS,
            truncations=last.tolist(),
            # Minari's infos begin with the reset's, which has no cost and no flow.
            infos={key: np.append(0.0, info[:, row, n]) for row, key in enumerate(INFO_KEYS)},
        )
        for n in range(episodes)
    ]
    env_id = "GridBalanceContinuous-v0" if continuous else "GridBalance-v0"
    env = gym.make(env_id, scenario=scenario.to_dict())
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", r"`\w+` is set to None")  # author and the like
            return minari.create_dataset_from_buffers(
                dataset_id,
                buffers,
                env=env,
                eval_env=env,
                algorithm_name=type(policy).__name__,
                description=f"{episodes} seven-day episodes of {env_id}, from seed {seed}.",
            )
    except BaseException:
        shutil.rmtree(folder, ignore_errors=True)  # half a dataset would block its id
        raise
