"""A stable-baselines3 callback that logs the true regret. Importing this imports torch."""

from dataclasses import replace
from typing import Any

from stable_baselines3.common.callbacks import BaseCallback

from exact_dp.scoring.curves import extend_curve
from exact_dp.scoring.scorer import Scorer
from exact_dp.scoring.submission import Submission
from gridbalance_env.support.errors import whole_number


class RegretCallback(BaseCallback):
    """Made by `exact_dp.regret_callback`, which says what `history` and `intervals` hold."""

    def __init__(
        self,
        terms: Submission,
        scenario: Any,
        continuous: bool | None,
        every_steps: int,
        days: int | None,
    ) -> None:
        """`terms` lacks only the model."""
        super().__init__()
        self.history: list[tuple[int, float]] = []
        self.intervals: list[tuple[float, float] | None] = []
        self._days = days if days is None else whole_number("days", days, 8)
        self._terms = terms
        self._scenario = scenario
        self._continuous = continuous
        self._every = whole_number("every_steps", every_steps, 1)

    def _init_callback(self) -> None:
        setting = self._terms.setting(self._scenario, self._continuous, [self.model])
        self._scorer = Scorer(setting, days=self._days)

    def _on_step(self) -> bool:
        before = self.num_timesteps - self.training_env.num_envs
        if self.num_timesteps // self._every > before // self._every:
            self._log()
        return True

    def _on_training_end(self) -> None:
        if self.history and self.history[-1][0] == self.num_timesteps:
            self.history.pop()  # it was taken before the last update
            self.intervals.pop()
        self._log()

    def _log(self) -> None:
        submission = replace(self._terms, policy=self.model)
        score = self._scorer.score(type(self.model).__name__, submission)
        setting = self._scorer.setting
        usd, interval = score.regret_usd_per_day, score.regret_ci95
        self.history.append((self.num_timesteps, usd))
        self.intervals.append(interval)
        point = {"usd_per_day": usd, "ci95": interval, "is_gap": True}
        extend_curve(self.model, setting, {"steps": self.num_timesteps, **point})
        self.logger.record("eval/regret_usd_per_day", score.regret_usd_per_day)
        self.logger.record("eval/optimality_gap_usd_per_day", usd)
        self.logger.record("eval/regret_method", score.method, exclude="tensorboard")
        self.logger.dump(self.num_timesteps)
