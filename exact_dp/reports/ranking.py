"""Show scored policies: the table, the JSON, the page and the CSV of `compare` and `replay`."""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from exact_dp.evaluation.breakdown import evaluate
from exact_dp.reports import currency, output, wording
from exact_dp.reports.network import NetworkReport
from exact_dp.reports.tables import (
    Cell,
    Table,
    dollars,
    with_range,
    with_sign,
)
from exact_dp.scoring.curves import Curve, record_of
from exact_dp.scoring.result import Score
from exact_dp.scoring.scorer import Scorer
from exact_dp.scoring.seeds import SeedSummary
from gridbalance_env import Scenario
from gridbalance_env.simulation.render import units_of
from gridbalance_env.support.versions import versions


def _kind(score: Score) -> str:
    return "solver" if score.kind == "optimal" else score.kind


def _episode_regret(score: Score) -> str:
    if score.episode_regret_usd is None or score.episode_regret_ci95 is None:
        return dollars(score.episode_regret_usd)
    margin = score.episode_regret_ci95[1] - score.episode_regret_usd
    return f"{dollars(score.episode_regret_usd)} ± {dollars(margin)}"


def _episode_return(score: Score) -> str:
    if score.episode_return is None:
        return "-"
    if score.episode_return_ci95 is None:
        return f"{score.episode_return:,.3f}"
    margin = score.episode_return_ci95[1] - score.episode_return
    return f"{score.episode_return:,.1f} ± {margin:,.1f}"


def regrets_table(
    scores: Sequence[Score], optimum_usd: float, prices: Mapping[str, float]
) -> Table:
    """A sample's own cost moves with its weather, so the optimum plus the regret is shown.

    `prices` are the shadow prices of any limits.
    """

    def row(score: Score) -> list[Any]:
        regret, ends = with_range(score.regret_usd_per_day, score.regret_ci95)
        fines_usd = sum(price * score.violations[key] for key, price in prices.items())
        rest_usd = optimum_usd - fines_usd
        cost_ends = score.regret_ci95 and [rest_usd + end for end in score.regret_ci95]
        cost = with_range(rest_usd + score.regret_usd_per_day, cost_ends)[0]
        if not score.settled:
            regret, cost = "not settled", "-"
        cells = [wording.marked(score), _kind(score), score.method, Cell(regret, style="key")]
        figures = (
            f"{by_key[k]:,.4g}" for k in prices for by_key in (score.means, score.violations)
        )
        return [*cells, ends, cost, *figures]

    money = [f"regret, {currency.a_day()}", "range", f"cost, {currency.a_day()}"]
    limited = [heading for key in prices for heading in (key, "violation")]
    return Table(["policy", "kind", "method", *money, *limited], map(row, scores), labels=3)


def seeds_table(summaries: Iterable[SeedSummary], scores: Sequence[Score]) -> Table:
    """Agents that differ in their training seed alone."""
    names = {score.name: wording.marked(score) for score in scores}
    rows = (
        [
            each.name,
            ", ".join(map(names.__getitem__, each.members)),
            *with_range(each.mean_usd_per_day, each.mean_ci95),
            dollars(each.median_usd_per_day),
            dollars(each.iqm_usd_per_day),
        ]
        for each in summaries
    )
    headings = [f"mean regret, {currency.a_day()}", "95% interval", "median"]
    return Table(["algorithm", "agents", *headings, "interquartile mean"], rows, 2)


def ranking_of(
    label: str,
    scorer: Scorer,
    scores: Sequence[Score],
    policies: Mapping[str, Any],
    summaries: Sequence[SeedSummary],
    curves: Mapping[str, Curve],
    drawn: bool,
    progress: bool | None = True,
) -> "Ranking":
    """The report of a comparison. If it is to be `drawn`, this finds what the pictures need."""
    setting = scorer.setting
    methods = {score.method for score in scores}
    kind = "Network" if setting.is_network else "Continuous" if setting.continuous else ""
    solved = setting.solved() if setting.is_network or setting.limited else setting.solution()
    result = {
        "scenario": label,
        "environment": f"GridBalance{kind}-v0",
        "states": solved.states,
        "optimum_usd_per_day": solved.usd_per_day,
        "method": methods.pop() if len(methods) == 1 else "mixed",
        "seed": scorer.sampling.seed,
        "days": output.plain_number(scorer.sampling.days),
        "policies": [score.to_dict() for score in scores],
        "seed_groups": [dataclasses.asdict(each) for each in summaries],
        "versions": versions(),
    }
    if setting.continuous:
        result["continuous_optimum"] = setting.find_optimum().to_dict()
        result["seed_groups_by_gap"] = result["seed_groups"]
    if setting.limited:
        result["constrained_optimum"] = setting.limited.to_dict()
    report = Ranking(result, scores, policies, setting.scenario, summaries=summaries, curves=curves)
    if drawn and setting.is_network:
        report.network = NetworkReport(setting.find_optimum(), progress)
    elif drawn and setting.scenario.has_market and not setting.limited:
        from exact_dp.reports.plots import chart, market

        evaluation = evaluate(setting.solution(), progress=progress)
        report.prices = chart(market.optimal_market, evaluation, setting.scenario)
    return report


