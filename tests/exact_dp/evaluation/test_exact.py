import numpy as np
import pytest

import agents
import exact_dp
from exact_dp.kernels import flow, threads
from gridbalance_env import GridBalanceEnv, load_scenario
from gridbalance_env.model.weather import weather_of
from tests.reference import Reference
from tests.support import random_scenario


def arbitrary_policy(scenario, seed):
    """A policy that looks up a random action for each state, and its true cost a day."""
    reference, env = Reference(scenario), GridBalanceEnv(scenario)
    obs = reference.observations(env)
    actions = np.random.default_rng(seed).integers(env.action_space.nvec, size=(len(obs), 2))
    number = {row.tobytes(): n for n, row in enumerate(obs)}
    start = np.zeros(len(obs))
    for levels in reference.weather_states:
        first = env.reset(options={"weather": levels})[0]
        start[number[first.tobytes()]] = weather_of(scenario).stationary[
            env.codec.decode(first).weather[0]
        ]
    return lambda rows: actions[[number[row.tobytes()] for row in rows]], reference.long_run(
        actions, start
    )[1]


TINY = [s for s in map(random_scenario, range(40)) if s.states <= 400][:12]


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "scenario"), [*enumerate(TINY)])
def test_an_arbitrary_policy_matches_a_dense_linear_solve(seed, scenario):
    policy, cost = arbitrary_policy(scenario, seed)
    solution = exact_dp.solve(scenario, 1e-10)
    score = exact_dp.score(exact_dp.DeterministicPolicy(policy), solution)
    regret = cost - solution.usd_per_day
    assert (score.method, score.days, score.notes) == ("exact", None, ())
    assert score.cost_usd_per_day == pytest.approx(cost, rel=1e-7)
    assert score.regret_ci95[0] <= regret <= score.regret_ci95[1]
    assert np.ptp(score.regret_ci95) < 1 + 1e-6 * cost
    for parts in (
        score.regret_by_period,
        score.regret_by_weather,
        [*score.regret_by_decision.values()],
    ):
        assert np.sum(parts) == pytest.approx(score.regret_usd_per_day)
    assert sum(score.cost_parts_usd_per_day.values()) == pytest.approx(cost, rel=1e-7)


def test_long_sampled_runs_agree_in_every_breakdown(small):
    rule = agents.baseline("rule", "small")
    exact, sampled = exact_dp.score(rule, small), exact_dp.score(rule, small, days=8192)
    assert (exact.method, sampled.method, sampled.days) == ("exact", "sampled", 8192)
    assert abs(exact.regret_usd_per_day - sampled.regret_usd_per_day) < np.ptp(sampled.regret_ci95)
    for name in "regret_by_period", "regret_by_weather":
        np.testing.assert_allclose(getattr(sampled, name), getattr(exact, name), rtol=0.1, atol=30)
    assert sampled.regret_by_decision == pytest.approx(exact.regret_by_decision, rel=0.05)
    assert sampled.curtailed_gwh_per_day == pytest.approx(exact.curtailed_gwh_per_day, rel=0.05)
    np.testing.assert_equal(sampled.sample_day, exact.sample_day)


@pytest.mark.parametrize(("name", "known"), [("rule", 14_758), ("always-on", 2_588_071)])
def test_known_regrets_on_the_small_grid(small, name, known):
    regret = exact_dp.score(agents.baseline(name, "small"), small).regret_usd_per_day
    assert regret == pytest.approx(known, abs=20)


def test_single_precision_and_threads_change_next_to_nothing(small, monkeypatch):
    myopic = agents.baseline("myopic", "small")
    double = exact_dp.score(myopic, small).regret_usd_per_day
    monkeypatch.setattr(flow, "_FLOAT32_STATES", 0)
    monkeypatch.setattr(flow, "_SHARED_STRIPS", 0)
    low, high = exact_dp.score(myopic, small).regret_ci95
    assert low <= double <= high < low + 50
    one, three = (exact_dp.evaluate(small, threads=n).average_day for n in (1, 3))
    np.testing.assert_equal(one, three)


