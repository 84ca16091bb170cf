"""The options of the commands that read a record, and of those that fit a plant to it."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from gridbalance_cli import options

Records = Annotated[
    list[Path],
    Argument(
        metavar="FILE...",
        help="Load, wind, and any solar, fuels and prices: text, workbooks, Parquet or archives.",
    ),
]


def reading_options(
    load_column: Annotated[
        list[str] | None, Option(metavar="NAME", help="A load column. Repeat it to add several up.")
    ] = None,
    wind_column: Annotated[
        list[str] | None, Option(metavar="NAME", help="A wind column; * matches anything.")
    ] = None,
    solar_column: Annotated[
        list[str] | None, Option(metavar="NAME", help="A solar column.")
    ] = None,
    no_solar: Annotated[bool, Option("--no-solar", help="Leave solar out.")] = False,
    where: Annotated[
        list[str] | None,
        Option(metavar="COLUMN=VALUE", help="Keep these rows of a table with a row for each zone."),
    ] = None,
    sum_over: Annotated[
        list[str] | None, Option(metavar="COLUMN", help="Add up the zones in this column.")
    ] = None,
    unit: Annotated[str | None, Option(help="kW, MW, GW, or kWh, MWh, GWh an interval.")] = None,
    load_unit: Annotated[str | None, Option(help="The same, for the load alone.")] = None,
    wind_unit: Annotated[str | None, Option(help="The same, for the wind alone.")] = None,
    solar_unit: Annotated[str | None, Option(help="The same, for the solar alone.")] = None,
    encoding: Annotated[str | None, Option(help="The text's encoding, such as cp932.")] = None,
    date_order: Annotated[str | None, Option(help="dmy, mdy or ymd.")] = None,
    decimal: Annotated[str | None, Option(help="The decimal mark: . or ,")] = None,
    stamps: Annotated[str | None, Option(help="Whether stamps mark the start or the end.")] = None,
    timezone: Annotated[
        str | None, Option(help="Convert stamps in UTC, or with offsets, to this zone.")
    ] = None,
    utc: Annotated[bool, Option("--utc", help="The stamps are in UTC, and do not say so.")] = False,
    start: Annotated[str | None, Option(metavar="YYYY-MM-DD", help="The first day.")] = None,
    end: Annotated[str | None, Option(metavar="YYYY-MM-DD", help="The last day.")] = None,
    max_gap_hours: Annotated[float, Option(help="The longest gap to interpolate.")] = 2.0,
    fuel_column: Annotated[
        list[str] | None,
        Option(
            metavar="FUEL=NAME",
            help="A column of coal, lignite, gas, oil, nuclear, hydro, biomass or other; or of "
            "storage, which is positive for output, or charging.",
        ),
    ] = None,
    price_column: Annotated[
        str | None, Option(metavar="NAME", help="The grid's own wholesale price.")
    ] = None,
    export_column: Annotated[
        list[str] | None, Option(metavar="NAME", help="A column that is positive for exports.")
    ] = None,
    import_column: Annotated[
        list[str] | None, Option(metavar="NAME", help="A column that is positive for imports.")
    ] = None,
    curtailment_column: Annotated[
        list[str] | None, Option(metavar="NAME", help="A column of curtailed wind or solar.")
    ] = None,
    plant_unit: Annotated[
        str | None, Option(help="The unit of the fuels, the trade and the curtailment.")
    ] = None,
    currency: Annotated[
        str | None, Option(metavar="CODE", help="The prices' currency, such as EUR.")
    ] = None,
    price_unit: Annotated[
        str | None, Option(help="What a price is for: MWh, kWh or cents/kWh.")
    ] = None,
    ignore_column: Annotated[
        list[str] | None, Option(metavar="NAME", help="A column to leave out; * matches anything.")
    ] = None,
) -> dict[str, Any]:
    """The keywords of `read_series`."""
    keywords = dict(locals())
    for role in ("load", "wind", "solar", "fuel", "export", "import", "curtailment", "ignore"):
        keywords[f"{role}_columns"] = keywords.pop(f"{role}_column") or ()
    keywords["solar"] = not keywords.pop("no_solar")
    keywords["sum_over"] = sum_over or ()
    return keywords


def plant_options(
    plant: Annotated[
        str,
        Option(
            help="auto fits the plant to any fuels and prices in the record. template scales the "
            "paper's plant to the load, whatever the record has."
        ),
    ] = "auto",
    fleet: options.Fleet = None,
    capacity_gw: Annotated[float | None, Option(help="The slow plants' capacity.")] = None,
    baseload_gw: Annotated[float | None, Option(help="The output that never changes.")] = None,
    storage_gwh: options.StorageSize = None,
    storage_gw: Annotated[float | None, Option(help="The storage's power.")] = None,
    weather_states: Annotated[
        int | None, Option(help="The most joint levels of the chains; 224, or 144 with solar.")
    ] = None,
    changes: options.Changes = None,
) -> dict[str, Any]:
    """The keywords that `fit` and `value` share."""
    return dict(locals()) | {"changes": options.pairs(changes)}
