"""The network's environments, against a slow and obvious twin."""

import pickle
import tomllib

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from hypothesis import given, settings
from hypothesis import strategies as st

from gridbalance_env import NETWORKS, FlatAction, GridBalanceError, assist, load_network
from tests.support import line, plain_zone, random_mesh, random_network

ID = "GridBalanceNetwork-v0"


def twin_power(power, period, levels):
    if power is None:
        return 0.0
    factor = 1 + sum(levels[name] * share for name, share in power.noise_share.items())
    noise = sum(levels[name] * gw for name, gw in power.noise_gw.items())
    return power.profile_gw[period] * factor + noise


def twin_zone(zone, plant, order, move, demand, renewable):
    """One zone's cost and next plant, in shares, from the paper's equations."""
    fleet, store = zone.fleet, zone.storage
    committed, up, down, level = plant
    order = np.clip(order, up - committed, 1 - committed - down)
    up = (1 - fleet.startup_rate) * (up + max(order, 0))
    down = (1 - fleet.shutdown_rate) * (down + max(-order, 0))
    running = fleet.capacity_gw * (committed + order - up + down)
    if store:
        gw = max(np.clip(move, -1, 1) * store.rate_gw, -4 * level * store.energy_gwh)
        demand += gw / store.charge_efficiency if gw > 0 else gw * store.discharge_efficiency
        level = min(level + gw / 4 / store.energy_gwh, 1)
    floor = fleet.min_load * running
    output = np.clip(demand - renewable, floor, running)
    a, b, c = fleet.production_usd_per_mwh
    usd_per_hour = a * running + b * output + c * output**2 / max(running, 1e-12)
    usd_per_hour += fleet.peaking_usd_per_mwh * max(demand - renewable - running, 0)
    usd_per_hour += fleet.min_gen_usd_per_mwh * max(floor - demand, 0)
    cycling = 1000 * fleet.cycling_usd_per_mw * fleet.capacity_gw * max(order, 0)
    return 250 * usd_per_hour + cycling, [committed + order, up, down, level]


@settings(max_examples=25)
@given(st.integers(0, 10**4))
def test_the_step_is_the_twins(seed):
    network = random_network(seed)
    env = gym.make(ID, scenario=network)
    obs, _ = env.reset(seed=seed)
    zones = len(network.zones)
    plants = env.unwrapped._simulator.plant.reshape(zones, 4).tolist()
    rng = np.random.default_rng(seed)
    for time in range(30):
        action = rng.uniform(-1.2, 1.2, env.action_space.shape)
        levels = dict(zip("ab", 2 * obs[-2:].astype(float) - 1, strict=True))
        flows = action[2 * zones :].clip(-1, 1) * [each.capacity_gw for each in network.lines]
        obs, reward, _, _, info = env.step(action)
        for z, zone in enumerate(network.zones):
            demand, wind, solar = (
                twin_power(p, time % 5, levels) for p in (zone.load, zone.wind, zone.solar)
            )
            for each, gw in zip(network.lines, flows, strict=True):
                demand += gw * ((each.origin == zone.name) - (each.to == zone.name))
            usd, plants[z] = twin_zone(
                zone, plants[z], *action[2 * z : 2 * z + 2], demand, max(wind, 0) + max(solar, 0)
            )
            assert info[f"zone.{zone.name}.cost_usd"] == pytest.approx(usd, rel=1e-9, abs=1e-6)
        assert [info[f"line.{name}.flow_gw"] for name in network.line_names] == pytest.approx(flows)
        assert obs[: 4 * zones] == pytest.approx(np.ravel(plants), abs=1e-6)
        total = sum(info[f"zone.{zone.name}.cost_usd"] for zone in network.zones)
        assert info["cost_usd"] == pytest.approx(total) == -1e6 * reward
        assert obs in env.observation_space


@pytest.mark.parametrize("name", NETWORKS)
def test_gymnasiums_checker_passes(name):
    check_env(gym.make(ID, scenario=name).unwrapped, skip_render_check=name != "two-zones")


