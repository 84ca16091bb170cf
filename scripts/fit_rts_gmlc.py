"""Fit the built-in networks `rts-gmlc` and `rts-gmlc-dc` to the three areas of RTS-GMLC.

The data are by DOE/NREL/ALLIANCE: github.com/GridMod/RTS-GMLC. Give the folder that holds its
gen.csv, bus.csv, branch.csv, dc_branch.csv and DAY_AHEAD series. The head of the file that this
writes says what is fitted and what is assumed.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

from gridbalance_env import load_network
from gridbalance_env.support.files import atomic

HEAD = """\
# The three areas of RTS-GMLC, the test system by DOE/NREL/ALLIANCE (github.com/GridMod/RTS-GMLC).
# scripts/fit_rts_gmlc.py wrote this file.
#
# Fitted to its day-ahead series of 2020: the mean day of each area's load, wind and solar, and
# three chains of three levels for their deviations. Hydro and nuclear are taken off the load.
# Taken from its tables: the ties, the storage's power and round trip, and for each area's coal,
# oil-steam and combined-cycle units together, the capacity, minimum load, fuel cost and warm start.
# The peakers' price is that of its gas turbines at full load.
# Assumed: peakers without limit, three hours of storage, the rate of shutdown, the min-gen penalty,
# and that a tie carries at most 30% of its rating. At the full rating there is almost no \
congestion,
# and one fleet never runs. Concentrating solar is left out, and seasons are part of the noise.

"""
TIES = """\
# Each tie is a line of its own, with the reactance of the branch table. The direct-current tie is
# controllable. Assumed: each area is one bus, so the branches within it have no reactance or limit.

"""
STORAGE_HOURS = 3
MIN_GEN_USD_PER_MWH = 1000.0
TIE_SHARE = 0.3


def series_gw(folder: Path, name: str, area_of: pd.Series) -> pd.DataFrame:
    """An hourly series, summed by area."""
    table = pd.read_csv(next(folder.glob(f"DAY_AHEAD_{name}.csv*")), index_col=[0, 1, 2, 3]) / 1000
    areas = [int(key) if key.isdigit() else area_of[key] for key in table]
    return table.T.groupby(areas).sum().T.reindex(columns=[1, 2, 3], fill_value=0.0)


def mean_day(series: pd.DataFrame) -> pd.DataFrame:
    return series.groupby(level="Period").mean()


def chain(name: str, signal: pd.Series) -> dict:
    """Three levels with the variance of a standardised signal, and its correlation over 6 hours."""
    leaving = round(float(1 - signal.autocorr(6) ** (1 / 24)), 5)
    stay = round(1 - leaving, 5)
    rows = [[stay, leaving, 0], [leaving, round(1 - 2 * leaving, 5), leaving], [0, leaving, stay]]
    return {"name": name, "levels": [-1.2247, 0, 1.2247], "transition": rows}


def standardised(signal: pd.Series) -> pd.Series:
    return (signal - signal.mean()) / signal.std()


def fuel_usd_per_hour(units: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """The units' total output in MW, and its cost, at the four points of their heat-rate curves."""
    mw = units[[f"Output_pct_{n}" for n in range(4)]].to_numpy() * units[["PMax MW"]].to_numpy()
    rates = units[["HR_avg_0", "HR_incr_1", "HR_incr_2", "HR_incr_3"]].to_numpy() / 1000
    mmbtu = (np.diff(mw, prepend=0) * rates).cumsum(axis=1)
    usd = mmbtu * units[["Fuel Price $/MMBTU"]].to_numpy() + mw * units[["VOM"]].to_numpy()
    return mw.sum(axis=0), usd.sum(axis=0)


def fleet(units: pd.DataFrame) -> dict:
    slow = units[units["Unit Type"].isin(["STEAM", "CC"])]
    capacity_mw = slow["PMax MW"].sum()
    mw, usd = fuel_usd_per_hour(slow)
    production = np.polynomial.polynomial.polyfit(mw / capacity_mw, usd / capacity_mw, 2).clip(0)
    start_usd = slow["Start Heat Warm MBTU"] @ slow["Fuel Price $/MMBTU"]
    start_hours = slow["Start Time Warm Hr"] @ slow["PMax MW"] / capacity_mw
    peaking_mw, peaking_usd = fuel_usd_per_hour(units[units["Category"] == "Gas CT"])
    # What starts in a period is such that 86% of an order runs after the warm start's time.
    rate = 1 - np.exp(-2 / (4 * start_hours))
    return {
        "capacity_gw": capacity_mw / 1000,
        "min_load": round(slow["PMin MW"].sum() / capacity_mw, 3),
        "startup_rate": round(rate, 3),
        "shutdown_rate": round(2 * rate, 3),
        "cycling_usd_per_mw": round(start_usd / capacity_mw, 1),
        "min_gen_usd_per_mwh": MIN_GEN_USD_PER_MWH,
        "production_usd_per_mwh": production.round(2).tolist(),
        "peaking_usd_per_mwh": round(peaking_usd[-1] / peaking_mw[-1], 1),
    }


