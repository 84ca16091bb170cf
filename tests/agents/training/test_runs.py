import json
import subprocess
import time

import numpy as np
import pytest

import agents
from agents.training import learner, runs, seeds
from gridbalance_env import GridBalanceError, load_scenario
from tests.support import command, python, run_json

QUICK = {
    "ppo": {"envs": 64, "sb3.n_steps": 48, "sb3.batch_size": 512, "sb3.gamma": 0.97},
    "dqn": {"envs": 8, "sb3.learning_starts": 64, "sb3.buffer_size": 1000, "sb3.batch_size": 32},
}
QUICK["sac"] = QUICK["dqn"]


def test_ppo_learns_on_the_small_scenario(small, tmp_path):
    def regret(steps):
        agent = agents.train("small", out=tmp_path / str(steps), steps=steps, settings=QUICK["ppo"])
        return agents.score(agent, small, days=128).regret_usd_per_day

    simple = [agents.baseline(name, "small") for name in ("always-on", "myopic")]
    bar = min(regret(1), *(agents.score(p, small, days=128).regret_usd_per_day for p in simple))
    assert regret(400_000) < 0.25 * bar


@pytest.mark.parametrize(
    ("algo", "continuous"), [("ppo", False), ("ppo", True), ("dqn", False), ("sac", True)]
)
def test_weights_act_as_their_original_and_checkpoints_restore_it(tmp_path, algo, continuous):
    steps = 7000 if algo == "ppo" else 400
    plan = runs.plan_of("small", algo, continuous=continuous, steps=steps, settings=QUICK[algo])
    record, scenario = plan | {"steps": 0, "seconds": 0, "curve": []}, load_scenario("small")
    run = learner.Learner(scenario, record, tmp_path, None)
    run.run(1, lambda label, share: None).save(tmp_path / "weights.npz")
    run._save()
    agent, restored = (
        agents.load_agent(tmp_path / "weights.npz"),
        learner.Learner(scenario, record, tmp_path, None),
    )
    space, env = agent.codec.observation_space(), run.model.env
    space.seed(0)
    obs = np.array([space.sample() for _ in range(500)])
    for model in run.model, restored.model:
        original = model.predict(env.features(env.codec.decode(obs)), deterministic=True)[0]
        expected = env.codec.encode_action(env.controls.choice(original))
        np.testing.assert_allclose(agent.predict(obs)[0], expected, atol=1e-5)
    assert restored.model.num_timesteps >= steps
    if algo != "ppo":
        assert np.array_equal(restored.model.replay_buffer.rewards, run.model.replay_buffer.rewards)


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


def test_training_resumes_after_a_kill_and_keeps_to_its_own_folder(tmp_path):
    arguments = "train", "small", "--steps", 200_000, "--out", tmp_path
    with subprocess.Popen(command(*arguments), stderr=subprocess.DEVNULL) as run:
        while not (tmp_path / "checkpoint.npz").exists() and run.poll() is None:
            time.sleep(0.01)
        run.kill()
    assert not (tmp_path / "agent.npz").exists()
    with np.load(tmp_path / "checkpoint.npz") as archive:
        before = json.loads(archive["meta"].tobytes())["record"]
    finished = run_json(*arguments)
    assert 0 < before["steps"] < 200_000 <= finished["steps"]
    assert agents.load_agent(tmp_path).record["command"] == before["command"]
    assert run_json(*arguments) == finished
    with pytest.raises(GridBalanceError, match="another run, which differs in seed"):
        agents.train("small", out=tmp_path, steps=200_000, seed=1)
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
    plans = [runs.plan_of("small", seed=seed, settings={"sb3.gama": 0.9}) for seed in (0, 1)]
    with pytest.raises(GridBalanceError, match="gama"):
        seeds.train_seeds(plans, tmp_path)
    assert not any(tmp_path.iterdir())


def test_without_torch_training_says_what_to_install(tmp_path):
    code = """
import sys
sys.modules["torch"] = None
import agents
try: agents.train("small", out="run")
except ImportError as error: print(error)
"""
    assert 'pip install ".[rl]"' in python(code, cwd=tmp_path)
