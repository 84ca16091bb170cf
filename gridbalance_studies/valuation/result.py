"""The `Valuation` that `value` returns, and how the seasons add up to it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gridbalance_env import GridBalanceError, Scenario
from gridbalance_studies.valuation import checks
from gridbalance_studies.valuation.arbitrage import per_kw_year
from gridbalance_studies.valuation.battery import Battery
from gridbalance_studies.valuation.savings import CONTRADICTED, over_seasons, withheld_row
from gridbalance_studies.valuation.season import Results, Season, check_of

if TYPE_CHECKING:
    from gridbalance_studies.fitting.fitter import Fit
    from gridbalance_studies.series import GridSeries

_FROM_THE_MODEL = (
    "break_even_usd_per_kw",
    "break_even_usd_per_kwh",
    "earnings_at_model_prices_usd_per_day",
    "earnings_at_unmoved_prices_usd_per_day",
    "co2_change_t_per_day",
    "co2_noise_t_per_day",
)


@dataclass(frozen=True, eq=False)
class Valuation:
    """What `value` returns. Money is in the `currency`, a day, though keys say "usd".

    Over several seasons, figures are means by the seasons' lengths. `fit`, `planning_scenario`
    and `replayed` are then the last season's.

    Unless `check["fits"]` is true, every saving and break-even cost is None, and `sensitivity` is
    empty.

    Attributes:
        savings: a row for each saving: its `name`, `model_usd_per_day`, `replay_usd_per_day`,
            `replay_ci95`; `agree`, which says whether the model's lies in that interval; the
            `verdict`, "confirmed", "contradicted", "too little data", "no saving", "model does
            not fit" or "model not tested"; and `model_usd_in_all`, over all the record's days.
        sensitivity: the model's savings, by name, with one `key` of the plant at another `value`
            than its `base_value`.
        fit: the model that was priced, with what it assumed. Its chains have the record's variance.
        planning_scenario: the wider model that the replayed policies planned with.
        replayed: the days that the fit never saw.
        warnings: what to look into, with each disagreement.
        currency: the code of the record's currency; "USD" for assumed costs.
        days: the length of the record.
        check: the replay against what happened. `price` and `fleet` have the hourly `correlation`,
            `model_mean`, `recorded_mean`, `hours`, `fits` and more, or are None if nothing was
            recorded. Beside them are `fits`, which is None for the reasons in `untested`, and
            `curtailed_share` and `recorded_curtailed_share`.
        periods: each replayed period by `time`, with curtailment and storage: `price_per_mwh`,
            `fleet_gw`, `storage_gw` (positive when it charges) and `curtailed_gw`, each also as
            `recorded_...`; `renewable_gw`; `isotonic_price_per_mwh`, the simple rival's; and any
            `battery_gw`, for the first power given.
        battery: a row for each size of a new battery. `docs/valuing.md` lists the keys.
        seasons: each season's own `Valuation`, if there are several.
        windows: what a new battery earns from the prices alone in each four weeks of the files,
            whichever days were chosen.
    """

    savings: list[dict[str, Any]]
    sensitivity: list[dict[str, Any]]
    fit: "Fit"
    planning_scenario: Scenario
    replayed: "GridSeries"
    warnings: tuple[str, ...]
    currency: str = "USD"
    days: float = 0.0
    check: dict[str, Any] = field(default_factory=dict)
    periods: "pd.DataFrame" = field(default=None, repr=False)
    battery: list[dict[str, Any]] = field(default_factory=list)
    seasons: tuple["Valuation", ...] = ()
    windows: list[dict[str, Any]] = field(default_factory=list)


def currency_of(seasons: Sequence[Season]) -> str:
    """Sums can be added only if every season has recorded prices, or none has."""
    unpriced = [season for season in seasons if not season.pricing.has_prices]
    if 0 < len(unpriced) < len(seasons):
        raise GridBalanceError(
            f"The season from {_first_day(unpriced[0])} has too few prices to fit, and others have "
            "enough. Add its prices, choose days with `start` and `end`, or give "
            "`plant='template'`."
        )
    return seasons[0].pricing.scenario.currency or "USD"


def valuation_of(
    seasons: Sequence[Season], results: Sequence[Results], battery: Battery | None
) -> Valuation:
    """For one season or several."""
    days = np.array([season.split.days for season in seasons])
    weights = days / days.sum()
    names = _shared([each.savings for each in results])
    periods = pd.concat([each.periods for each in results])
    check = check_of(seasons, periods)
    parts: tuple[Valuation, ...] = ()
    if len(seasons) > 1:
        pairs = zip(seasons, results, strict=True)
        parts = tuple(valuation_of([season], [each], battery) for season, each in pairs)
        own = {_first_day(season): part.check for season, part in zip(seasons, parts, strict=True)}
        check = checks.with_seasons(check, own)
    fits = check["fits"]
    savings = []
    for name in names:
        row = withheld_row(fits) | {"model_usd_in_all": None}
        if fits:
            saving = over_seasons([its for each in results if (its := each.savings[name])], weights)
            row = saving.row() | {"model_usd_in_all": saving.model_usd * float(days.sum())}
        savings.append({"name": name} | row)
    warnings = (
        *_fit_warnings(seasons),
        *([] if fits else [checks.why_no_figures(check)]),
        *(seasons[0].battery_warnings() if battery else ()),
        *_disagreements(savings, seasons, weights),
    )
    return Valuation(
        savings=savings,
        sensitivity=_sensitivity(results, names, weights) if fits else [],
        fit=seasons[-1].pricing,
        planning_scenario=seasons[-1].planning.scenario,
        replayed=seasons[-1].split.replayed,
        warnings=warnings,
        currency=currency_of(seasons),
        days=float(days.sum()),
        check=check,
        periods=periods,
        battery=_battery_rows(battery, seasons, results, weights, fits) if battery else [],
        seasons=parts,
    )


def _shared(tables: Sequence[dict[str, Any]]) -> list[str]:
    """The keys that every season has."""
    return [key for key in tables[0] if all(key in table for table in tables)]


def _mean(values: Sequence[float | None], weights: np.ndarray) -> float | None:
    return None if None in values else float(weights @ np.array(values))


def _sensitivity(
    results: Sequence[Results], names: list[str], weights: np.ndarray
) -> list[dict[str, Any]]:
    rows = []
    for label in _shared([each.variations for each in results]):
        varied = [each.variations[label] for each in results]
        saved = {name: _mean([v.savings_usd[name] for v in varied], weights) for name in names}
        row = {
            "key": varied[0].key,
            "value": _mean([v.value for v in varied], weights),
            "base_value": _mean([v.base_value for v in varied], weights),
            "savings_usd_per_day": saved,
        }
        rows.append(row)
    return rows


def _battery_rows(
    battery: Battery,
    seasons: Sequence[Season],
    results: Sequence[Results],
    weights: np.ndarray,
    fits: bool | None,
) -> list[dict[str, Any]]:
    has_other_store = any(s.pricing.scenario.storage and not s.folds_storage for s in seasons)
    rows = []
    for sizes in zip(*(each.batteries for each in results), strict=True):
        power_gw = sizes[0].power_gw
        saving = over_seasons([size.saving for size in sizes], weights)
        usd_per_kw = per_kw_year(saving.model_usd / power_gw) * battery.annuity
        row = {"power_gw": power_gw, "energy_gwh": power_gw * battery.hours}
        row |= saving.row() if fits else withheld_row(fits)
        for key in sizes[0].figures:
            row[key] = _mean([size.figures[key] for size in sizes], weights)
        for key in "fixed_schedule", "hindsight":
            usd = row[f"{key}_usd_per_day"]
            row[f"{key}_usd_per_kw_year"] = usd and per_kw_year(usd / power_gw)
        row["break_even_usd_per_kw"] = usd_per_kw
        row["break_even_usd_per_kwh"] = usd_per_kw / battery.hours
        if not fits:
            row |= dict.fromkeys(_FROM_THE_MODEL)
        row["store"] = "pooled" if has_other_store else "alone"
        rows.append(row)
    return rows


def _first_day(season: Season) -> str:
    return f"{season.split.fitted.frame.index[0]:%Y-%m-%d}"


def _fit_warnings(seasons: Sequence[Season]) -> list[str]:
    """One that not every season has says whose it is."""
    warnings = []
    for season in seasons:
        for warning in season.pricing.warnings:
            if all(warning in other.pricing.warnings for other in seasons):
                warnings.append(warning)
            else:
                warnings.append(f"From {_first_day(season)}: {warning}")
    return list(dict.fromkeys(warnings))


def _disagreements(
    savings: list[dict[str, Any]], seasons: Sequence[Season], weights: np.ndarray
) -> list[str]:
    names = [row["name"] for row in savings if row["verdict"] == CONTRADICTED]
    if not names:
        return []
    before = weights @ [season.split.fitted.net_gw.mean() for season in seasons]
    after = weights @ [season.split.replayed.net_gw.mean() for season in seasons]
    return [
        f"The model and the replay disagree on: {'; '.join(names)}. Load less renewables averaged "
        f"{before:.4g} GW in the fitted days and {after:.4g} GW in the replayed ones, while the "
        "baseload stayed as it was. Treat the two figures as a range."
    ]
