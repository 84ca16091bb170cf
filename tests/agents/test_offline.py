import minari
import numpy as np
import pytest

import agents
from gridbalance_env import GridBalanceError
from tests.support import run_json


@pytest.mark.parametrize("continuous", [False, True])
def test_an_exported_dataset_loads_in_minari(small, tmp_path, monkeypatch, continuous):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    name, policy = ("dp", small.continuous_policy) if continuous else ("optimal", small.policy)
    run_json("export", "small", "--policy", name, "--dataset", "grid/test-v0", "--episodes", 2)
    dataset = minari.load_dataset("grid/test-v0")
    episode = dataset[1]
    assert (dataset.total_steps, episode.truncations.sum(), episode.terminations.sum()) == (
        1344,
        1,
        0,
    )
    np.testing.assert_allclose(
        episode.actions, policy.predict(episode.observations[:-1])[0], atol=1e-3
    )
    np.testing.assert_allclose(episode.rewards, -episode.infos["cost_usd"][1:] / 1e6)
    assert dataset.recover_environment().unwrapped.scenario == small.scenario
    with pytest.raises(GridBalanceError, match="exists"):
        agents.export_dataset(policy, "grid/test-v0", "small", continuous=continuous)
