"""Show how a network runs under the solver's policy."""

from pathlib import Path
from typing import Any

from exact_dp.continuous_solution import ContinuousSolution
from exact_dp.iteration import ConvergenceError
from exact_dp.reports import currency, output, wording
from exact_dp.reports.tables import Table
from exact_dp.scoring.operation import Operation, operation


class NetworkReport:
    """The tables and pictures of a network's solution. Without a long run, it says only why."""

    def __init__(self, solution: ContinuousSolution, progress: bool | None = True) -> None:
        self.solution = solution
        self.failure = ""
        try:
            self.found = operation(solution, progress=progress)
        except ConvergenceError as error:
            self.found = Operation({}, {}, 0.0, {})
            self.failure = str(error)

    def present(self, label: str, plot: Path | None, page: Path | None, as_json: bool) -> None:
        """Write the picture and the page if they are asked for, and print the result."""
        solution = self.solution
        bracket = wording.about_bracket(solution.to_dict())
        if plot and not self.failure:
            from exact_dp.reports.plots import picture

            draw, arguments = self.charts()["map"]
            output.write_png(plot, picture(draw, *arguments))
        if page:
            output.write_page(
                page, output.TEMPLATES / "network.html", network=self, label=label, bracket=bracket
            )
            output.tell(f"Wrote {page}")
        if as_json:
            about = {"currency": solution.scenario.currency or "USD", "cached": solution.cached}
            about |= self.found.to_dict()
            about["notes"] = [*solution.notes, *filter(None, [self.failure])]
            output.print_json({"scenario": label} | solution.to_dict() | about)
            return
        source = ", from the cache" if solution.cached else ""
        print(f"{label}: {solution.sweeps} sweeps, {solution.seconds:.1f} s{source}")
        print("\n".join(bracket))
        if not self.failure:
            output.print_table(self.zones())
            output.print_table(self.lines())
        print(self.remark())

    def zones(self) -> Table:
        """Each zone's price and curtailment."""
        headings = f"mean price, {currency.sign()}/MWh", "curtailed, GWh a day", "started, GW a day"
        rows = (
            [name, *(f"{figure:,.2f}" for figure in own.values())]
            for name, own in self.found.zones.items()
        )
        return Table(["zone", *headings, "net exports, GWh a day"], rows)

    def lines(self) -> Table:
        """Each line's flow and congestion."""
        rows = (
            [
                name,
                f"{line.capacity_gw:g}",
                f"{line.reactance:g}" if line.reactance else "-",
                f"{own['mean_flow_gw']:.2f}",
                f"{own['share_at_limit']:.0%}",
            ]
            for line, (name, own) in zip(
                self.solution.scenario.lines, self.found.lines.items(), strict=True
            )
        )
        headings = "capacity, GW", "reactance", "mean flow, GW", "time at its limit"
        return Table(["line", *headings], rows)

    def remark(self) -> str:
        """Where the tables come from."""
        return self.failure or (
            f"These are means over {self.found.days:,.0f} simulated days of the solver's policy. A "
            "price is what one more MWh of a zone's demand would cost. A positive flow runs from "
            "the first zone in a line's name to the second."
        )

    def charts(self) -> dict[str, Any]:
        """The map and the average day."""
        from exact_dp.reports.plots import chart, network

        if self.failure:
            return {}
        arguments = self.solution.scenario, self.found
        return {
            "map": chart(network.zone_map, *arguments),
            "day": chart(network.average_day, *arguments),
        }
