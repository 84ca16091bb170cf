"""A network's optimum, its report, its scores and its baselines."""

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO

import agents
import exact_dp
import gridbalance_studies
from agents.baselines.mpc import ModelPredictive
from exact_dp.cutting_planes.bracketing import Limits, bracket
from exact_dp.kernels.threads import Team
from exact_dp.scoring import Setting
from gridbalance_env import NETWORKS, GridBalanceError, load_network, load_scenario
from tests.support import DATA, ROOT, line, plain_zone, random_mesh, run, run_json

pytestmark = pytest.mark.slow
ID = "GridBalanceNetwork-v0"


def solved(model, sweeps=30):
    return exact_dp.solve(model, continuous=True, max_sweeps=sweeps)


def ends(solution):
    return np.array([solution.lower_usd_per_day, solution.upper_usd_per_day])


@pytest.fixture(scope="module")
def optimum():
    return solved("two-zones")


def with_line(capacity_gw):
    data = load_network("two-zones").to_dict()
    data["line"][0]["capacity_gw"] = capacity_gw
    return data


def as_grid(network, zone):
    """A zone of `two-zones` as a scenario. Its load and its wind follow a chain each."""
    chains = {chain.name: chain for chain in network.chains}

    def profile(power):
        ((name, gw),) = power.noise_gw.items()
        levels = [gw * level for level in chains[name].levels]
        noise = {"levels_gw": levels, "transition": chains[name].transition}
        return {"hourly_gw": power.hourly_gw, "noise": [noise]}

    return load_scenario(
        {
            "curtailment": "economic",
            "baseload_gw": 0,
            "fleet": zone.fleet.model_dump() | {"levels": 5},
            "storage": zone.storage.model_dump() | {"levels": 61},
            "load": profile(zone.load),
            "wind": profile(zone.wind),
        }
    )


def test_zones_without_flows_have_the_brackets_of_their_single_grids():
    network = load_network(with_line(0))
    grids = [ends(solved(as_grid(network, zone), 16)) for zone in network.zones]
    one_zone = network.to_dict() | {"zone": network.to_dict()["zone"][:1], "line": []}
    for found, expected in (solved(one_zone, 16), grids[0]), (solved(network, 20), sum(grids)):
        low, high = ends(found)
        assert low < expected[1] and expected[0] < high < 1.002 * low


def test_the_bracket_holds_that_of_a_separate_program(optimum):
    low, high = ends(optimum)
    assert 2_690_000 < low < 2_697_528 and 2_696_756 < high < 2_700_000


@pytest.mark.usefixtures("briefly_tuned_mpc")
@pytest.mark.usefixtures("short_samples")
@pytest.mark.usefixtures("few_paths")
def test_the_baselines_rank_as_expected(optimum, monkeypatch):
    monkeypatch.setattr("agents.baselines.simple._TOLERANCE", 1e-2)
    policies = {name: agents.baseline(name, "two-zones") for name in ("always-on", "alone", "mpc")}
    scores = exact_dp.compare(policies, optimum, days=8)
    assert [score.name for score in scores] == ["optimal", "mpc", "alone", "always-on"]
    assert scores[0].optimality_gap_usd_per_day < np.ptp(ends(optimum))
    with pytest.raises(GridBalanceError, match="for a network"):
        agents.baseline("rule", "two-zones")


def test_a_gap_is_the_mean_of_the_recorded_regrets_and_of_the_plain_costs(optimum):
    action = [1, 0, 1, 0, 0.5]
    score = exact_dp.score(lambda obs: action, optimum, days=128)
    envs = exact_dp.RecordRegret(gym.make_vec(ID, 256, scenario="two-zones"), optimum)
    envs.reset(seed=1)
    infos = [envs.step(np.tile(action, (256, 1)))[4] for _ in range(600)][120:]
    regret, cost = (
        96 * np.mean([info[key] for info in infos]) for key in ("regret_usd", "cost_usd")
    )
    assert score.optimality_gap_usd_per_day == score.regret_usd_per_day
    assert score.optimality_gap_usd_per_day == pytest.approx(regret, rel=0.1)
    assert regret == pytest.approx(cost - optimum.usd_per_day, rel=0.03)


