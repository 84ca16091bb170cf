"""Find the recurrent classes of a large chain, without visiting all its states.

No action affects the weather, so every recurrent class has a state in period 0 with the commonest
weather. We start a run from every state of the plant at that moment, and drive all the runs with
common random numbers. Runs that meet stay together, and those still apart at the end *survive*.

So every state of the lattice can reach a survivor. If one run survives, that proves that there is
one recurrent class. It also shows that the chain forgets its start within the days that it took,
since the weather was an ordinary sample. This is the grand coupling of Propp and Wilson (1996).
"""

import itertools

import numpy as np
from scipy import sparse

from exact_dp.evaluation.chain import PolicyChain
from gridbalance_env.scenario.schema import PERIODS_PER_DAY

_QUIET_DAYS = 32  # the runs end once none have met for so long


def _drawn(matrix: sparse.csr_array, draw: float) -> np.ndarray:
    """The column that one number in [0, 1) picks in each row of probabilities."""
    cumulative = np.append(0, matrix.data.cumsum())
    first, end = matrix.indptr[:-1], matrix.indptr[1:]
    entries = np.searchsorted(cumulative, cumulative[first] + draw, "right") - 1
    return matrix.indices[entries.clip(first, end - 1)]


def survivors(chain: PolicyChain, among: np.ndarray | None = None) -> np.ndarray:
    """The states of period 0 in which the runs end.

    `among` limits the runs to a closed set, and gives its states in period 0.
    """
    flow = chain.flow
    weather = int(flow.weather.stationary.argmax())
    if among is None:
        cells = np.arange(flow.shape[0] * flow.shape[1])
    else:
        cells = among[among % chain.width == weather] // chain.width
    generator = np.random.default_rng(0)
    quiet_periods = 0
    for period in itertools.cycle(range(flow.scenario.periods)):
        if period == 0 and (len(cells) == 1 or quiet_periods > _QUIET_DAYS * PERIODS_PER_DAY):
            break
        acting = chain.acting(period, cells * chain.width + weather)
        after = acting.after[_drawn(acting.matrix, generator.random())]
        following = np.unique(_drawn(chain.rounding[after // chain.width], generator.random()))
        quiet_periods = quiet_periods + 1 if len(following) == len(cells) else 0
        cells = following.astype(np.int64)
        row = slice(*chain.weather.indptr[weather : weather + 2])
        weather = int(generator.choice(chain.weather.indices[row], p=chain.weather.data[row]))
    return cells * chain.width + weather
