"""What `value` returns."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from gridbalance_env import Scenario

if TYPE_CHECKING:
    import pandas as pd

    from gridbalance_studies.fitting.fitter import Fit
    from gridbalance_studies.series import GridSeries


@dataclass(frozen=True, eq=False)
class Valuation:
    """What `value` returns. Money is in the `currency`, a day, though keys say "usd".

    Over several seasons, figures are means by the seasons' lengths. `fit`, `planning_scenario`
    and `replayed` are then the last season's.

    Attributes:
        savings: a row for each saving: its `name`, `model_usd_per_day`, `replay_usd_per_day`,
            `replay_ci95`; `agree`, which says whether the model's lies in that interval; the
            `verdict`, "confirmed", "contradicted", "too little data", "model does not fit" or "no
            saving"; and `model_usd_in_all`, over all the record's days.
        sensitivity: the model's savings, by name, with one `key` of the plant at another `value`
            than its `base_value`.
        fit: the model that was priced, with what it assumed. Its chains have the record's variance.
        planning_scenario: the wider model that the replayed policies planned with.
        replayed: the days that the fit never saw.
        warnings: what to look into, with each disagreement.
        currency: the code of the record's currency; "USD" for assumed costs.
        days: the length of the record.
        check: the replay against what happened. `price` and `fleet` have the hourly `correlation`,
            `model_mean`, `recorded_mean`, `hours`, `fits` and more, or are None if nothing was
            recorded. Beside them are `fits`, which is None for the reasons in `untested`, and
            `curtailed_share` and `recorded_curtailed_share`.
        periods: each replayed period by `time`, with curtailment and storage: `price_per_mwh`,
            `fleet_gw`, `storage_gw` (positive when it charges) and `curtailed_gw`, each also as
            `recorded_...`; `renewable_gw`; `isotonic_price_per_mwh`, the simple rival's; and any
            `battery_gw`, for the first power given.
        battery: a row for each size of a new battery. `docs/valuing.md` lists the keys.
        seasons: each season's own `Valuation`, if there are several.
        windows: what a new battery earns from the prices alone in each four weeks of the files,
            whichever days were chosen.
    """

    savings: list[dict[str, Any]]
    sensitivity: list[dict[str, Any]]
    fit: "Fit"
    planning_scenario: Scenario
    replayed: "GridSeries"
    warnings: tuple[str, ...]
    currency: str = "USD"
    days: float = 0.0
    check: dict[str, Any] = field(default_factory=dict)
    periods: "pd.DataFrame" = field(default=None, repr=False)
    battery: list[dict[str, Any]] = field(default_factory=list)
    seasons: tuple["Valuation", ...] = ()
    windows: list[dict[str, Any]] = field(default_factory=list)
