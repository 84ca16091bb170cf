"""Run rounds until the optimum is bracketed closely enough, or until a limit is reached."""

import math
import time
from collections import deque
from typing import NamedTuple

import numpy as np

from exact_dp.cutting_planes.policy import GreedyPolicy
from exact_dp.cutting_planes.rounds import Rounds
from exact_dp.kernels.threads import Team
from exact_dp.runtime.progress import Report
from gridbalance_env.scenario.schema import PERIODS_PER_DAY, Scenario
from gridbalance_env.simulation.codec import State
from gridbalance_env.simulation.simulator import Simulator
from gridbalance_env.support.intervals import mean_and_interval

_BURN_IN_DAYS = 1
_DAYS = 8  # in each stream
_HURRIED_DAYS = 2  # once the time is up
_RECENT_ROUNDS = 4  # whose estimates are averaged
_PROMISING = 0.8  # of the tolerance; an estimated gap below this is worth a simulation
_LEAST_DAYS = 5  # of sweeps before that, since early estimates are poor
_STALLED = 0.02  # of the width; the bound gained less in the latter half of the sweeps
_PATIENCE = 1.5  # after a simulation that fell short, the sweeps must grow by this factor


class Limits(NamedTuple):
    """When to stop."""

    tol: float
    max_sweeps: int
    seconds: float


class Bracket(NamedTuple):
    """The result. `ContinuousSolution` describes its figures."""

    policy: GreedyPolicy
    lower_usd_per_day: float
    upper_usd_per_day: float
    sweeps: int
    stopped_by: str


def _choices(policy: GreedyPolicy, state: State, team: Team) -> np.ndarray:
    choice = np.empty((len(state.period), 2))

    def work(member: int) -> None:
        part = team.share(member, len(choice))
        choice[part] = policy.choose(State(*(field[part] for field in state)))

    team.run(work)
    return choice


def _simulated_interval(
    policy: GreedyPolicy, simulator: Simulator, days: int, team: Team, report: Report
) -> tuple[float, float]:
    """The 95% interval of the policy's daily cost in the environment, from whole cycles."""
    codec = policy.codec
    cycle = codec.scenario.periods
    burn_in, scored = (cycle * -(-n * PERIODS_PER_DAY // cycle) for n in (_BURN_IN_DAYS, days))
    usd = np.zeros(simulator.size)
    obs = simulator.observe()
    for step in range(burn_in + scored):
        report("Simulating the continuous policy", step / (burn_in + scored))
        state = codec.decode(obs)
        actions = codec.encode_action(_choices(policy, state, team))
        if step >= burn_in:
            usd += policy.controlled_costs_usd(state, codec.decode_action(actions))
        obs, _ = simulator.step(actions)
    return mean_and_interval(usd * PERIODS_PER_DAY / scored)[1]


def bracket(scenario: Scenario, limits: Limits, seed: int, team: Team, report: Report) -> Bracket:
    """Only the time limit can make the result depend on the machine."""
    deadline = time.monotonic() + limits.seconds
    rounds = Rounds(scenario, seed, team, limits.tol)
    estimates: deque[float] = deque([math.inf], maxlen=_RECENT_ROUNDS)
    lowers = []
    simulate_from = _LEAST_DAYS * PERIODS_PER_DAY / scenario.periods
    label = "Solving the continuous model"
    while True:
        report(label, rounds.sweeps / limits.max_sweeps)
        rounds.backward()
        lower = rounds.lower
        lowers.append(lower)
        allowed = limits.tol * max(abs(lower), 1000.0)
        estimate = sum(estimates) / len(estimates)
        is_promising = estimate - lower <= _PROMISING * allowed and rounds.sweeps >= simulate_from
        is_late = time.monotonic() >= deadline
        is_last = rounds.sweeps == limits.max_sweeps

        if is_promising or is_late or is_last:
            policy = rounds.policy()
            days = _HURRIED_DAYS if is_late else _DAYS
            low, high = _simulated_interval(policy, rounds.paths.typical(), days, team, report)
            gain = lower - lowers[len(lowers) // 2]
            is_stalled = gain <= max(allowed, _STALLED * (high - lower))
            reasons = {
                "tolerance": high - lower <= allowed,
                "time_limit": is_late,
                "max_sweeps": is_last,
                "relaxation": is_stalled and low - estimate > allowed,
            }
            for reason, holds in reasons.items():
                if holds:
                    return Bracket(policy, lower, max(high, lower), rounds.sweeps, reason)
            simulate_from = _PATIENCE * rounds.sweeps

        rounds.forward()
        estimates.append(rounds.estimate)
        label = (
            f"Solving the continuous model: sweep {rounds.sweeps + 1}, at least {lower:,.0f} a day"
        )