def lines(folder: Path, area_of_bus: pd.Series, dc: bool) -> list[dict]:
    alternating = pd.read_csv(folder / "branch.csv").rename(columns={"Cont Rating": "MW"})
    direct = pd.read_csv(folder / "dc_branch.csv").rename(columns={"MW Load": "MW"})
    branches = pd.concat([alternating, direct], ignore_index=True)
    ends = np.sort([area_of_bus[branches[key]] for key in ("From Bus", "To Bus")], axis=0)
    ties = branches[["MW", "X"]].assign(first=ends[0], second=ends[1]).query("first != second")
    if not dc:
        ties = ties.groupby(["first", "second"], as_index=False)["MW"].sum().assign(X=np.nan)
    return [
        {
            "from": f"area {tie.first}",
            "to": f"area {tie.second}",
            "capacity_gw": round(TIE_SHARE * tie.MW) / 1000,
            "reactance": None if np.isnan(tie.X) else tie.X,
        }
        for tie in ties.itertuples()
    ]


def fitted(folder: Path, dc: bool) -> dict:
    area_of_bus = pd.read_csv(folder / "bus.csv", index_col="Bus ID")["Area"]
    units = pd.read_csv(folder / "gen.csv", index_col="GEN UID")
    area_of = units["Bus ID"].map(area_of_bus)
    load, wind, pv, rooftop, hydro = (
        series_gw(folder, name, area_of)
        for name in ("regional_Load", "wind", "pv", "rtpv", "hydro")
    )
    nuclear_gw = (units["PMax MW"] * (units["Unit Type"] == "NUCLEAR")).groupby(
        area_of
    ).sum() / 1000
    powers = {"load": load - hydro - nuclear_gw, "wind": wind, "solar": pv + rooftop}
    powers = {key: series.dropna() for key, series in powers.items()}
    days = {key: mean_day(series) for key, series in powers.items()}
    noise = {key: powers[key].sub(day, level="Period") for key, day in days.items()}
    # The sun says nothing at night, so the clouds are each day's solar energy over its mean.
    daily = powers["solar"].groupby(level=["Month", "Day"]).transform("mean")
    noise["solar"] = daily / daily.mean() - 1
    signals = {key: standardised(table.sum(axis=1)) for key, table in noise.items()}

    zones = []
    for area in 1, 2, 3:
        own = units[area_of == area]
        zone = {"name": f"area {area}", "fleet": fleet(own)}
        for key, signal in signals.items():
            if days[key][area].any():
                slope = round(float((noise[key][area] * signal).mean()), 3)
                zone[key] = {
                    "hourly_gw": days[key][area].round(3).tolist(),
                    "noise_share" if key == "solar" else "noise_gw": {key: slope},
                }
        for _, store in own[own["Unit Type"] == "STORAGE"].iterrows():
            one_way = round((store["Storage Roundtrip Efficiency"] / 100) ** 0.5, 3)
            zone["storage"] = {
                "energy_gwh": STORAGE_HOURS * store["PMax MW"] / 1000,
                "rate_gw": store["PMax MW"] / 1000,
                "charge_efficiency": one_way,
                "discharge_efficiency": one_way,
            }
        zones.append(zone)
    chains = [chain(name, signal) for name, signal in signals.items()]
    return {"chain": chains, "zone": zones, "line": lines(folder, area_of_bus, dc)}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("out", type=Path, help="the network's TOML file")
    parser.add_argument("--dc", action="store_true", help="keep each tie, with its reactance")
    arguments = parser.parse_args()
    head = HEAD[:-1] + TIES if arguments.dc else HEAD
    text = head + load_network(fitted(arguments.folder, arguments.dc)).to_toml()
    with atomic(arguments.out) as file:
        file.write(text.encode())
