"""The plant that a record's fuels and prices show. `docs/fitting.md` has the method."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize

from gridbalance_env.scenario.catalog import DEFAULT, FLEETS, load_scenario
from gridbalance_studies.fitting import supply_curve
from gridbalance_studies.fitting.balance import CO2_T_PER_MWH, Balance
from gridbalance_studies.fitting.plant import recorded_storage, sized_storage, storage_keys
from gridbalance_studies.fitting.supply_curve import Step

_FLOOR = 0.02  # a fuel's output at this rank is what never stops
_FLEET_HEADROOM = 1.1  # over its highest output
_FLEET_LEVELS = 7  # few, since a valuation solves dozens of cases; replayed policies interpolate
_MIN_LOAD = 0.3  # of the capacity above the floor
_CYCLING_HOURS = {"coal": 1.5, "ngcc": 0.75}  # a start costs so many hours at the mean price
_PENALTY_PRICES = 10.0  # the min-gen penalty, in mean prices
_MOST_BASELOAD = 0.9  # of the lowest load, since the model's demand stops at zero
_UNSEEN_FLEET = 0.3  # of the net load's range, where no fuel shows the slow plants
_BEST_PUMPED_ROUND_TRIP = 0.85
_LEAST_STORAGE = 0.002  # of the mean load


class RecordedPlant(NamedTuple):
    """What `fit_plant` returns."""

    technology: str  # "coal" or "ngcc", whose speeds the slow plants have
    changes: dict[str, Any]  # to the template, by dotted key
    measured: tuple[str, ...]  # those keys whose values come from the record
    slow_fuels: tuple[str, ...]
    must_run_gw: float  # the slow fuels' floor, which is part of the baseload
    demand_gw: (
        pd.Series
    )  # by the hour, what the supply curve and the slow plants were fitted to meet


def shows_plant(balance: Balance, fleet: str | None) -> bool:
    """Whether a record has enough to fit a plant to."""
    return balance.price is not None or bool(balance.slow_fuels(fleet))


def fit_plant(
    balance: Balance, fleet: str | None, given: dict[str, Any], warnings: list[str]
) -> RecordedPlant:
    """Fit all that was not `given`, by dotted key, around what was."""
    return _PlantFit(balance, fleet, given, warnings).result()


def _rounded(number: float) -> float:
    return float(f"{number:.4g}")


class _PlantFit:
    """Each step of the fit adds its keys, and leaves the next what is still to be served."""

    def __init__(
        self, balance: Balance, fleet: str | None, given: dict[str, Any], warnings: list[str]
    ) -> None:
        self._balance = balance
        self._given = given
        self._warnings = warnings
        self._slow_fuels = balance.slow_fuels(fleet)
        self._quick_fuels = [fuel for fuel in balance.fuels if fuel not in self._slow_fuels]
        self._technology = fleet or ("ngcc" if "gas" in self._slow_fuels else "coal")
        self._measured: dict[str, Any] = {}
        self._assumed: dict[str, Any] = {"fleet.levels": _FLEET_LEVELS}

    def result(self) -> RecordedPlant:
        balance = self._balance
        slow_gw = balance.output(self._slow_fuels)
        must_run_gw = _rounded(slow_gw.quantile(_FLOOR))
        fleet_gw = slow_gw - must_run_gw
        demand_gw = balance.net + self._fit_storage()
        baseload_gw = self._fit_baseload(demand_gw, fleet_gw)
        demand_gw = demand_gw - baseload_gw
        lowest_gw = self._lowest_gw(demand_gw)
        capacity_gw = self._fit_capacity(fleet_gw, demand_gw, lowest_gw)
        if balance.price is None:
            steps = self._assume_prices(demand_gw - fleet_gw, lowest_gw)
        else:
            steps = self._fit_prices(demand_gw, fleet_gw, capacity_gw, lowest_gw)
        tables = supply_curve.market_tables(steps, self._fit_emissions(demand_gw - fleet_gw))
        # Without prices the steps' costs are the template's. Without trade, an export is only the
        # place where a surplus is taken to have gone.
        for key, table in tables.items():
            is_seen = balance.price is not None and (key == "supply" or balance.exports is not None)
            (self._measured if is_seen else self._assumed)[key] = table
        return RecordedPlant(
            self._technology,
            self._assumed | self._measured,
            tuple(self._measured),
            tuple(self._slow_fuels),
            must_run_gw,
            demand_gw,
        )

    def _set(self, key: str, value: float, is_measured: bool) -> float:
        """Note a value, unless the user has given it. Returns the one that holds."""
        if key in self._given:
            self._assumed[key] = self._given[key]
            return self._given[key]
        (self._measured if is_measured else self._assumed)[key] = _rounded(value)
        return _rounded(value)

    def _fit_capacity(self, fleet_gw: pd.Series, demand_gw: pd.Series, lowest_gw: float) -> float:
        if self._slow_fuels:
            capacity_gw = _FLEET_HEADROOM * fleet_gw.quantile(0.999)
        else:
            capacity_gw = _UNSEEN_FLEET * np.ptp(self._balance.net)
        if (price := self._balance.price) is not None:
            price = price.dropna()
            output_gw = fleet_gw[price.index] if self._slow_fuels else None
            capacity_gw = supply_curve.straight_part_gw(
                demand_gw[price.index], price, output_gw, capacity_gw, lowest_gw
            )
        return self._set("fleet.capacity_gw", capacity_gw, bool(self._slow_fuels))

    def _fit_storage(self) -> pd.Series | float:
        """Returns the recorded draw that the model's store takes over.

        The rest stays in the supply curve, so a smaller store runs on top of what is left.
        """
        drawn_gw = self._balance.storage
        recorded = None if drawn_gw is None else recorded_storage(drawn_gw)
        if recorded and recorded.rate_gw < _LEAST_STORAGE * self._balance.load.mean():
            recorded = None
        if recorded is None or {"storage.energy_gwh", "storage.rate_gw"} & self._given.keys():
            keys = sized_storage(self._given, 0.0, self._warnings)
            self._assumed |= keys
        else:
            keys = storage_keys(recorded.energy_gwh, recorded.rate_gw, self._warnings)
            self._measured |= keys
            if recorded.round_trip and recorded.round_trip > _BEST_PUMPED_ROUND_TRIP:
                self._warnings.append(
                    f"The storage gave back {recorded.round_trip:.0%} of what it drew. A battery "
                    "can, but pumped storage cannot: its output would include natural inflow, and "
                    "its saving would be overstated. If so, set storage.charge_efficiency and "
                    "storage.discharge_efficiency to about 0.87 with `changes`."
                )
            if recorded.round_trip:
                self._measured["storage.charge_efficiency"] = _rounded(recorded.round_trip**0.5)
                self._measured["storage.discharge_efficiency"] = _rounded(recorded.round_trip**0.5)
        if drawn_gw is None or recorded is None:
            return 0.0
        share = min(keys.get("storage.rate_gw", 0.0) / recorded.rate_gw, 1.0)
        return share * drawn_gw.fillna(0)

    def _fit_baseload(self, demand_gw: pd.Series, fleet_gw: pd.Series) -> float:
        balance = self._balance
        served_gw = demand_gw + (0 if balance.curtailed is None else balance.curtailed.fillna(0))
        if not self._slow_fuels:
            baseload_gw = served_gw.quantile(0.25)  # where the assumed slow plants begin
        else:
            # Trade and fuels without CO2 count with their means, and the others with their floors.
            burning = [fuel for fuel in self._quick_fuels if fuel in CO2_T_PER_MWH]
            burnt_gw = balance.output(burning)
            flexible_gw = fleet_gw + burnt_gw - burnt_gw.quantile(_FLOOR)
            baseload_gw = (served_gw - flexible_gw - self._mean_imports_gw()).mean()
        baseload_gw = min(baseload_gw, _MOST_BASELOAD * balance.load.min())
        return self._set("baseload_gw", baseload_gw, bool(self._slow_fuels))

    def _mean_imports_gw(self) -> float:
        """Recorded trade is left to the steps, if there are prices to say when it happens."""
        balance = self._balance
        if balance.exports is None or balance.price is None:
            return 0.0
        return -float(balance.exports.mean())

    def _lowest_gw(self, demand_gw: pd.Series) -> float:
        """The lowest demand that the grid copes with, by exports, before it must curtail."""
        curtailed_gw = self._balance.curtailed
        if curtailed_gw is None or not curtailed_gw.mean() > 0:
            return min(float(demand_gw.min()), 0.0)

        def too_much_gw(lowest_gw: float) -> float:
            return float((lowest_gw - demand_gw).clip(lower=0).mean() - curtailed_gw.mean())

        highest_gw = demand_gw.max() + curtailed_gw.mean()
        return min(optimize.brentq(too_much_gw, demand_gw.min(), highest_gw), 0.0)

    def _fit_prices(
        self, demand_gw: pd.Series, fleet_gw: pd.Series, capacity_gw: float, lowest_gw: float
    ) -> list[Step]:
        assert self._balance.price is not None
        price = self._balance.price.dropna()
        output_gw = fleet_gw[price.index] if self._slow_fuels else None
        fleet = supply_curve.fleet_prices(output_gw, capacity_gw, price)
        production = [0.0, _rounded(fleet.first), _rounded((fleet.last - fleet.first) / 2)]
        costs = self._measured if self._slow_fuels else self._assumed
        costs["fleet.production_usd_per_mwh"] = production
        steps = supply_curve.matched_steps(
            demand_gw[price.index], price, fleet, capacity_gw, lowest_gw
        )
        mean_price = float(price.abs().mean())
        lowest_price = float(price[price <= price.quantile(0.005)].mean())
        self._set("fleet.peaking_usd_per_mwh", max(price.max(), fleet.last), True)
        self._set("curtailment_usd_per_mwh", max(-lowest_price, 0.0), True)
        self._set("fleet.min_load", _MIN_LOAD, False)
        self._set("fleet.cycling_usd_per_mw", _CYCLING_HOURS[self._technology] * mean_price, False)
        self._set("fleet.min_gen_usd_per_mwh", _PENALTY_PRICES * mean_price, False)
        return steps

    def _assume_prices(self, left_gw: pd.Series, lowest_gw: float) -> list[Step]:
        """The template's costs stay. Exports earn less than the slow plants' fuel costs."""
        _, linear, quadratic = FLEETS[self._technology]["production_usd_per_mwh"]
        peaking = load_scenario(DEFAULT).fleet.peaking_usd_per_mwh
        between = (linear + 2 * quadratic + peaking) / 2
        return [Step(lowest_gw, 0.0, linear / 2), Step(0.0, float(left_gw.quantile(0.9)), between)]

    def _fit_emissions(self, left_gw: pd.Series) -> float:
        """Returns the quick supply's factor: how the quick fuels' CO2 rose with what was left."""
        balance = self._balance
        if not self._slow_fuels:
            return 0.0
        slow_factor = (
            balance.emissions(self._slow_fuels).mean() / balance.output(self._slow_fuels).mean()
        )
        self._assumed["fleet.co2_t_per_mwh"] = round(float(slow_factor), 2)
        self._assumed["fleet.peaking_co2_t_per_mwh"] = CO2_T_PER_MWH["gas"]
        needed_gw = left_gw.clip(lower=0)
        slope = balance.emissions(self._quick_fuels).cov(needed_gw) / max(needed_gw.var(), 1e-12)
        return round(float(np.clip(np.nan_to_num(slope), 0, max(CO2_T_PER_MWH.values()))), 2)
