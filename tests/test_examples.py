"""Run the scripts in `examples/`, and check what they show."""

import re

import matplotlib.pyplot as plt
import numpy as np
import pytest

import agents
import exact_dp
from tests.support import ROOT

EXAMPLES = ROOT / "examples"
pytestmark = [
    pytest.mark.usefixtures("in_empty_folder", "short_episodes"),
]


def variables_of(name, *edits):
    """Run a script. Each edit is a text and its replacement, which makes the run shorter."""
    source = (EXAMPLES / f"{name}.py").read_text()
    for old, new in edits:
        assert old in source
        source = source.replace(old, new)
    exec(compile(source, name, "exec"), variables := {"__name__": name})
    return variables


def shown(name, *edits):
    """A script's variables, once it has drawn its picture."""
    variables = variables_of(name, *edits)
    plt.close("all")
    assert plt.imread(f"{name}.png").std() > 0.01
    return variables


def test_each_example_is_short():
    lengths = [len(path.read_text().splitlines()) for path in EXAMPLES.glob("*.py")]
    assert len(lengths) >= 3 and max(lengths) < 80


@pytest.mark.slow
def test_the_critic_is_compared_with_its_own_policys_values():
    found = shown("critic_error", ("STAGES = 6", "STAGES = 2"), ("= 4000", "= 400"))
    least_usd = found["optimum"].q_values(found["obs"]).reshape(found["true_usd"].shape)
    assert (found["true_usd"] > least_usd - 5).all()
    # The truth obeys the Bellman equation of the model's own greedy policy.
    mdp = exact_dp.tabular("small")
    greedy = found["model"].predict(mdp.observations, deterministic=True)[0]
    q_usd = found["truth"].q_values(mdp.observations).reshape(mdp.rewards.shape)
    later_usd = mdp.transitions @ q_usd[np.arange(len(greedy)), greedy]
    expected_usd = -1e6 * mdp.rewards + found["DISCOUNT"] * later_usd.reshape(q_usd.shape)
    np.testing.assert_allclose(q_usd, expected_usd, rtol=1e-5)
    assert found["errors"][-1] == pytest.approx(abs(found["true_usd"] - found["learnt_usd"]).mean())


@pytest.mark.slow
def test_the_off_policy_estimates_come_near_the_true_return(monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", ".")  # so that the script's own is undone
    found = shown("off_policy_evaluation")
    for estimate in found["estimates"].values():
        assert estimate[-1] == pytest.approx(found["truth"], rel=0.2)


@pytest.mark.slow
def test_imitation_beats_the_rule(monkeypatch):
    monkeypatch.setattr("torch.distributions.Distribution._validate_args", False)
    found = shown("imitation", ("UPDATES = 800", "UPDATES = 500"))
    assert 0 < found["regrets"][-1] < found["rule"]


@pytest.mark.slow
@pytest.mark.usefixtures("likely_states")
def test_a_policy_of_ones_own_is_scored(capsys):
    variables_of("score_a_policy", ('    "ppo": agents.load_agent("ppo"),\n', ""))
    assert re.search(r"mine\W+[1-9][\d,]+ a day", capsys.readouterr().out)


@pytest.mark.slow
@pytest.mark.usefixtures("likely_states")
def test_the_familys_agent_relies_on_its_context():
    regrets = shown("generalisation", ("enumerate(NAMES,", "enumerate(NAMES[:2],"))["regrets"]
    assert max(regrets.values()) > 1.2 * regrets["nothing"] > 0


@pytest.mark.slow
def test_rejaxs_ppo_learns_and_gets_its_curve(rough_pictures):
    found = variables_of("ppo_with_rejax", ("2**22, 8", "2**17, 2"))
    curve = found["comparison"].curves["rejax PPO"]
    assert [point.steps for point in curve] == [2**16, 2**17]
    always_on = exact_dp.score(agents.baseline("always-on", "small"), "small")
    assert found["comparison"][1].method == "exact"
    assert 0 < curve[-1].regret_usd_per_day < always_on.regret_usd_per_day


@pytest.mark.slow
def test_the_lagrangian_learners_multiplier_has_the_shadow_prices_size():
    found = variables_of("lagrangian", ("= 1500, 256", "= 150, 128"))
    assert found["score"].method == "exact" and found["score"].means["peaking_gw"] < 0.04
    assert 0.1 < found["price"] / found["optimum"].shadow_prices["peaking_gw"] < 10
