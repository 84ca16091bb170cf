"""What was read from a record, and the plant that was fitted to it."""

from typing import Any

from exact_dp.reports import currency
from exact_dp.reports.tables import Table, with_sign
from gridbalance_env import Scenario
from gridbalance_env.simulation.render import units_of
from gridbalance_studies import Fit, GridSeries
from gridbalance_studies.fitting.fitter import plant_values


def columns_table(series: GridSeries) -> Table:
    """Every column of numbers, with its role."""
    rows = []
    for row in series.columns:
        mean = "-" if row["mean"] is None else f"{row['mean']:,.5g} {row['unit']}"
        rows.append([row["name"], row["file"], row["role"], mean])
    return Table(["column", "file", "role", "mean"], rows, labels=3)


def balance_sentence(series: GridSeries) -> str | None:
    """None if the record has no fuels."""
    if not (balance := series.balance):
        return None
    names = {
        "generation_gw": "generation",
        "net_imports_gw": "net imports",
        "storage_output_gw": "storage",
    }
    parts = [
        f"{name} {balance[key]:.3g} GW" for key, name in names.items() if balance[key] is not None
    ]
    return (
        f"The record's energy balance {'closes' if balance['closes'] else 'does not close'}: "
        f"{', '.join(parts)}, against a load of {balance['load_gw']:.3g} GW. In an average hour, "
        f"supply and load differ by {balance['mismatch']:.1%} of the load."
    )


# The table of a fitted scenario's plant.

# What each value of the plant is, its unit, and the option that sets it if --set is not needed.
_PLANT = {
    "baseload_gw": ("Baseload: output that never changes", "power", "--baseload-gw"),
    "fleet.capacity_gw": ("Slow plants: capacity", "power", "--capacity-gw"),
    "fleet.min_load": ("Their minimum output, as a share of what runs", "share", None),
    "fleet.startup_rate": ("The share of a start that is done in 15 minutes", "share", "--fleet"),
    "fleet.shutdown_rate": ("The same for a shutdown", "share", "--fleet"),
    "fleet.cycling_usd_per_mw": ("Cycling: a start and its shutdown", "MW", None),
    "fleet.min_gen_usd_per_mwh": ("The penalty below minimum output", "MWh", None),
    "fleet.production_usd_per_mwh": ("Their fuel cost a MWh, in three terms", "terms", None),
    "fleet.co2_t_per_mwh": ("Their CO2", "CO2", None),
    "supply": ("Quick plant and imports", "steps", "--set supply.NAME.KEY"),
    "export": ("Exports", "steps", "--set export.NAME.KEY"),
    "fleet.peaking_usd_per_mwh": ("Peakers: quick plants without limit", "MWh", None),
    "fleet.peaking_co2_t_per_mwh": ("Their CO2", "CO2", None),
    "curtailment_usd_per_mwh": ("What curtailing costs", "MWh", None),
    "storage.energy_gwh": ("Storage: size", "energy", "--storage-gwh"),
    "storage.rate_gw": ("Its power", "power", "--storage-gw"),
    "storage.charge_efficiency": ("Its efficiency in charging", "share", None),
    "storage.discharge_efficiency": ("Its efficiency in releasing", "share", None),
}


def shown(scenario: Scenario, key: str, value: Any) -> str:
    """One of the plant's values, with its unit."""
    unit = _PLANT[key][1]
    sign = currency.sign()
    if unit in ("power", "energy"):
        units = units_of(scenario)
        return f"{units.per_gw * value:,.4g} {getattr(units, unit)}"
    if unit == "share":
        return f"{value:,g}"
    if unit == "CO2":
        return f"{value:g} t a MWh"
    if unit == "terms":
        no_load, linear, quadratic = (f"{sign}{term:,g}" for term in value)
        return f"{no_load} idling + {linear} + {quadratic} at full load"
    if unit == "steps":
        return _steps(scenario, value)
    return f"{sign}{value:,.4g} a {unit}" if value < 1000 else f"{sign}{value:,.0f} a {unit}"


def _steps(scenario: Scenario, steps: list[dict[str, Any]]) -> str:
    total = shown(scenario, "baseload_gw", sum(step["capacity_gw"] for step in steps))
    prices = sorted(step["usd_per_mwh"] for step in steps)
    if len(steps) == 1:
        return f"{total} at {with_sign(prices[0])} a MWh"
    return f"{total} in {len(steps)} steps, {with_sign(prices[0])} to {with_sign(prices[-1])} a MWh"


def plant_table(fit: Fit) -> Table:
    """Every value of the plant, and where it came from."""
    values = plant_values(fit.scenario)
    sources = dict.fromkeys(fit.assumed, "assumed") | dict.fromkeys(fit.measured, "measured")
    rows = []
    for key, (label, unit, option) in _PLANT.items():
        if key not in values:
            continue
        source = sources.get(key, "given")
        if unit == "steps" and source == "assumed" and fit.is_recorded:
            source = "inferred from a surplus" if fit.has_prices else "size inferred, price assumed"
        rows.append(
            [label, shown(fit.scenario, key, values[key]), source, option or f"--set {key}"]
        )
    return Table(["quantity", "value", "source", "set it with"], rows, labels=4)
