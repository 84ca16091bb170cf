import json

import numpy as np
import pytest
import torch

import agents
from agents.networks.settings import Settings, settings_for
from agents.training import algorithms
from agents.training.shaping import TrainingEnv
from gridbalance_env.simulation import rollout
from gridbalance_env.simulation.simulator import Simulator
from tests.support import python

CODE = """
import json, sys
sys.modules["torch"] = None
import agents, exact_dp
from agents import by_name
solution, regrets = exact_dp.solve(), {}
for continuous, options in (False, {}), (True, {"continuous": True, "days": 128}):
    policies = by_name.gather(solution.scenario, continuous, ["always-on"])
    scores = agents.compare(policies, solution, **options)
    regrets[continuous] = {score.name: score.regret_usd_per_day for score in scores}
print(json.dumps(regrets))
"""


def test_shipped_agents_meet_their_marks_without_torch():
    lattice, continuous = json.loads(python(CODE)).values()
    # These two figures come from a separate program.
    assert (lattice["ppo"], lattice["dqn"]) == pytest.approx((6499, 16_088), abs=20)
    assert max(continuous["sac"], continuous["ppo-continuous"]) < continuous["always-on"] / 10


@pytest.mark.parametrize("name", ["ppo", "dqn", "ppo-continuous", "sac"])
def test_shipped_weights_act_the_same_inside_stable_baselines3(name):
    agent = agents.load_agent(name)
    algo, continuous = agent.record["algo"], agent.record["continuous"]
    settings = Settings(**agent.record["settings"])
    assert settings == settings_for(algo, continuous)  # so its command still makes it
    env = TrainingEnv(agent.scenario, continuous, settings)
    model = algorithms.build(algo, env, 0, lambda: 1.0)
    for key, tensor in algorithms.actor_parameters(model).items():
        tensor.copy_(torch.from_numpy(agent._weights[key]))
    simulator = Simulator(16, continuous)
    rollout.begin(simulator, 0)
    for obs, actions, _ in rollout.play(agent, simulator, 96):
        original = model.predict(env.features(env.codec.decode(obs)), deterministic=True)[0]
        expected = env.codec.encode_action(env.controls.choice(original))
        np.testing.assert_allclose(actions, expected, atol=1e-4)
