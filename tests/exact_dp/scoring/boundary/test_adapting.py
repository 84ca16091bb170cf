"""Other people's policies, as they write them."""

import threading

import numpy as np
import pytest
import torch

import agents
import exact_dp
from gridbalance_env import GridBalanceError, load_scenario

HOLD, START_ALL = (4, 1), (8, 1)


@pytest.fixture(scope="module")
def always_on(small):
    return exact_dp.score(agents.baseline("always-on", "small"), small).regret_usd_per_day


class Batch:
    def predict(self, obs):
        return np.tile(START_ALL, (len(obs), 1)), None


class OneAtATime:
    def predict(self, obs):
        return START_ALL if obs[0] < 1 else HOLD, None


class Flat:
    def predict(self, obs, deterministic=False):
        return np.full(len(obs), 25 if deterministic else 0), None


class Masked:
    def predict(self, obs, action_masks):
        return [(np.flatnonzero(mask[:9])[-1], 1) for mask in action_masks], None


class FlatMasked:
    def predict(self, obs, action_masks):
        return np.array([np.flatnonzero(mask)[-2] for mask in action_masks]), None


class PassesKeywordsOn:
    def predict(self, obs, **keywords):
        return Flat().predict(obs, **keywords)


class FitsABatchByAccident:
    """Written for one observation. On a batch it runs, and looks at the wrong thing."""

    def predict(self, obs):
        order = 8 if np.ptp(obs[..., 4]) == 0 and obs[..., 7].std() == 0 else 0
        return np.broadcast_to([order, 1], (*obs.shape[:-1], 2)), None


def constant_module(outputs, favoured):
    layer = torch.nn.Linear(11, outputs)
    torch.nn.init.zeros_(layer.weight)
    layer.bias.data = torch.isin(torch.arange(outputs), torch.tensor(favoured)).float()
    return torch.nn.Sequential(layer, torch.nn.Dropout(0.5))


