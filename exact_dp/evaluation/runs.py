"""What is known of a policy once it has been evaluated, before it is charged for its mistakes."""

from dataclasses import dataclass

import numpy as np

from exact_dp.evaluation.charging import Itinerary


@dataclass
class Run:
    """One policy's exact long run, and its first episode."""

    mean_info: np.ndarray  # (keys,): for one period
    sample_day: np.ndarray  # (keys, periods)
    itinerary: Itinerary  # its weights give dollars a day
    distance: float  # as in `SteadyState`
    drift_days: float  # about how long it takes to settle
    episode_usd: float
