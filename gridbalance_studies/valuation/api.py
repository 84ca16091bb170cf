"""Value curtailment, storage and a new battery on a grid's own record."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from exact_dp.runtime.jobs import Job
from gridbalance_env import GridBalanceError
from gridbalance_env.support.files import PathLike
from gridbalance_studies.cases import run_cases
from gridbalance_studies.reading.reader import read_series
from gridbalance_studies.series import PRICE, GridSeries
from gridbalance_studies.valuation import arbitrage, checks
from gridbalance_studies.valuation.battery import Battery
from gridbalance_studies.valuation.result import Valuation, currency_of, valuation_of
from gridbalance_studies.valuation.season import Season, split


def value(
    *sources: Any,
    replay_days: int | None = None,
    fleet: str | None = None,
    capacity_gw: float | None = None,
    baseload_gw: float | None = None,
    storage_gwh: float | None = None,
    storage_gw: float | None = None,
    weather_states: int | None = None,
    changes: Mapping[str, Any] | None = None,
    plant: str = "auto",
    battery: Battery | None = None,
    folder: PathLike | None = None,
    scheduler: str | None = None,
    progress: bool | None = None,
    **reading: Any,
) -> Valuation:
    """Price curtailment and storage, alone and together, on a grid's own record.

    The earlier days are fitted and the model is solved. Its policies then run through the later
    days, which shows whether the model's savings come true. A record of over four months is taken
    season by season.

    Args:
        sources: files or DataFrames, or one `GridSeries`.
        replay_days: how many days at the end to keep from the fit, shared among any seasons; by
            default, half.
        fleet: "coal" or "ngcc"; by default what the record burns, or else coal.
        capacity_gw: the slow plants' capacity.
        baseload_gw: the output that never changes.
        storage_gwh: the storage's size; 0 for none.
        storage_gw: the storage's power.
        weather_states: the most joint levels that the chains may have.
        changes: other values by dotted key.
        plant: "auto" fits the plant to any fuels and prices, and "template" never does.
        battery: a new `Battery` to size, on top of the existing storage.
        folder: where solved cases are kept, so that a rerun does only what is missing.
        scheduler: a Dask scheduler's address; by default, cases run in this process.
        progress: whether to show progress; by default, in a terminal.
        **reading: the keywords of `gridbalance_studies.read_series`.

    Returns:
        The `Valuation`.

    Example:
        >>> from gridbalance_studies import sample_record, value
        >>> coarse = {"weather_states": 27, "changes": {"fleet.levels": 5}}  # for speed
        >>> found = value(sample_record(days=14), storage_gwh=0, **coarse)
        >>> [row["name"] for row in found.savings]
        ['curtailment']
    """
    if "curtailment" in (changes or {}):
        raise GridBalanceError("value tries both curtailment policies. Do not set curtailment.")
    if not isinstance(battery, Battery | None):
        raise GridBalanceError("Give the battery as gridbalance_studies.Battery(power_gw, hours).")
    is_read = len(sources) == 1 and isinstance(sources[0], GridSeries) and not reading
    series = sources[0] if is_read else read_series(*sources, **reading)
    options: dict[str, Any] = {
        "fleet": fleet,
        "capacity_gw": capacity_gw,
        "baseload_gw": baseload_gw,
        "storage_gwh": storage_gwh,
        "storage_gw": storage_gw,
        "weather_states": weather_states,
        "changes": changes,
        "plant": plant,
    }
    seasons = [Season(days, options, progress) for days in split(series, replay_days)]
    currency_of(seasons)  # which refuses a mix, before any long work

    def solver(jobs: Sequence[Job]) -> list[dict[str, Any]]:
        return run_cases(jobs, folder, scheduler, progress).check()

    found = valuation_of(seasons, [season.run(solver, battery) for season in seasons], battery)
    return replace(
        found,
        warnings=(*checks.curtailment_warnings(series), *found.warnings),
        windows=arbitrage.by_window(battery, _whole(series, sources, reading)) if battery else [],
    )


def _whole(series: GridSeries, sources: Sequence[Any], reading: dict[str, Any]) -> GridSeries:
    """All the days of the files, if they can be read and have the same price."""
    if PRICE not in series.plant or not (reading.get("start") or reading.get("end")):
        return series
    options = {key: value for key, value in reading.items() if key not in ("start", "end")}
    try:
        whole = read_series(*sources, **options)
    except GridBalanceError:  # the days may have been chosen for that very reason
        return series
    own = series.plant[PRICE].dropna()
    is_same = PRICE in whole.plant and np.allclose(whole.plant[PRICE].reindex(own.index), own)
    return whole if is_same else series
