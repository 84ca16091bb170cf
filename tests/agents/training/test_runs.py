import json
import subprocess
import time

import filelock
import numpy as np
import pytest

import agents
import exact_dp
from agents.training import loop, plans, recipes, runs, seeds
from gridbalance_env import GridBalanceError
from tests.agents.original import assert_acts_alike
from tests.support import DATA, command, run_json

QUICK = {
    "ppo": {"envs": 64, "sb3.n_steps": 48, "sb3.batch_size": 512, "sb3.gamma": 0.97},
    "dqn": {"envs": 8, "sb3.learning_starts": 64, "sb3.buffer_size": 1000, "sb3.batch_size": 32},
}
QUICK["sac"] = QUICK["dqn"]


@pytest.mark.slow
def test_ppo_learns_on_the_small_scenario(small, tmp_path):
    agent = agents.train("small", out=tmp_path, steps=400_000)
    rule, learned = (
        exact_dp.score(policy, small).regret_usd_per_day
        for policy in (agents.baseline("rule", "small"), agent)
    )
    assert learned < 2 * rule


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("steps", [500, 20_000])
def test_a_short_run_is_updated_several_times(tmp_path, steps):
    settings = agents.train("small", out=tmp_path, steps=steps).record["settings"]
    assert 4 * settings["envs"] * settings["sb3"]["n_steps"] <= steps


def test_a_run_too_short_for_any_update_says_so(tmp_path):
    with pytest.warns(UserWarning, match="the agent is untrained"):
        agents.train("small", out=tmp_path, steps=100, settings=QUICK["ppo"])


def test_two_runs_cannot_share_a_folder(tmp_path):
    with (
        runs.claimed(tmp_path, plans.plan_of("small", steps=500), False),
        pytest.raises(GridBalanceError, match="Another process is training"),
    ):
        agents.train("small", out=tmp_path, steps=500)
    assert agents.train("small", out=tmp_path, steps=500).record["steps"] >= 500
    with pytest.raises(GridBalanceError, match="`curve` cannot be added to the finished run"):
        agents.train("small", out=tmp_path, steps=500, curve=True)


@pytest.mark.parametrize(
    ("algo", "continuous"), [("ppo", False), ("ppo", True), ("dqn", False), ("sac", True)]
)
def test_weights_act_as_their_original_and_checkpoints_restore_it(tmp_path, algo, continuous):
    steps = 7000 if algo == "ppo" else 400
    plan = plans.plan_of("small", algo, continuous=continuous, steps=steps, settings=QUICK[algo])
    run = loop.Training(plan, tmp_path)
    run.run(1, lambda label, share: None).save(tmp_path / "weights.npz")
    run.save()
    agent = agents.load_agent(tmp_path / "weights.npz")
    run, restored = run.learner, loop.Training(plan, tmp_path).learner
    for model in run.model, restored.model:
        assert_acts_alike(agent, model)
    assert restored.model.num_timesteps >= steps
    if algo != "ppo":
        assert np.array_equal(restored.model.replay_buffer.rewards, run.model.replay_buffer.rewards)


@pytest.mark.slow
def test_recording_the_curve_leaves_the_agent_as_it_is(tmp_path):
    plain, watched = (
        agents.train(
            "small", out=tmp_path / str(curve), steps=7000, settings=QUICK["ppo"], curve=curve
        )
        for curve in (False, True)
    )
    np.testing.assert_equal(plain._weights, watched._weights)
    assert watched.record["curve"][-1][0] == watched.record["steps"]
    assert any((tmp_path / "True" / "tensorboard").glob("events.*"))


@pytest.mark.slow
def test_training_resumes_after_a_kill_and_keeps_to_its_own_folder(tmp_path):
    arguments = "train", "small", "--steps", 100_000, "--out", tmp_path
    with subprocess.Popen(command(*arguments), stderr=subprocess.DEVNULL) as run:
        while not (tmp_path / "checkpoint.npz").exists() and run.poll() is None:
            time.sleep(0.01)
        run.kill()
    assert not (tmp_path / "agent.npz").exists()
    with np.load(tmp_path / "checkpoint.npz") as archive:
        before = json.loads(archive["meta"].tobytes())["record"]
    finished = run_json(*arguments)
    assert 0 < before["steps"] < 100_000 <= finished["steps"]
    assert agents.load_agent(tmp_path).record["command"] == before["command"]
    assert run_json(*arguments) == finished
    with pytest.raises(GridBalanceError, match="another run, which differs in seed"):
        agents.train("small", out=tmp_path, steps=100_000, seed=1)
    with pytest.raises(GridBalanceError, match="another scenario"):
        agents.load_agent(tmp_path, "miso-coal")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"algo": "a2c"}, "Use ppo"),
        ({"algo": "dqn", "continuous": True}, "dqn on the lattice"),
        ({"minutes": 0}, "positive"),
        ({"settings": {"layer": [8]}}, "layers"),
        ({"settings": {"sb3.gama": 0.9}}, "gama"),
    ],
)
def test_bad_arguments_leave_nothing_behind(tmp_path, options, message):
    with pytest.raises(GridBalanceError, match=message):
        agents.train("small", out=tmp_path, **options)
    assert not any(tmp_path.iterdir())


