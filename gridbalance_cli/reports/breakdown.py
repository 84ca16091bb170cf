"""The tables of `gridbalance solve --breakdown`."""

from exact_dp import Evaluation
from exact_dp.reports import currency
from exact_dp.reports.output import print_table
from exact_dp.reports.tables import Table, dollars, with_sign
from gridbalance_env import Scenario
from gridbalance_env.scenario.schema import PERIODS_PER_HOUR
from gridbalance_env.simulation.render import units_of


def print_breakdown(found: Evaluation, scenario: Scenario) -> None:
    """The cost's components, the energy by source, the prices and the average day."""
    parts = found.components_usd_per_day.items()
    rows = ((name.replace("_", " "), dollars(usd)) for name, usd in parts)
    print_table(Table(["component", currency.a_day()], rows))
    print_table(_energy(found, scenario))
    print("\n".join(_sentences(found, scenario)))
    print("\nThe average day, on the hour:")
    print_table(_average_day(found, scenario))


def _energy(found: Evaluation, scenario: Scenario) -> Table:
    units = units_of(scenario)
    totals = found.energy_gwh_per_day
    gwh = [(name, totals[name]) for name in ("fleet", "peakers", "wind")]
    if scenario.solar:
        gwh.append(("solar", totals["solar"]))
    if scenario.storage:
        gwh.append(("storage, net", totals["storage"]))
    gwh += [(f"supply: {name}", step) for name, step in found.supply_gwh_per_day.items()]
    gwh += [(f"export: {name}", 0 - step) for name, step in found.export_gwh_per_day.items()]
    rows = ((name, f"{units.per_gw * energy:,.2f}") for name, energy in gwh)
    return Table(["source, above the baseload", f"{units.energy} a day"], rows)


def _sentences(found: Evaluation, scenario: Scenario) -> list[str]:
    units = units_of(scenario)
    lines = [
        f"Curtailed: {units.per_gw * found.curtailed_gwh_per_day:,.3f} {units.energy} a day, "
        f"{found.curtailed_share:.2%} of the wind and solar.",
        f"The mean price is {with_sign(found.mean_price_usd_per_mwh)} a MWh.",
    ]
    for source, price in found.capture_usd_per_mwh.items():
        if price is not None:
            lines.append(f"The {source} captures {with_sign(price)} a MWh.")
    if scenario.storage:
        lines.append(f"The storage earns {with_sign(found.storage_earnings_usd_per_day)} a day.")
    if found.co2_t_per_day is not None:
        lines.append(f"CO2, without the baseload's: {dollars(found.co2_t_per_day)} t a day.")
    return lines


def _average_day(found: Evaluation, scenario: Scenario) -> Table:
    units = units_of(scenario)
    day = found.average_day
    hidden = ["storage_loss_gw"]
    if not scenario.solar:
        hidden.append("solar_gw")
    keys = [key for key in day if key.endswith(("_gw", "_gwh")) and key not in hidden]
    names = [key.replace("_gw", f"\n{units.power}") for key in keys]
    rows = []
    for period in range(0, scenario.periods, PERIODS_PER_HOUR):
        flows = [f"{units.per_gw * day[key][period]:.2f}" for key in keys]
        price = dollars(day["price_usd_per_mwh"][period])
        rows.append([period // PERIODS_PER_HOUR, *flows, price])
    return Table(["hour", *names, f"price\n{currency.sign()}/MWh"], rows)
