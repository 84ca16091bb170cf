"""Find what a record says was curtailed. The model needs all that was on offer."""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from gridbalance_env.support.errors import GridBalanceError
from gridbalance_studies.reading import columns, vocabulary
from gridbalance_studies.reading.beside import PlantColumnReader
from gridbalance_studies.reading.cleaning import Log
from gridbalance_studies.reading.long_tables import Column
from gridbalance_studies.reading.options import Options
from gridbalance_studies.reading.roles import Readings
from gridbalance_studies.reading.vocabulary import words
from gridbalance_studies.series import GridSeries

_ON_OFFER = vocabulary.any_of(r"availab\w+|potential|unconstrained|uncurtailed")
_RENEWABLES = {"renewable", "renewables", "res", "vre", "energy"}


def with_curtailment(
    series: GridSeries,
    readings: dict[str, Readings],
    numeric: Sequence[Column],
    beside: PlantColumnReader,
    options: Options,
) -> GridSeries:
    """The series with its plant's `curtailed_gw`, and with that counted in its wind and solar."""
    outputs = [column for role in ("wind", "solar") for column in readings.get(role, ())]
    counted = [column for column in outputs if vocabulary.CURTAILED.search(words(column.name))]
    is_on_offer = any(_ON_OFFER.search(words(column.name)) for column in outputs)
    if asked := options.columns["curtailment"]:
        others = columns.named("curtailment", numeric, asked)
    elif counted or options.columns["wind"]:
        others = []
    else:
        others = list(filter(_names_curtailment_alone, numeric))
    others = [column for column in others if column not in outputs]

    log = Log(list(series.notes), list(series.warnings))
    parts = beside.power_gw("curtailment", counted, Log([]))
    try:
        uncounted = beside.power_gw("curtailment", others, log)
    except GridBalanceError as error:
        if asked:
            raise
        log.warnings.append(f"Curtailment is left out. {error}")
        uncounted = {}
    frame = series.frame.copy()
    if not is_on_offer:
        for name, gw in uncounted.items():
            _add(frame, name, gw.abs().fillna(0))
            log.notes.append(f"'{name}' is added to the output, to give all that was on offer")
    plant = pd.DataFrame(index=frame.index)
    if parts or uncounted:
        plant["curtailed_gw"] = sum(gw.abs() for gw in (parts | uncounted).values())
    return replace(
        series, frame=frame, plant=plant, notes=tuple(log.notes), warnings=tuple(log.warnings)
    )


def _names_curtailment_alone(column: Column) -> bool:
    """One that names wind or solar has been dealt with, and any other word may mean load."""
    bare, count = vocabulary.CURTAILED.subn(" ", words(column.name))
    return bool(
        count
        and not vocabulary.roles_in(bare)
        and vocabulary.qualifiers(bare) <= _RENEWABLES
        and columns.is_power(column, f"plant {bare}")
    )


def _add(frame: pd.DataFrame, name: str, curtailed_gw: pd.Series) -> None:
    """To the source that the name says, or else to both by their output."""
    solar_share: pd.Series | float = 0.0
    if "solar_gw" in frame and vocabulary.roles_in(name) != ["wind"]:
        solar_share = (frame["solar_gw"] / (frame["solar_gw"] + frame["wind_gw"])).fillna(0)
        if vocabulary.roles_in(name) == ["solar"]:
            solar_share = 1.0
        frame["solar_gw"] += solar_share * curtailed_gw
    frame["wind_gw"] += (1 - solar_share) * curtailed_gw
