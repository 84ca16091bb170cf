"""Policies that take long to settle are scored at their limit, or not with a narrow interval."""

import functools
import itertools

import numpy as np
import pytest

import agents
import exact_dp
from exact_dp.evaluation import long_run
from exact_dp.evaluation.steady_state import GroupChain
from gridbalance_env import GridBalanceEnv, GridBalanceError, load_scenario
from gridbalance_env.model.weather import weather_of
from gridbalance_env.simulation.info import COST
from gridbalance_env.simulation.rollout import begin, run
from gridbalance_env.simulation.simulator import Simulator
from tests.reference import Reference
from tests.support import random_scenario

pytestmark = pytest.mark.usefixtures("short_episodes")


@pytest.fixture
def no_direct_solve(monkeypatch):
    """As on a large lattice."""
    monkeypatch.setattr(long_run, "MOST_STATES", 0)


def rare_weather(chance):
    rare = {"levels_gw": [0, 1], "transition": [[1 - chance, chance], [1, 0]]}
    return load_scenario("small", {"load.noise": [rare], "wind.noise": []})


@exact_dp.DeterministicPolicy
def start_in_rare_weather(obs):
    return np.stack([4 + (obs[..., -1] > 0.5), np.ones(obs.shape[:-1], int)], axis=-1)


def always_on_regret(scenario):
    return exact_dp.score(agents.baseline("always-on", scenario), scenario).regret_usd_per_day


def simulated_usd_per_day(policy, scenario, streams, burn_in, periods):
    simulator = Simulator(streams, False, scenario)
    begin(simulator, 1)
    steps = itertools.islice(run(policy, simulator, burn_in + periods), burn_in, None)
    by_stream = 96 * np.mean([info[COST] for _, _, info in steps], axis=0)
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
    assert chance > 1e-4 or "days or more to settle" in score.notes[0]


@pytest.mark.usefixtures("no_direct_solve")
def test_a_jump_that_the_policy_undoes_is_not_made_for_ever(small, monkeypatch):
    rule = agents.baseline("rule", "small")
    expected = exact_dp.score(rule, small).regret_usd_per_day
    true_init = GroupChain.__init__

    def with_round_off(chain, *arguments):
        true_init(chain, *arguments)
        if chain.stationary is not None:
            chain.stationary[chain.stationary.argmax()] *= 1.001
            chain.stationary /= chain.stationary.sum()

    monkeypatch.setattr(GroupChain, "__init__", with_round_off)
    score = exact_dp.score(rule, small)
    assert score.method == "exact"
    assert score.regret_usd_per_day == pytest.approx(expected, rel=1e-4)


@pytest.mark.slow
def test_a_limit_that_depends_on_the_weather_is_shared_out_as_in_a_long_simulation():
    @exact_dp.DeterministicPolicy
    def all_or_nothing(obs):
        """In rare weather: start everything by day, stop everything by night. Once only."""
        undecided = (obs[..., -1] > 0.5) & (obs[..., 0] > 0) & (obs[..., 0] < 1)
        order = np.where(obs[..., 4] < 0.3, 8, 0)
        return np.stack([np.where(undecided, order, 4), np.ones_like(order)], axis=-1)

    assert_exact_as_in_a_long_simulation(all_or_nothing)


@exact_dp.DeterministicPolicy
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
        monkeypatch.setattr(long_run, "MOST_STATES", 200)
    assert_exact_as_in_a_long_simulation(stop_in_a_run)


@pytest.mark.usefixtures("no_direct_solve")
def test_an_absorption_too_slow_to_follow_is_not_called_exact():
    with pytest.raises(GridBalanceError, match="converges too slowly"):
        exact_dp.score(stop_in_a_run, rare_weather(1e-5), method="exact")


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


@pytest.mark.usefixtures("no_direct_solve")
def test_an_exact_score_that_gives_up_warns_or_is_refused(small, monkeypatch):
    monkeypatch.setattr("exact_dp.evaluation.steady_state._MOST_STEPS", 1)
    myopic = agents.baseline("myopic", "small")
    with pytest.warns(UserWarning, match="had not settled"):
        score = exact_dp.score(myopic, small, method="auto", days=16)
    assert (score.method, score.settled, score.regret_ci95[0]) == ("sampled", False, 0)
    with pytest.raises(GridBalanceError, match="cannot be scored exactly"):
        exact_dp.score(myopic, small, method="exact")


