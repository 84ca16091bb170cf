"""`gridbalance solve`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from gridbalance_cli.options import (
    Chosen,
    Json,
    Limit,
    Task,
    Tolerance,
    scenario_options,
    with_options,
)


@with_options(chosen=scenario_options)
def solve(
    chosen: Chosen,
    tol: Tolerance = None,
    limit: Limit = None,
    task: Task = None,
    out: Annotated[Path | None, Option(help="Save the solution here.")] = None,
    breakdown: Annotated[
        bool,
        Option("--breakdown", help="Add the exact cost components, prices, CO2 and average day."),
    ] = False,
    plot: Annotated[
        Path | None, Option(metavar="FILE.png", help="Draw the policy, or a network's map.")
    ] = None,
    report: Annotated[
        Path | None, Option(metavar="FILE.html", help="For a network, write a report.")
    ] = None,
    horizon: Annotated[
        int | None, Option(help="Minimise the cost of this many periods, not the long-run average.")
    ] = None,
    discount: Annotated[
        float | None, Option(help="Minimise the discounted cost, with this factor for each period.")
    ] = None,
    continuous: Annotated[
        bool,
        Option(
            "--continuous",
            help="Bracket the optimum of GridBalanceContinuous-v0. --tol is then 1e-5 by default.",
        ),
    ] = False,
    time_limit: Annotated[
        float | None, Option(metavar="SECONDS", help="With --continuous, stop after this long.")
    ] = None,
    seed: Annotated[
        int | None, Option(min=0, help="With --continuous, chooses the simulated weather.")
    ] = None,
    checkpoint: Annotated[
        Path | None, Option(help="Save progress here, and resume from it after a kill.")
    ] = None,
    max_sweeps: Annotated[int | None, Option(help="Stop after this many backward passes.")] = None,
    threads: Annotated[int | None, Option(help="By default, every core.")] = None,
    as_json: Json = False,
) -> None:
    """Find the optimal policy, with bounds on its cost."""
    import exact_dp
    from exact_dp.evaluation.charging import check_scoring_fits
    from exact_dp.reports import currency, output
    from gridbalance_cli.reports.breakdown import print_breakdown
    from gridbalance_env import GridBalanceError

    pictures = *output.with_suffixes(plot, ".png"), *output.with_suffixes(report, ".html")
    output.check_outputs([out, checkpoint, *pictures], [chosen.source])
    if report and not chosen.is_network:
        raise GridBalanceError(
            "--report is for a network. For one grid, use --plot or --breakdown."
        )
    chosen, limits = chosen.limited(limit, task)
    if limits:
        if breakdown or plot or report or horizon is not None:
            raise GridBalanceError(
                "--breakdown, --plot, --report and --horizon take no limit. Leave them out."
            )
        others = {"discount": discount, "checkpoint": checkpoint, "max_sweeps": max_sweeps}
        others |= {"continuous": continuous, "time_limit": time_limit, "seed": seed}
        _limited(chosen, out, as_json, limits, tol=tol, threads=threads, **others)
        return
    if continuous or chosen.is_network:
        breakdown = breakdown and not chosen.is_network  # a network's is always given
        if breakdown or any(given is not None for given in (horizon, discount, checkpoint)):
            raise GridBalanceError(
                "--breakdown, --horizon, --discount and --checkpoint are for the lattice. Leave "
                "them out with --continuous, and for a network."
            )
        stops = {"tol": tol, "max_sweeps": max_sweeps, "time_limit": time_limit}
        _continuous(chosen, out, plot, report, as_json, seed=seed, threads=threads, **stops)
        return
    if time_limit is not None or seed is not None:
        raise GridBalanceError(
            "--time-limit and --seed need --continuous. Add it, or leave them out."
        )
    if horizon is not None:
        if breakdown or any(given is not None for given in (plot, checkpoint, max_sweeps, tol)):
            raise GridBalanceError(
                "--breakdown, --plot, --checkpoint, --max-sweeps and --tol are for the long-run "
                "average. Leave them out with --horizon."
            )
        _finite(chosen, horizon, 1.0 if discount is None else discount, threads, out, as_json)
        return
    tolerance = 1e-6 if tol is None else tol
    if discount is not None:
        if breakdown or plot or checkpoint:
            raise GridBalanceError(
                "--breakdown, --plot and --checkpoint are for the long-run average. Leave them out "
                "with --discount."
            )
        _discounted(
            chosen,
            out,
            as_json,
            tol=tolerance,
            discount=discount,
            max_sweeps=max_sweeps,
            threads=threads,
        )
        return
    if breakdown or plot:
        check_scoring_fits(chosen.scenario)
    solution = exact_dp.solve(
        chosen.scenario,
        tolerance,
        max_sweeps=max_sweeps,
        threads=threads,
        checkpoint=checkpoint,
        progress=True,
    )
    if out:
        solution.save(out)
    keys = "states", "usd_per_day", "lower_usd_per_day", "upper_usd_per_day", "sweeps", "seconds"
    result = {"scenario": chosen.label} | {key: getattr(solution, key) for key in keys}
    result["currency"] = chosen.scenario.currency or "USD"
    found = None
    if breakdown or (plot and chosen.scenario.has_market):
        found = exact_dp.evaluate(solution, threads=threads, progress=True)
    if plot:
        from exact_dp.reports.plots import picture
        from gridbalance_cli.reports.plots.policy import policy_structure

        output.write_png(plot, picture(policy_structure, solution, chosen.label, found))
    if as_json:
        if breakdown and found:
            result |= found.to_dict()
            result["average_day"] = {key: gw.tolist() for key, gw in found.average_day.items()}
            result["price_duration"] = found.price_duration.tolist()
        output.print_json(result)
        return
    sign = currency.sign()
    print(
        f"{chosen.label}: {solution.states:,} states, {solution.sweeps} sweeps, "
        f"{solution.seconds:.1f} s\nThe optimal cost lies between "
        f"{sign}{solution.lower_usd_per_day:,.2f} and "
        f"{sign}{solution.upper_usd_per_day:,.2f} a day."
    )
    if breakdown and found:
        print_breakdown(found, chosen.scenario)


def _continuous(
    chosen: Chosen,
    out: Path | None,
    plot: Path | None,
    report: Path | None,
    as_json: bool,
    **options: Any,
) -> None:
    import exact_dp
    from exact_dp.reports import output, wording

    solution = exact_dp.solve(chosen.scenario, continuous=True, progress=True, **options)
    if out:
        solution.save(out)
    if chosen.is_network:
        from exact_dp.reports.network import NetworkReport

        NetworkReport(solution).present(chosen.label, plot, report, as_json)
        return
    if plot:
        from exact_dp.reports.plots import picture
        from gridbalance_cli.reports.plots.policy import policy_structure

        output.write_png(plot, picture(policy_structure, solution, f"{chosen.label}, continuous"))
    if as_json:
        about = {"currency": chosen.scenario.currency or "USD", "cached": solution.cached}
        output.print_json({"scenario": chosen.label} | solution.to_dict() | about)
        return
    source = ", from the cache" if solution.cached else ""
    print(f"{chosen.label}, continuous: {solution.sweeps} sweeps, {solution.seconds:.1f} s{source}")
    print("\n".join(wording.about_bracket(solution.to_dict())))


def _limited(
    chosen: Chosen, out: Path | None, as_json: bool, limits: dict[str, float], **options: Any
) -> None:
    import exact_dp
    from exact_dp.reports import output, wording

    solution = exact_dp.solve(chosen.scenario, limits=limits, progress=True, **options)
    if out:
        solution.save(out)
    if as_json:
        about = {"scenario": chosen.label, "states": solution.states, "cached": solution.cached}
        currency = {"currency": chosen.scenario.currency or "USD"}
        output.print_json(about | solution.to_dict() | currency)
        return
    source = ", from the cache" if solution.cached else ""
    print(f"{chosen.label}: {solution.solves} solves, {solution.seconds:.1f} s{source}")
    print("\n".join(wording.about_limits(solution.to_dict())))


def _discounted(
    chosen: Chosen, out: Path | None, as_json: bool, discount: float, **options: Any
) -> None:
    import exact_dp
    from exact_dp.reports import currency, output

    solution = exact_dp.solve(chosen.scenario, discount=discount, progress=True, **options)
    if out:
        solution.save(out)
    if as_json:
        output.print_json(
            {"scenario": chosen.label, "states": solution.states} | solution.to_dict()
        )
    else:
        print(
            f"{chosen.label}: the least expected cost from the default start, discounted by "
            f"{discount:g} a period, is {currency.sign()}{solution.expected_usd:,.0f}."
        )


def _finite(
    chosen: Chosen,
    horizon: int,
    discount: float,
    threads: int | None,
    out: Path | None,
    as_json: bool,
) -> None:
    import exact_dp
    from exact_dp.reports import currency, output

    solution = exact_dp.solve_horizon(
        chosen.scenario, horizon=horizon, discount=discount, threads=threads, progress=True
    )
    if out:
        solution.save(out)
    if as_json:
        output.print_json(
            {"scenario": chosen.label, "states": solution.states} | solution.to_dict()
        )
    else:
        print(
            f"{chosen.label}: the least expected cost of {horizon:,} periods from the default "
            f"start, discounted by {discount:g} a period, is "
            f"{currency.sign()}{solution.expected_usd:,.2f}."
        )
