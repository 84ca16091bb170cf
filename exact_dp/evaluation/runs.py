"""What is known of a policy once it has been run, and before it is charged for its mistakes."""

from dataclasses import dataclass

import numpy as np

from exact_dp.evaluation.charging import Charges, Itinerary


@dataclass
class Run:
    """One policy's run, exact or sampled."""

    method: str
    mean_info: np.ndarray  # (keys,): for one period
    sample_day: np.ndarray  # (keys, periods)
    itinerary: Itinerary | None = None  # on the lattice; its weights give dollars a day
    charges: Charges | None = None
    # By stream, the cost with the planes of a continuous solution as a control variate.
    controlled_usd_per_day: np.ndarray | None = None
    distance: float = 0.0  # if exact, as in `SteadyState`
    drift_days: float = 0.0  # if exact, about how long it takes to settle
    longer_burn_in_days: float = 0.0  # if sampled, and the usual burn-in was too short
    settled: bool = True  # if not, its figures are those of its last days, and no long run's
    episode_return: float | None = None
    episode_return_ci95: tuple[float, float] | None = None
