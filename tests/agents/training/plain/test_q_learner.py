import ast
import json

import gymnasium as gym
import numpy as np
import pytest
import torch

import agents
import exact_dp
from agents.training import loop, plans
from agents.training.plain.q_learner import QLearner
from agents.training.plain.settings import QSettings
from agents.training.soap import Soap
from gridbalance_env import GridBalanceError
from tests.support import ROOT, python, run_json

TINY = {"envs": 16, "batch_size": 16, "layers": [8]}


class OnlyTheApi:
    """All that the plain track's rules allow, with a count of the steps."""

    def __init__(self, envs):
        self.single_observation_space = envs.single_observation_space
        self.single_action_space = envs.single_action_space
        self.steps = 0

        def reset(*, seed, options):
            assert set(options) == {"reset_mask"}
            return envs.reset(seed=seed, options=options)[0], None

        def step(actions):
            self.steps += len(actions)
            return *envs.step(actions)[:4], None

        self.reset = reset
        self.step = step


@pytest.mark.slow
def test_it_learns_through_the_api_alone_and_counts_every_step(small):
    settings = QSettings(
        envs=256, batch_size=256, layers=(48, 48), learning_rate=0.004, output_rates=(0.2, 0.04)
    )
    envs = OnlyTheApi(gym.make_vec("GridBalance-v0", 256, scenario="small"))
    learner = QLearner(envs, settings, seed=0)
    for rollout in range(150):
        learner.train_once(rollout / 150)
    assert learner.steps == envs.steps == 150 * 16 * 256

    greedy = exact_dp.DeterministicPolicy(learner.act)
    always_on = exact_dp.score(agents.baseline("always-on", "small"), small).regret_usd_per_day
    assert exact_dp.score(greedy, small).regret_usd_per_day < always_on / 50


def test_the_learner_imports_nothing_of_the_problem():
    folder = ROOT / "agents" / "training"
    for name in "plain/q_learner", "soap", "plain/settings":
        nodes = ast.walk(ast.parse((folder / f"{name}.py").read_text()))
        modules = [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
        ours = [m for m in modules if m.startswith(("agents", "exact_dp", "gridbalance"))]
        assert all(
            module.startswith(("agents.training.plain.", "agents.training.soap")) for module in ours
        )


def test_soap_is_not_slowed_by_correlated_inputs():
    generator = torch.Generator().manual_seed(0)
    inputs = torch.randn(64, 1, generator=generator) + 0.01 * torch.randn(
        64, 4, generator=generator
    )
    truth = torch.tensor([[1.0], [-1.0], [1.0], [-1.0]])
    errors = []
    for kind in Soap, torch.optim.Adam:
        weights = torch.zeros(4, 1, requires_grad=True)
        optimiser = kind([weights], lr=0.02)
        for _ in range(150):
            (inputs @ (weights - truth - 1)).square().mean().backward()
            optimiser.step()
            optimiser.zero_grad()
        errors.append(float((weights.detach() - truth - 1).norm()))
    assert errors[0] < errors[1] / 3


@pytest.mark.slow
def test_the_command_keeps_the_budget_and_its_agent_is_plain_and_needs_no_torch(tmp_path):
    out = tmp_path / "mine" / "small"
    options = "--track", "plain", "--steps", 5000, "--curve", "--out", out
    result = run_json("train", "small", *options, "--setting", "layers=[8]")
    agent = agents.load_agent(out)
    assert (
        4000 < result["steps"] <= 5000 and json.loads((out / "run.json").read_text())["format"] == 6
    )
    assert agent.record["curve"][-1][0] == result["steps"] and any((out / "tensorboard").iterdir())
    entries = agents.suite(
        [agents.Entry("mine", {"small": out})], grids=["small"], baselines=[]
    ).entries
    (mine,) = (entry for entry in entries if entry["name"] == "mine")
    assert (mine["track"], mine["within_budget"]) == ("plain", True)
    assert mine["grids"]["small"]["regret_usd_per_day"] == pytest.approx(
        agent.record["curve"][-1][1], rel=1e-4
    )
    code = f"""
import sys; sys.modules["torch"] = None
import agents, numpy
print(agents.load_agent({str(out)!r}).predict(numpy.zeros(11))[0].tolist())
"""
    assert json.loads(python(code)) == agent.predict(np.zeros(11))[0].tolist()


def test_a_stored_agent_acts_on_the_raw_observation_as_its_learner_does(tmp_path):
    plan = plans.plan_of("small", track="plain", steps=4000, settings=TINY)
    run = loop.Training(plan, tmp_path)
    agent = run.run(1, lambda label, share: None)
    learner = run.learner._q
    assert np.array_equal(agent.predict(learner._obs)[0], learner.act(learner._obs))


def test_a_sample_of_one_order_teaches_those_beyond_it():
    envs = gym.make_vec("GridBalance-v0", 4, scenario="small")
    learner = QLearner(envs, QSettings(envs=4, layers=(8,)), seed=0)
    hidden = torch.ones(1, 8)
    before = learner._heads(hidden)[1]
    learner._layers[-1].data[-1, 1 + 2] += 1  # the output for stopping two blocks
    moved = (learner._heads(hidden)[1] - before)[0].round().tolist()
    assert moved == [1, 1, 1, 0, 0, 0, 0, 0, 0]


@pytest.mark.slow
def test_a_run_repeats_and_resumes(tmp_path, monkeypatch):
    def train(name):
        return agents.train("small", track="plain", out=tmp_path / name, steps=5120, settings=TINY)

    first, second = train("a"), train("b")
    assert np.array_equal(first._weights["weight0"], second._weights["weight0"])

    calls = []
    train_once = QLearner.train_once

    def interrupted(self, share):
        calls.append(self.steps)
        if len(calls) == 12:
            raise KeyboardInterrupt
        return train_once(self, share)

    monkeypatch.setattr(QLearner, "train_once", interrupted)
    with pytest.raises(KeyboardInterrupt):
        train("c")
    assert train("c").record["steps"] == 5120
    assert calls[12] == calls[11] == 11 * 256 and len(calls) == 21


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"algo": "ppo"}, "has no 'ppo'"),
        ({"continuous": True}, "for the lattice"),
        ({"settings": {"sb3.gamma": 0.9}}, "The settings are"),
        ({"settings": {"group": 3}}, "multiples of group"),
    ],
)
def test_what_the_plain_track_lacks_is_refused(tmp_path, arguments, message):
    with pytest.raises(GridBalanceError, match=message):
        agents.train("small", track="plain", out=tmp_path, **arguments)


def test_episodes_may_be_shorter_than_the_warm_up(tmp_path):
    settings = {"episode_steps": 48, "envs": 8}
    agent = agents.train("small", track="plain", out=tmp_path, steps=3000, settings=settings)
    assert 2800 < agent.record["steps"] <= 3000  # whole rollouts
