import json
import re

import numpy as np
import pytest
import torch

import agents
import exact_dp
from agents.leaderboard.standings import SUITE_GRIDS
from agents.neural.settings import Settings
from agents.training import assisted, sb3_internals
from agents.training.environment import training_env
from agents.training.plain.settings import QSettings
from agents.training.plans import plan_of
from agents.training.recipes import settings_for
from exact_dp.runtime.shipped import SHIPPED
from exact_dp.scoring import Scorer, Setting
from gridbalance_env import GridBalanceError, load_scenario
from tests.agents.original import assert_acts_alike
from tests.support import DATA, ROOT, python

pytestmark = pytest.mark.usefixtures("short_episodes")

CODE = f"""
import json, sys
sys.modules["torch"] = None
import agents, exact_dp
from agents import by_name
exact_dp.runtime.cores.use_one_thread()
exact_dp.evaluation.exact.EPISODE_PERIODS = 96
solution = exact_dp.solve()
policies = by_name.gather(solution.scenario, False, ["rule"])
policies["format 1"] = agents.load_agent({str(DATA / "release" / "ppo.npz")!r})
scores = exact_dp.compare(policies, solution)
scorer = exact_dp.scoring.Scorer(exact_dp.scoring.Setting(solution.scenario, continuous=True))
scores += [scorer.score(*named) for named in by_name.gather(solution.scenario, True, []).items()]
regrets = dict((score.name, score.regret_usd_per_day) for score in scores)
print(json.dumps(regrets))
"""


@pytest.mark.slow
def test_the_default_grids_agents_meet_their_marks_without_torch():
    regrets = json.loads(python(CODE))
    # Stored agents and the tuned rule must keep the scores that earlier releases gave them.
    assert [regrets[name] for name in ("format 1", "rule", "dqn")] == pytest.approx(
        [6499, 13_765, 16_088], abs=20
    )
    assert regrets["ppo"] <= 2000
    for name in "ppo", "plain":
        assert regrets[name] == pytest.approx(listed(name, "miso-coal"), rel=0.01)
    for name in "ppo-continuous", "sac", "pathwise":  # on the manual's own days and seed
        assert regrets[name] == pytest.approx(listed(name, "Regret"), abs=150)


def listed(entry, grid):
    """A regret in a table of the results page that has a column for each grid."""
    for paragraph in (ROOT / "docs" / "results.md").read_text().split("\n\n"):
        lines = paragraph.splitlines()
        heading, *rows = [[cell.strip(" `") for cell in line.split("|")[1:-1]] for line in lines]
        by_name = {row[0]: row for row in rows if row}
        if grid in heading and entry in by_name:
            return float(by_name[entry][heading.index(grid)].replace(",", ""))
    raise LookupError(f"No table has {entry} on {grid}")


@pytest.mark.slow
@pytest.mark.parametrize("grid", [grid for grid in SUITE_GRIDS if grid != "miso-coal"])
@pytest.mark.usefixtures("likely_states")
def test_each_other_grids_ppo_beats_its_rule_by_the_listed_regrets(grid):
    policies = {"ppo": agents.load_agent("ppo", grid), "rule": agents.baseline("rule", grid)}
    both = Scorer(Setting(grid))._score_all(policies, None)  # in one backward pass
    scores = {score.name: score for score in both}
    ppo = scores["ppo"]
    assert ppo.method == "exact"
    assert ppo.regret_ci95[1] < listed("rule", grid)
    assert ppo.regret_usd_per_day == pytest.approx(listed("ppo", grid), rel=0.01)
    assert scores["rule"].regret_usd_per_day == pytest.approx(listed("rule", grid), rel=0.01)


@pytest.mark.parametrize("grid", SUITE_GRIDS)
def test_each_grids_plain_agent_came_from_the_default_command(grid):
    agent = agents.load_agent("plain", grid)
    assert agent.scenario == load_scenario(grid)
    assert QSettings(**agent.record["settings"]) == QSettings()
    assert agent.record["seed"] == 0
    assert 0.999 * QSettings().steps < agent.record["steps"] <= QSettings().steps


@pytest.mark.parametrize("name", ["miso-coal", "three-zones"])
def test_each_pathwise_agent_came_from_the_default_command(name):
    record = agents.load_agent("pathwise", name).record
    plan = plan_of(name, "pathwise").to_dict()
    assert all(record[key] == plan[key] for key in ("help", "seed", "settings", "step_limit"))


def test_the_familys_agent_came_from_the_default_command():
    record = agents.load_agent("plain-family").record
    plan = plan_of(family=True).to_dict()
    assert all(record[key] == plan[key] for key in ("family", "seed", "settings", "step_limit"))


@pytest.mark.slow
@pytest.mark.usefixtures("likely_states")
def test_the_familys_agent_has_its_listed_regret_on_an_unseen_grid():
    score = exact_dp.score(agents.load_agent("plain-family"), "family-1000000")
    assert score.method == "exact" and not score.notes
    assert score.regret_usd_per_day == pytest.approx(
        listed("plain-family", "family-1000000"), rel=0.01
    )


@pytest.mark.parametrize(
    "path",
    sorted(path for path in SHIPPED.glob("*/*.npz") if not path.stem.startswith(("plain", "path"))),
    ids=lambda path: f"{path.parent.name}/{path.stem}",
)
def test_shipped_weights_act_the_same_inside_stable_baselines3(path):
    agent = agents.load_agent(path.stem, path.parent.name)
    algo, continuous = agent.record["algo"], agent.record["continuous"]
    settings = Settings(**agent.record["settings"])
    # Today's recipe is the one that made it, so its command still does.
    unused = {"menu": None} if continuous else {}
    given = dict(re.findall(r"--setting (\w+)=(\S+)", agent.record.get("command") or ""))
    recipe = Settings(**settings_for(algo, continuous).model_dump() | given)
    assert settings.model_copy(update=unused) == recipe
    env = training_env(agent.scenario, continuous, settings)
    model = assisted.build(algo, env, settings, 0, lambda: 1.0)
    for n, layer in enumerate(sb3_internals.actor_layers(model)):
        layer.weight.data = torch.from_numpy(agent._weights[f"weight{n}"])
        layer.bias.data = torch.from_numpy(agent._weights[f"bias{n}"])
    assert_acts_alike(agent, model)


def test_the_familys_agent_chooses_only_once_it_knows_its_grid():
    agent = agents.load_agent("plain-family")
    with pytest.raises(GridBalanceError, match=r"agent\.on\(scenario\)"):
        agent.choose(agent.codec.decode(np.zeros(12)))