@pytest.mark.usefixtures("short_samples")
def test_a_model_is_scored_as_it_trains_and_from_the_command_line(
    optimum, tmp_path, rough_pictures
):
    model = PPO("MlpPolicy", agents.make_vec_env(ID, 4, scenario="two-zones"), n_steps=16, seed=0)
    model.learn(64, callback := exact_dp.regret_callback(optimum, days=8))
    model.save(tmp_path / "mine.zip")
    optimum.save(tmp_path / "optimum.npz")
    options = "--solution", tmp_path / "optimum.npz", "--days", 8, "--out", tmp_path / "out.html"
    result = run_json(
        "compare", "two-zones", "--agent", tmp_path / "mine.zip", "--baseline", "random", *options
    )
    gaps = {score["name"]: score["optimality_gap_usd_per_day"] for score in result["policies"]}
    assert gaps["mine"] == pytest.approx(callback.history[-1][1], rel=1e-3)
    assert result["environment"] == ID and "coast-inland" in (tmp_path / "out.html").read_text()


@pytest.mark.usefixtures("few_paths")
def test_the_command_solves_a_network_without_the_flag(tmp_path, rough_pictures):
    files = (
        "--out",
        tmp_path / "a.npz",
        "--plot",
        tmp_path / "a.png",
        "--report",
        tmp_path / "a.html",
    )
    result = run_json("solve", "two-zones", "--max-sweeps", 8, *files)
    assert exact_dp.load(tmp_path / "a.npz", "two-zones").usd_per_day == result["usd_per_day"]
    assert set(result["zones"]) == {"coast", "inland"}
    assert "time at its limit" in (tmp_path / "a.html").read_text()
    with pytest.raises(GridBalanceError, match="having zones"):
        exact_dp.load(tmp_path / "a.npz", "small")


def test_a_stored_network_and_its_solution_open():
    solution = exact_dp.load(
        DATA / "networks1" / "solution.npz", DATA / "networks1" / "network.toml"
    )
    obs = gym.make(ID, scenario=solution.scenario).reset(seed=0)[0]
    action = solution.policy.predict(obs)[0]
    assert solution.q_values(obs, action) - solution.values(obs) < 5000 < np.ptp(ends(solution))


@pytest.mark.parametrize(("name", "usd"), [("loop", 3_950_827), ("lost-load", 4_079_004)])
@pytest.mark.usefixtures("few_paths")
def test_the_bracket_holds_the_optimum_of_a_program_with_voltage_angles(name, usd):
    low, high = ends(solved(DATA / f"{name}.toml", 32))
    assert low - 5 < usd < high + 5 and high < 1.002 * low  # that program's tangents lose a little


@pytest.mark.parametrize("seed", [1, 3, 4])
@pytest.mark.usefixtures("few_paths")
def test_other_meshes_have_narrow_brackets_that_mpc_does_not_beat(seed):
    network = random_mesh(seed)
    low, high = ends(optimum := solved(network, 75))
    assert high - low < 0.01 * abs(low) + 1
    mpc = ModelPredictive(optimum.policy.codec, 1.0)
    envs = exact_dp.RecordRegret(gym.make_vec(ID, 2, scenario=network), optimum)
    obs, _ = envs.reset(seed=0)
    regrets = []
    for _ in range(20):
        action = mpc.predict(obs)[0]
        obs, *_, info = envs.step(action)
        regrets.append(info["regret_usd"])
        flows_gw = np.transpose([info[f"line.{name}.flow_gw"] for name in network.line_names])
        planned_gw = mpc.codec.decode_action(action)[:, 2 * len(network.zones) :]
        np.testing.assert_allclose(flows_gw, planned_gw, atol=1e-5)
    assert 96 * np.mean(regrets) > -0.01 * abs(low)


@pytest.mark.usefixtures("few_paths")
def test_of_equally_good_flows_the_policy_takes_the_least():
    zones = [plain_zone("a", [1], 20), plain_zone("b", [2], 50), plain_zone("c", [1], 20)]
    lines = [line("a", "b", 10), line("b", "c", 10), line("c", "a", 10)]
    found = exact_dp.operation(solved({"zone": zones, "line": lines}, 8), days=32).lines
    assert sum(abs(own["mean_flow_gw"]) for own in found.values()) == pytest.approx(2, abs=0.05)
    assert not any(own["share_at_limit"] for own in found.values())


@pytest.mark.usefixtures("few_paths")
def test_a_sweep_gives_a_lines_true_worth_and_a_junction_changes_nothing():
    zones = [plain_zone("a", [1], 20), {"name": "hub"}, plain_zone("b", [2], 50)]
    network = {"zone": zones, "line": [line("a", "hub", 1), line("hub", "b", 1)]}
    rows = gridbalance_studies.sweep(
        network, vary={"line.a-hub.capacity_gw": [0.5, 1, 2]}, tol=1e-4
    )
    usd = [24_000 * (1.5 * 20 + 1.5 * 50), *2 * [24_000 * (2 * 20 + 50)]]
    assert [row["usd_per_day"] for row in rows] == pytest.approx(usd, rel=1e-4)
    assert rows[0]["line.a-hub.share_at_limit"] == 1