ALWAYS_ON = {
    **{
        kind.__name__: kind()
        for kind in (
            Batch,
            OneAtATime,
            Flat,
            Masked,
            FlatMasked,
            PassesKeywordsOn,
            FitsABatchByAccident,
        )
    },
    "a function of one observation": lambda obs: START_ALL if obs[0] < 1 else HOLD,
    "a function of a batch": lambda obs: np.tile(START_ALL, (len(obs), 1)),
    "a function that gives two columns": lambda obs: (np.full(len(obs), 8), np.full(len(obs), 1)),
    "a function that gives a tensor": lambda obs: torch.tensor([START_ALL] * len(obs)),
    "a module of logits": constant_module(12, [8, 10]),
    "a module of Q-values": constant_module(27, [25]),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", ALWAYS_ON)
def test_every_way_to_write_a_policy_gets_the_same_exact_score(small, always_on, name):
    score = exact_dp.score(ALWAYS_ON[name], small)
    assert (score.kind, score.method, score.regret_usd_per_day) == ("agent", "exact", always_on)
    assert getattr(ALWAYS_ON[name], "training", True)


@pytest.mark.slow
def test_predict_with_any_keywords_gets_them_all(small):
    class Counts:
        def predict(self, obs, **keywords):
            self.last = keywords
            return np.tile(HOLD, (len(obs), 1)), (keywords["state"] or 0) + 1

    score = exact_dp.score(policy := Counts(), small, method="auto", days=8)
    assert (score.method, policy.last["state"], policy.last["deterministic"]) == (
        "sampled",
        287,
        True,
    )
    assert policy.last["action_masks"].shape == (8, 12) and not policy.last["episode_start"].any()


def late(best, before, obs):
    """The optimal action, were the weather still what it was."""
    return best.predict(np.concatenate([obs[..., :9], before[..., 9:]], axis=-1))[0]


class MemoryInState:
    def __init__(self, best):
        self.best = best

    def predict(self, obs, state=None):
        return late(self.best, obs if state is None else state, obs), obs


class MemoryOfABatch:
    def __init__(self, best):
        self.best, self.before = best, None

    def predict(self, obs):
        before, self.before = obs if self.before is None else self.before, obs
        return late(self.best, before, obs), None


class MemoryOfOne(MemoryOfABatch):
    def predict(self, obs):
        assert obs.ndim == 1
        return super().predict(obs)


class MemoryOfOneInALoop(MemoryOfABatch):
    def predict(self, obs):
        return np.array([MemoryOfABatch.predict(self, row)[0] for row in np.atleast_2d(obs)]), None


class MemoryThatCannotBeCopied(MemoryOfOne):
    def __init__(self, best):
        super().__init__(best)
        self.lock = threading.Lock()


def memory_in_a_closure(best):
    policy = MemoryOfOne(best)
    return lambda obs: policy.predict(obs)[0]


@pytest.mark.slow
@pytest.mark.parametrize(
    "make",
    [
        MemoryOfABatch,
        MemoryOfOne,
        MemoryOfOneInALoop,
        MemoryThatCannotBeCopied,
        memory_in_a_closure,
    ],
)
def test_each_stream_has_its_own_memory(small, make):
    expected, score = (
        exact_dp.score(kind(small.policy), small, method="auto", days=16)
        for kind in (MemoryInState, make)
    )
    assert score.method == expected.method == "sampled" and "memory" in score.notes[-1]
    assert score.regret_usd_per_day == expected.regret_usd_per_day > 0


class RarelyRandom:
    def __init__(self):
        self.generator = np.random.default_rng()

    def predict(self, obs):
        slips = self.generator.random((len(obs), 1)) < 1e-3
        return np.where(slips, HOLD, START_ALL), None


def globally_random(obs):
    return np.random.randint([9, 3], size=(len(obs), 2))  # noqa: NPY002


@pytest.mark.parametrize("name", ["mpc", "own generator", "global generator"])
@pytest.mark.usefixtures("briefly_tuned_mpc")
def test_randomness_is_sampled_and_gives_one_answer(small, name, monkeypatch):
    monkeypatch.setattr("agents.baselines.mpc._HORIZON", 16)  # how well it plans is no matter here
    others = {"own generator": RarelyRandom(), "global generator": globally_random}
    policy = others.get(name) or agents.baseline(name, "small")
    first, second = (exact_dp.score(policy, small, method="auto", days=8) for _ in range(2))
    assert first.method == "sampled" and first.to_dict() == second.to_dict()
    with pytest.raises(GridBalanceError, match="cannot be scored exactly"):
        exact_dp.score(policy, small, method="exact")


def test_memory_that_shows_only_later_is_found(small):
    class Tires:
        calls = 0

        def predict(self, obs):
            self.calls += 1
            return np.tile(START_ALL if self.calls < 600 else (0, 1), (len(obs), 1)), None

    assert exact_dp.score(Tires(), small, method="auto", days=8).method == "sampled"


@pytest.mark.parametrize("continuous", [False, True])
def test_a_policy_for_the_other_environment_is_refused(small, continuous, tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    other = agents.baseline("always-on", "small", continuous=not continuous)
    for policy in other, lambda obs: other.predict(obs)[0]:
        with pytest.raises(GridBalanceError, match="is for .*GridBalance"):
            exact_dp.score(policy, small, continuous=continuous)
        with pytest.raises(GridBalanceError, match="is for .*GridBalance"):
            agents.export_dataset(policy, "grid/wrong-v0", "small", continuous=continuous)


def test_our_policy_on_another_scenario_draws_a_warning(small):
    with pytest.warns(UserWarning, match="another scenario, which differs in wind"):
        score = exact_dp.score(small.policy, load_scenario("small", wind_scale=2))
    assert "another scenario" in score.notes[0]


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        (object(), "is not a policy"),
        (Batch, "class Batch is not a policy"),
        (agents.baseline("myopic", "miso-coal"), "observation of this scenario"),
        (lambda obs: [1, 2, 3], "actions of shape"),
        (lambda obs: [9, 1], "Malformed action"),
        (torch.nn.Module(), "no forward method"),
    ],
)
def test_bad_policies_are_named(small, policy, message):
    with pytest.raises(GridBalanceError, match=message):
        exact_dp.score(policy, small)
