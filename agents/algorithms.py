"""Build stable-baselines3's algorithms from `Settings`, and take their weights out again."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from stable_baselines3 import DQN, PPO, SAC
from stable_baselines3.common.buffers import RolloutBuffer

from agents.shaping import TrainingEnv
from gridbalance_env import GridBalanceError


class SameWeatherBuffer(RolloutBuffer):
    """Judges an action against the other copies that met the same weather.

    Their advantages share its luck and do not depend on it, so subtracting their mean removes most
    of the noise and adds no bias.
    """

    def __init__(self, *args: Any, group: int, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.group = group

    def compute_returns_and_advantage(self, last_values: torch.Tensor, dones: np.ndarray) -> None:
        """The critic's targets stay as they are."""
        super().compute_returns_and_advantage(last_values, dones)
        if self.group > 1:
            groups = self.advantages.reshape(self.buffer_size, -1, self.group)
            groups -= groups.mean(axis=2, keepdims=True)


def build(algo: str, env: TrainingEnv, seed: int, remaining: Callable[[], float]) -> Any:
    """A new model. Its schedules follow `remaining`, which falls from 1 to 0 over the run."""
    settings = env.settings
    activation = torch.nn.ReLU if settings.activation == "relu" else torch.nn.Tanh
    policy = {"net_arch": list(settings.layers), "activation_fn": activation, **settings.policy}
    arguments = {"learning_rate": lambda _: settings.learning_rate * remaining(), **settings.sb3}
    if algo == "ppo":
        arguments["rollout_buffer_class"] = SameWeatherBuffer
        arguments["rollout_buffer_kwargs"] = {"group": settings.same_weather}
    kind = {"ppo": PPO, "dqn": DQN, "sac": SAC}[algo]
    try:
        model = kind("MlpPolicy", env, policy_kwargs=policy, seed=seed, device="cpu", **arguments)
    except (TypeError, AssertionError) as error:
        raise GridBalanceError(f"stable-baselines3 refused the settings: {error}") from error
    if algo == "dqn":
        model.exploration_schedule = lambda _: (
            settings.entropy * remaining() ** settings.entropy_decay
        )
    if settings.head == "menu":
        with torch.no_grad():
            holding = np.flatnonzero(env.controls.orders == 0)
            model.policy.action_net.bias[holding] += settings.hold_bias
    return model


def actor_weights(model: Any) -> dict[str, np.ndarray]:
    """The linear layers between features and outputs, in order."""
    policy = model.policy
    if isinstance(model, PPO):
        modules = [*policy.mlp_extractor.policy_net, policy.action_net]
    elif isinstance(model, SAC):
        modules = [*policy.actor.latent_pi, policy.actor.mu]
    else:
        modules = list(policy.q_net.q_net)
    layers = [module for module in modules if isinstance(module, torch.nn.Linear)]
    return {
        f"{name}{n}": getattr(layer, name).detach().numpy().copy()
        for n, layer in enumerate(layers)
        for name in ("weight", "bias")
    }
