"""Find a table's step, and put stray and late stamps on it."""

import numpy as np
import pandas as pd

from gridbalance_env.support.errors import GridBalanceError
from gridbalance_studies.reading.counters import STEPS_MINUTES
from gridbalance_studies.reading.tables import Table

_MOST_YEARS = 50
_FAR = pd.Timedelta(days=30)
_JITTER = pd.Timedelta(minutes=1)
_REGULAR_RUN = 8  # so many equal gaps in a row are another step, and no accident


def _gaps_minutes(times: pd.Series) -> pd.Series:
    return times.drop_duplicates().sort_values().diff().dropna().dt.total_seconds() / 60


def outlying(times: pd.Series) -> np.ndarray:
    """Which stamps stand alone at either end, a month or more from the rest: slips of the pen."""
    distinct = times.drop_duplicates().sort_values()
    stretch = (distinct.diff() > _FAR).cumsum()
    sizeable = distinct[stretch.map(stretch.value_counts()) > 2]
    return np.asarray((times < sizeable.min()) | (times > sizeable.max()))


def step_of(table: Table, times: pd.Series) -> int:
    """The usual number of minutes between rows."""
    if (times.max() - times.min()).days > 366 * _MOST_YEARS:
        raise GridBalanceError(
            f"{table.name} runs from {times.min():%Y-%m-%d} (line {times.idxmin()}) to "
            f"{times.max():%Y-%m-%d} (line {times.idxmax()}), over {_MOST_YEARS} years. Check both."
        )
    gaps = _gaps_minutes(times)
    step = round(gaps.mode().min()) if len(gaps) else 0
    if 0 < (gaps == step).mean() < 0.5:  # stamps that wander
        usual = gaps[gaps < 2 * gaps.median()].mean()
        nearest = min(STEPS_MINUTES, key=lambda minutes: abs(minutes - usual))
        step = nearest if abs(nearest - usual) < 0.05 * usual else step
    if step not in STEPS_MINUTES:
        raise GridBalanceError(
            f"{table.name} has rows {step:,} minutes apart. Give one row for each time, at a step "
            f"of {', '.join(map(str, STEPS_MINUTES))} minutes, with the time of day or hour number."
        )
    return step


def step_of_values(times: pd.Series, step: int) -> int:
    """The step of a column that has values at these times. It may fill only every few rows."""
    gaps = _gaps_minutes(times)
    usual = round(gaps.mode().min()) if len(gaps) else step
    return usual if usual in STEPS_MINUTES and (gaps < usual).mean() < 0.02 else step


def on_grid(table: Table, times: pd.Series, step: int) -> pd.Series:
    """Each row's interval. A row off the step stands in for a missing one, or is else dropped."""
    size = pd.Timedelta(minutes=step)
    phase = (times - times.dt.floor(size)).mode().iloc[0]
    phase -= size * int(size - phase <= _JITTER)
    starts = (times - phase).dt.round(size)
    distance = (times - phase - starts).abs()
    if distance.max() <= _JITTER:
        return starts
    gaps = _gaps_minutes(times)
    run = gaps.groupby((gaps != gaps.shift()).cumsum()).transform("size")
    if (changed := (run >= _REGULAR_RUN) & (gaps % step != 0)).any():
        line = changed.idxmax()
        raise GridBalanceError(
            f"{table.name}, line {line}: the step changes from {step} to {gaps[line]:g} minutes, "
            f"at {times[line]}. Split the file there, and give both parts."
        )
    return starts[distance <= distance.groupby(starts).transform("min")]
