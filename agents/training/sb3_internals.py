"""Everything that training needs from stable-baselines3 beyond its documented interface.

`tests/agents/training/test_sb3_internals.py` fails if a release of that library changes one.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO, SAC

_BUFFER_ARRAYS = ("observations", "next_observations", "actions", "rewards", "dones", "timeouts")


def set_last_observation(model: Any, observation: np.ndarray) -> None:
    """Tell a model, between rollouts, that its environments were moved."""
    model._last_obs = observation


def set_temperature(model: Any, temperature: float) -> None:
    """Change SAC's fixed entropy coefficient."""
    model.ent_coef_tensor = torch.tensor(temperature)


def set_epsilon(model: Any, epsilon: Callable[[], float]) -> None:
    """Replace DQN's schedule of random actions."""
    model.exploration_schedule = lambda _: epsilon()


def action_heads(policy: Any) -> list[torch.distributions.Categorical]:
    """The distribution of each part of a `MultiDiscrete` action, as last evaluated."""
    return policy.action_dist.distribution


def actor_layers(model: Any) -> list[torch.nn.Linear]:
    """The linear layers between a model's features and its outputs."""
    policy = model.policy
    if isinstance(model, PPO):
        modules = [*policy.mlp_extractor.policy_net, policy.action_net]
    elif isinstance(model, SAC):
        modules = [*policy.actor.latent_pi, policy.actor.mu]
    else:
        modules = list(policy.q_net.q_net)
    return [module for module in modules if isinstance(module, torch.nn.Linear)]


def unsaved_state(model: Any) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """What `get_parameters` leaves out, as plain values and arrays."""
    values, arrays = {}, {}
    if getattr(model, "log_ent_coef", None) is not None:  # SAC with sb3.ent_coef="auto"
        arrays["log_ent_coef"] = model.log_ent_coef.detach().numpy()
    if buffer := getattr(model, "replay_buffer", None):
        values["buffer"] = [buffer.pos, buffer.full]
        arrays |= {name: getattr(buffer, name) for name in _BUFFER_ARRAYS}
    return values, arrays


def restore_unsaved_state(
    model: Any, values: dict[str, Any], arrays: dict[str, np.ndarray]
) -> None:
    """The reverse of `unsaved_state`."""
    if "log_ent_coef" in arrays:
        model.log_ent_coef.data.copy_(torch.from_numpy(arrays["log_ent_coef"]))
    if "buffer" in values:
        buffer = model.replay_buffer
        buffer.pos, buffer.full = values["buffer"]
        for name in _BUFFER_ARRAYS:
            getattr(buffer, name)[:] = arrays[name]
