"""The JAX environments against the numba ones, against finite differences and the optimum."""

import functools

import gymnasium as gym
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from gymnax import wrappers
from gymnax.environments import environment, spaces

import exact_dp
from gridbalance_env import FlatAction, GridBalanceError, jax_env, load_network, load_scenario
from gridbalance_env.model import physics
from gridbalance_env.scenario.catalog import load_model
from gridbalance_env.simulation.codec import Codec
from gridbalance_env.simulation.simulator import Simulator
from tests.support import DATA, random_market, random_mesh, random_solar_scenario

LATTICE, CONTINUOUS, NETWORK = (f"GridBalance{kind}-v0" for kind in ("", "Continuous", "Network"))
KEY = jax.random.key(0)


@functools.cache
def made(env_id):
    """Tests that share an environment share its compiled code."""
    if env_id == NETWORK:
        return jax_env.make(NETWORK, "two-zones")
    return jax_env.make(env_id, "small", flat_action=env_id == LATTICE)


def states_of(simulator):
    plants = simulator.plant.T.reshape(simulator.size, -1, 4).swapaxes(1, 2)
    period, weather = simulator.exogenous[:2].astype(np.int32)
    plants = jnp.asarray(plants if simulator.codec.is_network else plants[..., 0])
    return jax_env.EnvState(0 * period, plants, period, weather)


def played(env_id, model, seed, periods=5):
    """A numba simulator after some random play, and its next actions."""
    simulator = Simulator(32, True, Codec(model, env_id != LATTICE))
    for env in range(32):
        simulator.seed(env, np.random.default_rng([seed, env]))
    simulator.start(np.arange(32))
    simulator.action_space.seed(seed)
    actions = [[simulator.action_space.sample() for _ in range(32)] for _ in range(periods + 1)]
    for each in actions[1:]:
        simulator.step(each)
    return simulator, np.array(actions[0])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("env_id", "make", "seed"),
    [
        (LATTICE, random_market, 0),
        (CONTINUOUS, random_solar_scenario, 1),
        (NETWORK, random_mesh, 3),
        (NETWORK, random_mesh, 4),
    ],
)
def test_jax_and_numba_give_the_same_step(env_id, make, seed):
    case = env_id, make(seed)
    env, _ = jax_env.make(*case)
    simulator, actions = played(*case, seed)
    states = states_of(simulator)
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
    differences = abs(after.plant - states_of(simulator).plant)
    if case[0] == LATTICE:  # each rounds the pending blocks with draws of its own
        assert differences[:, 1:3].max() <= 1
        differences = differences[:, ::3]
    assert differences.max() < 1e-4 and reward.dtype == jnp.float32


def numbers_in(data, key=""):
    """The dotted key and the value of each number, or list of them, that a user can change."""
    for name, value in data.items():
        if isinstance(value, dict):
            yield from numbers_in(value, f"{key}{name}.")
        elif name in ("zone", "line", "supply", "export"):
            for table in value:
                own = table.get("name") or f"{table['from']}-{table['to']}"
                yield from numbers_in(table, f"{key}{name}.{own}.")
        elif isinstance(value, float) or name.endswith(("_gw", "_per_mwh")):
            yield f"{key}{name}", value


def market_with_all_keys():
    changes = {
        "carbon_usd_per_t": 30,
        "curtailment_usd_per_mwh": 3,
        "fleet.start_co2_t_per_mw": 0.1,
    }
    return load_scenario(DATA / "market" / "small-market.toml", changes, wind_scale=3)


