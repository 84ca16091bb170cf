"""Open a saved solution of any kind."""

from exact_dp.continuous_solution import ContinuousSolution
from exact_dp.discounted import DiscountedSolution
from exact_dp.horizon import HorizonSolution
from exact_dp.limits.solution import ConstrainedSolution
from exact_dp.runtime.archives import kind_of_archive
from exact_dp.solution import Solution
from gridbalance_env.scenario.catalog import ModelLike
from gridbalance_env.support.files import PathLike


def load(
    path: PathLike, scenario: ModelLike | None = None
) -> Solution | DiscountedSolution | HorizonSolution | ContinuousSolution | ConstrainedSolution:
    """Read a saved solution.

    Args:
        path: a file from any solution's `save`, or from the `solve` command.
        scenario: if given, a solution of any other scenario is refused.

    Returns:
        A solution of the kind that was saved. Every kind has `scenario`, `states`, `seconds`,
        `policy`, `to_dict` and `save`, and all but a constrained one have `q_values`.
    """
    kind = kind_of_archive(path)
    for cls in DiscountedSolution, HorizonSolution, ContinuousSolution, ConstrainedSolution:
        if kind == cls._KIND:
            return cls._read(path, scenario)
    return Solution._read(path, scenario)  # which also says what is wrong with any other file
