"""Memory and randomness are found by their traces, wherever they are kept."""

import itertools
import random
import types

import numpy as np
import pytest
import torch
from torch.distributions import Categorical, Normal

import exact_dp
from gridbalance_env import GridBalanceError

pytestmark = pytest.mark.usefixtures("brief_probes")

GENERATOR = np.random.default_rng(0)
SETTINGS = types.ModuleType("settings")
SETTINGS.step = STEP = 0
COUNTER = itertools.count()
DRAWS = {
    "python": lambda: random.random(),
    "numpy": lambda: np.random.rand(),  # noqa: NPY002
    "torch": lambda: float(torch.rand(())),
    "a global generator": lambda: GENERATOR.random(),
    "its own generator": np.random.default_rng(1).random,
}


@pytest.mark.parametrize("name", DRAWS)
def test_a_policy_that_draws_is_not_exact_however_rarely_it_acts_on_that(small, name):
    draw = DRAWS[name]
    before = GENERATOR.bit_generator.state
    policy = lambda obs: [8, 1] if draw() < 1e-9 else [4, 1]  # noqa: E731
    score = exact_dp.score(policy, small, method="auto", days=8)
    assert score.method == "sampled" and "random numbers" in score.notes[0]
    assert not any("cannot be copied" in note for note in score.notes)
    assert GENERATOR.bit_generator.state == before


def test_a_draw_in_a_state_that_the_probe_never_met_is_found(small):
    def policy(obs):
        if obs[0] == 0 and obs[3] == 0:
            random.random()
        return [4, 1]

    with pytest.raises(GridBalanceError, match="no exact values"):
        exact_dp.policy_values(policy, small)


def in_a_global():
    global STEP
    STEP += 1
    return STEP


def in_a_module():
    SETTINGS.step += 1
    return SETTINGS.step


@pytest.mark.parametrize("count", [in_a_global, in_a_module, lambda: next(COUNTER)])
def test_memory_that_cannot_be_reset_draws_a_warning(small, count):
    with pytest.warns(UserWarning, match="cannot be copied or reset"):
        exact_dp.score(lambda obs: [8, 2 * (count() % 24 < 12)], small, days=8)


@pytest.mark.parametrize("deterministic", [True, False])
@pytest.mark.parametrize("continuous", [True, False])
def test_a_distribution_with_nan_parameters_is_an_error(small, continuous, deterministic):
    def policy(obs):
        if continuous:
            return Normal(torch.zeros(2), torch.full((2,), np.nan), validate_args=False)
        return tuple(
            Categorical(logits=torch.full((n,), np.nan), validate_args=False) for n in (9, 3)
        )

    with pytest.raises(GridBalanceError, match="hold NaN"):
        exact_dp.score(policy, small, continuous=continuous, deterministic=deterministic)
