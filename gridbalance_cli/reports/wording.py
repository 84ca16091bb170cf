"""What the reports say each policy and each cost is."""

from typing import Any

from agents import Agent
from exact_dp import Score

BASELINES = {
    "random": "Picks any action with equal probability.",
    "always-on": "Runs every slow plant all the time, and never uses the storage.",
    "myopic": "Makes the next 15 minutes as cheap as it can, and ignores what follows.",
    "rule": (
        "A tuned look-ahead rule. It starts a block of plant that is expected to repay its "
        "start, and stops one that is expected to lose."
    ),
    "mpc": (
        "Model-predictive control. It plans 12 hours on the expected weather with a tuned "
        "reserve, and plans again every 15 minutes."
    ),
}
COST_PARTS = {
    "fuel": (
        "Fuel",
        "The slow plants' and the peakers' output, at the slow plants' full-load price.",
    ),
    "cycling": ("Cycling", "The fuel and wear of starting a slow plant and stopping it again."),
    "part_load": ("Part-load", "The efficiency that slow plants lose below full load."),
    "min_gen": ("Min-gen", "The penalty for running slow plants below their minimum safe output."),
    "peaking_premium": (
        "Peaking premium",
        "The extra price of peakers, the quick plants that cover any shortfall.",
    ),
    "supply": ("Supply", "Quick plant and imports, at their own prices."),
    "export": ("Exports", "Sales abroad. What they earn is a negative cost."),
    "curtailment": ("Curtailment", "Payments for wind and solar that are not used."),
}


def about_policy(score: Score, policy: Any, continuous: bool) -> str:
    """A sentence or two."""
    if score.kind == "optimal" and continuous:
        return (
            "The solver's policy, carried over to continuous actions. It is good, but can be "
            "beaten."
        )
    if score.kind == "optimal":
        return "The solver's policy. No policy costs less in the long run."
    if isinstance(policy, Agent):
        record = policy.record
        algo = "Q-learning" if policy.track == "plain" else record["algo"].upper()
        return (
            f"A neural network, trained by {algo} for {record['steps']:,} steps "
            f"with seed {record['seed']}, on the {policy.track} track."
        )
    return BASELINES.get(score.name, "An agent of your own.")
