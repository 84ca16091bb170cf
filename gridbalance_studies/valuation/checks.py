"""Set the replay beside what really happened, and say what that means for the figures."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize

from gridbalance_studies.fitting.balance import balance_of
from gridbalance_studies.fitting.fitter import Fit
from gridbalance_studies.series import PRICE, GridSeries

_LEAST_HOURS = 72
# A model fits if it reaches these correlations, with means within this share of the record's.
_LEAST_CORRELATION = {"price": 0.7, "fleet": 0.6}
_MOST_BIAS = 0.35
# Storage earns from the price's course within each day, so that must be alike too.
_LEAST_DAILY_CORRELATION = 0.6
_SPREAD_RATIOS = 0.6, 1.6
_SPIKES = 0.02  # the share of the hours at each end that is cut back before the test
_COLUMNS = {"price": PRICE, "fleet": "fleet_gw"}
_FAULTS = {
    "correlation": "correlates with the record at only {trimmed_correlation:.2f}, spikes aside",
    "mean": "averages {model_mean:.3g} against {recorded_mean:.3g}",
    "daily spread": "spans {model_daily_spread:.3g} a day against {recorded_daily_spread:.3g}",
    "daily shape": "follows the recorded one through the day at only {daily_correlation:.2f}",
}
_HIGH_SHARE = 0.6  # of the load; grids begin to curtail at about this much wind and solar
_OFTEN = 0.02  # of the time


def period_table(replayed: pd.DataFrame, record: GridSeries, fit: Fit) -> pd.DataFrame:
    """The replay's main figures in each period, and the recorded ones; NaN where there are none."""
    # By the minute, since a record's step may be longer than a period or not divide it.
    minutes = pd.date_range(replayed.index[0], periods=15 * len(replayed), freq="min")
    plant = record.plant.reindex(record.frame.index)
    if (isotonic := _isotonic_price(fit, record)) is not None:
        plant = plant.assign(isotonic=isotonic)
    plant = plant.reindex(minutes, method="ffill")
    plant = plant.resample("15min").mean()
    slow = [f"{fuel}_gw" for fuel in fit.slow_fuels]
    nothing = pd.Series(float("nan"), replayed.index)
    # What the model pumps into a full store, a real grid would curtail.
    renewable_gw = replayed["wind_gw"] + replayed["solar_gw"]
    curtailed_gw = (replayed["curtailed_gw"] + replayed["spilt_gw"]).clip(upper=renewable_gw)
    table = {
        PRICE: replayed["price_usd_per_mwh"],
        f"recorded_{PRICE}": plant.get(PRICE, nothing),
        "fleet_gw": replayed["fleet_gw"] + fit.must_run_gw,
        "recorded_fleet_gw": plant[slow].sum(axis=1, skipna=False) if slow else nothing,
        "storage_gw": replayed["storage_gw"] - replayed["spilt_gw"],
        "recorded_storage_gw": plant.get("storage_gw", nothing),
        "curtailed_gw": curtailed_gw,
        "recorded_curtailed_gw": plant.get("curtailed_gw", nothing),
        "renewable_gw": renewable_gw,
        f"isotonic_{PRICE}": plant.get("isotonic", nothing),
    }
    return pd.DataFrame(table).rename_axis("time")


def compared(periods: pd.DataFrame, is_fitted: bool, closes: bool = True) -> dict[str, Any]:
    """`Valuation.check`. The template's plant claims no likeness, so its price is not compared.

    Any failed test shows a misfit. A fit takes a test of the price, and a record whose energy
    balance `closes`.
    """
    hours = periods.resample("h").mean()
    check: dict[str, Any] = {
        name: _likeness(name, hours[key], hours[f"recorded_{key}"]) if is_fitted else None
        for name, key in _COLUMNS.items()
    }
    if check["price"]:
        rival = _likeness("price", hours[f"isotonic_{PRICE}"], hours[f"recorded_{PRICE}"])
        check["price"]["isotonic_correlation"] = rival and rival["correlation"]
    verdicts = [each["fits"] for each in check.values() if each]
    lacks = {
        "the plant is the template's": not is_fitted,
        "the record has too few prices to test": is_fitted and not check["price"],
        "the record's supply does not add up to its load": not closes,
    }
    check["untested"] = [reason for reason, holds in lacks.items() if holds]
    check["fits"] = (None if check["untested"] else True) if all(verdicts) else False
    check["curtailed_share"] = _share(periods["curtailed_gw"], periods["renewable_gw"])
    check["recorded_curtailed_share"] = _share(
        periods["recorded_curtailed_gw"], periods["renewable_gw"]
    )
    return check


