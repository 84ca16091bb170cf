"""Turn columns of readings into one regular series, and say what that took."""

from typing import Any

import pandas as pd

from gridbalance_env.support.errors import GridBalanceError
from gridbalance_studies.reading import shapes
from gridbalance_studies.reading.log import Log
from gridbalance_studies.series import GridSeries


def _differing(gw: pd.Series) -> pd.Series:
    groups = gw.groupby(level=0)
    return groups.max() > groups.min()


def repeats_differ(gw: pd.Series) -> bool:
    """Whether times have several values more often than clock changes explain."""
    if not gw.index.has_duplicates:
        return False
    differing = _differing(gw)
    return bool(differing.sum() > max(0.01 * len(differing), 12))


def one_for_each_time(gw: pd.Series, what: str, log: Log) -> pd.Series:
    """Drop repeated rows, and average the hour that a clock change repeats."""
    if not gw.index.has_duplicates:
        return gw.sort_index()
    groups = gw.groupby(level=0)
    differing = _differing(gw)
    if repeats_differ(gw):
        raise GridBalanceError(
            f"{what} has different values for the same time {differing.sum():,} times, first at "
            f"{differing.idxmax():%Y-%m-%d %H:%M}. Choose rows with `where` or add them up with "
            "`sum_over`, and name columns that several files share as file:column."
        )
    log.notes.append(
        f"{what}: repeated rows merged: {len(gw) - len(differing):,}, of which averaged because "
        f"they differ (as at a clock change): {differing.sum():,}"
    )
    return groups.mean()


def join_parts(role: str, name: str, pieces: list[pd.Series], log: Log) -> pd.Series:
    """One column's consecutive parts, from several files."""
    if len(pieces) == 1:
        return pieces[0]
    return one_for_each_time(pd.concat(pieces).dropna(), f"The {role} column '{name}'", log)


def plausible(role: str, gw: pd.Series, log: Log) -> pd.Series:
    """Publishers mark a lost reading by 0 load, by -999 or by a huge number."""
    if role == "solar":  # many leave the night blank
        time_of_day = gw.index.time
        days = gw.index.normalize()
        # A day whose noon is blank too was not recorded, and its night is unknown like the rest.
        has_noon = pd.Series(gw.index.hour == 12, gw.index).groupby(days).transform("any")
        is_recorded = gw.notna().groupby(days).transform("any") | ~has_noon
        usual = gw.fillna(0).where(is_recorded).groupby(time_of_day).transform("median")
        gw = gw.mask(gw.isna() & is_recorded & (usual <= 0.01 * gw.max()), 0.0)
    high = gw.quantile(0.95)
    if role == "load":
        low = gw <= 0.05 * gw.median()
        bad = low & ~shapes.gradual_dips(gw, low)
    else:
        bad = gw < -0.02 * high
    bad |= (gw > (4 if role == "load" else 20) * high) & (high > 0)
    if bad.any():
        log.warnings.append(
            f"{bad.sum():,} impossible {role} values were treated as missing, first "
            f"{gw[bad].iloc[0]:g} GW at {bad.idxmax():%Y-%m-%d %H:%M}."
        )
    return gw.mask(bad) if role == "load" else gw.mask(bad).clip(lower=0)


def _role(key: str) -> str:
    return key.removesuffix("_gw")


def assemble(
    totals: dict[str, pd.Series], step: int, start: Any, end: Any, max_gap_hours: float, log: Log
) -> GridSeries:
    """Cut the series to the span that they share, and fill their short gaps."""
    frame = pd.concat(totals, axis=1, sort=True).asfreq(f"{step}min")
    kept = frame.notna().all(axis=1)
    if start is not None:
        kept &= frame.index >= start
    if end is not None:
        kept &= frame.index < end + pd.Timedelta(days=1)
    if not kept.any():
        spans = "; ".join(
            f"{_role(key)} runs from {gw.first_valid_index()} to {gw.last_valid_index()}"
            for key, gw in totals.items()
        )
        raise GridBalanceError(
            f"No time has a value in every series: {spans}. Check the files, `start` and `end`."
        )
    whole = len(frame)
    frame = frame.loc[kept.idxmax() : kept[::-1].idxmax()].copy()
    if whole > len(frame):
        log.notes.append(f"rows dropped outside the shared or chosen span: {whole - len(frame):,}")
    filled = pd.DataFrame(False, frame.index, frame.columns)
    for key in frame:
        missing = frame[key].isna()
        hours = missing.groupby((~missing).cumsum()).transform("sum") * step / 60
        filled[key] = missing & (hours <= max_gap_hours)
        frame[key] = frame[key].interpolate().where(~missing | filled[key])
        if filled[key].mean() > 0.2:
            raise GridBalanceError(
                f"{filled[key].mean():.0%} of the {_role(key)} rows are missing, first at "
                f"{missing.idxmax():%Y-%m-%d %H:%M}. If the step changes there, split the file and "
                "give both parts, or choose one with `start` and `end`."
            )
        if filled[key].any():
            log.notes.append(f"{_role(key)}: rows filled in short gaps: {filled[key].sum():,}")
        if (left := missing & ~filled[key]).any():
            log.warnings.append(
                f"{left.sum():,} {_role(key)} rows in gaps longer than {max_gap_hours:g} hours are "
                f"left empty, first at {left.idxmax():%Y-%m-%d %H:%M}; the longest is "
                f"{hours.max():g} hours."
            )
    means = {_role(key): float(gw) for key, gw in frame.mean().items()}
    for role, least in ("wind", 1e-4), ("solar", 0):
        if means.get(role) and not means["load"] * least < means[role] < means["load"] * 10:
            log.doubt(
                f"Mean {role} is {means[role]:.3g} GW and mean load {means['load']:.3g} GW, so a "
                f"unit or a column must be wrong. Check them with `load_unit`, `{role}_unit` and "
                "the column options."
            )
    log.warnings[:0] = shapes.clock_warnings(frame)
    log.warnings += shapes.surplus_warnings(frame)
    log.notes.append(
        f"{frame.index[0]:%Y-%m-%d %H:%M} to {frame.index[-1]:%Y-%m-%d %H:%M} in steps of {step} "
        "minutes: " + ", ".join(f"mean {role} {gw:.5g} GW" for role, gw in means.items())
    )
    return GridSeries(frame, filled, step)