def test_a_bad_setting_claims_no_folder_for_several_seeds(tmp_path):
    planned = [plans.plan_of("small", seed=seed, settings={"sb3.gama": 0.9}) for seed in (0, 1)]
    with pytest.raises(GridBalanceError, match="gama"):
        seeds.train_seeds(planned, tmp_path)
    assert not any(tmp_path.iterdir())


def test_a_lock_file_from_another_node_is_named_and_left_alone(tmp_path, monkeypatch):
    monkeypatch.setattr(filelock, "FileLock", filelock.SoftFileLock)
    lock = tmp_path / ".lock"
    lock.write_text("1\nanother-node\n")
    with pytest.raises(GridBalanceError, match=r"delete its lock file, .*\.lock"):
        agents.train("small", track="plain", out=tmp_path, steps=4096)
    assert list(tmp_path.iterdir()) == [lock]


@pytest.mark.parametrize(
    ("algo", "settings"),
    [("ppo", {"sb3.use_sde": True, "policy.squash_output": True}), ("sac", {"sb3.use_sde": True})],
)
def test_a_model_that_no_agent_file_holds_is_refused_before_training(tmp_path, algo, settings):
    with pytest.raises(GridBalanceError, match="cannot hold the model"):
        agents.train("small", algo, continuous=True, out=tmp_path, steps=1500, settings=settings)
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("algo", "settings"),
    [
        ("ppo", {"sb3.use_sde": True}),
        (
            "sac",
            {
                "sb3.optimize_memory_usage": True,
                "sb3.replay_buffer_kwargs": {"handle_timeout_termination": False},
            },
        ),
    ],
)
def test_unusual_settings_that_a_file_does_hold_are_trained(tmp_path, algo, settings):
    plan = plans.plan_of("small", algo, continuous=True, steps=600, settings=settings)
    runs.check_settings(plan)
    run = loop.Training(plans.Plan.from_dict(plan.to_dict()), tmp_path)
    assert_acts_alike(run.run(1, lambda label, share: None), run.learner.model)


def begin(out, *arguments, **options):
    plan = plans.plan_of("small", *arguments, **options)
    with runs.claimed(out, plan, False):
        return plan


@pytest.mark.parametrize("options", [{}, {"steps": 100_000}, {"settings": {"sb3.tau": 0.5}}])
def test_a_run_keeps_the_recipe_that_it_began_with(tmp_path, monkeypatch, options):
    began = begin(tmp_path, "sac", **options)
    recipe = recipes._recipe
    later = {"steps": 5000, "layers": [8]}
    monkeypatch.setattr(recipes, "_recipe", lambda *arguments: recipe(*arguments) | later)
    assert plans.plan_of("small", "sac", **options) != began
    assert plans.plan_of("small", "sac", out=tmp_path, **options) == began


@pytest.mark.parametrize(
    ("first", "second", "difference"),
    [
        ({}, {"settings": {"layers": [8]}}, "settings"),
        ({"settings": {"layers": [8]}}, {}, "settings"),
        ({"settings": {"sb3": {"gamma": 0.9}}}, {"settings": {"sb3.gamma": 0.8}}, "settings"),
        ({"steps": 5000}, {}, "step_limit"),
        ({}, {"minutes": 1}, "step_limit, minute_limit"),
        ({}, {"track": "plain"}, "track, algo"),
    ],
)
def test_other_arguments_do_not_resume_a_run(tmp_path, first, second, difference):
    begin(tmp_path, **first)
    with pytest.raises(GridBalanceError, match=f"another run, which differs in {difference}"):
        agents.train("small", out=tmp_path, **second)


@pytest.mark.parametrize(
    ("content", "message"), [("{", "is damaged"), ('{"format": 99}', "Upgrade GridBalance")]
)
def test_a_plan_that_cannot_be_read_is_named_and_kept(tmp_path, content, message):
    (tmp_path / "run.json").write_text(content)
    with pytest.raises(GridBalanceError, match=f"run.json.*{message}"):
        agents.train("small", out=tmp_path)
    assert (tmp_path / "run.json").read_text() == content


def test_agents_and_runs_are_written_in_the_newest_format(tmp_path):
    begin(tmp_path)
    assert json.loads((tmp_path / "run.json").read_text())["format"] == 6
    old = agents.load_agent(DATA / "format1" / "ppo.npz")
    old.save(tmp_path / "again.npz")
    with np.load(tmp_path / "again.npz") as archive:
        assert json.loads(archive["meta"].tobytes())["format"] == 6
    obs = json.loads((DATA / "format1" / "expected.json").read_text())["obs"]
    again = agents.load_agent(tmp_path / "again.npz")
    np.testing.assert_equal(again.predict(obs), old.predict(obs))
