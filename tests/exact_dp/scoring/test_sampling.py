from types import SimpleNamespace

import numpy as np
import pytest

import agents
import exact_dp
from exact_dp.scoring import summary_of
from gridbalance_env import load_scenario
from gridbalance_env.simulation import rollout
from gridbalance_env.simulation.simulator import Simulator
from gridbalance_env.support.intervals import mean_and_interval


@pytest.mark.slow
@pytest.mark.usefixtures("short_episodes")
@pytest.mark.parametrize("continuous", [False, True])
def test_regret_by_advantages_agrees_with_the_plain_difference(small, small_continuous, continuous):
    rule, daily = agents.baseline("always-on", "small", continuous=continuous), []
    for policy in rule, small_continuous.policy if continuous else small.policy:
        simulator = Simulator(256, continuous, "small")
        rollout.begin(simulator, 1)
        costs = [info[0] for _, _, info in rollout.play(policy, simulator, 96 + 1440)]
        daily.append(96 * np.mean(costs[96:], axis=0))
    plain, (low, high) = mean_and_interval(daily[0] - daily[1])
    score = exact_dp.score(rule, small, continuous=continuous, seed=2)
    width = np.hypot(high - low, np.ptp(score.regret_ci95))
    assert abs(score.regret_usd_per_day - plain) < 0.75 * width < 0.06 * plain
    for parts in (
        score.regret_by_period,
        score.regret_by_weather,
        [*score.regret_by_decision.values()],
    ):
        assert np.sum(parts) == pytest.approx(score.regret_usd_per_day)


@pytest.mark.slow
@pytest.mark.parametrize("continuous", [False, True])
@pytest.mark.usefixtures("briefly_tuned_mpc")
@pytest.mark.usefixtures("short_samples")
def test_policies_rank_as_expected_on_the_same_weather(small, continuous):
    policies = {
        name: agents.baseline(name, "small", continuous=continuous) for name in agents.BASELINES
    }
    scores = {s.name: s for s in exact_dp.compare(policies, small, continuous=continuous, days=8)}
    best = scores.pop("optimal")
    assert (best.kind, best.regret_ci95[0]) == ("optimal", 0)
    assert best.regret_usd_per_day <= (100 if continuous else 0)
    assert bool(scores.pop("dp", None)) == continuous
    assert set(list(scores)[:2]) == {"rule", "mpc"}
    assert scores["rule"].regret_usd_per_day < 0.1 * scores["always-on"].regret_usd_per_day
    for score in scores.values():
        assert score.kind == "baseline"
        assert np.array_equal(score.sample_day["wind_gw"], best.sample_day["wind_gw"])
        assert sum(score.cost_parts_usd_per_day.values()) == pytest.approx(score.cost_usd_per_day)


@pytest.mark.slow
def test_the_dp_policy_improves_as_the_lattice_is_refined(small, small_continuous):
    coarse, fine = (exact_dp.solve(load_scenario("small", {"fleet.levels": n})) for n in (3, 17))
    with pytest.warns(UserWarning, match="another scenario"):
        regrets = [
            exact_dp.score(each.continuous_policy, small_continuous, days=128).regret_usd_per_day
            for each in (coarse, small, fine)
        ]
    assert regrets[0] > regrets[1] > regrets[2] > 0


def test_the_interquartile_mean_drops_the_outer_quarters():
    regrets = 1000, 3, 4, 0, 5, 1, 6, 70
    scores = [SimpleNamespace(name=str(usd), regret_usd_per_day=usd) for usd in regrets]
    assert summary_of("mine", scores, range(8)).iqm_usd_per_day == 4.5