def mesh_with_all_keys():
    wind = {"zone.coast.wind.noise_gw": {"wind": 0.4}, "zone.coast.wind.noise_share": {"wind": 0.1}}
    chains = {"chain": [{"name": "wind", "levels": [-1, 1], "transition": [[0.5, 0.5]] * 2}]}
    return load_network(DATA / "lost-load.toml", wind | chains)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("env_id", "make"),
    [
        (CONTINUOUS, lambda: load_scenario("small", wind_scale=3)),
        (CONTINUOUS, market_with_all_keys),
        (NETWORK, mesh_with_all_keys),
    ],
)
def test_every_leafs_gradient_is_the_slope_of_a_really_changed_scenario(env_id, make):
    """The changed scenario is played by numba. No change may move two leaves of the plant."""
    model = make()
    simulator, actions = played(env_id, model, 0)
    inside = np.random.default_rng(0).uniform([0.3, 0.05, 0.05, 0.1], [0.7, 0.2, 0.2, 0.9], (32, 4))
    simulator.plant.T[:] = np.tile(inside, simulator.codec.zones) * simulator.codec.system.limits
    actions = actions * np.where(np.arange(actions.shape[1]) % 2, 1, 0.3)

    def cost(changed):
        own = Simulator(32, True, Codec(changed, True))
        own.plant[:], own.exogenous[:] = simulator.plant, simulator.exogenous
        return own.step(actions)[1][0].sum()

    with jax.enable_x64():
        env, params = jax_env.make(env_id, model)
        step = jax.vmap(env.with_transition_gradients().step, (None, 0, 0, None))
        states = states_of(simulator)
        gradient = jax.jit(
            jax.grad(
                lambda own: step(KEY, states, actions, own)[5]["cost_usd"].sum(), allow_int=True
            )
        )(params)
        tried = 0
        for key, value in numbers_in(model.to_dict()):
            ends = []
            for factor in 1 - 1e-7, 1 + 1e-7:
                changes = {key: (factor * np.array(value)).tolist()}
                if key in ("storage.energy_gwh", "storage.rate_gw"):  # a grid's move is whole steps
                    both = ("energy_gwh", "rate_gw")
                    changes = {f"storage.{k}": factor * getattr(model.storage, k) for k in both}
                ends.append(load_model(model, changes))
            low, high = (jax.tree.leaves(jax_env.make(env_id, each)[1])[1:] for each in ends)
            moved = [np.subtract(*pair) for pair in zip(high, low, strict=True)]
            slope = sum(map(np.vdot, map(np.asarray, jax.tree.leaves(gradient)[1:]), moved))
            assert slope == pytest.approx(cost(ends[1]) - cost(ends[0]), rel=1e-4, abs=1e-7), key
            assert key.startswith("storage") or sum(m.any() for m in moved[: len(params.grid)]) <= 1
            tried += abs(slope) > 1e-5
    assert tried >= 12


@pytest.mark.slow
@pytest.mark.parametrize("env_id", [CONTINUOUS, NETWORK])
def test_gradients_pass_through_steps_and_are_finite_with_nothing_running(env_id):
    env, params = made(env_id)
    env = env.with_transition_gradients()
    start = env.reset(KEY)[1]

    def reward(action, plant, grid):
        def play(state, _):
            return env.step_env(KEY, state, action, params.replace(grid=grid))[1:3]

        return jax.lax.scan(play, start.replace(plant=plant), length=2)[1].sum()

    both = jax.jit(jax.value_and_grad(reward, (0, 1, 2)))
    generator = np.random.default_rng(0)
    action = np.float32(generator.uniform(0.05, 0.2, env.num_actions))
    # Equal fields would be a kink: all that is committed would still be pending.
    plant = start.plant.at[0].add(0.2) * 0.6 + 0.05
    way = np.float32(generator.normal(size=action.shape))
    ends = [both(action + h * way, plant, params.grid)[0] for h in (-1e-3, 1e-3)]
    slope = both(action, plant, params.grid)[1][0] @ way
    np.testing.assert_allclose(slope, (ends[1] - ends[0]) / 2e-3, rtol=0.02)
    found = both(0 * action, 0 * plant, params.grid)[1]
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
    env, params = made(LATTICE)
    codec = env.codec
    keys = jax.random.split(KEY, 40_000)
    weather = jax.vmap(env.reset)(keys)[1].weather
    np.testing.assert_allclose(np.bincount(weather) / 40_000, codec.weather.stationary, atol=0.01)
    state = env.reset(KEY)[1].replace(plant=jnp.zeros(4))
    after = jax.vmap(env.step, (0, None, None))(keys, state, jnp.array([7, 1]))[1]
    row = codec.weather.transition()[state.weather]
    found = np.bincount(after.weather, minlength=len(row)) / 40_000
    np.testing.assert_allclose(found, row, atol=0.01)
    pending = physics.ramp(env.derived(params).grid, 0.0, 0.0, 0.0, 3.0)[1]
    np.testing.assert_allclose(after.plant[:, 1].mean(), pending, atol=0.01)


