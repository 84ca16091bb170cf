"""What is known of a policy once it has been run, and before it is charged for its mistakes."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from exact_dp.evaluation.charging import Charges, Itinerary
from exact_dp.kernels.layout import ActionCodes
from gridbalance_env.model.physics import Grid, feasible
from gridbalance_env.simulation.codec import Codec
from gridbalance_env.support.arrays import Floats
from gridbalance_env.support.compiling import kernel

UNSETTLED = 0.01  # the total variation from the limit, after an episode, that is worth a note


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


@kernel
def _clipped(
    grid: Grid,
    plant: tuple[Annotated[Floats, "batch"], ...],
    demand_gw: Annotated[Floats, "batch"],
    choice: Annotated[Floats, "2, batch"],
) -> np.ndarray:
    out = np.empty(choice.shape, np.int64)
    for i in range(len(demand_gw)):
        now = plant[0][i], plant[1][i], plant[2][i], plant[3][i]
        out[0, i], out[1, i] = feasible(grid, now, demand_gw[i], choice[0, i], choice[1, i], True)
    return out


def codes_of(
    codec: Codec, codes: ActionCodes, plant: tuple, demand_gw: np.ndarray, actions: np.ndarray
) -> np.ndarray:
    """The codes of what the environment makes of lattice actions in these states."""
    choice = codec.decode_action(np.asfortranarray(actions, float))
    return codes.of(*_clipped(codec.grid, plant, demand_gw, choice.T))
