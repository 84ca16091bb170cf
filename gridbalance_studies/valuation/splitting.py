"""Cut a record into seasons, and each into days to fit and days to replay."""

import itertools
from typing import NamedTuple

import numpy as np
import pandas as pd

from gridbalance_env import GridBalanceError
from gridbalance_env.support.errors import whole_number
from gridbalance_studies.fitting.fitter import SEASON_DAYS
from gridbalance_studies.series import GridSeries

_LEAST_DAYS = 4  # on each side of a split
_QUARTER_DAYS = 91.3
_DAY = pd.Timedelta(days=1)


class Split(NamedTuple):
    """One season."""

    fitted: GridSeries
    replayed: GridSeries  # whole days

    @property
    def days(self) -> float:
        """The season's length."""
        return self.fitted.days + self.replayed.days


def split(series: GridSeries, replay_days: int | None) -> list[Split]:
    """The seasons are equally long, and each replays its share of `replay_days` at its end."""
    times = series.frame.index
    end = (times[-1] + pd.Timedelta(minutes=series.step_minutes)).normalize()
    days = int((end - times[0]) / _DAY)
    if days < 2 * _LEAST_DAYS:
        raise GridBalanceError(
            f"The record spans {days} whole days. Fitting some and replaying the rest takes "
            f"{2 * _LEAST_DAYS} at least, and is best with about eight weeks."
        )
    replay_days = days // 2 if replay_days is None else replay_days
    replay_days = whole_number("replay_days", replay_days, _LEAST_DAYS, days - _LEAST_DAYS)
    seasons = 1 if days <= SEASON_DAYS else max(round(days / _QUARTER_DAYS), 2)

    days_left = np.linspace(days, 0, seasons + 1).round()
    splits = []
    for before, after in itertools.pairwise(days_left):
        length = before - after
        replayed = np.clip(round(replay_days * length / days), _LEAST_DAYS, length - _LEAST_DAYS)
        first = times[0] if before == days else end - before * _DAY
        last = end - after * _DAY
        cut = last - replayed * _DAY
        splits.append(Split(series.between(first, cut), series.between(cut, last)))
    return splits
