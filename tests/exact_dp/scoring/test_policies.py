"""Declared policies are believed: they are not probed, and their answers are checked."""

import numpy as np
import pytest
import torch

import exact_dp
from exact_dp import DeterministicPolicy, RecurrentPolicy, StochasticPolicy
from gridbalance_env import FlatAction, GridBalanceError

pytestmark = pytest.mark.usefixtures("short_episodes")


def test_a_declared_policy_is_never_asked_about_one_observation_bare(small):
    shapes = set()

    def always_on(obs):
        shapes.add(obs.ndim)
        return np.tile([8, 1], (len(obs), 1))

    score = exact_dp.score(DeterministicPolicy(always_on), small)
    assert (score.method, score.notes, shapes) == ("exact", (), {2})
    assert score.regret_usd_per_day == pytest.approx(2_588_071, abs=5)


def test_each_kind_gets_the_masks_that_it_names(small):
    def most(action_masks):
        return 26 - action_masks[:, ::-1].argmax(axis=1)

    policies = (
        DeterministicPolicy(lambda obs, action_masks: most(action_masks)),
        StochasticPolicy(lambda obs, action_masks: np.eye(27)[most(action_masks)]),
        RecurrentPolicy(lambda obs, state, action_masks: (most(action_masks), None)),
    )
    scores = [exact_dp.score(policy, small, wrapper=FlatAction, days=8) for policy in policies]
    assert len({score.regret_usd_per_day for score in scores}) == 1


def test_a_recurrent_module_gets_tensors_and_its_own_state(small):
    class Counts(torch.nn.Module):
        def forward(self, obs, state):
            count = torch.zeros(len(obs), dtype=torch.int64) if state is None else state + 1
            return torch.stack([torch.full_like(count, 8), 2 * (count % 24 < 12)], 1), count

    by_clock = DeterministicPolicy(
        lambda obs: np.column_stack([np.full(len(obs), 8), 2 * (obs[:, 4] < 0.49)])
    )
    first, second = (
        exact_dp.score(p, small, days=8) for p in (RecurrentPolicy(Counts()), by_clock)
    )
    assert first.regret_usd_per_day == second.regret_usd_per_day


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: DeterministicPolicy(3), "takes a `function`"),
        (lambda: DeterministicPolicy(lambda obs: np.zeros((len(obs), 5), int)), "of shape"),
        (lambda: RecurrentPolicy(lambda obs, state: np.ones((len(obs), 2), int)), "next_state"),
    ],
)
def test_a_wrong_answer_is_named(small, make, message):
    with pytest.raises(GridBalanceError, match=message):
        exact_dp.score(make(), small, days=8)