def test_threads_that_ask_a_policy_and_charge_it_change_nothing(small, monkeypatch):
    policies = {"myopic": agents.baseline("myopic", "small")}
    alone = [score.to_dict() for score in exact_dp.compare(policies, small)]
    monkeypatch.setattr(threads, "default_threads", lambda: 3)
    monkeypatch.setattr(threads, "_SMALL", 0)
    monkeypatch.setattr(flow, "_SHARED_STRIPS", 0)
    monkeypatch.setattr("exact_dp.evaluation.asking._BATCH", 64)
    np.testing.assert_equal([s.to_dict() for s in exact_dp.compare(policies, small)], alone)


@pytest.mark.slow
def test_the_optimal_policy_has_no_regret_however_it_is_wrapped(small):
    for policy in small.policy, lambda obs: small.policy.predict(obs)[0]:
        score = exact_dp.score(policy, small)
        assert score.regret_usd_per_day == 0
        assert score.cost_usd_per_day == pytest.approx(small.usd_per_day, abs=0.1)


@pytest.mark.slow
def test_a_long_run_that_depends_on_the_start_is_that_of_the_default_start(small):
    env, holding = GridBalanceEnv("small"), exact_dp.score(lambda obs: [4, 1], small)
    weather = weather_of(small.scenario)
    cost = 0.0
    for levels, chance in zip(weather.positions.tolist(), weather.stationary, strict=True):
        share = env.reset(options={"weather": levels})[0][0]

        def keep_that_many(obs, blocks=4 * share):
            return [4 + round(blocks - 4 * obs[0]), 1]

        cost += chance * exact_dp.score(keep_that_many, small).cost_usd_per_day
    assert (holding.method, holding.cost_usd_per_day) == ("exact", pytest.approx(cost))


def test_a_policy_that_repeats_every_few_cycles_settles():
    weather = {"load": {"profile_gw": [6.0]}, "wind": {"profile_gw": [0.0]}}
    rates = {"fleet.startup_rate": 1, "fleet.shutdown_rate": 1, "fleet.levels": 5}
    scenario = load_scenario("small", weather | rates, storage=False)
    score = exact_dp.score(lambda obs: [5 if obs[0] < 1 else 0, 0], scenario)
    assert score.method == "exact"
    assert score.cost_parts_usd_per_day["cycling"] == pytest.approx(96 * 4 / 5 * 30_000)


def test_a_policy_that_visits_too_many_states_is_sampled_with_a_note(small, monkeypatch):
    monkeypatch.setattr("exact_dp.evaluation.action_cache.budget_bytes", lambda: 10_000)
    score = exact_dp.score(agents.baseline("myopic", "small"), small)
    assert score.method == "sampled" and "memory budget" in score.notes[0]


@pytest.mark.parametrize(
    ("options", "method"),
    [
        ({"seed": 0}, "sampled"),
        ({"days": 8}, "sampled"),
        ({"method": "sampled"}, "sampled"),
        ({"method": "exact", "seed": 3}, "exact"),
        ({"method": "auto", "days": 8}, "exact"),
    ],
)
def test_the_method_follows_the_arguments(small, options, method):
    assert exact_dp.score(agents.baseline("myopic", "small"), small, **options).method == method


def test_scoring_builds_no_table_of_the_whole_cycle():
    solution = exact_dp.solve("small")
    policies = {"best": solution.policy, "random": agents.baseline("random", "small")}
    assert [score.name for score in exact_dp.compare(policies, solution)] == ["best", "random"]
    assert not {"held", "actions"} & set(vars(solution._tables))


def test_policies_side_by_side_score_as_they_do_in_turn(small, monkeypatch):
    policies = {name: agents.baseline(name, "small") for name in ("random", "myopic", "rule")}
    in_turn = [score.to_dict() for score in exact_dp.compare(policies, small)]
    monkeypatch.setattr("exact_dp.scoring.scorer.cases_at_once", lambda states: 2)
    np.testing.assert_equal([s.to_dict() for s in exact_dp.compare(policies, small)], in_turn)


def test_a_policy_may_be_named_like_the_solvers(small):
    scores = exact_dp.compare({"optimal": agents.baseline("always-on", "small")}, small)
    assert [(s.name, s.kind) for s in scores] == [
        ("optimal (solver)", "optimal"),
        ("optimal", "baseline"),
    ]