class DenseGrid:
    """A grid whose whole transition matrix fits in memory, built by the reference model."""

    def __init__(self, scenario):
        self.reference, self.env = Reference(scenario), GridBalanceEnv(scenario)
        self.solution = exact_dp.solve(scenario, 1e-9)
        self.obs = self.reference.observations(self.env)
        self.number = {row.tobytes(): n for n, row in enumerate(self.obs)}
        self.start = np.zeros(len(self.obs))
        for levels in self.reference.weather_states:
            first = self.env.reset(options={"weather": levels})[0]
            weather = self.env.codec.decode(first).weather[0]
            self.start[self.number[first.tobytes()]] = weather_of(scenario).stationary[weather]

    def policy(self, actions):
        return exact_dp.DeterministicPolicy(
            lambda rows: actions[[self.number[row.tobytes()] for row in rows]]
        )

    def limit(self, actions):
        """The long-run cost a day, and whether it is a mixture of several classes' costs."""
        chosen = self.reference.chosen(actions)
        power = (np.eye(len(chosen)) + self.reference.transition[chosen].toarray()) / 2
        for _ in range(150):
            before, power = power, power @ power
            power[power < 1e-150] = 0
            power /= power.sum(axis=1, keepdims=True)
            if np.allclose(power, before, rtol=1e-13, atol=0):
                break
        by_state = 96 * power @ self.reference.costs[chosen]
        limit = self.start @ power
        return self.start @ by_state, np.ptp(by_state[limit > 1e-9]) > 1

    def random_actions(self, rng):
        """Mostly holding, with other actions in a few states or in the rarest weather alone."""
        nvec = self.env.action_space.nvec
        acts = rng.random((len(self.obs), 2)) < rng.choice([0.02, 0.1, 0.3, 0.8], 2)
        if rng.random() < 0.5:
            acts[:, rng.integers(2)] &= self.obs[:, -1] == 1
        if rng.random() < 0.5:
            acts[:, 0] &= ~np.isin(self.obs[:, 0], rng.choice(self.obs[:, 0], 2))
        return np.where(acts, rng.integers(nvec, size=acts.shape), nvec // 2)


@functools.cache
def dense_grid(number):
    rarity = [0.05, 1e-3, 1e-6, 1e-9, 1e-12][number % 5]
    transition = [[0.7 - rarity, 0.3, rarity], [0.4, 0.6, 0], [0.5, 0.2, 0.3]]
    noise = {"load.noise": [{"levels_gw": [-1, 0, 1], "transition": transition}], "wind.noise": []}
    grids = (load_scenario(random_scenario(seed), noise) for seed in range(100))
    return DenseGrid([grid for grid in grids if 60 <= grid.states <= 300][number])


@pytest.mark.slow
@pytest.mark.parametrize("number", range(10))
def test_random_policies_are_all_exact_and_agree_with_a_dense_limit(number):
    grid, rng = dense_grid(number), np.random.default_rng(number)
    mixtures = 0
    for _ in range(12):
        actions = grid.random_actions(rng)
        cost, is_mixture = grid.limit(actions)
        score = exact_dp.score(grid.policy(actions), grid.solution)
        assert score.method == "exact"
        assert score.cost_usd_per_day == pytest.approx(cost, rel=1e-8)
        low, high = score.regret_ci95
        assert low <= max(cost - grid.solution.usd_per_day, 0) <= high < low + 1 + 1e-6 * cost
        mixtures += is_mixture
    assert mixtures or number not in (0, 1)


@pytest.mark.slow
@pytest.mark.usefixtures("no_direct_solve")
@pytest.mark.parametrize("number", range(10))
def test_the_way_for_large_lattices_is_right_whenever_it_says_exact(number, monkeypatch):
    monkeypatch.setattr("exact_dp.evaluation.long_run._QUIET_DAYS", 2)
    grid, rng = dense_grid(number), np.random.default_rng(number)
    exact = 0
    for _ in range(6):
        actions = grid.random_actions(rng)
        try:
            score = exact_dp.score(grid.policy(actions), grid.solution, method="exact")
        except GridBalanceError:
            continue
        exact += 1
        regret = max(grid.limit(actions)[0] - grid.solution.usd_per_day, 0)
        assert score.regret_ci95[0] <= regret <= score.regret_ci95[1]
    assert exact >= 3


def test_classes_that_a_shutdown_passes_through_are_kept_apart():
    scenario = load_scenario("small", {"fleet.levels": 4}, storage=False)

    @exact_dp.DeterministicPolicy
    def one_or_three(obs):
        blocks, stopping = np.rint(3 * obs[..., 0]), obs[..., 2] > 0
        decides = (blocks == 2) & (obs[..., -1] > 0.5) & (obs[..., -2] > 0.5)
        order = np.where(decides, np.where(obs[..., 4] < 0.5, 1, -1), 0)
        order = np.where((blocks == 0) | ((blocks == 2) & stopping), 1, order)
        return np.stack([3 + order, np.zeros_like(order)], axis=-1)

    score = exact_dp.score(one_or_three, scenario)
    mean, error = simulated_usd_per_day(one_or_three, scenario, 4000, 960, 96)
    assert score.method == "exact" and abs(score.cost_usd_per_day - mean) < 4 * error


def test_a_policy_that_fails_in_states_that_it_never_meets_is_still_exact(small, monkeypatch):
    @exact_dp.DeterministicPolicy
    def keeps_the_store_half_full(obs):
        assert (obs[..., 3] == 0.5).all()
        return np.broadcast_to([8, 1], (*obs.shape[:-1], 2))

    monkeypatch.setattr(long_run, "MOST_STATES", 0)
    score = exact_dp.score(keeps_the_store_half_full, small)
    assert score.method == "exact"
    assert score.regret_usd_per_day == pytest.approx(always_on_regret("small"))
