"""The one function by which users solve anything. It checks the arguments, and picks the solver."""

from collections.abc import Mapping
from typing import Any, Literal, overload

from exact_dp.continuous_solution import ContinuousSolution
from exact_dp.discounted import DiscountedSolution, solve_discounted
from exact_dp.limits.column_generation import solve_limited
from exact_dp.limits.solution import ConstrainedSolution
from exact_dp.solution import Solution
from exact_dp.solver import (
    check_tolerance,
    checked_sweeps,
    default_tolerance,
    limits_for,
    solve_continuous,
    solve_from,
    solve_or_recall,
)
from gridbalance_env.scenario.catalog import DEFAULT, ModelLike, ScenarioLike, load_model
from gridbalance_env.scenario.network import Network
from gridbalance_env.support.errors import GridBalanceError, whole_number
from gridbalance_env.support.files import PathLike

_LIMITED_TOLERANCE = 1e-5


@overload
def solve(
    scenario: ModelLike = ...,
    tol: float | None = ...,
    *,
    continuous: Literal[True],
    **options: Any,
) -> ContinuousSolution: ...


@overload
def solve(
    scenario: ScenarioLike = ..., tol: float | None = ..., *, discount: float, **options: Any
) -> DiscountedSolution: ...


@overload
def solve(
    scenario: ScenarioLike = ...,
    tol: float | None = ...,
    *,
    limits: Mapping[str, float],
    **options: Any,
) -> ConstrainedSolution: ...


@overload
def solve(scenario: ScenarioLike = ..., tol: float | None = ..., **options: Any) -> Solution: ...


def solve(  # type: ignore[misc]
    scenario: ModelLike = DEFAULT,
    tol: float | None = None,
    *,
    discount: float | None = None,
    max_sweeps: int | None = None,
    threads: int | None = None,
    checkpoint: PathLike | None = None,
    progress: bool | None = None,
    continuous: bool = False,
    time_limit: float | None = None,
    seed: int | None = None,
    cache: bool = True,
    limits: Mapping[str, float] | None = None,
) -> Solution | DiscountedSolution | ContinuousSolution | ConstrainedSolution:
    """Find the policy of least long-run average cost, or of least discounted cost.

    Args:
        scenario: a built-in name, a path, a `Scenario` or a `Network`.
        tol: stop once the bounds are this close, relative to the cost. By default it is 1e-6 on
            the lattice, and 1e-5 in the continuous model or with `limits`.
        discount: a factor below 1 for each period, as a learner's gamma.
        max_sweeps: stop after this many cycles. By default that is 2,000 days' worth on the
            lattice. Without this or `time_limit`, a continuous solve stops once more work would
            buy too little.
        threads: by default numba's setting, which is every usable core.
        checkpoint: a file that is written as the solve goes, resumed from if it exists, and
            removed at the end.
        progress: whether to show progress on standard error; by default, in a terminal.
        continuous: solve the model of `GridBalanceContinuous-v0`, by cutting planes. A network
            is always solved so.
        time_limit: for the continuous model, stop after the first sweep that ends beyond so many
            seconds. A short simulation of the policy follows.
        seed: for the continuous model, chooses the simulated weather; 0 by default.
        cache: whether a continuous or a constrained solution is kept in the user's cache, and
            taken from there.
        limits: on the lattice, the most that the long-run mean of each of some keys of `info` may
            be: "co2_t", "curtailed_gw", "peaking_gw" or "min_gen_usd", for one period.

    Returns:
        The `Solution`, `DiscountedSolution`, `ConstrainedSolution` or `ContinuousSolution`. The
        last is returned whatever stopped it, since its bracket holds anyway.

    Raises:
        ConvergenceError: the bounds did not meet on the lattice, or contradict each other.

    Example:
        >>> import exact_dp
        >>> round(exact_dp.solve("small").usd_per_day, -2)
        1976500.0
    """
    model = load_model(scenario)
    if limits is not None and limits != {}:
        if continuous or isinstance(model, Network):
            raise GridBalanceError(
                "`limits` are for the lattice of a single grid, and neither for the continuous "
                "model nor for a network. Leave them out."
            )
        if any(each is not None for each in (discount, max_sweeps, checkpoint, time_limit, seed)):
            raise GridBalanceError(
                "`limits` bound long-run means, and take none of `discount`, `max_sweeps`, "
                "`checkpoint`, `time_limit` and `seed`. Leave those out."
            )
        check_tolerance(tol := _LIMITED_TOLERANCE if tol is None else tol)
        return solve_limited(model, limits, tol, threads, progress, cache)
    if continuous or isinstance(model, Network):
        if discount is not None or checkpoint:
            raise GridBalanceError(
                "`discount` and `checkpoint` are for the lattice. Leave them out with `continuous` "
                "and for a network."
            )
        tol = default_tolerance(continuous=True) if tol is None else tol
        check_tolerance(tol)
        stops = limits_for(tol, max_sweeps, time_limit)
        way = solve_or_recall if cache else solve_continuous
        return way(model, stops, whole_number("seed", seed or 0, 0), threads, progress)
    if time_limit is not None or seed is not None:
        raise GridBalanceError(
            "`time_limit` and `seed` are for the continuous model. Give `continuous`, or leave "
            "them out."
        )
    tol = default_tolerance(continuous=False) if tol is None else tol
    if discount is None:
        return solve_from(model, tol, max_sweeps, threads, checkpoint, progress)[0]
    if not 0 < discount < 1:
        raise GridBalanceError(
            f"discount must be above 0 and below 1, not {discount!r}. Leave it out for the "
            "long-run average."
        )
    if checkpoint:
        raise GridBalanceError("A discounted solve keeps no checkpoint. Leave that out.")
    most = checked_sweeps(model, tol, max_sweeps)
    return solve_discounted(model, float(discount), tol, most, threads, progress)