@pytest.mark.parametrize("name", ["three-zones", "rts-gmlc-dc"])
def test_a_vectors_copy_plays_as_a_single_one_and_survives_pickling(name):
    envs, env = gym.make_vec(ID, 70, scenario=name), gym.make(ID, scenario=name)
    assert (envs.reset(seed=5)[0][66] == env.reset(seed=71)[0]).all()
    envs.action_space.seed(0)
    for _ in range(5):
        envs, env = pickle.loads(pickle.dumps((envs, env)))
        actions = envs.action_space.sample()
        (batch, *_, infos), (obs, *_, info) = envs.step(actions), env.step(actions[66])
        assert (batch[66] == obs).all() and {key: infos[key][66] for key in info} == info
    again = gym.make(ID, scenario=name).reset(options={"observation": obs})[0]
    assert again == pytest.approx(obs)


def test_a_frame_shows_each_zone_and_line():
    env = gym.make(ID, scenario="two-zones", render_mode="ansi")
    env.reset(seed=0)
    env.step([0, 0, 0, 0, 1])
    assert "00:00 inland" in env.render() and "coast-inland 0.60" in env.render()


def changed(change):
    data = load_network("two-zones").to_dict()
    change(data)
    return data


BAD = {
    "unknown zone 'north'": lambda d: d["line"][0].update(to="north"),
    "unknown chain 'sun'": lambda d: d["zone"][0]["wind"].update(noise_gw={"sun": 1}),
    "to itself": lambda d: d["line"][0].update(to="coast"),
    "same length": lambda d: d["zone"][1]["load"].update(hourly_gw=[1, 2]),
    "priority": lambda d: d["zone"][0].update(curtailment="priority"),
    "'supply' belongs to a zone": lambda d: d.update(supply=[]),
    "'scale' is an option of a single grid": lambda d: d["zone"][0]["wind"].update(scale=2),
    "currencies EUR and GBP": lambda d: (
        d.update(currency="EUR") or d["zone"][0].update(currency="GBP")
    ),
    "min_gen_usd_per_mwh at least 900": lambda d: d["zone"][0].update(curtailment_usd_per_mwh=900),
    "for a zone without a fleet": lambda d: d["zone"][0].update(imbalance_usd_per_mwh=9),
    "no zone with a load": lambda d: d.update(zone=[{"name": "a"}], line=[]),
    "a plain number": lambda d: d.update(format="1"),
    "'levels' is an option of a single grid": lambda d: d["zone"][0]["fleet"].update(levels=5),
    "two zones are named": lambda d: d["zone"][1].update(name="coast"),
    "17 lines, and the limit is 16": lambda d: d.update(line=17 * d["line"]),
    "10 zones, and the limit is 8": lambda d: d.update(zone=5 * d["zone"]),
    "1,296 weather states": lambda d: d.update(chain=4 * d["chain"]),
    "Upgrade GridBalance": lambda d: d.update(format=3),
    "did you mean 'from'": lambda d: d["line"][0].update(form="coast"),
}


@pytest.mark.parametrize("message", BAD)
def test_a_bad_file_is_told_its_fault(message):
    with pytest.raises(GridBalanceError, match=message):
        load_network(changed(BAD[message]))


@given(st.integers(0, 10**4))
def test_a_network_loads_back_equal(seed):
    network = random_mesh(seed)
    assert load_network(tomllib.loads(network.to_toml())) == network


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: gym.make(ID, scenario="small"), "single grid"),
        (lambda: gym.make("GridBalance-v0", scenario="two-zones"), "That is a network"),
        (lambda: gym.make(ID, curtailment="priority"), "Networks lack"),
        (lambda: FlatAction(gym.make(ID)), "two discrete parts"),
        (lambda: gym.make("GridBalanceContinuous-v0", scenario=load_network()), "is a network"),
        (lambda: load_network(changes={"line.a-b.capacity_gw": 1}), "no line is called 'a-b'"),
        (lambda: gym.make(ID).reset(options={"stored_gwh": 1}), "Unknown reset option"),
        (lambda: gym.make(ID).unwrapped._simulator.step([[np.nan] * 9]), "Malformed action"),
    ],
)
def test_what_networks_lack_is_refused(call, message):
    with pytest.raises(GridBalanceError, match=message):
        call()


