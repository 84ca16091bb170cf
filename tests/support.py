"""Scenarios, series and commands that several test modules use."""

import contextlib
import csv
import functools
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from gridbalance_env import load_network, load_scenario
from gridbalance_env.simulation.info import INFO_KEYS
from gridbalance_env.simulation.simulator import Simulator

ROOT = Path(__file__).parent.parent
SMALL_MARKET = ROOT / "tests" / "data" / "market" / "small-market.toml"
DATA = ROOT / "tests" / "data"
REAL = ROOT.parent / "shared" / "data"
needs_real_files = pytest.mark.skipif(
    not REAL.is_dir(), reason="the publishers' files are not distributed"
)


def random_scenario(seed, **changes):
    """A tiny grid with random sizes, prices, rates and chains."""
    rng = np.random.default_rng(seed)
    periods, reach, levels = rng.integers(1, 5), rng.integers(1, 3), rng.integers(2, 5)

    def noise(most):
        sizes = rng.integers(1, 4, rng.integers(0, most + 1))
        return [
            {"levels_gw": rng.normal(0, 0.8, n), "transition": rng.dirichlet(np.ones(n), n)}
            for n in sizes
        ]

    data = {
        "curtailment": ["economic", "priority"][seed % 2],
        "baseload_gw": rng.uniform(1, 3),
        "fleet": {
            "capacity_gw": rng.uniform(3, 7),
            "levels": rng.integers(2, 5),
            "min_load": rng.uniform(0.3, 0.8),
            "startup_rate": rng.choice([0.25, 0.5, 1.0, rng.uniform(0.2, 1)]),
            "shutdown_rate": rng.choice([0.25, 0.5, 1.0, rng.uniform(0.2, 1)]),
            "cycling_usd_per_mw": rng.uniform(0, 30),
            "min_gen_usd_per_mwh": rng.uniform(100, 900),
            "production_usd_per_mwh": [rng.uniform(6, 9), rng.uniform(15, 20), rng.uniform(0, 6)],
            "peaking_usd_per_mwh": rng.uniform(50, 120),
        },
        "load": {"profile_gw": rng.uniform(2, 9, periods), "noise": noise(1)},
        "wind": {
            "scale": rng.uniform(0.5, 2),
            "profile_gw": rng.uniform(0, 2, periods),
            "noise": noise(2),
        },
    }
    if seed % 3:
        data["storage"] = {
            "energy_gwh": 0.125 * (levels - 1),
            "levels": levels,
            "rate_gw": 0.5 * reach,
            "charge_efficiency": rng.uniform(0.7, 1),
            "discharge_efficiency": rng.uniform(0.7, 1),
        }
    return load_scenario(data, changes)


def random_solar_scenario(seed):
    """The same with solar. Some have no clouds, and some no wind."""
    rng, base = np.random.default_rng([seed, 1]), random_scenario(seed)
    profile_gw = rng.uniform(0, 4, base.periods) * (np.arange(base.periods) != 1)
    solar = {"profile_gw": profile_gw, "scale": rng.choice([1.0, rng.uniform(0.3, 2)])}
    if levels := seed % 4:
        solar["cloudiness"] = {
            "levels": rng.uniform(0, 1.5, levels),
            "transition": rng.dirichlet(np.ones(levels), levels),
        }
    wind = {"wind.noise": base.wind.noise[:1]}
    if seed % 5 == 0:
        wind = {"wind": {"profile_gw": np.zeros(base.periods)}}
    return load_scenario(base, wind | {"solar": solar})


def random_market(seed, base=None, **changes):
    """A tiny grid of format 3. Prices are unsorted, and some are negative or above the peakers'."""
    rng = np.random.default_rng([seed, 2])
    if base is None:
        base = random_solar_scenario(seed) if seed % 4 == 3 else random_scenario(seed)

    def steps(count, **more):
        return [
            {
                "name": f"step {n}",
                "capacity_gw": rng.uniform(0, 1.2),
                "usd_per_mwh": rng.choice(
                    [rng.uniform(-40, 160), rng.uniform(20, 32), -1000], p=[0.6, 0.35, 0.05]
                ),
                **{key: rng.uniform(0, most) for key, most in more.items()},
            }
            for n in range(count)
        ]

    market = {
        "supply": steps(rng.integers(0, 5), co2_t_per_mwh=0.8),
        "export": steps(rng.integers(0, 3)),
        "curtailment_usd_per_mwh": rng.choice([0, rng.uniform(-10, 60), 1500]),
        "carbon_usd_per_t": rng.choice([0, rng.uniform(0, 30), 400]),
        "fleet.co2_t_per_mwh": rng.uniform(0.3, 1.1),
        "fleet.start_co2_t_per_mw": rng.uniform(0, 0.1),
        "fleet.peaking_co2_t_per_mwh": rng.uniform(0, 0.8),
    }
    if seed % 7 == 0:
        market["fleet.production_usd_per_mwh"] = [3.0, 25.0, 0.0]
    return load_scenario(base, market | changes)