class Ranking:
    """One result of `compare` or `replay`. A replay also gives how often each weather occurred.

    Attributes:
        network: how a network runs, for the page.
        prices: a chart for the page of a scenario with a market.
    """

    network: NetworkReport | None = None
    prices: Any = None

    def __init__(
        self,
        result: dict[str, Any],
        scores: Sequence[Score],
        policies: Mapping[str, Any],
        scenario: Scenario,
        weather_shares: np.ndarray | None = None,
        summaries: Sequence[SeedSummary] = (),
        curves: Mapping[str, Curve] | None = None,
    ) -> None:
        self.result = result
        self.scores = scores
        self.policies = policies
        self.scenario = scenario
        self.weather_shares = weather_shares
        self.summaries = summaries
        self.curves = curves or {}
        currency.use(scenario.currency)
        self.replay = "bound_usd_per_day" in result
        self.continuous = result["environment"] != "GridBalance-v0"
        self.bracket = result.get("continuous_optimum")
        self.limited = result.get("constrained_optimum")
        # A sample of a few days is shorter than an episode.
        self.has_episodes = not self.replay and any(s.episode_return is not None for s in scores)
        self.measure = "cost above the DP policy" if self.replay else "regret"

    @property
    def _optimum_usd(self) -> float:
        return self.bracket["usd_per_day"] if self.bracket else self.result["optimum_usd_per_day"]

    def write(self, out: Path | None, figures: Path | None) -> None:
        """Write the page with its CSV, and the figures, if they are asked for."""
        if out:
            self._write_page(out)
        if figures:
            output.write_figures(figures, self._charts())

    def present(self, out: Path | None, figures: Path | None, as_json: bool) -> None:
        """Write those, and print the result."""
        self.write(out, figures)
        if as_json:
            output.print_json(self.result)
            return
        print(f"{self.result['scenario']}, {self.result['environment']}. {self.conclusion()}")
        output.print_table(self.ranking())
        if self.summaries:
            output.print_table(self.seeds())
        if self.has_episodes:
            output.print_table(self.episodes())
        output.print_table(self.cost_parts())
        if self.scenario.has_market:
            output.print_table(self.market())
        print("\n".join(self.remarks()))

    def conclusion(self) -> str:
        """The result in a sentence."""
        others = (score for score in self.scores if score.kind != "optimal" or self.replay)
        best = next(others, self.scores[0])
        if not self.replay:
            regret = with_range(best.regret_usd_per_day, best.regret_ci95)[0]
            if not best.meets_limits:
                return (
                    "No policy tried meets the limits, under which the optimum is "
                    f"{with_sign(self._optimum_usd)} a day."
                )
            within = " that meets the limits" if self.limited else ""
            return (
                f"The best policy tried{within}, {best.name}, costs {currency.sign()}{regret} a "
                f"day more than the optimum of {with_sign(self._optimum_usd)}."
            )
        sentence = (
            f"Over {self.result['days']:,.0f} recorded days the cheapest policy was {best.name}, "
            f"at {with_sign(best.cost_usd_per_day)} a day"
        )
        if (bound := self.result["bound_usd_per_day"]) is None:
            return f"{sentence}."
        return (
            f"{sentence}, which is {with_sign(best.cost_usd_per_day - bound)} above what perfect "
            "foresight allows."
        )

    def ranking(self) -> Table:
        """The policies, best first."""
        if not self.replay:
            prices = self.limited["shadow_prices"] if self.limited else {}
            return regrets_table(self.scores, self._optimum_usd, prices)
        measure = f"{self.measure}, {currency.a_day()}"
        headings = ["policy", "kind", measure, "above the bound", "cost"]
        return Table(headings, map(self._replayed_row, self.scores), labels=2)

    def episodes(self) -> Table:
        """Each policy's first week."""
        columns = {f"return, millions of {currency.sign()}": _episode_return}
        if not (self.continuous or self.limited):
            columns = {f"episode regret, {currency.sign()}": _episode_regret, **columns}
        rows = ([s.name, *(cell(s) for cell in columns.values())] for s in self.scores)
        return Table(["one episode", *columns], rows)

    def _replayed_row(self, score: Score) -> list[Any]:
        bound = self.result["bound_usd_per_day"]
        above_bound = None if bound is None else score.cost_usd_per_day - bound
        return [
            score.name,
            _kind(score),
            Cell(dollars(score.regret_usd_per_day), style="key"),
            dollars(above_bound),
            dollars(score.cost_usd_per_day),
        ]

    def cost_parts(self) -> Table:
        """What each policy spends on."""
        units = units_of(self.scenario)
        names = [name.lower() for name in self._parts()]
        rows = (
            [
                s.name,
                *map(dollars, s.cost_parts_usd_per_day.values()),
                f"{units.per_gw * s.curtailed_gwh_per_day:,.2f}",
            ]
            for s in self.scores
        )
        return Table([currency.a_day(), *names, f"curtailed, {units.energy}"], rows)

    def _parts(self) -> dict[str, str]:
        """The names and meanings of this scenario's cost parts."""
        return dict(wording.COST_PARTS[key] for key in self.scores[0].cost_parts_usd_per_day)

    def market(self) -> Table:
        """Each policy's emissions and mean price."""
        rows = (
            [s.name, dollars(s.co2_t_per_day), dollars(s.mean_price_usd_per_mwh)]
            for s in self.scores
        )
        return Table(["policy", "CO2, t a day", f"mean price, {currency.sign()}/MWh"], rows)

    def decisions(self) -> Table:
        """Each policy's figure, by the kind of decision that caused it."""
        others = (score for score in self.scores if score.kind != "optimal")
        keys = ["capacity", "storage", *(["slack"] if self.limited else [])]
        rows = ([s.name, *(dollars(s.regret_by_decision[key]) for key in keys)] for s in others)
        headings = ["better plant orders would save", "better storage use would save"]
        headings += ["using up the limits would save"] if self.limited else []
        return Table([currency.a_day(), *headings], rows)

    def seeds(self) -> Table:
        """Each method's regret over its seeds."""
        return seeds_table(self.summaries, self.scores)

    def remarks(self) -> list[str]:
        """How to read the ranking, and each policy's notes."""
        methods = {score.method for score in self.scores}
        lines = []
        if "exact" in methods:
            lines.append(
                "An exact score has no sampling error. Its range bounds the numerical error, and "
                "is left out where that is too small to show."
            )
        if "sampled" in methods:
            lines.append(
                f"A sampled score's range is a 95% interval, from {self.result['days']:,.0f} days "
                f"of weather with seed {self.result['seed']}. Its cost is the optimum plus its "
                "regret. The parts of its cost are means over those days, and far noisier."
            )
        if self.limited:
            lines += wording.about_limits(self.limited)
            lines.append(
                "The regret is the cost above that optimum, plus each violation at its shadow "
                "price. Policies that break a limit are ranked last."
            )
        if self.bracket:
            lines += wording.about_bracket(self.bracket)
            lines.append(
                "The regret is the cost above the middle of that bracket, and its range "
                "includes the bracket's width."
            )
        if self.replay and (bound := self.result["bound_usd_per_day"]) is not None:
            lines.append(
                f"With perfect foresight, no policy could cost less than {with_sign(bound)} a day."
            )
        if self.has_episodes:
            lines.append(
                "The episode return is the expected reward of the default seven-day episode, in "
                f"millions of {self.scenario.currency or 'dollars'}."
            )
        if self.has_episodes and not (self.continuous or self.limited):
            lines.append(
                "The episode regret is that episode's expected cost above the least possible. The "
                "solver's policy is optimal for an endless run, so it has some over one week."
            )
        if cached := [score.name for score in self.scores if score.cached]:
            lines.append(
                "These scores came from the cache, where an earlier run of the same code left "
                f"them: {', '.join(cached)}."
            )
        for score in self.scores:
            if score.kind == "agent" and not record_of(self.policies.get(score.name)):
                lines.append(f"{score.name}: {score.reading}")
            lines += [f"{score.name}: {note}" for note in score.notes]
        return lines

    def _records(self) -> dict[str, Any]:
        return {name: record for name, p in self.policies.items() if (record := record_of(p))}

    def _charts(self) -> dict[str, Any]:
        from exact_dp.reports.plots.scores import charts

        found = charts(self.scores, self.curves, self.scenario, self.measure, self.weather_shares)
        found |= self.network.charts() if self.network else {}
        return found | ({"prices": self.prices} if self.prices else {})

    def _write_page(self, out: Path) -> None:
        keys = "scenario", "environment", "seed", "days", "bound_usd_per_day"
        context = {key: self.result[key] for key in keys if key in self.result}
        days = self.result["days"]  # an exact score simulates none
        output.write_csv(
            out.with_suffix(".csv"),
            (
                row | context | {"days": days if self.replay else row["days"] and days}
                for row in self.result["policies"]
            ),
        )
        about = {
            s.name: wording.about_policy(s, self.policies.get(s.name), self.replay)
            for s in self.scores
        }
        output.write_page(
            out,
            output.TEMPLATES / "compare.html",
            report=self,
            result=self.result,
            about=about,
            parts=self._parts(),
            records=self._records(),
            prices=self.prices,
            charts=self._charts(),
        )
        output.tell(f"Wrote {out} and {out.with_suffix('.csv')}")
