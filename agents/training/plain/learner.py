"""The plain track's learner: `QLearner` in the environment as it is."""

import contextlib
from collections.abc import Iterator

import gymnasium as gym
import numpy as np
import torch
from gymnasium.vector import AutoresetMode

from agents.training.environment import weather_seed
from agents.training.learner import ShareAt, State
from agents.training.plain.q_learner import QLearner
from agents.training.plain.settings import QSettings
from agents.training.plans import Plan
from agents.training.torch_support import as_arrays, as_tensors, torch_threads
from gridbalance_env.support.memory import check_fits


class PlainLearner:
    """Q(lambda) on one grid or on the family, as a `Learner`."""

    def __init__(self, plan: Plan, share_at: ShareAt) -> None:
        settings = plan.settings
        assert isinstance(settings, QSettings)
        self._share_at = share_at
        self._step_limit = plan.step_limit or np.inf
        self._rollout_steps = settings.envs * settings.rollout_steps
        check_fits(f"Training with {settings.envs:,} envs", 1000 * self._rollout_steps, "Use fewer")
        envs = gym.make_vec(
            "GridBalanceFamily-v0" if plan.family else "GridBalance-v0",
            settings.envs,
            max_episode_steps=settings.episode_steps,
            autoreset_mode=AutoresetMode.DISABLED,
            **plan.family.to_dict() if plan.family else {"scenario": plan.scenario},
        )
        context_size = plan.family.context_size if plan.family else 0
        self._q = QLearner(envs, settings, weather_seed(plan.seed), context_size)

    @property
    def steps(self) -> int:
        """The environment steps so far, over all copies."""
        return self._q.steps

    @property
    def first_update(self) -> int:
        """Until this many steps it has learnt nothing."""
        return self._q.warm_up_steps

    @contextlib.contextmanager
    def running(self, threads: int) -> Iterator[None]:
        """An idle unit's running means decay into denormal numbers, on which a CPU is very slow."""
        torch.set_flush_denormal(True)
        try:
            with torch_threads(threads):
                yield
        finally:
            torch.set_flush_denormal(False)

    def update(self) -> dict[str, float] | None:
        """One rollout, unless that would pass the limit of steps."""
        if self.steps + self._rollout_steps > self._step_limit:
            return None
        return {"rollout/reward": self._q.train_once(self._share_at(self.steps))}

    def weights(self) -> dict[str, np.ndarray]:
        """The layers, and any gates."""
        parts = {"": self._q.acting_layers(), "gate_": self._q.acting_gates()}
        return {
            f"{prefix}{name}{n}": array
            for prefix, layers in parts.items()
            for n, layer in enumerate(layers)
            for name, array in zip(("weight", "bias"), layer, strict=True)
        }

    def own_actions(self) -> tuple[np.ndarray, np.ndarray]:
        """Its greedy actions along some random play."""
        return self._q.trial()

    def state(self) -> State:
        """The weights, the optimisers and the counters."""
        return {"parameters": as_arrays(self._q.state())}

    def restore(self, state: State, steps: int) -> None:
        """Go on with new episodes."""
        self._q.restore(as_tensors(state["parameters"]))
