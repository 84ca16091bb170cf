import json

from tests.support import python

CODE = """
import json, sys
sys.modules["torch"] = None
import agents, exact_dp
from agents import roster
solution, regrets = exact_dp.solve(), {}
for continuous in False, True:
    policies = roster.gather(solution.scenario, continuous, ["always-on"])
    scores = agents.compare(policies, solution, continuous=continuous, days=512)
    regrets[continuous] = {score.name: score.regret_usd_per_day for score in scores}
print(json.dumps(regrets))
"""


def test_shipped_agents_meet_their_marks_without_torch():
    lattice, continuous = json.loads(python(CODE)).values()
    assert lattice["ppo"] < 30_000
    assert lattice["dqn"] < lattice["always-on"] / 10
    assert max(continuous["sac"], continuous["ppo-continuous"]) < continuous["always-on"] / 10
