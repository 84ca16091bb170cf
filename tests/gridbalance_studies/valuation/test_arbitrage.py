import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gridbalance_env import GridBalanceError
from gridbalance_studies import Battery
from gridbalance_studies.valuation.arbitrage import earned_usd, ending_as_it_began, hindsight_usd


def test_hindsight_fills_in_the_cheap_hours_and_empties_in_the_dear():
    day = np.repeat([50.0, 10, 50, 90, 50, 50], 16)
    usd = hindsight_usd(Battery(1, hours=2, round_trip=1), pd.Series(np.tile(day, 3)))
    assert usd == pytest.approx(2000 * (90 - 10))


def test_hindsight_delivers_the_rated_energy_and_buys_the_losses():
    day = np.repeat([10.0, 50, 90, 50, 50, 10], 16)
    usd = hindsight_usd(Battery(1, hours=2, round_trip=0.81), pd.Series(np.tile(day, 3)))
    assert usd == pytest.approx(2000 * (90 - 10 / 0.81))


@given(st.integers(0, 10**6), st.floats(0.25, 8), st.floats(0.1, 1))
def test_no_operation_earns_more_than_hindsight(seed, hours, round_trip):
    rng = np.random.default_rng(seed)
    price = pd.Series(np.repeat(rng.normal(30, 40, 24), 4))
    battery = Battery(1, hours, round_trip)
    level_gwh, drawn_gw = rng.uniform(0, hours), []
    for wanted_gw in np.sign(price.median() - price):  # it ends anywhere
        drawn_gw.append(np.clip(wanted_gw, -4 * level_gwh, 4 * (hours - level_gwh) / round_trip))
        level_gwh += min(drawn_gw[-1], round_trip * drawn_gw[-1]) / 4
    flows = ending_as_it_began(np.array(drawn_gw), battery, 1.0)
    assert abs(flows).max() <= 1 + 1e-9
    assert np.minimum(flows, round_trip * flows).sum() == pytest.approx(0, abs=1e-9)
    assert earned_usd(flows, price) <= hindsight_usd(battery, price) + 1e-3


def test_a_program_that_fails_gives_no_figure():
    with pytest.raises(GridBalanceError, match="No best schedule"):
        hindsight_usd(Battery(1), pd.Series([1e30, -1e30, 5.0, 1e25]))
