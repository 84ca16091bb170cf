"""Fit one season's earlier days, solve the model's cases, and replay the later days."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from exact_dp.policies.tables import check_tables_fit
from exact_dp.runtime.jobs import Job
from exact_dp.runtime.progress import reporter
from gridbalance_env import GridBalanceError, Scenario, load_scenario
from gridbalance_env.support.errors import whole_number
from gridbalance_studies.cases import case_job
from gridbalance_studies.fitting.fitter import SEASON_DAYS, Fit, fit
from gridbalance_studies.fitting.hourly_shift import shifted
from gridbalance_studies.series import PRICE, GridSeries
from gridbalance_studies.valuation import checks
from gridbalance_studies.valuation.battery import (
    UNUSED_KEYS,
    Battery,
    as_hourly_market,
    as_net_load,
    never_spilling,
    stores_for,
    with_draw_in_load,
    with_storage_in_load,
)
from gridbalance_studies.valuation.earnings import Outcome, Sized, co2_by_energy_t, each_size
from gridbalance_studies.valuation.replays import Replayed, replay
from gridbalance_studies.valuation.savings import Saving, saving_of

# Cut a record into seasons, and each into days to fit and days to replay.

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


# One season.

Case = tuple[bool, bool]  # whether curtailment is allowed, and whether there is storage
# Each saving is the first case's cost less the second's.
SAVINGS: dict[str, tuple[Case, Case]] = {
    "curtailment": ((False, False), (True, False)),
    "storage": ((False, False), (False, True)),
    "both": ((False, False), (True, True)),
    "curtailment, given storage": ((False, True), (True, True)),
    "storage, given curtailment": ((True, False), (True, True)),
}
_BASELOAD_STEP = 0.2  # of the slow plants' capacity
_CYCLING_FACTORS = (0.25, 2.0)  # the first is the one that reproduces the paper's tables
_WEATHER = ("load", "wind", "solar")
_FITS = ("record", "forecast")  # the chains to price with, and those to plan with

Solver = Callable[[Sequence[Job]], list[dict[str, Any]]]


class Variation(NamedTuple):
    """The model's savings with one value of the plant changed."""

    key: str
    value: float
    base_value: float
    savings_usd: dict[str, float]


class Results(NamedTuple):
    """All that one season gives."""

    savings: dict[str, Saving | None]  # None unless the model fits
    variations: dict[str, Variation]
    periods: pd.DataFrame
    batteries: list[Sized]


