"""Draw the pictures of the README and the manual, into `docs/`. Name some, or get all."""

import sys
from pathlib import Path

from matplotlib.figure import Figure

import agents
import exact_dp
from exact_dp.reports import plots
from exact_dp.reports.network import NetworkReport
from exact_dp.reports.plots.front import front as front_with_points
from exact_dp.reports.plots.scores import learning_curves
from exact_dp.scoring import Setting
from exact_dp.scoring.curves import Point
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


def dispatch() -> bytes:
    return plots.picture(one_day, exact_dp.solve("miso-coal"))


def policy() -> bytes:
    return plots.picture(policy_structure, exact_dp.solve("miso-coal"), "miso-coal")


def continuous() -> bytes:
    optimum = exact_dp.solve("miso-coal", continuous=True)
    return plots.picture(policy_structure, optimum, "miso-coal, continuous")


def family() -> bytes:
    return plots.picture(by_parameter, agents.suite(family=True, baselines=[]))


def network() -> bytes:
    (chart, *_) = NetworkReport(Setting("three-zones-dc").find_optimum()).charts().values()
    return plots.picture(chart.draw, *chart.arguments)


def curves() -> bytes:
    names = {"our Q-learner, plain": "plain", "our long PPO run, assisted": "ppo"}
    points = {
        label: [Point(*each) for each in agents.load_agent(name).record["curve"]]
        for label, name in names.items()
    }
    rule = exact_dp.compare({"the tuned rule": agents.baseline("rule")}, "miso-coal")
    return plots.picture(learning_curves, points, rule, "regret")


def front() -> bytes:
    policies = {"rule": agents.baseline("rule"), "our PPO": agents.load_agent("ppo")}
    scores = exact_dp.compare(policies, "miso-coal")
    found = exact_dp.pareto_front("miso-coal", "curtailed_gw", 5e-4)
    return plots.picture(front_with_points, found, scores[1:])


PICTURES = dispatch, policy, continuous, family, network, curves, front
for draw in PICTURES:
    if draw.__name__ in sys.argv or len(sys.argv) == 1:
        (DOCS / f"{draw.__name__}.png").write_bytes(draw())
