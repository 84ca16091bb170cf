"""Train stable-baselines3's own PPO on the plain environment, and score it.

`agents.train` adds the training wrapper and tuned settings, and does far better on `miso-coal`.
"""

from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

import agents

SCENARIO = "small"

env = agents.make_vec_env("GridBalance-v0", n_envs=32, seed=0, scenario=SCENARIO, full_info=False)
model = PPO("MlpPolicy", VecNormalize(env, norm_obs=False), n_steps=96, batch_size=512, seed=0)
model.learn(100_000)

result = agents.score(model, SCENARIO, days=256)
print(f"Regret: ${result.regret_usd_per_day:,.0f} a day")