def _likeness(name: str, model: pd.Series, recorded: pd.Series) -> dict[str, Any] | None:
    known = model.notna() & recorded.notna()
    model = model[known]
    recorded = recorded[known]
    if len(recorded) < _LEAST_HOURS or not recorded.std() > 0:
        return None
    usual_model, usual = (
        each.clip(*each.quantile([_SPIKES, 1 - _SPIKES])) for each in (model, recorded)
    )
    found: dict[str, Any] = {
        "correlation": _correlation(model, recorded),
        "trimmed_correlation": _correlation(usual_model, usual),
        "model_mean": float(model.mean()),
        "recorded_mean": float(recorded.mean()),
        "hours": len(recorded),
    }
    passed = {
        "correlation": found["trimmed_correlation"] >= _LEAST_CORRELATION[name],
        "mean": abs(usual_model.mean() - usual.mean()) <= _MOST_BIAS * usual.abs().mean(),
    }
    if name == "price":
        spreads = [_daily_spread(each) for each in (model, recorded)]
        found["model_daily_spread"], found["recorded_daily_spread"] = spreads
        found["daily_correlation"] = _correlation(_within_day(usual_model), _within_day(usual))
        passed["daily spread"] = (
            _SPREAD_RATIOS[0] * spreads[1] <= spreads[0] <= _SPREAD_RATIOS[1] * spreads[1]
        )
        passed["daily shape"] = found["daily_correlation"] >= _LEAST_DAILY_CORRELATION
    faults = [test for test, has_passed in passed.items() if not has_passed]
    return found | {"faults": faults, "fits": not faults}


def _correlation(first: pd.Series, second: pd.Series) -> float:
    return float(first.corr(second)) if first.nunique() > 1 and second.nunique() > 1 else 0.0


def _daily_spread(price: pd.Series) -> float:
    """The median day's highest hourly price less its lowest."""
    days = price.groupby(price.index.normalize())
    return float((days.max() - days.min()).median())


def _within_day(price: pd.Series) -> pd.Series:
    return price - price.groupby(price.index.normalize()).transform("mean")


def _isotonic_price(fit: Fit, record: GridSeries) -> pd.Series | None:
    """The simple rival: the best increasing function of net load on the fitted days."""
    balance = balance_of(fit.series)
    if balance.price is None:
        return None
    means = balance.price.dropna().groupby(balance.net).agg(["mean", "size"])
    curve = optimize.isotonic_regression(means["mean"], weights=means["size"]).x
    return pd.Series(np.interp(record.net_gw, means.index, curve), record.frame.index)


def _share(curtailed_gw: pd.Series, renewable_gw: pd.Series) -> float | None:
    known = curtailed_gw.notna()
    if not known.any():
        return None
    return float(curtailed_gw[known].sum() / max(renewable_gw[known].sum(), 1e-300))


def with_seasons(check: dict[str, Any], seasons: dict[str, dict[str, Any]]) -> dict[str, Any]:
    """A whole record's check. Its figures are means over the seasons, so each of those must fit."""
    misfits = [
        f"from {day}, {_faults(own)}" for day, own in seasons.items() if own["fits"] is False
    ]
    untested = [*dict.fromkeys(r for own in (check, *seasons.values()) for r in own["untested"])]
    fits = False if misfits or check["fits"] is False else None if untested else True
    return check | {"fits": fits, "untested": untested, "misfit_seasons": misfits}


def _faults(check: dict[str, Any]) -> str:
    subjects = {"price": "price", "fleet": "slow plants' output"}
    return "; ".join(
        f"its {subject} {_FAULTS[fault].format(**each)}"
        for name, subject in subjects.items()
        if (each := check[name])
        for fault in each["faults"]
    )


def why_no_figures(check: dict[str, Any]) -> str:
    """Which check the model failed, or why it could not be made."""
    if check["fits"] is None:
        return (
            "No saving is given, because the model could not be checked against this market: "
            f"{', and '.join(check['untested'])}. A check needs prices, and any fuels and trade "
            "must add up to the load."
        )
    faults = _faults(check) or "; ".join(check["misfit_seasons"])
    return (
        "No saving is given, because the model does not fit this market: on the replayed days "
        f"{faults}. Outages, bids, fuel prices or the neighbours may matter more there than the "
        "demand."
    )


def curtailment_warnings(series: GridSeries) -> list[str]:
    """Operators publish the output after curtailment, and the model takes it as all on offer."""
    if "curtailed_gw" in series.plant:
        return []
    signs = []
    high = (series.net_gw < (1 - _HIGH_SHARE) * series.frame["load_gw"]).mean()
    if high >= _OFTEN:
        signs.append(f"wind and solar exceed {_HIGH_SHARE:.0%} of the load {high:.0%} of the time")
    if PRICE in series.plant and (negative := (series.plant[PRICE] < 0).mean()) >= _OFTEN:
        signs.append(f"the price is negative {negative:.0%} of the time")
    if not signs:
        return []
    return [
        f"The record's output may already be curtailed: {', and '.join(signs)}. A saving is then "
        "that of curtailing more than was done already. Name any record of it with "
        "`curtailment_columns`."
    ]
