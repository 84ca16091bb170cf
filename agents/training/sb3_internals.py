"""Everything that training needs from stable-baselines3 beyond its documented interface.

Its test fails if a release of that library changes any of this. Importing it imports no torch.
"""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np


def set_last_observation(model: Any, observation: np.ndarray) -> None:
    """Tell a model, between rollouts, that its environments were moved."""
    model._last_obs = observation


def updates_made(model: Any) -> int:
    """How often a model was updated, over every call of `learn`. PPO counts each epoch."""
    return getattr(model, "_n_updates", 0)


def set_temperature(model: Any, temperature: float) -> None:
    """Change SAC's fixed entropy coefficient."""
    import torch

    model.ent_coef_tensor = torch.tensor(temperature)


def set_epsilon(model: Any, epsilon: Callable[[], float]) -> None:
    """Replace DQN's schedule of random actions."""
    model.exploration_schedule = lambda _: epsilon()


def ignore_episode_statistics(model: Any) -> None:
    """Spare a model its search through every copy's `info` after every step."""
    model._update_info_buffer = lambda infos, dones=None: None


def actor_layers(model: Any) -> list[Any]:
    """The linear layers between a model's features and its outputs."""
    import torch
    from stable_baselines3 import PPO, SAC

    policy = model.policy
    if isinstance(model, PPO):
        modules = [*policy.mlp_extractor.policy_net, policy.action_net]
    elif isinstance(model, SAC):
        modules = [*policy.actor.latent_pi, policy.actor.mu]
    else:
        modules = list(policy.q_net.q_net)
    return [module for module in modules if isinstance(module, torch.nn.Linear)]


def _buffer_arrays(buffer: Any) -> dict[str, np.ndarray]:
    """Which arrays a replay buffer has depends on its settings."""
    return {name: array for name, array in vars(buffer).items() if isinstance(array, np.ndarray)}


def unsaved_state(model: Any) -> dict[str, Any]:
    """What `get_parameters` leaves out, as plain values and arrays."""
    state: dict[str, Any] = {}
    if getattr(model, "log_ent_coef", None) is not None:  # SAC with sb3.ent_coef="auto"
        state["log_ent_coef"] = model.log_ent_coef.detach().numpy()
    if buffer := getattr(model, "replay_buffer", None):
        state |= {"buffer": [buffer.pos, buffer.full], **_buffer_arrays(buffer)}
    return state


def restore_unsaved_state(model: Any, state: dict[str, Any]) -> None:
    """The reverse of `unsaved_state`."""
    if "log_ent_coef" in state:
        model.log_ent_coef.detach().numpy()[:] = state["log_ent_coef"]
    if buffer := getattr(model, "replay_buffer", None):
        buffer.pos, buffer.full = state["buffer"]
        for name, array in _buffer_arrays(buffer).items():
            array[:] = state[name]


def settings_of(model: Any) -> list[Any]:
    """A model's steps and those arguments of its class that it keeps, but for its seed and logs."""
    names = set(inspect.signature(type(model)).parameters) & set(vars(model))
    names -= {"seed", "env", "policy", "device", "verbose", "tensorboard_log", "action_noise"}
    kept = [getattr(model, name) for name in sorted(names)]
    # A schedule is a function, whose ends stand for it.
    return [model.num_timesteps, *([f(1.0), f(0.0)] if _is_schedule(f) else f for f in kept)]


def _is_schedule(value: Any) -> bool:
    return callable(value) and not isinstance(value, type)
