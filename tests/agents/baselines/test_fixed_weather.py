import pytest

from agents.baselines.rule import LookAheadRule, Parameters, planner
from agents.baselines.tuning import FixedWeather
from gridbalance_env.simulation.dynamics import COMMITTED
from gridbalance_env.simulation.info import COST
from gridbalance_env.simulation.rollout import begin, play
from gridbalance_env.simulation.simulator import Simulator
from tests.support import random_solar_scenario


@pytest.mark.slow
@pytest.mark.parametrize("continuous", [False, True])
@pytest.mark.parametrize("scenario", ["small", *map(random_solar_scenario, range(1, 5))])
def test_a_rehearsal_costs_what_the_environment_does(scenario, continuous):
    simulator, parameters = Simulator(11, continuous, scenario), Parameters(start_hurdle=0.3)
    begin(simulator, 0)
    codec, at_first = simulator.codec, simulator.plant[COMMITTED].sum()
    rehearsed = FixedWeather(simulator, 60).mean_usd(parameters, planner(codec)(parameters))

    steps = play(LookAheadRule(codec, parameters), simulator, 60)
    total = sum(info[COST].sum() for _, _, info in steps)
    total -= codec.grid.start_usd * (simulator.plant[COMMITTED].sum() - at_first)
    # A policy sees float32 observations, which only the lattice can read back exactly.
    assert rehearsed == pytest.approx(total / (11 * 60), rel=1e-5 if continuous else 1e-12)
