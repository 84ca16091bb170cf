"""Print the benchmark suite's table: each scenario's optimum, and the baselines' regret."""

import agents
import exact_dp
from gridbalance_env import SCENARIOS

NAMES = ("rule", "myopic", "always-on", "random")

print("| Scenario | States | Optimum |", " | ".join(NAMES), "|")
print("|---" + "|--:" * (2 + len(NAMES)) + "|")
for scenario in SCENARIOS:
    solution, cells = exact_dp.solve(scenario), []
    for name in NAMES:
        score = agents.score(agents.baseline(name, scenario), solution)
        assert score.regret_ci95
        spread = score.regret_ci95[1] - score.regret_usd_per_day
        digits = -2 if name == "rule" else -3
        cells.append(
            f"{round(score.regret_usd_per_day, digits):,.0f} ± {round(spread, digits):,.0f}"
        )
    print(
        f"| `{scenario}` | {solution.states:,} | {solution.usd_per_day:,.0f} |",
        " | ".join(cells),
        "|",
    )