def test_an_episode_resets_by_itself_and_a_flat_action_is_a_pair():
    env, params = made(LATTICE)
    params = params.replace(max_steps_in_episode=2)
    space = env.action_space(params)
    assert space.n == 27 and space.contains(space.sample(KEY)) and not space.contains(27)
    state = env.step(KEY, env.reset(KEY, params)[1], 13, params)[1]
    obs, after, reward, terminated, truncated, info = env.step(KEY, state, 5 * 3 + 2, params)
    assert reward == env.step(KEY, state, jnp.array([5, 2]), params)[2]
    assert truncated and not terminated and after.time == after.period == obs[4] == 0
    assert float(info["final_observation"][4]) == pytest.approx(2 / len(params.profile_gw))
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
    with pytest.raises(GridBalanceError, match="in the periods"):
        env.reset(KEY, jax_env.make(CONTINUOUS)[1])
    with pytest.raises(GridBalanceError, match="is 2 numbers"):
        env.step(KEY, env.reset(KEY)[1], jnp.zeros(3))
    with pytest.raises(GridBalanceError, match="no gradients"):
        jax_env.make(LATTICE, "small")[0].with_transition_gradients()


@pytest.mark.slow
@pytest.mark.parametrize("env_id", [LATTICE, CONTINUOUS, NETWORK])
def test_gymnaxs_wrappers_take_it(env_id):
    env, params = made(env_id)
    assert isinstance(env, environment.Environment) and isinstance(params, environment.EnvParams)
    action = env.action_space(params).sample(KEY)
    state = env.reset(KEY, params)[1]
    assert isinstance(state, environment.EnvState) and env.state_space(params).contains(state)
    reward = env.step(KEY, state, action, params)[2]
    stack = wrappers.LogWrapper(wrappers.FlattenObservationWrapper(env))
    if isinstance(env.action_space(params), spaces.Discrete):
        stack = wrappers.StickyActionWrapper(stack)
    legacy = wrappers.LegacyStepAPIWrapper(stack)
    obs, _, own, done, info = legacy.step(KEY, legacy.reset(KEY, params)[1], action, params)
    assert own == pytest.approx(reward) and not done and "returned_episode" in info
    assert stack.observation_space(params).contains(obs)


@pytest.mark.slow
@pytest.mark.parametrize("env_id", [LATTICE, NETWORK])  # one of each kind of action space
def test_gymnaxs_adapters_take_it(env_id):
    env, params = made(env_id)
    action = env.action_space(params).sample(KEY)
    reward = env.step(KEY, env.reset(KEY, params)[1], action, params)[2]
    timed = wrappers.GymnaxToDmEnvWrapper(env)
    assert timed.step(KEY, timed.reset(KEY, params), action, params).reward == pytest.approx(reward)
    for kind, size in (wrappers.GymnaxToGymWrapper, ()), (wrappers.GymnaxToVectorGymWrapper, (2,)):
        outer = kind(env, *size, params=params)
        outer.reset(seed=0)
        obs, own, *_ = outer.step(outer.action_space.sample())
        assert np.asarray(obs) in outer.observation_space and np.all(own < 0)


def test_one_key_for_the_action_and_the_step_tells_nothing_of_the_weather():
    env, params = made(CONTINUOUS)

    def play(key):
        obs, state = env.reset(key, params)
        action = env.action_space(params).sample(key)
        return action, (env.step(key, state, action, params)[0] - obs)[9:], obs[9:]

    drawn = jax.jit(jax.vmap(play))(jax.random.split(KEY, 20_000))
    correlations = np.corrcoef(np.hstack(drawn).T)
    assert abs(correlations[:2, 2:]).max() < 0.03 and abs(correlations[2, 3]) < 0.03


