"""The load, wind and solar tables of a scenario, from a record."""

import itertools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize, special, stats

from gridbalance_env.scenario.schema import PERIODS_PER_HOUR
from gridbalance_env.support.errors import GridBalanceError
from gridbalance_studies.fitting import estimation
from gridbalance_studies.fitting.estimation import Component

# Markov chains on even levels that stand for mean-reverting processes.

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


# The tables, with a share of the weather states for each chain.

KINDS = ("forecast", "record", "paper")
# The default budgets. A grid with solar takes about twice the sweeps to solve, so it gets fewer.
_WEATHER_STATES = 224
_WEATHER_STATES_WITH_SOLAR = 144
WEEKDAY_DAYS = 14  # a shorter record cannot tell weekdays from weather
_PAPER_LEVELS = {"load": 7, "wind_slow": 3, "wind_fast": 5, "solar": 3}
_LEAST_LEVELS = 3
_LEAST_FORECAST_LEVELS = 2  # a policy gains more from finer steps of load than from a third level
_MOST_LEVELS = 43
_FARTHEST_LOAD = 0.45  # of its mean; no backtest's later load strayed so far below the profile
_LEAST_REACH = 2.5  # standard deviations
_TRACE = 1e-8  # of the squared mean load: a variance below this gets no chain


class Source(NamedTuple):
    """One chain to be: how wide a range its levels must cover, and how to make it with so many."""

    span_gw: float
    make: Callable[[int], Levels]


class FittedWeather(NamedTuple):
    """The scenario's tables by name, and what was measured."""

    tables: dict[str, dict[str, Any]]
    components: dict[str, Component]
    independent_days: float


