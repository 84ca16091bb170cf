import codecs

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gridbalance_env import SCENARIOS, GridBalanceEnv, GridBalanceError, load_scenario
from gridbalance_env.scenario import chains
from tests.support import DATA, random_scenario

TEXT = (DATA / "tiny-economic.toml").read_text()


@given(st.integers(0, 10_000))
def test_a_saved_scenario_loads_back_equal(tmp_path_factory, seed):
    path, scenario = tmp_path_factory.mktemp("s") / "s.toml", random_scenario(seed)
    scenario.save(path)
    assert load_scenario(path) == scenario


@pytest.mark.parametrize("name", SCENARIOS)
def test_built_in_scenarios_are_immutable(name):
    with pytest.raises(ValueError, match="frozen"):
        load_scenario(name).fleet.levels = 3


def test_variations_make_the_supplied_gas_scenario():
    varied = load_scenario(fleet="ngcc", wind_scale=4, storage=False, curtailment="priority")
    assert varied == load_scenario(DATA / "miso-ngcc-x4-priority.toml")


@pytest.mark.parametrize(("gwh", "levels", "reach"), [(24, 49, 1), (6, 13, 1), (0.75, 4, 2)])
def test_resizing_storage_keeps_its_power(gwh, levels, reach):
    storage = load_scenario(storage_gwh=gwh).storage
    assert (storage.levels, storage.max_steps, storage.rate_gw) == (levels, reach, 2)


def test_an_awkward_size_moves_the_power_a_little():
    storage = load_scenario(storage_gwh=7.07).storage
    assert (storage.energy_gwh, storage.levels, storage.rate_gw) == (7.07, 15, 2.02)


def test_hourly_values_wrap_round():
    profile = load_scenario("small").load.periods_gw
    assert profile[[0, 4, 22]] == pytest.approx([5.8, 5.6, (7.0 + 5.8) / 2])


@pytest.mark.parametrize(
    "encode",
    [
        lambda text: codecs.BOM_UTF8 + text.encode(),
        lambda text: text.encode("utf-16"),
        lambda text: text.encode("utf-16-be"),
        lambda text: ("# Größe\n" + text).encode("cp1252"),
    ],
)
def test_files_from_windows_editors_load(tmp_path, encode):
    (tmp_path / "s.toml").write_bytes(encode(TEXT.replace("\n", "\r\n")))
    assert load_scenario(tmp_path / "s.toml") == load_scenario(DATA / "tiny-economic.toml")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("min_load", "min_laod", "did you mean 'min_load'"),
        ("0.77678817", "0.7", r"load.noise\[0\]: transition row 1 sums to 0.92"),
        ("6.851", "nan", "fleet.capacity_gw: must be a finite number, not NaN"),
        ("6.851", "'6.851'", "plain number"),
        ("levels = 4", "levels = 1", "fleet.levels"),
        ("rate_gw = 0.5", "rate_gw = 0.7", "whole number"),
        ("5.951, ", "", "same length"),
        ("format = 1", "format = 4", "Upgrade"),
        ("format = 1", "", "format = 1"),
        ("baseload_gw = 2.024", "", "baseload_gw: is missing"),
        ("[fleet]", "[fleet", "not valid TOML"),
        ("0.77678817, 0.22321183],\n  [0.29152865, 0.70847135", "1, 0], [0, 1", "long-run"),
        ("0.77678817, 0.22321183],\n  [0.29152865, 0.70847135", "0, 1], [1, 0", "periodic"),
    ],
)
def test_bad_files_name_the_cause(tmp_path, old, new, message):
    assert old in TEXT
    (tmp_path / "s.toml").write_text(TEXT.replace(old, new))
    with pytest.raises(GridBalanceError, match=message):
        load_scenario(tmp_path / "s.toml")


def test_an_unknown_name_lists_the_known():
    with pytest.raises(GridBalanceError, match="miso-ngcc"):
        load_scenario("miso")


def test_weather_too_big_for_memory_is_refused():
    chain = load_scenario().load.noise[0]
    with pytest.raises(GridBalanceError, match="GB of memory"):
        GridBalanceEnv(changes={"load.noise": [chain] * 14})


def test_the_stationary_distribution_of_a_sticky_chain_is_exact():
    matrix = np.array([[1 - 1e-14, 1e-14, 0], [3e-14, 1 - 3e-14, 0], [0.5, 0, 0.5]])
    assert chains.stationary(matrix) == pytest.approx([0.75, 0.25, 0], abs=1e-15)


@pytest.mark.parametrize(
    ("changes", "part"),
    [
        ({"fleet.peaking_usd_per_mwh": 10}, "iii"),
        ({"fleet.production_usd_per_mwh": [2, 18, 6]}, "ii"),
    ],
)
def test_costs_that_break_assumption_1_draw_a_warning(changes, part):
    with pytest.warns(UserWarning, match=rf"Assumption 1 \({part}\)"):
        load_scenario("small", changes)


@pytest.mark.filterwarnings("error")
def test_no_built_in_scenario_breaks_it():
    assert all(load_scenario(name).fleet.peaking_usd_per_mwh > 31 for name in SCENARIOS)