class Season:
    """Making one fits it, and so refuses what cannot be done before any long work.

    Attributes:
        split: its days.
        pricing: the fit with the record's own variances.
        planning: the wider fit, which the replayed policies plan with.
    """

    def __init__(self, split: Split, plant: dict[str, Any], progress: bool | None) -> None:
        self.split = split
        self._plant = plant
        self._progress = progress
        self.pricing, self.planning = (self._fit(split.fitted, kind) for kind in _FITS)
        check_tables_fit(self.planning.scenario)
        split.replayed.periods()  # which refuses a long gap

    @property
    def folds_storage(self) -> bool:
        """Whether the existing storage can be left in the supply curve, as the prices show it."""
        is_set = any(key.startswith("storage") for key in self._plant["changes"] or {})
        return self.pricing.has_prices and "storage.rate_gw" in self.pricing.measured and not is_set

    def battery_warnings(self) -> list[str]:
        """Of the changes that `price_model` has no place for."""
        changes = self._plant["changes"] or {}
        unused = [key for key in changes if key.partition(".")[0] in _WEATHER or key in UNUSED_KEYS]
        if not (unused and self.pricing.has_prices):
            return []
        return [
            "The battery is valued on the record's own net load and prices, without unit "
            f"commitment. So these changes do not affect it: {', '.join(unused)}."
        ]

    def run(self, solver: Solver, battery: Battery | None) -> Results:
        """Replay the grid as it is. Only a model that passes that check is worth solving on."""
        record = shifted(self.split.replayed, self.planning.shift_gw)
        cases = _cases(self.planning.scenario)
        as_it_is = True, self.planning.scenario.storage is not None
        replays = {as_it_is: self._replay(cases[as_it_is], record, _describe(as_it_is))}
        periods = checks.period_table(replays[as_it_is].periods, self.split.replayed, self.pricing)
        savings: dict[str, Saving | None] = dict.fromkeys(_differences(dict.fromkeys(cases, 0.0)))
        variations: dict[str, Variation] = {}
        if check_of([self], periods)["fits"]:
            model_usd, variations = self._model_savings(solver)
            for case in [case for case in cases if case != as_it_is]:
                replays[case] = self._replay(cases[case], record, _describe(case))
            for name, saved_usd in model_usd.items():
                without, with_it = (replays[case].daily_usd for case in SAVINGS[name])
                savings[name] = saving_of(saved_usd, without, with_it)
        batteries = []
        if battery:
            batteries = self._size(battery, solver, periods[f"recorded_{PRICE}"])
            main = batteries[battery.sizes_gw.index(battery.main_gw)]
            periods["battery_gw"] = main.drawn_gw
        return Results(savings, variations, periods, batteries)

    def _fit(self, series: GridSeries, chains: str, **others: Any) -> Fit:
        return fit(series, chains=chains, hourly_shift=True, **self._plant | others)

    def _replay(
        self, scenario: Scenario, record: GridSeries, label: str, most_charge: float = 1.0
    ) -> Replayed:
        with reporter(self._progress) as report:
            return replay(scenario, record, f"Replaying {label}", report, most_charge)

    def _model_savings(self, solver: Solver) -> tuple[dict[str, float], dict[str, Variation]]:
        scenario = self.pricing.scenario
        changes = _changes(scenario)
        models = {"as fitted": scenario}
        for label, (key, number, _) in changes.items():
            models[label] = load_scenario(scenario, {key: number})
        cases = {label: _cases(model) for label, model in models.items()}
        jobs = [
            case_job(f"{label}, {_describe(case)}", model, breakdown=False)
            for label, each in cases.items()
            for case, model in each.items()
        ]
        results = iter(solver(jobs))
        saved = {
            label: _differences({case: next(results)["usd_per_day"] for case in each})
            for label, each in cases.items()
        }
        variations = {label: Variation(*change, saved[label]) for label, change in changes.items()}
        return saved["as fitted"], variations

    def _price_model(self) -> tuple[Scenario, GridSeries]:
        """The scenario of `price_model`, and the days to replay in it."""
        fitted = self.split.fitted
        renewable_gw = float((fitted.frame["load_gw"] - fitted.net_gw).max())
        changes = self._plant["changes"] or {}
        options: dict[str, Any] = {"storage_gwh": 0} if self.folds_storage else {}
        options["changes"] = {
            k: v for k, v in changes.items() if k.partition(".")[0] not in _WEATHER
        }
        found = self._fit(as_net_load(fitted, renewable_gw), "record", **options)
        record = as_net_load(self.split.replayed, renewable_gw)
        return as_hourly_market(found.scenario), shifted(record, found.shift_gw)

    def _with_store_free(self) -> tuple[Scenario, Scenario, GridSeries]:
        """The scenarios to price and to plan with, and the days to replay, all without a store."""
        pricing, planning = self.pricing.scenario, self.planning.scenario
        record = shifted(self.split.replayed, self.planning.shift_gw)
        if self.pricing.has_prices:
            pricing, record = self._price_model()
            planning = pricing
        if planning.storage is None:
            return pricing, planning, record
        replayed = self._replay(never_spilling(planning), record, "the storage")
        return (
            with_storage_in_load(pricing),
            with_storage_in_load(planning),
            with_draw_in_load(record, replayed.periods["storage_gw"]),
        )

    def _size(self, battery: Battery, solver: Solver, recorded_price: pd.Series) -> list[Sized]:
        pricing, planning, record = self._with_store_free()
        emits = pricing.fleet.co2_t_per_mwh > 0

        def outcome(label: str, priced: Scenario, planned: Scenario, weight: float) -> Outcome:
            try:
                (model,) = solver([case_job(label, priced, breakdown=emits)])
            except GridBalanceError:  # a very long store may settle too slowly to give its CO2
                (model,) = solver([case_job(label, priced, breakdown=False)])
            co2_t = model.get("co2_t_per_day")
            if co2_t is not None and self.pricing.has_prices:
                co2_t = co2_by_energy_t(priced, model)
            # The model's store fills as fast as it empties, which would draw beyond its rating.
            replayed = self._replay(planned, record, label, most_charge=battery.round_trip)
            return Outcome(model["usd_per_day"], co2_t, replayed, weight)

        def outcomes_of(power_gw: float) -> list[Outcome]:
            label = f"a battery of {power_gw:g} GW"
            return [
                outcome(
                    label,
                    load_scenario(pricing, {"storage": store}),
                    load_scenario(planning, {"storage": store}),
                    weight,
                )
                for store, weight in stores_for(pricing, battery, power_gw)
            ]

        without = outcome("no battery", pricing, planning, 1.0)
        return each_size(battery, without, outcomes_of, self.split.fitted, recorded_price)


def check_of(seasons: Sequence[Season], periods: pd.DataFrame) -> dict[str, Any]:
    """`Valuation.check`, for these seasons' replayed periods taken together."""
    balance = seasons[0].split.fitted.balance
    is_fitted = all(season.pricing.is_recorded for season in seasons)
    return checks.compared(periods, is_fitted, closes=not balance or balance["closes"])


def _cases(scenario: Scenario) -> dict[Case, Scenario]:
    cases = {}
    for storage in [False, True] if scenario.storage else [False]:
        cases[False, storage] = load_scenario(scenario, storage=storage, curtailment="priority")
        cases[True, storage] = load_scenario(scenario, storage=storage, curtailment="economic")
    return cases


def _describe(case: Case) -> str:
    words = {True: "with", False: "no"}
    curtails, stores = case
    return f"{words[curtails]} curtailment, {words[stores]} storage"


def _differences(usd: Mapping[Case, float]) -> dict[str, float]:
    savings = {}
    for name, (without, with_it) in SAVINGS.items():
        if without in usd and with_it in usd:
            savings[name] = usd[without] - usd[with_it]
    return savings


def _changes(scenario: Scenario) -> dict[str, tuple[str, float, float]]:
    """What is varied: the key, its other value and its own, by a label that every season shares."""
    baseload_gw = scenario.baseload_gw
    step_gw = _BASELOAD_STEP * scenario.fleet.capacity_gw
    cycling = scenario.fleet.cycling_usd_per_mw
    changes = {
        "less baseload": ("baseload_gw", baseload_gw - step_gw, baseload_gw),
        "more baseload": ("baseload_gw", baseload_gw + step_gw, baseload_gw),
    }
    for factor in _CYCLING_FACTORS:
        changes[f"cycling x{factor:g}"] = "fleet.cycling_usd_per_mw", factor * cycling, cycling
    if payment := scenario.curtailment_usd_per_mwh:  # a subsidy, which society does not lose
        changes["free curtailment"] = "curtailment_usd_per_mwh", 0.0, payment
    return changes
