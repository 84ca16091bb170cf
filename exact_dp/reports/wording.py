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


LIMITED = {
    "co2_t": "mean CO2, t in 15 minutes",
    "curtailed_gw": "mean curtailment, GW",
    "peaking_gw": "mean output of the peakers, GW",
    "min_gen_usd": "mean min-gen penalty in 15 minutes",
}


def marked(score: Score) -> str:
    """A policy's name, for a ranking."""
    return score.name if score.meets_limits else f"{score.name} (breaks a limit)"


def about_limits(solution: dict[str, Any]) -> list[str]:
    """From `ConstrainedSolution.to_dict`."""
    keys = "lower_usd_per_day", "upper_usd_per_day", "unlimited_usd_per_day"
    lower, upper, unlimited = (f"{currency.sign()}{solution[key]:,.0f}" for key in keys)
    lines = [
        f"Under the limits, the optimal cost lies between {lower} and {upper} a day. Without them "
        f"it is {unlimited}."
    ]
    for key, limit in solution["limits"].items():
        price = solution["shadow_prices"][key]
        worth = f"Its shadow price is {with_sign(price)} a day for each unit." if price else ""
        lines.append(
            f"The mean of {key} may be at most {limit:g}. {worth or 'That does not bind.'}"
        )
    return lines


def about_policy(score: Score, policy: Any, is_replay: bool) -> str:
    """A sentence or two."""
    if score.kind == "optimal" and is_replay:
        return BASELINES["dp"]
    if score.kind == "optimal":
        if score.violations:
            return (
                "The solver's policy. No policy that meets the limits costs less in the long run."
            )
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
