"""Check that generation, trade and storage add up to the load.

That one check finds missing fuels, columns that are no power, and a load that is net of solar.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from gridbalance_studies.reading.accounting import Account
from gridbalance_studies.series import FUELS, GridSeries

_MOST_MISMATCH = 0.08  # of the load; losses and small plants explain less than this
_NOTICEABLE = 0.01
_CLOSES = 0.5  # a change explains the mismatch if it leaves less than this share of it


def _terms_gw(series: GridSeries) -> pd.DataFrame | None:
    """By the hour, all that supplies the load and the load itself. None without fuels."""
    plant = series.plant.reindex(series.frame.index)
    # A series with few values would leave few hours to check.
    plant = plant.loc[:, plant.notna().mean() > 0.5]
    fuels = [key for fuel in FUELS if (key := f"{fuel}_gw") in plant]
    if not fuels:
        return None
    renewables = series.frame.drop(columns="load_gw").sum(axis=1, skipna=False)
    if "curtailed_gw" in plant:
        renewables -= plant["curtailed_gw"].fillna(0)
    terms = {
        "load_gw": series.frame["load_gw"],
        "generation_gw": plant[fuels].sum(axis=1, skipna=False) + renewables,
    }
    for key, name in ("export_gw", "net_imports_gw"), ("storage_gw", "storage_output_gw"):
        if key in plant:
            terms[name] = -plant[key]
    hours = pd.DataFrame(terms).resample("h").mean().dropna()
    return hours if len(hours) else None


def _surplus_gw(terms: pd.DataFrame) -> pd.Series:
    return terms.drop(columns="load_gw").sum(axis=1) - terms["load_gw"]


def energy_balance(series: GridSeries) -> dict[str, Any] | None:
    """`GridSeries.balance`."""
    if (terms := _terms_gw(series)) is None:
        return None
    surplus_gw = _surplus_gw(terms)
    mismatch = float(surplus_gw.abs().mean() / terms["load_gw"].mean())
    keys = "load_gw", "generation_gw", "net_imports_gw", "storage_output_gw"
    means = {key: float(terms[key].mean()) if key in terms else None for key in keys}
    return means | {
        "surplus_gw": float(surplus_gw.mean()),
        "mismatch": mismatch,
        "closes": mismatch <= _MOST_MISMATCH,
    }


def balance_warnings(
    series: GridSeries, accounts: Sequence[Account], unknown: Mapping[Any, pd.Series]
) -> list[str]:
    """That the balance does not close, with the one change that would close it, if there is one."""
    terms = _terms_gw(series)
    if terms is None:
        return []
    surplus_gw = _surplus_gw(terms)
    load_gw = terms["load_gw"].mean()
    mismatch_gw = surplus_gw.abs().mean()

    def left_gw(change_gw: pd.Series) -> float:
        return float((surplus_gw + change_gw.reindex(surplus_gw.index).fillna(0)).abs().mean())

    solar_gw = series.frame.get("solar_gw", 0 * series.net_gw).resample("h").mean()
    if mismatch_gw > _NOTICEABLE * load_gw and left_gw(-solar_gw) < _CLOSES * mismatch_gw:
        return [
            "The fuels and the trade add up to the load without the solar, so the load may "
            "already be net of solar. It would then count twice. If so, give `solar=False`."
        ]
    if mismatch_gw <= _MOST_MISMATCH * load_gw:
        return []

    written_load = sum(each.values.mean() for each in accounts if each.role == "load")
    changes = {f"with {column}": gw for column, gw in unknown.items()}
    changes |= {f"with {column} as an export": -gw for column, gw in unknown.items()}
    for each in accounts:
        if each.role in FUELS:
            changes[f"without {each.column}"] = -each.values * series.mean_load_gw / written_load
    best = min(changes, key=lambda change: left_gw(changes[change]))
    if left_gw(changes[best]) < (1 - _CLOSES / 2) * mismatch_gw:
        hint = f"It would be {left_gw(changes[best]) / load_gw:.0%} {best}."
    elif "net_imports_gw" not in terms:
        hint = "The record has no trade, which may be the reason."
    else:
        hint = "A fuel may be missing, or a column may hold something other than power."
    return [
        f"The energy balance does not close. Supply averages {load_gw + surplus_gw.mean():.3g} GW "
        f"and the load {load_gw:.3g} GW, and in an average hour they differ by "
        f"{mismatch_gw / load_gw:.0%} of the load. {hint} The fitted plant may be wrong."
    ]