def first_info(network, action):
    env = gym.make(ID, scenario=network)
    env.reset(seed=0)
    return env.step(action)[4]


def test_a_negative_load_is_sent_away_or_shown_as_surplus():
    zones = [plain_zone("hydro", [-1], 20), plain_zone("city", [2], 50)]
    info = first_info({"zone": zones, "line": [line("hydro", "city", 1)]}, [0, 0, 0, 0, 0.75])
    assert info["zone.hydro.demand_gw"] == -1
    assert info["zone.hydro.surplus_gw"] == info["surplus_gw"] == 0.25
    assert info["cost_usd"] == pytest.approx(250 * (0.25 * 800 + 1.25 * 50))


def test_a_zone_has_a_markets_steps_and_one_without_a_fleet_pays_for_imbalance():
    gas = {"name": "gas", "capacity_gw": 1, "usd_per_mwh": 10, "co2_t_per_mwh": 0.5}
    city = plain_zone("city", [2], 50, supply=[gas], currency="EUR")
    data = {
        "zone": [city, {"name": "hub"}],
        "line": [line("hub", "city", 1)],
        "carbon_usd_per_t": 8,
    }
    info = first_info(data, [0, 0, 1, 1, 0.5])
    assert (info["zone.city.supply_gw"], info["co2_t"], info["zone.hub.peaking_gw"]) == (
        1,
        125,
        0.5,
    )
    assert info["zone.city.cost_usd"] == pytest.approx(250 * (14 + 0.5 * 50))
    assert info["zone.hub.cost_usd"] == pytest.approx(250 * 0.5 * 10 * 80)
    assert (load_network(data).currency, load_network(data).format) == ("EUR", 2)


def test_every_line_has_a_name_of_its_own_by_which_it_can_be_changed():
    zones = [plain_zone(name, [1], 20) for name in ("A", "B.", "B. (2)")]
    lines = [line("A", "B.", 0.4), line("A", "B.", 0.2), line("A", "B. (2)", 0.3)]
    changes = {"line.A-B. (3).capacity_gw": 1, "zone.B. (2).fleet.min_load": 0.5}
    network = load_network({"zone": zones, "line": lines}, changes)
    assert network.line_names == ["A-B. (1)", "A-B. (3)", "A-B. (2)"]
    assert [each.capacity_gw for each in network.lines] == [0.4, 1, 0.3]
    assert [zone.fleet.min_load for zone in network.zones] == [0, 0, 0.5]


@settings(max_examples=10)
@given(st.integers(0, 10**4))
def test_the_wrappers_take_a_network_and_shape_its_reward_by_a_potential(seed):
    """Two policies on one weather: their shaped rewards differ as their costs and plants do."""
    network = random_mesh(seed)
    totals = []
    for share in 0.2, -0.9:
        envs = assist(gym.make_vec(ID, 3, scenario=network))
        features, _ = envs.reset(seed=seed)
        shaping = envs.env.env.shaping
        steps = [envs.step(np.full(envs.action_space.shape, share)) for _ in range(6)]
        assert features in envs.observation_space and np.isfinite(steps[-1][0]).all()
        shaped_usd = shaping.unit_usd * sum(step[1] for step in steps)
        assets_usd = envs.unwrapped._simulator.plant.T @ shaping._assets_usd.ravel()
        totals.append(shaped_usd + sum(step[4]["cost_usd"] for step in steps) - assets_usd)
    np.testing.assert_allclose(*totals, atol=1)