def daily_scenario():
    """A small grid with a 24-hour cycle, for replays."""
    miso = load_scenario("miso-coal")
    changes = {"fleet.levels": 6, "storage.energy_gwh": 2.0, "storage.levels": 5}
    return load_scenario(miso, changes | {"wind.noise": miso.wind.noise[:1]}, fleet="ngcc")


def sunny_scenario():
    """The same with solar, which peaks at 4 GW."""
    hourly_gw = 4 * np.sin((np.arange(24) - 6) / 12 * np.pi).clip(min=0).round(3)
    clouds = {"levels": [0.6, 1.4], "transition": [[0.98, 0.02], [0.02, 0.98]]}
    return load_scenario(
        daily_scenario(), {"solar": {"hourly_gw": hourly_gw, "cloudiness": clouds}}
    )


def drawn_frame(scenario, days, seed=0):
    """Load, wind and any solar in GW every 15 minutes, drawn from a scenario's chains."""
    simulator = Simulator(1, True, load_scenario(scenario, {"baseload_gw": 0}))
    simulator.seed(0, np.random.default_rng(seed))
    simulator.start(np.arange(1))
    hold = np.zeros((1, 2))
    rows = [INFO_KEYS.index(key) for key in ("demand_gw", "wind_gw", "solar_gw")]
    values = [simulator.step(hold)[1][rows, 0] for _ in range(96 * days)]
    times = pd.date_range("2021-01-04", periods=len(values), freq="15min", name="time")
    frame = pd.DataFrame(values, times, ["load_gw", "wind_gw", "solar_gw"])
    return frame if frame["solar_gw"].any() else frame.drop(columns="solar_gw")


def hourly_frame(days=20, start="2021-01-04"):
    """Made-up hourly load and wind in MW, with one decimal."""
    rng, hours = np.random.default_rng(1), np.arange(24 * days)
    load = 72_000 + 6000 * np.sin(hours / 24 * 2 * np.pi) + 3000 * np.sin(hours / 17)
    wind = 3000 + 1500 * np.sin(hours / 11) + rng.normal(0, 200, len(hours))
    values = {"Load (MW)": load + rng.normal(0, 300, len(hours)), "Wind (MW)": wind}
    return pd.DataFrame(
        values, pd.date_range(start, periods=len(hours), freq="h", name="Time")
    ).round(1)


def assert_same(series, frame=None):
    """A record that was read has the hourly values of a frame in MW; by default, that one."""
    frame = hourly_frame() if frame is None else frame
    hourly = series.frame.resample("h").mean()
    assert hourly.index.tolist() == frame.index.tolist()
    np.testing.assert_allclose(hourly, frame / 1000, rtol=1e-9)


def rows_of(path):
    with Path(path).open(newline="") as file:
        return list(csv.DictReader(file))


def python(code, **options):
    """Run code in a new interpreter, and return what it printed."""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def command(*arguments):
    return [sys.executable, "-m", "gridbalance_cli", *map(str, arguments)]


def run(*arguments):
    """Run a command in this process. An exception is passed on, ours too."""
    from typer.testing import CliRunner

    from gridbalance_cli.app import app

    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def run_json(*arguments):
    """The object that a command prints with --json."""
    result = run(*arguments, "--json")
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)


def coarse_germany(**changes):
    """The built-in market on a small lattice."""
    storage = {"storage.energy_gwh": 12.6, "storage.levels": 9}
    return load_scenario("germany-2024-summer", {"fleet.levels": 4} | storage | changes)


@functools.cache
def _market_record():
    import exact_dp
    from gridbalance_studies import sample_record

    scenario = coarse_germany()
    return sample_record(scenario, 56, policy=exact_dp.solve(scenario).continuous_policy)


def market_record():
    """Eight weeks of it under the DP policy, with fuels, trade, curtailment and prices."""
    return _market_record().copy()


