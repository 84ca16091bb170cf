"""Two columns that both tell the time must agree."""

import numpy as np
import pandas as pd

from gridbalance_studies.reading import counters, dates
from gridbalance_studies.reading.vocabulary import words

_NEARLY_ALL = 0.9  # a clock change upsets a day's count


def counter_of_closing_stamps(sample: dict[str, pd.Series], step: int) -> str | None:
    """A column that numbers hours or periods, and shows that the stamps close their intervals.

    Hour 1 is the first of its day. If its stamp is 01:00, that is when it ends.
    """
    local = [name for name in sample if not {"utc", "gmt"} & set(words(name).split())]
    stamps = [_minutes(sample[name]) for name in local if not counters.ENDING.search(words(name))]
    stamps = [minutes for minutes in stamps if minutes.nunique() > 2]
    if not stamps:
        return None
    for name in filter(counters.is_named_so, local):
        numbers = pd.to_numeric(sample[name], errors="coerce")
        if numbers.nunique() < 12:
            continue
        from_zero = numbers - min(numbers.min(), 1)
        for counted_minutes in step, 60:
            if_opening = (from_zero == stamps[0] // counted_minutes).mean()
            if_closing = (from_zero == (stamps[0] - step) % 1440 // counted_minutes).mean()
            if if_closing > max(if_opening, _NEARLY_ALL):
                return name
    return None


def _minutes(cells: pd.Series) -> pd.Series:
    """The time of day in each stamp or clock time. NaN for any other cell."""

    def of(cell: str) -> float:
        if ":" not in cell:
            return np.nan
        split = dates.split_stamp(cell)
        clock = dates.parse_clock(split[1] if split else cell)
        return np.nan if clock is None else clock[0]

    return cells.map(of).astype(float)
