import json

import pytest
import torch

import agents
from agents.leaderboard.standings import SUITE_GRIDS
from agents.networks.agent import SHIPPED
from agents.networks.settings import Settings
from agents.training import algorithms
from agents.training.environment import training_env
from agents.training.recipes import settings_for
from tests.agents.original import assert_acts_alike
from tests.support import DATA, ROOT, python

CODE = f"""
import json, sys
sys.modules["torch"] = None
import agents, exact_dp
from agents import by_name
solution, regrets = exact_dp.solve(), dict()
for continuous, days in (False, None), (True, 128):
    baseline = "always-on" if continuous else "rule"
    policies = by_name.gather(solution.scenario, continuous, [baseline])
    if not continuous:
        policies["format 1"] = agents.load_agent({str(DATA / "release" / "ppo.npz")!r})
    scores = agents.compare(policies, solution, continuous=continuous, days=days)
    regrets[continuous] = dict((score.name, score.regret_usd_per_day) for score in scores)
print(json.dumps(regrets))
"""


def test_the_default_grids_agents_meet_their_marks_without_torch():
    lattice, continuous = json.loads(python(CODE)).values()
    # These three figures come from a separate program.
    assert [lattice[name] for name in ("format 1", "rule", "dqn")] == pytest.approx(
        [6499, 13_765, 16_088], abs=20
    )
    assert lattice["ppo"] <= 3500
    # The manual has -3,498 and 46,135 from sixteen times as many days.
    assert continuous["ppo-continuous"] < 5000 and 25_000 < continuous["sac"] < 70_000


def leaderboard(entry, grid):
    """A regret in the manual's table."""
    lines = (ROOT / "docs" / "suite.md").read_text().splitlines()
    rows = [[cell.strip(" `") for cell in line.split("|")[1:-1]] for line in lines if "|" in line]
    by_name = {row[0]: row for row in rows if row}
    return float(by_name[entry][by_name["Entry"].index(grid)].replace(",", ""))


@pytest.mark.parametrize("grid", [grid for grid in SUITE_GRIDS if grid != "miso-coal"])
def test_each_other_grids_ppo_beats_its_rule_by_the_listed_regrets(grid):
    standings = agents.suite(grids=[grid], baselines=[])
    ppo, rule = standings.entries
    assert (ppo["name"], rule["name"]) == ("shipped ppo", "rule") and ppo["summary"] < 1
    (run,), (rules_run,) = ppo["grids"][grid]["runs"], rule["grids"][grid]["runs"]
    assert run["method"] == "exact" and run["regret_ci95"][1] < leaderboard("rule", grid)
    assert run["regret_usd_per_day"] == pytest.approx(leaderboard("Our PPO", grid), rel=0.01)
    assert rules_run["regret_usd_per_day"] == pytest.approx(leaderboard("rule", grid), rel=0.01)


@pytest.mark.parametrize(
    "path", sorted(SHIPPED.glob("*/*.npz")), ids=lambda path: f"{path.parent.name}/{path.stem}"
)
def test_shipped_weights_act_the_same_inside_stable_baselines3(path):
    agent = agents.load_agent(path.stem, path.parent.name)
    algo, continuous = agent.record["algo"], agent.record["continuous"]
    settings = Settings(**agent.record["settings"])
    # Today's recipe is the one that made it, so its command still does.
    unused = {"menu": None} if continuous else {}
    assert settings.model_copy(update=unused) == settings_for(algo, continuous)
    env = training_env(agent.scenario, continuous, settings)
    model = algorithms.build(algo, env, settings, 0, lambda: 1.0)
    for key, tensor in algorithms.actor_parameters(model).items():
        tensor.copy_(torch.from_numpy(agent._weights[key]))
    assert_acts_alike(agent, model)
