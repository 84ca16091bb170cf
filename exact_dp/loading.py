"""Open whichever kind of solution `solve` wrote."""

from exact_dp import discounted, solution
from gridbalance_env.scenario.catalog import ScenarioLike
from gridbalance_env.support.archives import kind_of_archive
from gridbalance_env.support.files import PathLike


def load(
    path: PathLike, scenario: ScenarioLike | None = None
) -> solution.Solution | discounted.DiscountedSolution:
    """Read a saved solution.

    Args:
        path: a file from a solution's `save`, or from `gridbalance solve --out`.
        scenario: if given, a solution of any other scenario is refused.

    Returns:
        The `Solution`, or the `DiscountedSolution`.
    """
    if kind_of_archive(path) == discounted.KIND:
        return discounted.load_discounted(path, scenario)
    return solution.load_solution(path, scenario)
