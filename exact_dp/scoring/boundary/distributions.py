"""Read a policy's action probabilities, where its kind shows them, and draw from them."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import gymnasium as gym
import numpy as np

from exact_dp.scoring.boundary.adapted import Act
from exact_dp.scoring.boundary.calling import Convention
from exact_dp.scoring.boundary.kinds import is_instance
from exact_dp.scoring.boundary.libraries import is_stock_model
from exact_dp.scoring.boundary.outputs import as_array, refuse_nan
from exact_dp.scoring.boundary.wrappers.wrapped_env import Observations
from gridbalance_env.simulation.probabilities import action_count, joint_probabilities, unflattened
from gridbalance_env.support.errors import GridBalanceError

_ROUND_OFF = 1e-3  # of a row's sum


def table_of(policy: Any, convention: Convention, batch: Observations) -> np.ndarray | None:
    """The probability of each flat action of the policy's own space; None if that is unknown."""
    count = len(batch.obs)
    if convention.form != "batch" and count > 1:
        rows = [table_of(policy, convention, batch.rows(slice(n, n + 1))) for n in range(count)]
        known = [row for row in rows if row is not None]
        return np.vstack(known) if len(known) == count else None

    batched = replace(convention, form="batch")
    table: np.ndarray | None
    if is_stock_model(policy):
        table = _table_of_model(policy, *batched.arguments(batch))
    else:
        table = _table_in(replace(convention, deterministic=False).call(policy, batch, None, False))
    is_whole = table is not None and table.shape == (count, action_count(convention.action_space))
    return table if is_whole else None


def _table_in(output: Any) -> np.ndarray | None:
    """From an output that begins with `Categorical`s."""
    parts = output if isinstance(output, tuple | list) else [output]
    tables = []
    for part in parts:
        if isinstance(part, tuple | list) and (inner := _table_in(part)) is not None:
            tables.append(inner)  # as from `predict`, which returns it beside a state
        elif is_instance(part, "torch.distributions", "Categorical"):
            refuse_nan(part)
            probabilities = part.probs.detach().cpu().double().numpy()
            tables.append(probabilities.reshape(-1, part.param_shape[-1]))
        else:
            break
    return joint_probabilities(tables) if tables else None


def _table_of_model(model: Any, obs: Any, masks: np.ndarray | None) -> np.ndarray | None:
    """From a stable-baselines3 model without memory."""
    import torch

    if hasattr(model, "exploration_rate"):
        greedy = model.policy.predict(obs, deterministic=True)[0]
        chosen = np.eye(model.action_space.n)[greedy]
        return (1 - model.exploration_rate) * chosen + model.exploration_rate / chosen.shape[1]
    if not hasattr(model.policy, "get_distribution"):
        return None
    model.policy.set_training_mode(False)  # as its `predict` does
    tensor = model.policy.obs_to_tensor(obs)[0]
    with torch.no_grad():
        found = model.policy.get_distribution(tensor, *([] if masks is None else [masks]))
    # MaskablePPO alone calls those of several parts `distributions`.
    return _table_in(getattr(found, "distributions", None) or found.distribution)


def checked_table(function: Callable[..., Any], convention: Convention) -> Act:
    """A `StochasticPolicy`'s function, whose answers are checked."""
    count = action_count(convention.action_space)
    if not count:
        raise GridBalanceError(
            "A StochasticPolicy needs discrete actions, and this environment takes "
            f"{convention.action_space}."
        )

    def table_for(batch: Observations) -> np.ndarray:
        table = as_array(convention.call(function, batch, None, False))
        rows = len(batch.obs)
        is_numeric = table.dtype.kind in "biuf"
        if not is_numeric or table.shape[:1] != (rows,) or table.size != rows * count:
            raise GridBalanceError(
                f"A StochasticPolicy must return a probability for each of the {count} flat "
                f"actions of each observation, as shape {(rows, count)}; got shape {table.shape}."
            )
        table = table.reshape(rows, count).astype(float)
        sums = table.sum(axis=1, keepdims=True)
        if not (table.min() >= 0 and abs(sums - 1).max() <= _ROUND_OFF):
            raise GridBalanceError(
                "A StochasticPolicy must return probabilities that are not negative, and that sum "
                "to 1 in each row. If these are logits, apply a softmax."
            )
        return table / sums

    return table_for


def drawing(table_for: Act, space: gym.Space) -> Act:
    """A function that draws each row's action from its probabilities."""

    def draw(batch: Observations) -> np.ndarray:
        cumulative = table_for(batch).cumsum(axis=1)
        draws = np.random.random((len(cumulative), 1))  # noqa: NPY002 (scoring seeds it)
        return unflattened((cumulative <= draws * cumulative[:, -1:]).sum(axis=1), space)

    return draw
