"""The JAX environments against the numba ones, against finite differences and the optimum."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridbalance_env import GridBalanceError, jax_env, load_network, load_scenario
from gridbalance_env.model import physics
from tests.support import python, random_market, random_scenario

LATTICE, CONTINUOUS, NETWORK = (f"GridBalance{kind}-v0" for kind in ("", "Continuous", "Network"))
KEY = jax.random.key(0)
CASES = st.one_of(
    st.tuples(
        st.sampled_from([LATTICE, CONTINUOUS]),
        st.builds(random_scenario, st.integers(0, 99))
        | st.builds(random_market, st.integers(0, 99)),
    ),
    st.tuples(st.just(NETWORK), st.sampled_from(["two-zones", "rts-gmlc"]).map(load_network)),
)


def states_of(simulator, params):
    shape = simulator.size, *params.grid.blocks.shape, 4
    plants = np.moveaxis(simulator.plant.T.reshape(shape), -1, 1)
    period, weather = simulator.exogenous[:2].astype(np.int32)
    return jax_env.EnvState(jnp.asarray(plants), period, weather, 0 * period)


def played(env_id, model, seed, periods=5):
    """A numba simulator after some random play, and its next actions."""
    simulator = simulator_for(model, 32, env_id != LATTICE)
    for env in range(32):
        simulator.seed(env, np.random.default_rng([seed, env]))
    simulator.start(np.arange(32))
    simulator.action_space.seed(seed)
    actions = [[simulator.action_space.sample() for _ in range(32)] for _ in range(periods + 1)]
    for each in actions[1:]:
        simulator.step(each)
    return simulator, np.array(actions[0])


@pytest.mark.slow
@settings(max_examples=6)
@given(CASES, st.integers(0, 99))
def test_jax_and_numba_give_the_same_step(case, seed):
    env, params = jax_env.make(*case)
    simulator, actions = played(*case, seed)
    states = states_of(simulator, params)
    np.testing.assert_allclose(
        jax.jit(jax.vmap(env.get_obs))(states), simulator.observe(), atol=1e-6
    )
    _, after, reward, _, _, info = jax.jit(jax.vmap(env.step))(
        jax.random.split(KEY, 32), states, actions
    )
    expected = dict(zip(simulator.info_keys, simulator.step(actions)[1], strict=True))
    scale = abs(expected["cost_usd"]).max()
    for key, values in expected.items():
        room = 1e-4 * (scale if key.endswith("usd") else 1 + abs(values).max())
        is_off = abs(info[key] - values) > room
        assert is_off.mean() <= (0.2 if key.startswith("price") else 0), key  # a price can tie
    np.testing.assert_allclose(reward, -1e-6 * expected["cost_usd"], atol=1e-10 * scale)
    differences = abs(after.plant - states_of(simulator, params).plant)
    if case[0] == LATTICE:  # each rounds the pending blocks with draws of its own
        assert differences[:, 1:3].max() <= 1
        differences = differences[:, ::3]
    assert differences.max() < 1e-4 and reward.dtype == jnp.float32


@pytest.mark.slow
@pytest.mark.parametrize("case", [(CONTINUOUS, "small"), (NETWORK, "two-zones")])
def test_gradients_match_finite_differences_and_are_finite_with_nothing_running(case):
    with jax.enable_x64():
        env, params = jax_env.make(*case)
        env = env.with_transition_gradients()
        start = env.reset(KEY)[1]

        def reward(action, plant, grid):
            own, state = params.replace(grid=grid), start.replace(plant=plant)
            _, state, first, *_ = env.step(KEY, state, action, own)
            return first + env.step(KEY, state, action, own)[2]

        gradient, compiled = jax.jit(jax.grad(reward, (0, 1, 2))), jax.jit(reward)
        generator = np.random.default_rng(0)
        for _ in range(8):
            action = generator.uniform(-0.2, 0.2, env.num_actions)
            # Equal fields would be a kink: all that is committed would still be pending.
            plant = start.plant * 0.6 + generator.uniform(0.04, 0.06, start.plant.shape)
            point = action, plant.at[0].add(0.1), params.grid
            ways = generator.normal(size=action.shape), generator.normal(size=start.plant.shape)
            prices = jax.tree.map(jnp.zeros_like, params.grid)
            ways += (prices._replace(linear_price=params.grid.linear_price),)
            ends = [
                compiled(*jax.tree.map(lambda x, way, h=h: x + h * way, point, ways))
                for h in (-1e-7, 1e-7)
            ]
            slope = sum(jax.tree.leaves(jax.tree.map(jnp.vdot, gradient(*point), ways)))
            np.testing.assert_allclose(slope, (ends[1] - ends[0]) / 2e-7, rtol=1e-4)

    env, params = jax_env.make(*case)
    env = env.with_transition_gradients()
    start = env.reset(KEY)[1]
    found = jax.jit(jax.grad(reward, (0, 1, 2)))(
        jnp.zeros(env.num_actions), 0 * start.plant, params.grid
    )
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(found))


@pytest.mark.slow
def test_the_optimal_policy_costs_the_optimum(small):
    env, _ = jax_env.make(LATTICE, "small", max_episode_steps=10**6)
    step = jax.jit(jax.vmap(env.step))
    keys = jax.random.split(KEY, (4 * 96 + 1, 1024))
    obs, states = jax.vmap(env.reset)(keys[0])
    costs = []
    for each in np.asarray(jax.random.key_data(keys[1:])):
        obs, states, _, _, _, info = step(each, states, small.policy.predict(np.asarray(obs))[0])
        costs.append(np.asarray(info["cost_usd"], float))
    daily = 96 * np.mean(costs[96:], axis=0)
    assert abs(daily.mean() - small.usd_per_day) < 4 * daily.std() / 32 < 0.03 * small.usd_per_day


def test_the_weather_and_the_rounding_have_the_models_probabilities():
    env, params = jax_env.make(LATTICE, "small")
    codec = simulator_for(load_scenario("small"), 1, False).codec
    keys = jax.random.split(KEY, 40_000)
    weather = jax.vmap(env.reset)(keys)[1].weather
    np.testing.assert_allclose(np.bincount(weather) / 40_000, codec.weather.stationary, atol=0.01)
    state = env.reset(KEY)[1].replace(plant=jnp.zeros(4))
    after = jax.vmap(env.step, (0, None, None))(keys, state, jnp.array([7, 1]))[1]
    row = codec.weather.transition()[state.weather]
    found = np.bincount(after.weather, minlength=len(row)) / 40_000
    np.testing.assert_allclose(found, row, atol=0.01)
    pending = physics.ramp(params.grid, 0.0, 0.0, 0.0, 3.0)[1]
    np.testing.assert_allclose(after.plant[:, 1].mean(), pending, atol=0.01)


def test_an_episode_resets_by_itself_and_a_flat_action_is_a_pair():
    env, params = jax_env.make(LATTICE, "small", flat_action=True, max_episode_steps=2)
    space = env.action_space(params)
    assert space.n == 27 and space.contains(space.sample(KEY)) and not space.contains(27)
    state = env.step(KEY, env.reset(KEY, params)[1], 13, params)[1]
    obs, after, reward, terminated, truncated, info = env.step(KEY, state, 5 * 3 + 2, params)
    assert reward == env.step(KEY, state, jnp.array([5, 2]), params)[2]
    assert truncated and not terminated and after.time == after.period == obs[4] == 0
    assert float(info["final_observation"][4]) == pytest.approx(2 / len(params.power_gw))
    assert env.observation_space(params).contains(obs)


def test_only_the_copy_whose_episode_ends_starts_anew():
    env, _ = jax_env.make(CONTINUOUS, "small", max_episode_steps=9)
    keys = jax.random.split(KEY, 2)
    states = jax.vmap(env.reset)(keys)[1]
    step = jax.vmap(env.step, (0, 0, None))
    going, ending = (step(keys, states.replace(time=jnp.array([0, n])), [0.1, 1]) for n in (0, 8))
    assert ending[4].tolist() == [False, True] and ending[1].time.tolist() == [1, 0]
    np.testing.assert_allclose(ending[5]["final_observation"], going[0], rtol=1e-6)
    np.testing.assert_allclose(ending[0][0], going[0][0], rtol=1e-6)
    assert ending[1].period[1] == 0 and not ending[1].plant[1, 1:3].any()


def test_mapping_over_parameters_gives_each_grids_own_step():
    made = [jax_env.make(CONTINUOUS, "small", wind_scale=scale) for scale in (1, 3)]
    env = made[0][0]
    family = jax.tree.map(lambda *leaves: jnp.stack(leaves), *(params for _, params in made))
    states = jax.vmap(env.reset, (None, 0))(KEY, family)[1]
    rewards = jax.vmap(env.step, (None, 0, None, 0))(KEY, states, jnp.zeros(2), family)[2]
    own = made[1][0]
    alone = own.step(KEY, own.reset(KEY)[1], [0, 0])[2]
    assert rewards[0] != rewards[1] and np.isclose(rewards[1], alone, rtol=1e-5, atol=0)
    with pytest.raises(GridBalanceError, match="other periods, chains"):
        env.reset(KEY, jax_env.make(CONTINUOUS)[1])
    with pytest.raises(GridBalanceError, match="is 2 numbers"):
        env.step(KEY, env.reset(KEY)[1], jnp.zeros(3))
    with pytest.raises(GridBalanceError, match="no gradients"):
        jax_env.make(LATTICE, "small")[0].with_transition_gradients()


@pytest.mark.slow
def test_nothing_else_imports_jax_and_its_absence_is_explained():
    code = """
import sys, agents, exact_dp
print("jax" in sys.modules)
sys.modules["jax"] = None
try:
    from gridbalance_env import jax_env
except Exception as error:
    print('".[jax]"' in str(error))
"""
    assert python(code).split() == ["False", "True"]
