"""Export a policy's trajectories as a Minari dataset, for offline RL."""

import contextlib
import json
import re
import shutil
import uuid
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.utils import seeding

from agents.baselines.simple import RandomPolicy
from exact_dp import Solution, episode_return
from exact_dp.evaluation.action_cache import TooManyStatesError
from exact_dp.scoring import ImpureError, Setting, Submission
from gridbalance_env import FlatAction, GridBalanceError, Policy
from gridbalance_env.env import REWARD_PER_USD
from gridbalance_env.scenario.catalog import ScenarioLike
from gridbalance_env.simulation.codec import Codec
from gridbalance_env.simulation.info import COST, by_key
from gridbalance_env.simulation.rollout import play
from gridbalance_env.simulation.simulator import EPISODE_PERIODS, Simulator
from gridbalance_env.support.errors import require, whole_number
from gridbalance_env.support.files import naming_failures
from gridbalance_env.support.memory import check_fits
from gridbalance_env.wrapping import Wrapper

_REFERENCE_SEED = 2**32
_REFERENCE_EPISODES = 200


def check_export(dataset_id: str, episodes: int, continuous: bool, flat: bool) -> Path:
    """Refuse what could not be exported, before any work. Returns the dataset's folder."""
    require("minari", "offline")
    from minari.storage import get_dataset_path

    if (
        not re.fullmatch(r"([-\w][-\w/]*[-\w]/)?[-\w]+-v(0|[1-9]\d*)", dataset_id)
        or "//" in dataset_id
    ):
        raise GridBalanceError(
            f"The dataset's id {dataset_id!r} is not one that Minari takes. Use one like "
            "gridbalance/rule-v0, with at least two characters before the slash."
        )
    if (folder := get_dataset_path(dataset_id)).exists():
        raise _taken(dataset_id, folder)
    if flat and continuous:
        raise GridBalanceError("`flat=True` is for the lattice. Leave it out.")
    size = 600 * whole_number("episodes", episodes, 1) * EPISODE_PERIODS
    check_fits("The dataset", size, "Export fewer episodes")
    return folder


def _taken(dataset_id: str, folder: Path) -> GridBalanceError:
    return GridBalanceError(f"The dataset {dataset_id} exists, in {folder}. Choose another id.")


@contextlib.contextmanager
def _new_dataset(dataset_id: str, folder: Path) -> Iterator[str]:
    """Yield an id of this call's own to write under. Once whole, that dataset takes the real id.

    Renaming a folder never replaces one that holds anything, so of two exports the first is kept.
    """
    draft = folder.with_name(f"unfinished-{uuid.uuid4().hex}-v0")
    try:
        with naming_failures(folder):
            yield dataset_id.removesuffix(folder.name) + draft.name
            metadata = draft / "data" / "metadata.json"
            renamed = json.loads(metadata.read_bytes()) | {"dataset_id": dataset_id}
            metadata.write_text(json.dumps(renamed))
            try:
                draft.rename(folder)
            except OSError:
                if folder.exists():
                    raise _taken(dataset_id, folder) from None
                raise
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def _episode_seeds(seed: int, episodes: int) -> list[int]:
    """Seeds for `env.reset`, all above 2**62 and so far from any that a score is sampled with."""
    generator = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(2,)))
    return generator.integers(2**62, 2**63, episodes).tolist()


def _started(codec: Codec, seeds: list[int]) -> Simulator:
    simulator = Simulator(len(seeds), codec.continuous, codec.scenario)
    for env, seed in enumerate(seeds):
        simulator.seed(env, seeding.np_random(seed)[0])
    simulator.start(np.arange(len(seeds)))
    return simulator


def _mean_return(policy: Policy, codec: Codec, seeds: list[int]) -> float:
    steps = play(policy, _started(codec, seeds), EPISODE_PERIODS)
    return REWARD_PER_USD * float(sum(info[COST].mean() for _, _, info in steps))


def _reference_scores(setting: Setting) -> dict[str, Any]:
    """The random policy's and the solver's expected returns. They depend on the grid alone."""
    codec = setting.codec
    try:
        solution = setting.solution()
        seeds = _episode_seeds(_REFERENCE_SEED, _REFERENCE_EPISODES)
        if codec.continuous:  # it has no exact returns
            return {
                "ref_min_score": _mean_return(RandomPolicy(codec), codec, seeds),
                "ref_max_score": _mean_return(solution.continuous_policy, codec, seeds),
                "num_episodes_average_score": _REFERENCE_EPISODES,
            }
        scores = {"ref_max_score": episode_return(solution.policy, solution)}
        try:
            return scores | {"ref_min_score": episode_return(RandomPolicy(codec), solution)}
        except TooManyStatesError:
            lowest = _mean_return(RandomPolicy(codec), codec, seeds)
            return scores | {"ref_min_score": lowest, "num_episodes_average_score": len(seeds)}
    except GridBalanceError as error:
        warnings.warn(f"The dataset has no reference scores. {error}", stacklevel=3)
        return {}


