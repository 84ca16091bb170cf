"""Read action probabilities from torch distributions and stable-baselines3 models."""

from typing import Any

import numpy as np

from exact_dp.scoring.kinds import is_instance
from gridbalance_env.simulation.probabilities import joint_probabilities


def table_in(output: Any) -> np.ndarray | None:
    """Each flat action's probability, if an output begins with `Categorical`s."""
    parts = output if isinstance(output, tuple | list) else [output]
    tables = []
    for part in parts:
        if not is_instance(part, "torch.distributions", "Categorical"):
            break
        tables.append(part.probs.detach().cpu().double().numpy().reshape(-1, part.param_shape[-1]))
    return joint_probabilities(tables) if tables else None


def table_of_model(model: Any, obs: np.ndarray, masks: np.ndarray | None) -> np.ndarray | None:
    """Each flat action's probability under a stable-baselines3 model without memory."""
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
