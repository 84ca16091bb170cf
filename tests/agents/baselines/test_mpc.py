import pytest

import agents
import exact_dp
from agents.baselines.mpc import ModelPredictive
from gridbalance_env import load_scenario


@pytest.mark.slow
@pytest.mark.usefixtures("briefly_tuned_mpc", "short_samples")
def test_the_tuned_reserve_beats_none_where_the_penalty_is_dear():
    scenario = load_scenario("small", {"fleet.min_gen_usd_per_mwh": 20_000}, curtailment="priority")
    tuned = agents.baseline("mpc", scenario)
    policies = {"tuned": tuned, "none": ModelPredictive(tuned.codec, reserve=0.0)}
    _, first, second = exact_dp.compare(policies, scenario, days=8)
    assert first.name == "tuned" and first.regret_usd_per_day < second.regret_usd_per_day / 2
