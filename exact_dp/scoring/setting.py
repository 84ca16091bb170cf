"""Which scenario and which environment a score is for, when the call need not say."""

from typing import Any

from exact_dp.scoring.adapters.libraries import whole_policy
from exact_dp.scoring.scorer import scenario_of
from exact_dp.scoring.stacks.choosing import own_environment
from exact_dp.scoring.stacks.surveying import Survey
from exact_dp.solution import Solution
from gridbalance_env.scenario.catalog import DEFAULT, ScenarioLike
from gridbalance_env.support.errors import GridBalanceError


def setting_of(
    policies: list[Any],
    scenario: ScenarioLike | Solution | None,
    continuous: bool | None,
    env: Survey | None,
) -> tuple[ScenarioLike | Solution, bool]:
    """What was given comes first, then what live models' environments show, then the default."""
    if env is not None:
        assert env.codec
        if scenario is not None and scenario_of(scenario) != env.codec.scenario:
            keys = ", ".join(env.codec.scenario.differences(scenario_of(scenario)))
            raise GridBalanceError(
                f"env has another scenario than the one given, and differs in {keys}. Leave the "
                "scenario out, and it is read from env."
            )
        codecs = [env.codec]
    else:
        shown = [own_environment(whole_policy(policy)[0]) for policy in policies]
        codecs = [own.codec for own in shown if own and own.codec]

    if continuous is None:
        continuous = any(codec.continuous for codec in codecs)
    if scenario is not None:
        return scenario, continuous
    if any(codec.scenario != codecs[0].scenario for codec in codecs):
        raise GridBalanceError("The models' environments have different scenarios. Name one.")
    return (codecs[0].scenario if codecs else DEFAULT), continuous
