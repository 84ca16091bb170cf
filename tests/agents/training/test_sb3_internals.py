"""What we rely on in stable-baselines3 beyond its documentation."""

import numpy as np
import pytest
import torch
from gymnasium.wrappers import TimeLimit
from stable_baselines3 import DQN, PPO, SAC

from agents.training import sb3_internals
from gridbalance_env import FlatAction, GridBalanceContinuousEnv, GridBalanceEnv

OFF_POLICY = {"learning_starts": 4, "batch_size": 4, "buffer_size": 50, "seed": 0}


def test_a_rollout_begins_from_the_observation_that_we_set():
    model = PPO("MlpPolicy", GridBalanceEnv("small"), n_steps=4, batch_size=4, seed=0).learn(4)
    planted = np.full((1, *model.observation_space.shape), 0.25, np.float32)
    sb3_internals.set_last_observation(model, planted)
    model.learn(4, reset_num_timesteps=False)
    assert np.array_equal(model.rollout_buffer.observations[0], planted[0])


def test_episode_statistics_can_be_ignored():
    for ignored in False, True:
        env = TimeLimit(GridBalanceEnv("small"), 2)
        model = PPO("MlpPolicy", env, n_steps=4, batch_size=4, seed=0)
        if ignored:
            sb3_internals.ignore_episode_statistics(model)
        assert len(model.learn(4).ep_info_buffer) == (0 if ignored else 2)


def test_sac_trains_at_the_temperature_that_we_set():
    model = SAC("MlpPolicy", GridBalanceContinuousEnv("small"), ent_coef=0.1, **OFF_POLICY)
    sb3_internals.set_temperature(model, 0.75)
    model.learn(8, log_interval=None)
    assert model.logger.name_to_value["train/ent_coef"] == 0.75


def test_dqn_explores_as_we_say():
    model = DQN("MlpPolicy", FlatAction(GridBalanceEnv("small")), **OFF_POLICY)
    sb3_internals.set_epsilon(model, lambda: 0.125)
    assert model.learn(8).exploration_rate == 0.125


def test_the_unsaved_state_moves_to_another_model():
    first, second = (
        SAC("MlpPolicy", GridBalanceContinuousEnv("small"), **OFF_POLICY) for _ in "ab"
    )
    sb3_internals.restore_unsaved_state(second, sb3_internals.unsaved_state(first.learn(8)))
    assert torch.equal(first.log_ent_coef, second.log_ent_coef) and first.log_ent_coef != 0
    arrays = [name for name, a in vars(first.replay_buffer).items() if isinstance(a, np.ndarray)]
    for name in [*arrays, "pos", "full"]:
        assert np.array_equal(
            getattr(first.replay_buffer, name), getattr(second.replay_buffer, name)
        )


@pytest.mark.parametrize("kind", [PPO, DQN, SAC])
def test_the_actor_layers_lead_from_observations_to_actions(kind):
    env = {
        PPO: GridBalanceEnv("small"),
        DQN: FlatAction(GridBalanceEnv("small")),
        SAC: GridBalanceContinuousEnv("small"),
    }[kind]
    layers = sb3_internals.actor_layers(kind("MlpPolicy", env, policy_kwargs={"net_arch": [7]}))
    outputs = {PPO: 12, DQN: 27, SAC: 2}[kind]
    assert [tuple(layer.weight.shape) for layer in layers] == [(7, 11), (outputs, 7)]