def test_an_action_off_the_lattice_becomes_the_nearest_on_it():
    env, _ = made(LATTICE)
    choices = [env.choice(action).tolist() for action in (27, -1, 13.4, [4.6, 1.4])]
    assert choices == [[4, 1], [-4, -1], [0, 0], [1, 0]]
    pairs = jax_env.make(LATTICE, "small")[0].action_space()
    assert jax.vmap(pairs.sample)(jax.random.split(KEY, 200)).max(axis=0).tolist() == [8, 2]


def test_parameters_of_another_kind_or_wiring_are_refused():
    backwards = {"line.coast-inland.from": "inland", "line.coast-inland.to": "coast"}
    for env_id, other, what in (
        (NETWORK, jax_env.make(NETWORK, "two-zones", changes=backwards), "wiring"),
        (LATTICE, made(CONTINUOUS), "kind of model"),
        (CONTINUOUS, jax_env.make(CONTINUOUS, "small", storage=False), "levels of plants"),
    ):
        with pytest.raises(GridBalanceError, match=what):
            made(env_id)[0].reset(KEY, other[1])


def test_the_time_to_compile_does_not_grow_with_a_markets_steps():
    def operations(count):
        supply = [{"name": f"{n}", "capacity_gw": 0.1, "usd_per_mwh": n} for n in range(count)]
        env, params = jax_env.make(CONTINUOUS, "small", changes={"supply": supply})
        state = made(CONTINUOUS)[0].reset(KEY)[1]
        return len(jax.make_jaxpr(env.step_env)(KEY, state, jnp.zeros(2), params).eqns)

    assert operations(200) == operations(3)


def test_masks_and_regrets_are_gymnasiums_inside_a_scan(small):
    env, params = made(LATTICE)
    recorded = jax_env.RecordRegret(env, small)

    def play(state, key):
        action = env.action_space(params).sample(key)
        _, after, *_, info = recorded.step(key, state, action, params)
        return after, (env.get_obs(state), env.action_masks(state), action, info["regret_usd"])

    run = jax.vmap(lambda keys: jax.lax.scan(play, env.reset(keys[0])[1], keys)[1])
    steps = (np.concatenate(each) for each in jax.jit(run)(jax.random.split(KEY, (2, 12))))
    twin = FlatAction(exact_dp.RecordRegret(gym.make(LATTICE, scenario="small"), small))
    for obs, masks, action, regret in zip(*steps, strict=True):
        twin.reset(options={"observation": obs})
        assert masks.tolist() == twin.action_masks().tolist()
        assert regret == pytest.approx(twin.step(action)[4]["regret_usd"], rel=1e-5)
    other = params.replace(grid=params.grid._replace(min_load=jnp.float32(0.5)))
    assert np.isnan(recorded.step(KEY, env.reset(KEY)[1], 0, other)[5]["regret_usd"])


@pytest.mark.slow
@pytest.mark.usefixtures("short_samples")
def test_a_jitted_policy_is_scored_on_a_network():
    def act(weight, obs):
        return jnp.array([1.0, 0, 1, 0, 0]).at[4].set(weight * obs[11])

    ours = exact_dp.score(jax_env.as_policy(act, 0.5), "two-zones")
    plain = exact_dp.score(lambda obs: [1, 0, 1, 0, 0.5 * obs[11]], "two-zones")
    assert ours.regret_usd_per_day == pytest.approx(plain.regret_usd_per_day, rel=1e-5)


@pytest.mark.slow
def test_copies_spread_over_devices_play_as_on_one():
    env, params = made(LATTICE)
    params = params.replace(max_steps_in_episode=3)
    keys = jax.random.split(KEY, 4)
    states = jax.jit(jax.vmap(env.reset))(keys)[1].replace(time=np.int32([0, 0, 0, 2]))
    step = jax.vmap(lambda key, state: env.step(key, state, 13, params))
    alone = jax.jit(step)(keys, states)
    split = jax.sharding.PartitionSpec("copies")
    mesh = jax.sharding.Mesh(np.array(jax.devices("cpu")), ("copies",))
    found = jax.jit(jax.shard_map(step, mesh=mesh, in_specs=split, out_specs=split))(keys, states)
    jax.tree.map(lambda *both: np.testing.assert_allclose(*both, 1e-5), found, alone)
    assert mesh.size == 2 and found[4].tolist() == [False, False, False, True]