def export_dataset(
    policy: Any,
    dataset_id: str,
    scenario: ScenarioLike | Solution | None = None,
    *,
    env: Any = None,
    deterministic: bool = True,
    continuous: bool | None = None,
    episodes: int = 100,
    seed: int = 0,
    flat: bool = False,
    wrapper: Wrapper | None = None,
) -> Any:
    """Record seven-day episodes under Minari's root folder.

    The dataset holds its scenario, so `recover_environment()` works wherever GridBalance does. Each
    episode holds the seed that replays it. None of that weather is used for scoring. On the
    lattice, `infos["action_probability"]` has the probability of each action, where that is known.

    Args:
        policy: anything that `exact_dp.score` takes.
        dataset_id: a new Minari id, such as "gridbalance/rule-v0".
        scenario: a built-in name, a path, a `Scenario` or its `Solution`. By default it is that of
            `env`, of a live model's environment, or of one of our agents.
        env: a function that returns the policy's own environment, with all its wrappers. The
            dataset has the environment's own spaces all the same.
        deterministic: False draws the policy's actions at random, as in its training.
        continuous: use `GridBalanceContinuous-v0`. By default, only if `env` or a live model's
            environment is that one.
        episodes: how many.
        seed: chooses the episodes' seeds.
        flat: record the one `Discrete` action of `FlatAction`.
        wrapper: in place of `env`, a function that wraps an environment of the scenario.

    Returns:
        The `MinariDataset`. For `minari.get_normalized_score`, 0 is the random policy and 1 the
        solver's.
    """
    submission = Submission(policy, env, wrapper, None, deterministic)
    setting = submission.setting(scenario, continuous)
    continuous = setting.continuous
    folder = check_export(dataset_id, episodes, continuous, flat)
    codec = setting.codec
    import minari
    from minari.data_collector import EpisodeBuffer

    seeds = _episode_seeds(whole_number("seed", seed, 0), episodes)
    simulator = _started(codec, seeds)
    player = submission.player(codec)
    try:
        player.prepare(seed)
    except ImpureError:  # the one object then plays the episodes in turn
        player.prepare(seed, one_run=True)
    steps = player.play(simulator, EPISODE_PERIODS)
    obs, actions, info = map(np.array, zip(*steps, strict=True))
    columns = by_key(info.swapaxes(0, 1))
    probabilities = [player.probabilities(*step) for step in zip(obs, actions, strict=True)]
    if probabilities[0] is not None:
        columns["action_probability"] = np.array(probabilities)
    obs = np.concatenate([obs, simulator.observe()[None]])
    env_id = "GridBalanceContinuous-v0" if continuous else "GridBalance-v0"
    env = gym.make(env_id, scenario=codec.scenario.to_dict())
    if continuous:
        actions = actions.clip(-1, 1)
    elif flat:
        env = FlatAction(env)
        actions = actions @ [2 * int(codec.grid.max_move) + 1, 1]
    last = np.arange(EPISODE_PERIODS) == EPISODE_PERIODS - 1
    buffers = [
        EpisodeBuffer(
            id=n,
            seed=seeds[n],
            observations=obs[:, n],
            actions=actions[:, n].astype(env.action_space.dtype),
            rewards=list(REWARD_PER_USD * info[:, COST, n]),
            terminations=[False] * EPISODE_PERIODS,
            truncations=last.tolist(),
            # Minari's infos begin with the reset's, which has no cost and no flow.
            infos={key: np.append(0.0, values[:, n]) for key, values in columns.items()},
        )
        for n in range(episodes)
    ]
    with _new_dataset(dataset_id, folder) as draft_id, warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"`\w+` is set to None")  # author and the like
        minari.create_dataset_from_buffers(
            draft_id,
            buffers,
            env=env,
            eval_env=env,
            algorithm_name=type(player.policy).__name__,
            description=f"{episodes} seven-day episodes of {env_id}, from seed {seed}.",
            **_reference_scores(setting),
        )
    return minari.load_dataset(dataset_id)
