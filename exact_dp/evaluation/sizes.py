"""Refuse a lattice that is too large for a task, and name one that is not."""

from collections.abc import Callable

from gridbalance_env.scenario.schema import Scenario
from gridbalance_env.support.errors import GridBalanceError


def check_size(
    task: str, scenario: Scenario, size_of: Callable[[Scenario], int], most: int, unit: str
) -> None:
    """Raise unless the scenario's size is at most `most`."""
    if size_of(scenario) <= most:
        return
    advice = 'Use a smaller lattice, such as the scenario "small".'
    for levels in range(scenario.fleet.levels - 1, 1, -1):
        # A copy is not validated, and so repeats none of the scenario's warnings.
        fleet = scenario.fleet.model_copy(update={"levels": levels})
        if size_of(scenario.model_copy(update={"fleet": fleet})) <= most:
            change = f'load_scenario(scenario, {{"fleet.levels": {levels}}})'
            advice = f'Use a smaller lattice, such as {change} or the scenario "small".'
            break
    raise GridBalanceError(
        f"{task} takes at most {most:,} {unit}, and this scenario has {size_of(scenario):,}. "
        f"{advice}"
    )
