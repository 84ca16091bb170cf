"""A stable-baselines3 callback that logs the true regret. Importing this imports torch."""

from stable_baselines3.common.callbacks import BaseCallback

from exact_dp.scoring.scorer import Scorer
from gridbalance_env.support.errors import whole_number


class RegretCallback(BaseCallback):
    """Made by `exact_dp.regret_callback`. `history` lists (steps, regret in dollars a day)."""

    def __init__(self, scorer: Scorer, every_steps: int) -> None:
        super().__init__()
        self.history: list[tuple[int, float]] = []
        self._scorer, self._every = scorer, whole_number("every_steps", every_steps, 1)

    def _on_step(self) -> bool:
        if (
            self.num_timesteps // self._every
            > (self.num_timesteps - self.training_env.num_envs) // self._every
        ):
            self._log()
        return True

    def _on_training_end(self) -> None:
        if self.history and self.history[-1][0] == self.num_timesteps:
            self.history.pop()  # it was taken before the last update
        self._log()

    def _log(self) -> None:
        score = self._scorer.score(type(self.model).__name__, self.model)
        self.history.append((self.num_timesteps, score.regret_usd_per_day))
        self.logger.record("eval/regret_usd_per_day", score.regret_usd_per_day)
        self.logger.record("eval/regret_method", score.method, exclude="tensorboard")
        self.logger.dump(self.num_timesteps)