@pytest.mark.usefixtures("few_paths")
def test_averages_wait_for_a_long_store_or_are_refused(monkeypatch):
    store = {"energy_gwh": 60, "rate_gw": 1, "charge_efficiency": 0.9, "discharge_efficiency": 0.9}
    zones = [
        plain_zone("a", [1] * 6, 20),
        plain_zone("b", [0.5] * 3 + [1.5] * 3, 50, storage=store),
    ]
    optimum = solved({"zone": zones, "line": [line("a", "b", 1)]}, 60)
    found = exact_dp.operation(optimum, days=32)
    assert 96 * found.average_day["cost_usd"].mean() == pytest.approx(1_007_500, rel=0.005)
    monkeypatch.setattr(
        optimum.policy,
        "choose_with_prices",
        lambda state: (np.tile([0, 0, 0, 1e-5, 0], (len(state.period), 1)), np.zeros((1, 2))),
    )
    monkeypatch.setattr("exact_dp.scoring.sampling._LONGEST_BURN_IN_DAYS", 2)
    with pytest.raises(exact_dp.ConvergenceError, match="still drifted"):
        exact_dp.operation(optimum, days=32)


@pytest.mark.parametrize(
    ("key", "value", "width"),
    [
        ("zone.coast.fleet.capacity_gw", 1e-9, 0.002),
        ("line.coast-inland.capacity_gw", 1e9, 0.01),
        ("zone.inland.fleet.peaking_usd_per_mwh", 1e9, np.inf),
    ],
)
@pytest.mark.usefixtures("few_paths")
def test_an_extreme_number_does_not_make_a_network_seem_not_convex(key, value, width):
    found = solved(load_network("two-zones", {key: value}), 22)
    assert found.stopped_by == "max_sweeps" and "convex" not in "".join(found.notes)
    assert np.ptp(ends(found)) < width * found.lower_usd_per_day


def test_a_solve_reports_within_each_sweep():
    times = []
    bracket(load_network("two-zones"), Limits(1e-5, 1), 0, Team(1), lambda *_: times.append(1))
    assert len(times) > 24


@pytest.mark.parametrize("name", NETWORKS)
def test_a_built_in_network_ships_its_listed_bracket_and_cycles_and_fills_a_line(name, monkeypatch):
    monkeypatch.setattr("exact_dp.scoring.setting.solve", None)
    shipped = Setting(name).find_optimum()
    listed = "| `{}` | {:,.0f} | {:,.0f} |".format(name, *ends(shipped))
    assert listed in (ROOT / "docs" / "results.md").read_text()
    envs = gym.make_vec(ID, 16, scenario=name)
    obs, _ = envs.reset(seed=0)
    actions = []
    for _ in range(144):
        actions.append(shipped.policy.predict(obs)[0])
        obs = envs.step(actions[-1])[0]
    actions = np.concatenate(actions[48:])
    zones = len(shipped.scenario.zones)
    assert (actions[:, : 2 * zones : 2].max(axis=0) > 0.001).all()
    assert 0.01 < (abs(actions[:, 2 * zones :]) > 0.9999).mean() < 0.95


@pytest.mark.usefixtures("short_samples")
@pytest.mark.parametrize("algo", ["ppo", "sac"])
def test_the_trainer_takes_a_changed_network_and_a_curve(algo, tmp_path, monkeypatch):
    monkeypatch.setattr("agents.training.runs._CURVE_DAYS", 8)
    monkeypatch.setattr("agents.training.loop._CURVE_SHARES", ())
    change = ["--set", "line.coast-inland.reactance=0.1"] if algo == "sac" else ["--curve"]
    run("train", "two-zones", "--algo", algo, "--steps", 256, "--out", tmp_path, *change)
    agent = agents.load_agent(tmp_path)
    assert agent.record["continuous"] and len(agent.record["curve"]) == (algo == "ppo")
    assert agent.scenario.lines[0].reactance == (0.1 if algo == "sac" else None)
    env = gym.make(ID, scenario=agent.scenario)
    assert agent.predict(env.reset(seed=0)[0])[0] in env.action_space
    with pytest.raises(GridBalanceError, match="no lattice"):
        agents.train("two-zones", "dqn", out=tmp_path / "other")
