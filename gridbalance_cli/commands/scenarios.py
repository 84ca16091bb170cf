"""`gridbalance scenarios`."""

from gridbalance_cli import options
from gridbalance_cli.options import Chosen, scenario_options, with_options


@with_options(chosen=scenario_options)
def scenarios(chosen: Chosen, as_json: options.Json = False) -> None:
    """List the built-in scenarios, or print SCENARIO as a file to edit."""
    from exact_dp.reports import output
    from exact_dp.reports.tables import Table
    from gridbalance_env import NETWORKS, SCENARIOS, load_scenario

    if chosen.source is not None or chosen.options:
        if as_json:
            output.print_json(chosen.scenario.to_dict())
        else:
            print(chosen.scenario.to_toml(), end="")
        return
    rows = [
        {
            "name": name,
            "curtailment": scenario.curtailment,
            "wind_scale": scenario.wind.scale,
            "solar_scale": scenario.solar.scale if scenario.solar else 0.0,
            "storage_gwh": scenario.storage.energy_gwh if scenario.storage else 0.0,
            "states": scenario.states,
        }
        for name, scenario in zip(SCENARIOS, map(load_scenario, SCENARIOS), strict=True)
    ]
    if as_json:
        output.print_json({"scenarios": rows, "networks": list(NETWORKS)})
    else:
        cells = ([*(row | {"states": f"{row['states']:,}"}).values()] for row in rows)
        output.print_table(Table(list(rows[0]), cells, labels=2))
        print(f"Networks: {', '.join(NETWORKS)}")
