"""Checks on the shape of the numbers, which hold in any language and under any name."""

import numpy as np
import pandas as pd

_NIGHT_HOURS = [23, 0, 1, 2]
NOON_HOURS = range(10, 16)
_OFTEN = 0.1  # of the time
NO_EXPORTS = "The record shows no exports, so the model curtails that."


def looks_like_solar(values: pd.Series) -> bool:
    """Whether a series, by time, is nothing every night and greatest around noon."""
    if not isinstance(values.index, pd.DatetimeIndex) or not values.max() > 0:
        return False
    hours = values.index.hour
    night = values[hours.isin(_NIGHT_HOURS)].fillna(0)
    by_hour = values.fillna(0).groupby(hours).mean()
    is_dark = len(night) > 0 and night.abs().quantile(0.95) <= 0.02 * values.max()
    return bool(is_dark and by_hour.idxmax() in NOON_HOURS and values.nunique() > 4)


def brightest_hour(solar: pd.Series) -> int:
    """The hour of the day in which it is highest on average."""
    return int(solar.groupby(solar.index.hour).mean().idxmax())


def looks_like_shares(values: pd.Series, load: pd.Series, has_unit: bool) -> bool:
    """Whether numbers stay between 0 and 1 beside a far larger load, as written."""
    is_small = load.median() > (100 if has_unit else 10)
    return bool(values.min() >= -0.01 and 0 < values.max() <= 1.01 and is_small)


def gradual_dips(load: pd.Series, low: pd.Series) -> pd.Series:
    """Which of the `low` values the load falls into and rises out of, as under rooftop solar.

    A lost reading comes between two ordinary ones, or is one number again and again.
    """
    runs = (low != low.shift()).cumsum()
    usual = load.median()
    before = load.where(~low).ffill()
    after = load.where(~low).bfill()
    is_gradual = (before < 0.5 * usual) & (after < 0.5 * usual)
    by_run = load.groupby(runs)
    is_stuck = (by_run.transform("nunique") == 1) & (by_run.transform("size") > 2)
    return low & is_gradual & ~is_stuck & (load > -usual)


def clock_warnings(frame: pd.DataFrame) -> list[str]:
    """Solar is highest near noon on a local clock. Without solar, load is lowest before dawn."""
    by_hour = frame.groupby(frame.index.hour).mean()
    if len(by_hour.dropna()) < 24:
        return []
    signs = []
    if "solar_gw" in by_hour:
        brightest = brightest_hour(frame["solar_gw"])
        if brightest in NOON_HOURS:
            return []
        signs.append(f"solar is highest at {brightest}:00")
    load = by_hour["load_gw"]
    lowest = int(load.idxmin())
    has_night_trough = load.loc[2:4].mean() < 0.97 * load.mean()
    is_rooftop_dip = lowest in NOON_HOURS and (has_night_trough or load.min() < 0.5 * load.mean())
    if 7 <= lowest <= 22 and np.ptp(load) > 0.05 * load.mean() and not is_rooftop_dip:
        signs.insert(0, f"load is lowest at {lowest}:00")
    return [
        f"Hours of the day are on the files' own clock, by which {sign}. To convert stamps in "
        "UTC, give `timezone`, and `utc=True` too if they do not say so."
        for sign in signs
    ]


def surplus_warnings(frame: pd.DataFrame) -> list[str]:
    """A grid whose renewables often exceed its load must export, and the model does not."""
    renewables = frame.drop(columns="load_gw")
    share = (renewables.sum(axis=1) > frame["load_gw"]).mean()
    if share < _OFTEN:
        return []
    subject = "Wind and solar often exceed" if "solar_gw" in frame else "Wind often exceeds"
    return [f"{subject} the load: {share:.0%} of the time. {NO_EXPORTS}"]


def is_blank_when_off(values: pd.Series) -> bool:
    """Whether a plant's column never says 0, and has many spells of blanks as a peaker's would."""
    blank = values.isna()
    spells = int((blank & ~blank.shift(fill_value=False)).sum())
    is_often = blank.mean() >= 0.2 and spells >= 4
    # Readings that are lost at random come one at a time.
    is_lasting = blank.sum() >= 1.2 * spells / max(1 - blank.mean(), 0.25)
    return bool(is_often and is_lasting and not blank.all() and not (values == 0).any())
