"""What was read from a record: its columns, and whether they add up."""

from gridbalance_cli.reports.tables import Table
from gridbalance_studies import GridSeries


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
