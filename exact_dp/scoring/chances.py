"""The chance that a stochastic policy takes one of the environment's own actions."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from gymnasium import spaces

from exact_dp.scoring.kinds import is_instance


def joint_chances(parts: Sequence[np.ndarray]) -> np.ndarray:
    """From the (batch, values) chances of independent parts, those of each flat action."""
    table = parts[0]
    for part in parts[1:]:
        table = (table[:, :, None] * part[:, None, :]).reshape(len(table), -1)
    return table


def chances_of(
    actions: np.ndarray, table: np.ndarray, space: Any, act: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    """Add up the chances of all the answers in `space` that `act` turns into each action.

    Several entries of a menu may stand for one order.
    """
    total = np.zeros(len(actions))
    for flat in range(table.shape[1]):
        answers = np.full(len(actions), flat)
        if isinstance(space, spaces.MultiDiscrete):
            answers = np.stack(np.unravel_index(answers, space.nvec), axis=1)
        total += table[:, flat] * (act(answers) == actions).all(axis=1)
    return total


def table_in(output: Any) -> np.ndarray | None:
    """Each flat action's chance, if an output begins with `Categorical`s."""
    parts = output if isinstance(output, tuple | list) else [output]
    tables = []
    for part in parts:
        if not is_instance(part, "torch.distributions", "Categorical"):
            break
        tables.append(part.probs.detach().cpu().numpy().reshape(-1, part.param_shape[-1]))
    return joint_chances(tables) if tables else None


def table_of_model(model: Any, obs: np.ndarray, masks: np.ndarray | None) -> np.ndarray | None:
    """Each flat action's chance under a stable-baselines3 model without memory."""
    import torch

    tensor = model.policy.obs_to_tensor(obs)[0]
    if hasattr(model, "exploration_rate"):
        greedy = model.policy.predict(obs, deterministic=True)[0]
        chosen = np.eye(model.action_space.n)[greedy]
        return (1 - model.exploration_rate) * chosen + model.exploration_rate / chosen.shape[1]
    if not hasattr(model.policy, "get_distribution"):
        return None
    with torch.no_grad():
        found = model.policy.get_distribution(tensor, *([] if masks is None else [masks]))
    # MaskablePPO alone calls those of several parts `distributions`.
    return table_in(getattr(found, "distributions", None) or found.distribution)
