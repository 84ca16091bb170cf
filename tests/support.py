"""Scenarios, series and commands that several test modules use."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from gridbalance_env import load_scenario
from gridbalance_env.simulation.simulator import Simulator

ROOT = Path(__file__).parent.parent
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


def daily_scenario():
    """A small grid with a 24-hour cycle, for replays."""
    miso = load_scenario("miso-coal")
    changes = {"fleet.levels": 6, "storage.energy_gwh": 2.0, "storage.levels": 5}
    return load_scenario(miso, changes | {"wind.noise": miso.wind.noise[:1]}, fleet="ngcc")


def drawn_frame(scenario, days, seed=0):
    """Load and wind in GW every 15 minutes, drawn from a scenario's chains."""
    simulator = Simulator(1, True, load_scenario(scenario, {"baseload_gw": 0}))
    simulator.seed(0, np.random.default_rng(seed))
    simulator.start(np.arange(1))
    hold = np.zeros((1, 2))
    values = [simulator.step(hold)[1][6:8, 0] for _ in range(96 * days)]
    times = pd.date_range("2021-01-04", periods=len(values), freq="15min", name="time")
    return pd.DataFrame(values, times, ["load_gw", "wind_gw"])


def hourly_frame(days=20, start="2021-01-04"):
    """Made-up hourly load and wind in MW, with one decimal."""
    rng, hours = np.random.default_rng(1), np.arange(24 * days)
    load = 72_000 + 6000 * np.sin(hours / 24 * 2 * np.pi) + 3000 * np.sin(hours / 17)
    wind = 3000 + 1500 * np.sin(hours / 11) + rng.normal(0, 200, len(hours))
    values = {"Load (MW)": load + rng.normal(0, 300, len(hours)), "Wind (MW)": wind}
    return pd.DataFrame(
        values, pd.date_range(start, periods=len(hours), freq="h", name="Time")
    ).round(1)


def python(code, **options):
    """Run code in a new interpreter, and return what it printed."""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def command(*arguments):
    return [sys.executable, "-m", "gridbalance_cli", *map(str, arguments)]


def run_json(*arguments):
    """Run a command in this process, with --json."""
    from typer.testing import CliRunner

    from gridbalance_cli.app import app

    result = CliRunner().invoke(app, [*map(str, arguments), "--json"], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)
