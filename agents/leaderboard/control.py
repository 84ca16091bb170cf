"""The assisted track's control: what the wrappers give with no learning at all.

It is written for storage that moves one level a period, as every grid of the suite has.
"""

import numpy as np

from gridbalance_env.assistance.features import Prices, Worth
from gridbalance_env.assistance.margins import Margins
from gridbalance_env.assistance.menu import MENU

_START = MENU.index("start what pays")
_STOP = MENU.index("stop what does not pay, and relieve in 3 periods")
_RELEASE, _HOLD, _CHARGE = range(3)


def control(features: np.ndarray) -> np.ndarray:
    """An entry of the menu and a storage move, for a batch of `assist`'s features."""
    margins = Margins(*features.T[: len(Margins._fields)])
    worth = Worth(*features.T[-len(Worth._fields + Prices._fields) : -len(Prices._fields)])
    prices = Prices(*features.T[-len(Prices._fields) :])

    order = np.where(worth.start_gain > 0, _START, _STOP)
    pumps = ((prices.pumping < 0) & (margins.charge_below_full > 0)) | (prices.pumping_far < 0)
    move = np.select([pumps, prices.releasing < 0], [_CHARGE, _RELEASE], _HOLD)
    return np.stack([order, move], axis=-1)
