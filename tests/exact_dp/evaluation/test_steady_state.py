"""Policies that take long to settle are scored at their limit, or not with a narrow interval."""

import numpy as np
import pytest
from exact_dp.evaluation.plant_chain import PlantChain

import agents
import exact_dp
from gridbalance_env import GridBalanceError, load_scenario
from gridbalance_env.simulation.info import COST
from gridbalance_env.simulation.rollout import begin, run
from gridbalance_env.simulation.simulator import Simulator


def rare_weather(chance):
    rare = {"levels_gw": [0, 1], "transition": [[1 - chance, chance], [1, 0]]}
    return load_scenario("small", {"load.noise": [rare], "wind.noise": []})


def start_in_rare_weather(obs):
    return np.stack([4 + (obs[..., -1] > 0.5), np.ones(obs.shape[:-1], int)], axis=-1)


def always_on_regret(scenario):
    return exact_dp.score(agents.baseline("always-on", scenario), scenario).regret_usd_per_day


def simulated_usd_per_day(policy, scenario, streams, burn_in, periods):
    simulator = Simulator(streams, False, scenario)
    begin(simulator, 1)
    costs = [info[COST] for _, _, info in run(policy, simulator, burn_in + periods)]
    by_stream = 96 * np.mean(costs[burn_in:], axis=0)
    return by_stream.mean(), by_stream.std() / streams**0.5


def assert_exact_as_in_a_long_simulation(policy):
    scenario = rare_weather(2e-3)
    score = exact_dp.score(policy, scenario)
    mean, error = simulated_usd_per_day(policy, scenario, 2000, 4800, 24)
    assert score.method == "exact"
    assert abs(score.cost_usd_per_day - mean) < 4 * error < 0.05 * mean


@pytest.mark.parametrize("chance", [1e-3, 1e-5, 1e-7])
def test_a_policy_that_rarely_starts_and_never_stops_ends_as_always_on(chance):
    scenario = rare_weather(chance)
    score = exact_dp.score(start_in_rare_weather, scenario)
    low, high = score.regret_ci95
    assert score.method == "exact"
    assert low <= always_on_regret(scenario) <= high < 1.001 * low
    assert chance > 1e-4 or "days to settle" in score.notes[0]


def test_a_jump_that_the_policy_undoes_is_not_made_for_ever(small, monkeypatch):
    rule = agents.baseline("rule", "small")
    expected = exact_dp.score(rule, small).regret_usd_per_day
    true_limit = PlantChain.limit

    def limit_with_round_off(chain):
        limit = true_limit(chain)
        limit[limit.argmax()] *= 1.001
        return limit / limit.sum()

    monkeypatch.setattr(PlantChain, "limit", limit_with_round_off)
    score = exact_dp.score(rule, small)
    assert score.method == "exact"
    assert score.regret_usd_per_day == pytest.approx(expected, rel=1e-4)


@pytest.mark.slow
def test_a_limit_that_depends_on_luck_is_shared_out_as_in_a_long_simulation():
    def all_or_nothing(obs):
        """In rare weather: start everything by day, stop everything by night. Once only."""
        undecided = (obs[..., -1] > 0.5) & (obs[..., 0] > 0) & (obs[..., 0] < 1)
        order = np.where(obs[..., 4] < 0.3, 8, 0)
        return np.stack([np.where(undecided, order, 4), np.ones_like(order)], axis=-1)

    assert_exact_as_in_a_long_simulation(all_or_nothing)


def stop_in_a_run(obs):
    """Start all while water lasts. In rare weather, stop blocks until none is pending."""
    committed, _, stopping, water = np.moveaxis(obs[..., :4], -1, 0)
    begins = (obs[..., -1] > 0.5) & (committed == 1)
    order = np.select([water > 0, begins | (stopping > 0)], [8, 3], 4)
    return np.stack([order, np.zeros_like(order)], axis=-1)


@pytest.mark.slow
@pytest.mark.parametrize("as_if_large", [False, True])
def test_a_fleet_that_can_come_to_rest_half_way_through_a_shutdown(as_if_large, monkeypatch):
    if as_if_large:
        monkeypatch.setattr("exact_dp.kernels.flow._FLOAT32_STATES", 0)
    assert_exact_as_in_a_long_simulation(stop_in_a_run)


def test_a_trap_that_the_jumps_passed_over_is_noticed(monkeypatch):
    monkeypatch.setattr(PlantChain, "stopovers", lambda chain: [])
    with pytest.raises(GridBalanceError, match="where it comes to rest"):
        exact_dp.score(stop_in_a_run, rare_weather(2e-3), method="exact")


@pytest.mark.slow
def test_a_sample_burns_in_until_the_policy_has_settled():
    scenario = rare_weather(2e-3)
    score = exact_dp.score(start_in_rare_weather, scenario, days=256)
    assert score.settled and "burn-in" in score.notes[0]
    assert score.regret_usd_per_day == pytest.approx(always_on_regret(scenario), rel=0.01)


@pytest.mark.slow
def test_a_sample_that_never_settles_warns_and_holds_the_limit():
    scenario = rare_weather(1e-4)
    with pytest.warns(UserWarning, match="had not settled"):
        score = exact_dp.score(start_in_rare_weather, scenario, days=256)
    low, high = score.regret_ci95
    assert not score.settled and low <= always_on_regret(scenario) <= high


def test_an_exact_score_that_gives_up_warns_or_is_refused(small, monkeypatch):
    monkeypatch.setattr("exact_dp.evaluation.exact._MOST_STEPS", 1)
    myopic = agents.baseline("myopic", "small")
    with pytest.warns(UserWarning, match="had not settled"):
        score = exact_dp.score(myopic, small, method="auto", days=16)
    assert (score.method, score.settled, score.regret_ci95[0]) == ("sampled", False, 0)
    with pytest.raises(GridBalanceError, match="cannot be scored exactly"):
        exact_dp.score(myopic, small, method="exact")