def share_levels(spans_gw: list[float], budget: int, least: int = _LEAST_LEVELS) -> tuple[int, ...]:
    """Levels for each chain, within a budget of joint states, that round the net demand least.

    Rounding to levels that lie d apart adds an error whose variance goes with d squared.
    """
    if _LEAST_LEVELS ** len(spans_gw) > budget:
        raise GridBalanceError(
            f"`weather_states` must be at least {_LEAST_LEVELS ** len(spans_gw)} for this record's "
            f"{len(spans_gw)} chains."
        )
    most = min(_MOST_LEVELS, budget // least ** max(len(spans_gw) - 1, 0))
    counts = itertools.product(range(least, most + 1), repeat=len(spans_gw))

    def error(levels: tuple[int, ...]) -> float:
        return sum((span / (count - 1)) ** 2 for span, count in zip(spans_gw, levels, strict=True))

    return min((levels for levels in counts if math.prod(levels) <= budget), key=error)


def _bounded(component: Component, low: float, high: float, gw_per_unit: float = 1.0) -> Source:
    deviation = math.sqrt(component.variance_gw2)
    span = min(high, 3 * deviation) - max(low, -3 * deviation)
    return Source(span * gw_per_unit, lambda count: bounded_chain(component, low, high, count))


def _recorded_load(component: Component) -> Source:
    # Rare low loads cause most of the cost, so the load claims levels for a wide span.
    span_gw = 2 * WIDEST_FORECAST * math.sqrt(component.variance_gw2)
    return Source(span_gw, _bounded(component, -math.inf, math.inf).make)


def _forecast_load(component: Component, independent: float, mean_gw: float) -> Source:
    """After a cold snap, six deviations would spend most levels on loads that never occur."""
    deviation_gw = math.sqrt(component.variance_gw2)
    widest = _FARTHEST_LOAD * mean_gw / deviation_gw
    widest = min(max(widest, _LEAST_REACH), WIDEST_FORECAST)

    def make(count: int) -> Levels:
        return forecast_chain(component, independent, count, widest)

    return Source(2 * widest * deviation_gw, make)


def _wind_sources(
    slow: Component, fast: Component, profile_gw: np.ndarray, residual: pd.Series
) -> dict[str, Source]:
    """One chain, unless the record shows a fast process of its own."""
    if not estimation.revert_alike(slow, fast):
        return {
            "wind_slow": _bounded(slow, -math.inf, math.inf),
            "wind_fast": _bounded(fast, -math.inf, math.inf),
        }
    both = slow._replace(variance_gw2=slow.variance_gw2 + fast.variance_gw2)
    # The lowest level just reaches no wind at the calmest hour, if the variance allows that.
    lowest = -max(profile_gw.min(), 0.9 * math.sqrt(both.variance_gw2))
    return {"wind_slow": _bounded(both, lowest, float(residual.max()))}


def fit_weather(
    frame: pd.DataFrame, rows_per_hour: int, kind: str, budget: int | None
) -> FittedWeather:
    """Estimate profiles and chains. `kind` is one of `KINDS`."""
    budget = budget or (_WEATHER_STATES_WITH_SOLAR if "solar_gw" in frame else _WEATHER_STATES)
    days = len(frame.dropna()) / rows_per_hour / 24
    load_gw, without_weekdays = estimation.decompose(frame["load_gw"], days >= WEEKDAY_DAYS)
    # The model has no weekdays, so to a policy their effect is more noise.
    _, load_noise = estimation.decompose(frame["load_gw"], weekdays=False)
    wind_gw, wind_noise = estimation.decompose(frame["wind_gw"], weekdays=False)
    slow, fast = estimation.two_components(wind_noise.to_numpy(), rows_per_hour)
    components = {
        "load": estimation.one_component(without_weekdays.to_numpy(), rows_per_hour),
        "load_with_weekdays": estimation.one_component(load_noise.to_numpy(), rows_per_hour),
        "wind_slow": slow,
        "wind_fast": fast,
    }
    independent = estimation.independent_days(load_noise)
    profiles = {"load": load_gw, "wind": wind_gw}
    load = components["load_with_weekdays"]
    sources = {"load": _recorded_load(load)}
    if kind == "forecast" and load.variance_gw2 > 0:
        load = estimation.at_fastest_lag(load, load_noise.to_numpy(), rows_per_hour)
        sources["load"] = _forecast_load(load, independent, float(load_gw.mean()))
    sources |= _wind_sources(slow, fast, wind_gw, wind_noise)
    if "solar_gw" in frame:
        profiles["solar"] = solar_gw = estimation.solar_profile(frame["solar_gw"])
        clouds = estimation.cloudiness(frame["solar_gw"], rows_per_hour)
        typical_gw = float(np.sqrt(np.mean(solar_gw**2)))
        components["solar"] = clouds._replace(variance_gw2=clouds.variance_gw2 * typical_gw**2)
        clearest = float(frame["solar_gw"].max() / solar_gw.max()) - 1
        sources["solar"] = _bounded(clouds, -1.0, clearest, typical_gw)

    varying = [
        name for name, c in components.items() if c.variance_gw2 > _TRACE * load_gw.mean() ** 2
    ]
    if kind == "paper":
        made = {}
        for name, count in _PAPER_LEVELS.items():
            if name not in varying:
                continue
            if name == "solar":  # the paper has none
                made[name] = sources[name].make(count)
            else:
                made[name] = paper_chain(components[name], count)
    else:
        varying += ["load"] if "load_with_weekdays" in varying else []
        sources = {name: source for name, source in sources.items() if name in varying}
        least = _LEAST_FORECAST_LEVELS if kind == "forecast" else _LEAST_LEVELS
        counts = share_levels([source.span_gw for source in sources.values()], budget, least)
        made = {
            name: source.make(count)
            for (name, source), count in zip(sources.items(), counts, strict=True)
        }

    tables: dict[str, dict[str, Any]] = {
        name: {"hourly_gw": gw.round(6).tolist()} for name, gw in profiles.items()
    }
    for name, (levels, transition) in made.items():
        if name == "solar":
            factors = [round(1 + level, 6) for level in levels]
            tables[name]["cloudiness"] = {"levels": factors, "transition": transition}
        else:
            noise = tables[name.partition("_")[0]].setdefault("noise", [])
            noise.append({"levels_gw": levels, "transition": transition})
    return FittedWeather(tables, components, independent)
