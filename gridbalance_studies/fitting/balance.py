"""How a record's net load was met, hour by hour, in the parts that the model has."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from gridbalance_env.scenario.catalog import FLEET_CO2
from gridbalance_studies.series import FUELS, PRICE, GridSeries

CO2_T_PER_MWH = {"coal": FLEET_CO2["coal"], "lignite": 1.1, "gas": FLEET_CO2["ngcc"], "oil": 1.1}
EMISSION_SOURCES = (
    "Emission factors are assumed: for coal, gas and oil the US averages of 2023 (EIA, FAQ 74), "
    "and for lignite Germany's (Umweltbundesamt). Other fuels and imports count as none."
)
_COALS = ("coal", "lignite")
_LEAST_COVER = 0.5  # of the hours; a column with fewer values is not used
_LEAST_SLOW_SHARE = 0.01  # of the load, by which the slow plants' output must vary


class Balance(NamedTuple):
    """Hourly series in GW. One that the record lacks is None, and any may have NaN."""

    load: pd.Series
    net: pd.Series  # less all the wind and solar that were on offer
    fuels: pd.DataFrame  # by fuel; it may have no column
    storage: pd.Series | None  # positive when it charges
    exports: pd.Series | None
    curtailed: pd.Series | None
    price: pd.Series | None
    too_sparse: list[str]  # the plant's columns that were left out

    def slow_fuels(self, fleet: str | None) -> list[str]:
        """The fuels of the slow plants: coal, and gas too unless coal leads. Empty if unknown."""
        coals = [fuel for fuel in _COALS if fuel in self.fuels]
        gas = [fuel for fuel in ("gas",) if fuel in self.fuels]
        coal_leads = self.output(coals).mean() >= 0.5 * self.output(gas).mean()
        is_coal_alone = fleet == "coal" or (fleet is None and coal_leads)
        fuels = coals if is_coal_alone and coals else coals + gas
        varies = self.output(fuels).std() > _LEAST_SLOW_SHARE * self.load.mean()
        return fuels if varies else []

    def output(self, fuels: list[str]) -> pd.Series:
        """The sum of some fuels."""
        return self.fuels[fuels].sum(axis=1, skipna=False)

    def emissions(self, fuels: list[str]) -> pd.Series:
        """Their CO2, in thousands of tonnes an hour."""
        factors = np.array([CO2_T_PER_MWH.get(fuel, 0.0) for fuel in fuels])
        return (self.fuels[fuels] * factors).sum(axis=1, skipna=False)


def balance_of(series: GridSeries) -> Balance:
    """The hourly means of a record, in the hours that have load, wind and solar."""
    net = series.net_gw.resample("h").mean().dropna()
    plant = series.plant.reindex(series.frame.index).resample("h").mean().reindex(net.index)
    too_sparse = [key for key in plant if plant[key].notna().mean() < _LEAST_COVER]
    plant = plant.drop(columns=too_sparse)
    fuels = {fuel: plant[f"{fuel}_gw"] for fuel in FUELS if f"{fuel}_gw" in plant}
    price = plant.get(PRICE)
    return Balance(
        load=series.frame["load_gw"].resample("h").mean().reindex(net.index),
        net=net,
        fuels=pd.DataFrame(fuels, net.index),
        storage=plant.get("storage_gw"),
        exports=plant.get("export_gw"),
        curtailed=plant.get("curtailed_gw"),
        price=price if price is not None and price.std() > 0 else None,
        too_sparse=too_sparse,
    )
