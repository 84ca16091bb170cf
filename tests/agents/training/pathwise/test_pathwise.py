"""Learning by the simulator's gradients."""

import numpy as np
import pytest

import agents
import exact_dp
from agents.training import checkpoint
from agents.training.loop import learner_for
from agents.training.plans import Plan, plan_of
from gridbalance_env import GridBalanceError
from tests.support import python, run_json

SHORT = {"envs": 16, "horizon": 24, "tail": 24}


@pytest.mark.slow
def test_it_learns_a_network_and_its_agent_acts_without_jax(tmp_path):
    changes = [f"--setting={key}={value}" for key, value in SHORT.items()]
    arguments = "train", "two-zones", "--algo", "pathwise", "--steps", 100_000, *changes
    assert 99_000 < run_json(*arguments, "--out", tmp_path)["steps"] <= 100_000
    agent = agents.load_agent(tmp_path, "two-zones")
    policies = {"ours": agent, "always-on": agents.baseline("always-on", "two-zones")}
    gaps = {
        s.name: s.optimality_gap_usd_per_day
        for s in exact_dp.compare(policies, "two-zones", days=16)
    }
    assert gaps["ours"] < 0.1 * gaps["always-on"]
    assert agent.record["help"] == "the simulator's gradients"

    code = f"""
import sys, agents
agent = agents.load_agent({str(tmp_path)!r})
print(len(agent.predict([0.0] * agent.codec.size)[0]), "jax" in sys.modules)
"""
    assert python(code).split() == ["5", "False"]
    with pytest.raises(GridBalanceError, match="another scenario"):
        agents.load_agent(tmp_path, "small")


@pytest.mark.slow
def test_a_checkpoint_restores_the_weights_and_learning_goes_on(tmp_path):
    plan = plan_of("small", "pathwise", settings=SHORT)
    assert Plan.from_dict(plan.to_dict()) == plan
    first, second = (learner_for(plan, lambda steps: 0.0) for _ in range(2))
    first.update()
    checkpoint.save(tmp_path / "kept.npz", first.state(), {"steps": first.steps})
    checkpoint.restore(tmp_path / "kept.npz", second)
    np.testing.assert_equal(second.weights(), first.weights())
    second._gradient = first._gradient  # the same function, which need not be compiled again
    second.update()
    assert second.steps == 2 * first.steps
    assert (second.weights()["bias2"] != first.weights()["bias2"]).any()


def test_it_takes_no_lattice():
    with pytest.raises(GridBalanceError, match="no gradients"):
        plan_of("small", "pathwise", continuous=False)
