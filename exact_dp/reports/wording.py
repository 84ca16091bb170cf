"""What the reports say of each policy and cost."""

from typing import Any

from exact_dp.reports import currency
from exact_dp.reports.flags import as_flags
from exact_dp.reports.tables import with_sign
from exact_dp.scoring.curves import record_of
from exact_dp.scoring.result import Score

_ALGORITHMS = {"q-learning": "Q-learning", "pathwise": "pathwise gradients"}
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
    "alone": "Runs each zone as well as it can be run alone, and uses no line.",
    "dp": "The lattice solver's policy, carried over to continuous actions. It can be beaten.",
    "sddp": "The continuous solver's policy. In the model's own weather it is very nearly optimal.",
}
_STOPS = {
    "progress": "The solver stopped where more work would have bought too little.",
    "contradiction": "The solver stopped at a contradiction.",
    "tolerance": "The solver reached its tolerance.",
    "time_limit": "The solver stopped at its time limit, before it reached its tolerance.",
    "max_sweeps": "The solver stopped at its limit of sweeps, before it reached its tolerance.",
    "relaxation": "The solver stopped short of its tolerance, which more sweeps would not reach.",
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


def about_policy(score: Score, policy: Any, is_replay: bool) -> str:
    """A sentence or two."""
    if score.kind == "optimal" and is_replay:
        return BASELINES["dp"]
    if score.kind == "optimal":
        if score.regret_ci95 != (0, 0):
            return BASELINES["sddp"]
        return "The solver's policy. No policy costs less in the long run."
    if record := record_of(policy):
        algo = _ALGORITHMS.get(record["algo"], record["algo"].upper())
        where = " on the family of grids" if "family" in record else ""
        helped = f" It used {record['help']}." if "help" in record else ""
        return (
            f"A neural network, trained by {algo} for {record['steps']:,} steps{where} "
            f"with seed {record['seed']}, on the {policy.track} track.{helped}"
        )
    if score.kind == "baseline" and score.name.removesuffix(" (solver)") in BASELINES:
        return BASELINES[score.name.removesuffix(" (solver)")]
    return "An agent of your own."


def about_bracket(solution: dict[str, Any]) -> list[str]:
    """What is known of the continuous optimum, from `ContinuousSolution.to_dict`."""
    ends = solution["lower_usd_per_day"], solution["upper_usd_per_day"]
    lower, upper = (f"{currency.sign()}{usd:,.2f}" for usd in ends)
    return [
        f"The continuous optimum lies between {lower} and {upper} a day, a bracket "
        f"{with_sign(ends[1] - ends[0])} wide. {_STOPS[solution['stopped_by']]}",
        "The lower bound is proved. The statistical upper bound is the top of the 95% interval "
        "of its policy's simulated long-run cost.",
        *map(as_flags, solution["notes"]),
    ]
