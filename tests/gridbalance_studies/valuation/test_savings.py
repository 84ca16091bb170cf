import numpy as np
import pytest
from scipy import signal

from gridbalance_studies.valuation.savings import (
    Saving,
    mean_interval,
    over_seasons,
    saving_of,
    withheld_row,
)


@pytest.mark.parametrize("correlation", [0.0, 0.5, 0.8])
def test_the_interval_covers_the_mean_of_days_that_resemble_their_neighbours(correlation):
    noise = np.random.default_rng(0).normal(size=(400, 128))
    days = signal.lfilter([1], [1, -correlation], noise)[:, -28:]
    lows, highs = np.array([mean_interval(each) for each in days]).T
    assert np.mean((lows < 0) & (highs > 0)) > 0.93
    needed = np.quantile(abs(days.mean(axis=1)), 0.95)
    assert np.median(highs - lows) / 2 < 2.5 * needed


@pytest.mark.parametrize(
    ("model", "replay", "half", "verdict"),
    [
        (1.0, 1.1, 0.4, "confirmed"),
        (1.0, 2.0, 0.4, "contradicted"),
        (1.0, 1.1, 3.9, "too little data"),
        (1.0, 1.7, 0.9, "too little data"),
    ],
)
def test_a_saving_is_confirmed_only_by_an_interval_that_could_have_refuted_it(
    model, replay, half, verdict
):
    assert Saving(model, replay, half, cost_usd=20, active_days=28).verdict == verdict


def test_a_rare_saving_that_the_replay_never_met_is_not_contradicted():
    days = np.full(28, 1e7)
    assert saving_of(5e3, days, days).verdict == "too little data"
    assert saving_of(5e6, days, days).verdict == "contradicted"


def test_seasons_count_by_their_lengths():
    seasons = [Saving(4, 8, 4, 100, 9), Saving(0, 4, 16 / 3, 100, 9)]
    total = over_seasons(seasons, np.array([0.75, 0.25]))
    assert total[:3] == pytest.approx((3, 7, np.hypot(3, 4 / 3)))


def test_nothing_is_confirmed_by_zero_or_where_the_model_does_not_fit():
    days = np.full(28, 1e7)
    assert saving_of(0, days, days).verdict == "no saving"
    good = Saving(1.0, 1.1, 0.4, cost_usd=20, active_days=28)
    assert good.row()["verdict"] == "confirmed"
    assert set(withheld_row(None).values()) == {None, "model not tested"}
    assert set(withheld_row(False).values()) == {None, "model does not fit"}
