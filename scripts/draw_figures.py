"""Draw the pictures of the README and the manual, into `docs/`."""

from pathlib import Path

from matplotlib.figure import Figure

import agents
import exact_dp
from exact_dp.reports import plots
from gridbalance_cli.reports.plots.policy import optimal_day, policy_structure
from gridbalance_cli.reports.plots.suite import by_parameter
from gridbalance_env.simulation.render import draw_dispatch

DOCS = Path(__file__).parent.parent / "docs"
SEED = 38  # a day whose night calls for shutdowns, pumping and curtailment


def one_day(solution: exact_dp.Solution, narrow: bool) -> Figure:
    figure = Figure(figsize=(6, 3.8))
    axes = figure.subplots()
    draw_dispatch(axes, optimal_day(solution, SEED), solution.scenario)
    figure.legend(loc="outside upper center", ncols=3)
    return figure


solution = exact_dp.solve("miso-coal")
(DOCS / "dispatch.png").write_bytes(plots.picture(one_day, solution))
(DOCS / "policy.png").write_bytes(plots.picture(policy_structure, solution, "miso-coal"))
optimum = exact_dp.solve("miso-coal", continuous=True)
targets = plots.picture(policy_structure, optimum, "miso-coal, continuous")
(DOCS / "continuous.png").write_bytes(targets)
standings = agents.suite(family=True, baselines=[])
(DOCS / "family.png").write_bytes(plots.picture(by_parameter, standings))