def random_network(seed):
    """Up to four zones with any of storage, wind and solar, and lines that may be parallel."""
    rng = np.random.default_rng(seed)

    def power(scale, key="noise_gw"):
        noise = {name: rng.uniform(-0.4, 0.6) * scale for name in ("a", "b") if rng.random() < 0.7}
        return {"profile_gw": (scale * rng.uniform(0.2, 1.5, 5)).tolist(), key: noise}

    def zone(name):
        fleet = {
            "capacity_gw": rng.uniform(0.5, 4),
            "min_load": rng.uniform(0.2, 0.8),
            "startup_rate": rng.uniform(0.1, 0.6),
            "shutdown_rate": rng.uniform(0.1, 1),
            "cycling_usd_per_mw": rng.uniform(20, 60),
            "min_gen_usd_per_mwh": rng.uniform(20, 100),
            "production_usd_per_mwh": [6, rng.uniform(10, 25), 5],
            "peaking_usd_per_mwh": rng.uniform(50, 90),
        }
        storage = {
            "energy_gwh": rng.uniform(0.1, 2),
            "rate_gw": rng.uniform(0.1, 1),
            "charge_efficiency": 0.85,
            "discharge_efficiency": 0.9,
        }
        optional = {"storage": storage, "wind": power(1), "solar": power(0.5, "noise_share")}
        chosen = {key: table for key, table in optional.items() if rng.random() < 0.6}
        return {"name": name, "fleet": fleet, "load": power(2), **chosen}

    names = list("wxyz"[: rng.integers(1, 5)])
    ends = [rng.choice(names, 2, replace=False).tolist() for _ in names[1:] * 2]
    chains = [
        {"name": "a", "levels": [1, -1], "transition": [[0.9, 0.1], [0.2, 0.8]]},
        {"name": "b", "levels": [-1, 1], "transition": [[0.7, 0.3], [0.3, 0.7]]},
    ]
    lines = [{"from": a, "to": b, "capacity_gw": max(rng.uniform(-0.2, 2), 0)} for a, b in ends]
    return load_network({"chain": chains, "zone": list(map(zone, names)), "line": lines})


def random_mesh(seed, full_stores=True):
    """A `random_network` with any of reactances, supply, carbon, and zones that lack parts."""
    rng = np.random.default_rng([seed, 1])
    data = random_network(seed).to_dict()
    for line in data["line"]:
        if rng.random() < 0.8:
            line["reactance"] = 10 ** rng.uniform(-2, 1)
    has_market = rng.random() < 0.5
    for zone in data["zone"]:
        if has_market:
            steps = rng.uniform([0, 5, 0], [0.8, 100, 1], (rng.integers(3), 3)).tolist()
            keys = "capacity_gw", "usd_per_mwh", "co2_t_per_mwh"
            zone["supply"] = [dict(zip(keys, s, strict=True), name=f"{s[1]}") for s in steps]
            data["carbon_usd_per_t"] = 20
            if "storage" in zone:
                zone["storage"]["stops_when_full"] = full_stores and bool(rng.random() < 0.5)
        if zone is not data["zone"][0]:
            for key in "fleet", "load":
                if rng.random() < 0.25:
                    del zone[key]
    return load_network(data)


def plain_zone(name, load_gw, usd_per_mwh, **more):
    """A zone whose fleet follows its demand at once, and at one price."""
    fleet = {
        "capacity_gw": 5,
        "min_load": 0,
        "startup_rate": 1,
        "shutdown_rate": 1,
        "cycling_usd_per_mw": 0,
        "min_gen_usd_per_mwh": 800,
        "peaking_usd_per_mwh": 80,
        "production_usd_per_mwh": [0, usd_per_mwh, 0],
    }
    return {"name": name, "fleet": fleet, "load": {"hourly_gw": load_gw}, **more}


def line(origin, to, capacity_gw, **more):
    return {"from": origin, "to": to, "capacity_gw": capacity_gw, **more}


@contextlib.contextmanager
def taken_to_fit():
    """Let `value` give its figures whatever its checks find, for tests of those figures."""
    from gridbalance_studies.valuation import checks

    compared = checks.compared
    with pytest.MonkeyPatch.context() as patch:
        passed = {"fits": True, "untested": []}
        patch.setattr(checks, "compared", lambda *a, **k: compared(*a, **k) | passed)
        yield
