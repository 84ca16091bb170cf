"""A store that stops drawing when it is full, on a grid where wasting energy would pay."""

import gymnasium as gym
import numpy as np
import pytest

import agents
import exact_dp
import gridbalance_studies
from gridbalance_env import GridBalanceError, load_scenario
from gridbalance_studies import read_series, sample_record
from tests.reference import Reference

WASTING = load_scenario(
    "small",
    {"fleet.levels": 3, "wind.noise": [], "storage.rate_gw": 1.0, "currency": "USD"},
    curtailment="priority",
)
STOPPING = load_scenario(WASTING, {"storage.stops_when_full": True})


@pytest.mark.slow
def test_the_optimum_is_that_of_brute_force_and_dearer():
    found = exact_dp.solve(STOPPING, 1e-10).usd_per_day
    assert found == pytest.approx(Reference(STOPPING).optimum_usd_per_day(), rel=1e-6)
    assert found > 1.01 * exact_dp.solve(WASTING).usd_per_day


@pytest.mark.parametrize(
    ("name", "charge"), [("GridBalance-v0", [2, 4]), ("GridBalanceContinuous-v0", [0.0, 0.7])]
)
def test_it_draws_only_what_it_has_room_for(name, charge):
    env = gym.make(name, scenario=STOPPING)
    env.reset(seed=0)
    action = np.array(charge, env.action_space.dtype)
    drawn_gwh = sum(env.step(action)[4]["storage_gw"] for _ in range(6)) / 4
    assert drawn_gwh == pytest.approx(0.25 / 0.8)  # from half full


def test_a_full_stores_mask_rules_out_charging():
    env = gym.make("GridBalance-v0", scenario=STOPPING)
    env.reset(seed=0)
    env.step([2, 3])
    assert env.unwrapped.action_masks()[-2:].tolist() == [True, False]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["rule", "myopic", "optimal", "charging"])
@pytest.mark.usefixtures("briefly_tuned_rule")
def test_an_exact_regret_is_the_cost_above_the_optimum(name):
    solution = exact_dp.solve(STOPPING, 1e-10)
    own = {"optimal": lambda obs: solution.policy.predict(obs)[0], "charging": lambda obs: [4, 4]}
    score = exact_dp.score(own.get(name) or agents.baseline(name, STOPPING), solution)
    above = score.cost_usd_per_day - solution.usd_per_day
    assert score.regret_usd_per_day == pytest.approx(above, abs=1)


def test_the_hindsight_bound_knows_of_it():
    coarse = {"fleet.levels": 3, "load.noise": [], "wind.noise": [], "currency": "USD"}
    coarse |= {"storage.energy_gwh": 1, "storage.levels": 3}
    daily = load_scenario("miso-coal", coarse, curtailment="priority")
    record = read_series(sample_record("miso-coal-x4", 3))
    wasting, stopping = (
        gridbalance_studies.replay(
            record, {}, load_scenario(daily, {"storage.stops_when_full": stops})
        )
        for stops in (False, True)
    )
    assert 1.001 * wasting.bound_usd_per_day < stopping.bound_usd_per_day
    assert stopping.bound_usd_per_day < stopping.scores[0].cost_usd_per_day


def test_the_key_takes_format_3():
    assert load_scenario("small", {"storage.stops_when_full": True}).format == 3
    assert "stops_when_full" not in WASTING.to_toml()
    with pytest.raises(GridBalanceError, match=r"storage\.stops_when_full takes format = 3"):
        load_scenario(load_scenario("small").to_dict() | {"storage": STOPPING.to_dict()["storage"]})
