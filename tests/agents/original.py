"""Compare a stored agent with the stable-baselines3 model that its weights belong to."""

import numpy as np


def assert_acts_alike(agent, model):
    """Step the model's own wrapped environment, and ask the agent about the unwrapped one."""
    env = model.env.native
    env.action_space.seed(0)
    features, _ = env.reset(seed=0)
    for _ in range(20):
        expected = env.env.actions(model.predict(features, deterministic=True)[0])
        np.testing.assert_allclose(agent.predict(env.unwrapped.observe())[0], expected, atol=1e-4)
        features = env.step(env.action_space.sample())[0]
