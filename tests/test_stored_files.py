"""Files that an earlier release wrote must keep opening. Never regenerate them."""

import json
import shutil

import numpy as np
import pytest

import agents
import exact_dp
import gridbalance_studies
from agents.training.plain.q_learner import QLearner
from gridbalance_env import load_network, load_scenario
from tests.support import DATA

STORED = DATA / "format1"
SCENARIO = STORED / "scenario.toml"


@pytest.fixture
def expected():
    return json.loads((STORED / "expected.json").read_text())


def test_solutions(expected, tmp_path):
    solution = exact_dp.load(STORED / "solution.npz", SCENARIO)
    assert solution.policy.predict(expected["obs"])[0].tolist() == expected["optimal"]
    plan = exact_dp.load(STORED / "horizon.npz", SCENARIO)
    assert plan.expected_usd == pytest.approx(
        exact_dp.solve_horizon(SCENARIO, horizon=10, discount=0.9).expected_usd
    )
    resumed = exact_dp.solve(
        SCENARIO, checkpoint=shutil.copy(STORED / "solver-checkpoint.npz", tmp_path)
    )
    assert resumed.usd_per_day == pytest.approx(solution.usd_per_day)


@pytest.mark.parametrize("name", ["ppo", "ppo-continuous", "dqn", "sac"])
def test_agents(expected, name):
    actions = agents.load_agent(STORED / f"{name}.npz", SCENARIO).predict(expected["obs"])[0]
    np.testing.assert_allclose(actions, expected[name], atol=1e-4)


def test_kept_jobs_open_and_are_computed_again(tmp_path):
    folder = shutil.copytree(STORED / "sweep", tmp_path / "sweep")
    with pytest.warns(UserWarning, match="1 of the results .* came from another version"):
        (row,) = gridbalance_studies.sweep(SCENARIO, vary={"wind_scale": [2]}, folder=folder)
    fresh = exact_dp.solve(load_scenario(SCENARIO, wind_scale=2))
    assert row["usd_per_day"] == pytest.approx(fresh.usd_per_day)


LATER = DATA / "format2"


def test_format_2_scenarios_solutions_and_agents():
    expected = json.loads((LATER / "expected.json").read_text())
    scenario = load_scenario(LATER / "scenario.toml")
    solution = exact_dp.load(LATER / "solution.npz", scenario)
    assert exact_dp.solve(scenario).usd_per_day == pytest.approx(solution.usd_per_day, rel=1e-6)
    policies = {"optimal": solution.policy, "ppo": agents.load_agent(LATER / "ppo.npz", scenario)}
    for name, policy in policies.items():
        assert policy.predict(expected["obs"])[0].tolist() == expected[name]


MARKET = DATA / "format3"


@pytest.mark.slow
def test_format_3_scenarios_solutions_and_agents():
    expected = json.loads((MARKET / "expected.json").read_text())
    scenario = load_scenario(MARKET / "scenario.toml")
    solution = exact_dp.load(MARKET / "solution.npz", scenario)
    assert (scenario.format, scenario.currency) == (3, "EUR")
    assert exact_dp.solve(scenario).usd_per_day == pytest.approx(solution.usd_per_day, rel=1e-6)
    policies = {
        "optimal": solution.policy,
        "discounted": exact_dp.load(MARKET / "discounted.npz", scenario).policy,
        "plain": agents.load_agent(MARKET / "plain.npz", scenario),
        "ppo": agents.load_agent(MARKET / "ppo.npz", scenario),
    }
    for name, policy in policies.items():
        assert policy.predict(expected["obs"])[0].tolist() == expected[name]


@pytest.mark.slow
def test_a_continuous_solution(expected):
    stored = json.loads((STORED / "continuous.json").read_text())
    solution = exact_dp.load(STORED / "continuous.npz", SCENARIO)
    assert solution.lower_usd_per_day == stored["lower_usd_per_day"]
    np.testing.assert_allclose(solution.values(expected["obs"]), stored["values"], atol=1e-3)
    actions = solution.policy.predict(expected["obs"])[0]
    np.testing.assert_allclose(solution.q_values(expected["obs"], actions), stored["q"], atol=1)


FAMILY = DATA / "format4"


def test_a_format_4_agent_of_the_family():
    expected = json.loads((FAMILY / "expected.json").read_text())
    obs = np.array(expected["obs"])
    assert agents.load_agent(FAMILY / "family.npz").predict(obs)[0].tolist() == expected["actions"]
    on_one_grid = agents.load_agent(FAMILY / "family.npz", f"family-{expected['grid']}")
    assert on_one_grid.predict(obs[:, :12])[0].tolist() == expected["actions"]


PATHWISE = DATA / "format5"


def test_a_format_5_agent_of_a_network():
    expected = json.loads((PATHWISE / "expected.json").read_text())
    agent = agents.load_agent(PATHWISE / "pathwise.npz", "two-zones")
    np.testing.assert_allclose(agent.predict(expected["obs"])[0], expected["actions"], atol=1e-4)


MESHED = DATA / "format6"


def test_a_format_2_network_with_its_format_3_solution_and_format_6_agent():
    expected = json.loads((MESHED / "expected.json").read_text())
    network = load_network(MESHED / "network.toml")
    assert (network.format, network.lines[0].reactance, network.currency) == (2, 0.1, "EUR")
    solution = exact_dp.load(MESHED / "continuous.npz", network)
    assert solution.lower_usd_per_day == expected["lower_usd_per_day"]
    np.testing.assert_allclose(solution.values(expected["obs"]), expected["values"], atol=1e-2)
    agent = agents.load_agent(MESHED / "ppo.npz", network)
    np.testing.assert_allclose(agent.predict(expected["obs"])[0], expected["actions"], atol=1e-4)


def test_a_constrained_solution():
    found = exact_dp.load(MESHED / "constrained.npz", DATA / "tiny-economic.toml")
    assert found.limits == {"peaking_gw": 0.132421}
    assert found.usd_per_day == pytest.approx(3_664_956, rel=2e-5)
    assert exact_dp.score(found.policy, found).means["peaking_gw"] == pytest.approx(0.132421, 1e-4)


@pytest.mark.parametrize(
    ("folder", "terms"),
    [
        (STORED, {"scenario": SCENARIO}),
        (LATER, {"scenario": LATER / "scenario.toml"}),
        (MARKET, {"scenario": MARKET / "scenario.toml", "track": "plain"}),
        (FAMILY, {"family": True, "training_grids": range(8)}),
        (PATHWISE, {"scenario": "two-zones", "algo": "pathwise"}),
        (MESHED, {"scenario": MESHED / "network.toml"}),
    ],
    ids=[f"format {n}" for n in range(1, 7)],
)
def test_an_interrupted_run_resumes_with_its_own_recipe(folder, terms, tmp_path, monkeypatch):
    out = shutil.copytree(folder / "run", tmp_path / "run")
    plan = json.loads((out / "run.json").read_text())
    monkeypatch.setattr(QLearner, "_warm_up", None)  # a run that began again would need it
    record = agents.train(
        out=out, steps=plan["step_limit"], settings=plan["settings"], **terms
    ).record
    assert record["steps"] == plan["step_limit"]
    if record.get("track") == "plain":
        own = record["settings"]
        assert (own["cut"], own["noise_exploration"], own["second_trace"]) == (0, 0, own["trace"])
    else:
        assert record["command"] == "stored"
