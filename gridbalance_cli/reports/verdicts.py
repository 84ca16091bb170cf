"""How a saving and its verdict are shown."""

from typing import Any

from gridbalance_cli.reports.tables import Cell, dollars, interval
from gridbalance_studies.valuation.savings import CONFIRMED, CONTRADICTED, MISFIT

_STYLES = {CONFIRMED: "yes", CONTRADICTED: "no", MISFIT: "no"}
MEANINGS = (
    "Confirmed: the 95% interval contains the model's saving and lies between zero and twice that "
    "saving, and the model was not found to misfit. Contradicted: the interval does not contain "
    "the model's saving. Too little data: the interval is too wide, or a small saving arose on too "
    "few days. The replay pays the model's own prices, so it confirms nothing if the model does "
    "not fit."
)


def saving_cells(row: dict[str, Any]) -> list[Any]:
    """A saving by the model and by the replay, and the verdict."""
    return [
        Cell(dollars(row["model_usd_per_day"]), style="key"),
        Cell(dollars(row["replay_usd_per_day"]), style="key"),
        interval(row["replay_ci95"]),
        Cell(row["verdict"], style=_STYLES.get(row["verdict"], "")),
    ]
