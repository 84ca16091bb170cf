"""What policies are measured against: the solver's policy, and the best possible episode."""

import functools

from exact_dp.evaluation.exact import step_costs_usd
from exact_dp.horizon import solve_horizon
from exact_dp.runtime.cache import CacheEntry
from exact_dp.runtime.progress import Report, reporter
from exact_dp.scoring.player import OwnPlayer, Player
from exact_dp.scoring.sampled import Sample, Sampling
from gridbalance_env.scenario.schema import Scenario
from gridbalance_env.simulation.policy import StatePolicy
from gridbalance_env.simulation.simulator import EPISODE_PERIODS
from gridbalance_env.support.digests import code_digest


@functools.lru_cache(maxsize=64)
def least_episode_usd(scenario: Scenario) -> float:
    """The least expected cost of the default episode on the lattice."""
    entry = CacheEntry("episodes", code_digest(solve_horizon.__module__), scenario.to_dict())
    if not (kept := entry.read()):
        solution = solve_horizon(scenario, horizon=EPISODE_PERIODS, progress=False)
        entry.write(kept := {"usd": solution.expected_usd})
    return kept["usd"]


class Yardstick:
    """One of the solvers' policies, on the weather of a sampling. Each sample is taken once."""

    def __init__(self, policy: StatePolicy, sampling: Sampling) -> None:
        self.player: Player = OwnPlayer(policy, sampling.codec).prepare(sampling.streams)
        self._sampling = sampling
        self._samples: dict[int, Sample] = {}
        self.episode_usd: float | None = None

    def sample(self, burn_in: int, report: Report | None = None) -> Sample:
        """Its run on the weather that follows this burn-in."""
        if burn_in not in self._samples:
            with reporter(False) as quietly:
                terms = burn_in, "Playing the solver's policy", report or quietly
                self._samples[burn_in] = self._sampling.play(self.player, *terms)
        return self._samples[burn_in]

    def exact_episode_usd(self) -> float:
        """A lattice policy's expected cost over the default episode."""
        if self.episode_usd is None:
            markov = self.player.markov
            assert markov
            self.episode_usd = float(step_costs_usd(lambda _: markov, EPISODE_PERIODS).sum())
        return self.episode_usd
