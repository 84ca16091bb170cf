"""Set the replay beside what really happened, and say what that means for the figures."""

from typing import Any

import pandas as pd

from gridbalance_studies.fitting.fitter import Fit
from gridbalance_studies.series import PRICE, GridSeries

_LEAST_HOURS = 72
# A model fits if it reaches these correlations, with means within this share of the record's.
_LEAST_CORRELATION = {"price": 0.7, "fleet": 0.6}
_MOST_BIAS = 0.35
_COLUMNS = {"price": PRICE, "fleet": "fleet_gw"}
_HIGH_SHARE = 0.6  # of the load; grids begin to curtail at about this much wind and solar
_OFTEN = 0.02  # of the time


def period_table(replayed: pd.DataFrame, record: GridSeries, fit: Fit) -> pd.DataFrame:
    """The replay's main figures in each period, and the recorded ones; NaN where there are none."""
    # By the minute, since a record's step may be longer than a period or not divide it.
    minutes = pd.date_range(replayed.index[0], periods=15 * len(replayed), freq="min")
    plant = record.plant.reindex(record.frame.index).reindex(minutes, method="ffill")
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
    }
    return pd.DataFrame(table).rename_axis("time")


def compared(periods: pd.DataFrame, is_fitted: bool) -> dict[str, Any]:
    """`Valuation.check`. The template's plant claims no likeness, so its price is not compared."""
    hours = periods.resample("h").mean()
    check: dict[str, Any] = {
        name: _likeness(name, hours[key], hours[f"recorded_{key}"]) if is_fitted else None
        for name, key in _COLUMNS.items()
    }
    verdicts = [each["fits"] for each in check.values() if each]
    check["fits"] = all(verdicts) if verdicts else None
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
    correlation = float(model.corr(recorded)) if model.std() > 0 else 0.0
    is_near = abs(model.mean() - recorded.mean()) <= _MOST_BIAS * recorded.abs().mean()
    return {
        "correlation": correlation,
        "model_mean": float(model.mean()),
        "recorded_mean": float(recorded.mean()),
        "hours": len(recorded),
        "fits": bool(correlation >= _LEAST_CORRELATION[name] and is_near),
    }


def _share(curtailed_gw: pd.Series, renewable_gw: pd.Series) -> float | None:
    known = curtailed_gw.notna()
    if not known.any():
        return None
    return float(curtailed_gw[known].sum() / max(renewable_gw[known].sum(), 1e-300))


def misfit_warnings(check: dict[str, Any]) -> list[str]:
    """That the model does not fit, if it does not."""
    subjects = {"price": "price", "fleet": "slow plants' output"}
    faults = [
        f"its hourly {subject} correlates with the recorded one at {each['correlation']:.2f}, and "
        f"averages {each['model_mean']:.3g} against {each['recorded_mean']:.3g}"
        for name, subject in subjects.items()
        if (each := check[name]) and not each["fits"]
    ]
    if not faults:
        return []
    return [
        f"The model does not fit this market: on the replayed days {'; '.join(faults)}. Outages, "
        "bids, fuel prices or the neighbours may matter more there than the demand. Do not rely "
        "on these savings."
    ]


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
        f"The record's output may already be curtailed: {', and '.join(signs)}. The savings then "
        "leave out the curtailment that has happened. Name any record of it with "
        "`curtailment_columns`."
    ]
