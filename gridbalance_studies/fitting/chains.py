"""Markov chains on even levels that stand for mean-reverting processes."""

import math

import numpy as np
from scipy import optimize, special, stats

from gridbalance_env.scenario.schema import PERIODS_PER_HOUR
from gridbalance_studies.fitting.estimation import Component

_WIDEST = 3.5  # standard deviations
WIDEST_FORECAST = 6.0

Levels = tuple[list[float], list[list[float]]]  # a chain's levels, and its transition matrix


def reverting_chain(weights: np.ndarray, reversion: float) -> np.ndarray:
    """The chain that moves one level at a time, has these long-run weights, and a linear drift.

    Each period, the expected distance from the mean shrinks by the share `reversion`. If that is
    too fast for single steps, some probabilities of staying come out negative.
    """
    level = np.arange(len(weights)) - weights @ np.arange(len(weights))
    flow = -reversion * np.cumsum(weights * level)[:-1]  # between neighbours, each way
    moves = np.diag(flow / weights[:-1], 1) + np.diag(flow / weights[1:], -1)
    return moves + np.diag(1 - moves.sum(axis=1))


def _rounded(matrix: np.ndarray) -> list[list[float]]:
    """Eight decimals, with each row's sum kept at one."""
    moves = np.round(matrix * (1 - np.eye(len(matrix))), 8)
    return (moves + np.diag(np.maximum(1 - moves.sum(axis=1), 0))).round(8).tolist()


def _per_period(reversion_per_hour: float) -> float:
    return 1 - (1 - reversion_per_hour) ** (1 / PERIODS_PER_HOUR)


def _in_steps(weights: np.ndarray, reversion: float) -> np.ndarray:
    """`reverting_chain`, taken as several steps a period if one cannot revert fast enough."""
    steps = 1
    while (matrix := reverting_chain(weights, 1 - (1 - reversion) ** (1 / steps))).min() < 0:
        steps += 1 + steps // 4
    return np.linalg.matrix_power(matrix, steps)


def _least_committal(levels: np.ndarray, variance: float) -> np.ndarray:
    """The weights of greatest entropy that give these levels a mean of zero and this variance."""
    moments = np.stack([levels / math.sqrt(variance), levels**2 / variance - 1])
    found = optimize.minimize(
        lambda tilt: special.logsumexp(tilt @ moments),
        np.zeros(2),
        jac=lambda tilt: moments @ special.softmax(tilt @ moments),
        options={"gtol": 1e-10},
    )
    return special.softmax(found.x @ moments)


def bounded_chain(component: Component, low: float, high: float, count: int) -> Levels:
    """Levels and transitions with the component's variance and autocorrelation, and a mean of zero.

    The levels reach as far as `count` of them can without leaving the middle empty, and stay within
    `low` and `high` if the variance allows.
    """
    deviation = math.sqrt(component.variance_gw2)
    reach = deviation * min(math.sqrt(count - 1), _WIDEST)
    low = max(low, -reach)
    high = max(min(high, reach), (1.0 if count == 2 else 1.2) * deviation**2 / -low)
    levels = np.linspace(low, high, count)
    if count > 2:
        weights = _least_committal(levels, deviation**2)
    else:
        weights = np.array([high, -low]) / (high - low)
    return levels.round(6).tolist(), _rounded(
        _in_steps(weights, _per_period(component.reversion_per_hour))
    )


def forecast_chain(
    component: Component, independent: float, count: int, widest: float = WIDEST_FORECAST
) -> Levels:
    """The load of the weeks to come, given a record that is worth so many independent days.

    Neither its mean nor its variance is then known well, and what follows from that is Student's
    predictive distribution. The chain has that for its long-run weights, and keeps the given
    noise from period to period. Near the usual load it reverts much as the record does. Far from
    it, it hardly reverts: such a load more likely shows that the mean has moved. With a long record
    this becomes the component's own Gaussian process. Its levels reach at most `widest` standard
    deviations from the mean.
    """
    variance = component.variance_gw2
    freedom = independent - 1
    reach = min(max((count - 1) / 3, math.sqrt(count - 1)), widest)
    levels = np.linspace(-1, 1, count) * reach * math.sqrt(variance)
    scale = variance * (independent + 1) / freedom
    weights = stats.t.pdf(levels / math.sqrt(scale), freedom)
    weights /= weights.sum()
    squared_change = 2 * variance * _per_period(component.reversion_per_hour)
    flow = np.sqrt(weights[1:] * weights[:-1])  # between neighbours, each way
    flow *= squared_change / (2 * flow.sum() * (levels[1] - levels[0]) ** 2)
    moves = np.diag(flow / weights[:-1], 1) + np.diag(flow / weights[1:], -1)
    steps = math.ceil(moves.sum(axis=1).max())
    one_step = moves / steps + np.diag(1 - moves.sum(axis=1) / steps)
    return levels.round(6).tolist(), _rounded(np.linalg.matrix_power(one_step, steps))


def paper_chain(component: Component, levels: int) -> Levels:
    """A chain on even levels with the component's variance and its autocorrelation at every lag.

    It moves one level at a time where it can, which keeps the solver fast.
    """
    persistence = (1 - component.reversion_per_hour) ** (1 / PERIODS_PER_HOUR)
    top = levels - 1
    flip = (1 - persistence) / 2
    level = np.arange(levels)
    weights = special.comb(top, level) / 2**top
    if levels == 3 and persistence >= 0.5:
        # Equally likely regimes spread least, so that the low one seldom goes below zero.
        weights = np.full(3, 1 / 3)
        moves = np.eye(3, k=1) + np.eye(3, k=-1)
        matrix = (1 - persistence) * moves
    elif top * flip <= 1:  # Ehrenfest's urn: at most one of `top` coins turns over
        matrix = flip * (np.diag(top - level[:-1], 1) + np.diag(level[1:], -1))
    else:  # Rouwenhorst's chain: each coin turns over on its own
        coin = np.polynomial.Polynomial
        heads = [coin([flip, 1 - flip]) ** n * coin([1 - flip, flip]) ** (top - n) for n in level]
        matrix = np.array([polynomial.coef for polynomial in heads])
    centred = level - top / 2
    spacing = math.sqrt(component.variance_gw2 / (weights @ centred**2))
    return np.round(spacing * centred, 6).tolist(), _rounded(matrix)
