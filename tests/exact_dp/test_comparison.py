import copy
import pickle

import numpy as np
import pytest
import torch
from scipy import stats

import agents
import exact_dp
from gridbalance_env import GridBalanceError, load_scenario

pytestmark = pytest.mark.usefixtures("in_empty_folder", "quickly")


def keeping(blocks):
    def act(obs):
        order = blocks - np.rint(4 * obs[:, 0]).astype(int)
        return np.column_stack([4 + order, np.ones_like(order)])

    return exact_dp.DeterministicPolicy(act)


@pytest.fixture(scope="module")
def regret(small):
    return {n: exact_dp.score(keeping(n), small).regret_usd_per_day for n in range(5)}


def test_a_list_is_one_methods_seeds(small, regret):
    found = exact_dp.compare({"mine": [keeping(n) for n in (2, 3, 4)], "one": [keeping(1)]}, small)
    own = [regret[n] for n in (2, 3, 4)]
    by_name = {score.name: score.regret_usd_per_day for score in found}
    assert [by_name[f"mine/{n}"] for n in range(3)] == pytest.approx(own)
    low, high = stats.ttest_1samp(own, 0).confidence_interval()
    assert found.seeds["mine"].mean_ci95 == pytest.approx((max(low, 0), high))
    assert found.seeds["one"].mean_ci95 is None and found.curves == {}
    assert "mine/0, mine/1, mine/2" in str(found)
    assert pickle.loads(pickle.dumps(found)).seeds == found.seeds


def test_checkpoints_give_a_curve_and_the_last_is_ranked(small, regret, tmp_path):
    seeds = [{200: keeping(2), 100: keeping(0)}, {100: keeping(1), 200: keeping(3)}]
    uneven = [{5: keeping(0)}, {7: keeping(4)}]
    found = exact_dp.compare({"<b>": seeds, "uneven": uneven}, small, out=tmp_path / "r.html")
    means = (regret[0] + regret[1]) / 2, (regret[2] + regret[3]) / 2
    assert [point[:2] for point in found.curves["<b>"]] == [
        (100, pytest.approx(means[0])),
        (200, pytest.approx(means[1])),
    ]
    assert found.seeds["<b>"].mean_usd_per_day == pytest.approx(means[1])
    assert found.curves.keys() == {"<b>", "uneven/0", "uneven/1"}
    page = (tmp_path / "r.html").read_text()
    assert "Learning curves" in page and "Across training seeds" in page and "<b>" not in page
    assert "uneven/1" in (tmp_path / "r.csv").read_text()


def test_the_shipped_agents_curves_stand_beside_ones_own():
    scenario = load_scenario("miso-coal")
    setting = exact_dp.scoring.Setting(scenario)
    curves = exact_dp.scoring.curves.shipped_curves(setting, [])
    recorded = agents.load_agent("plain").record["curve"]
    assert [list(point[:2]) for point in curves["shipped plain"]] == recorded
    assert "shipped sac" not in curves


@pytest.mark.slow
def test_seeds_and_checkpoints_in_the_continuous_environment(small_continuous):
    solution = small_continuous
    idle, myopic = (agents.baseline(n, "small", continuous=True) for n in ("always-on", "myopic"))
    found = exact_dp.compare({"mine": [{1: idle, 2: myopic}, {1: idle, 2: idle}]}, solution, days=8)
    alone = exact_dp.score(idle, solution, days=8).regret_usd_per_day
    assert found.curves["mine"][0].regret_usd_per_day == pytest.approx(alone)
    assert found.optimum_usd_per_day == solution.usd_per_day


NETWORK = torch.nn.Linear(11, 2)


@pytest.mark.parametrize(
    ("policies", "terms", "remedy"),
    [
        ({"a": []}, {}, "a has no seed"),
        ({"a": [{}]}, {}, "a/0 has no checkpoint"),
        ({"a": {"late": keeping(1)}}, {}, "steps of a checkpoint of a must"),
        ({"a": {1: NETWORK, 2: NETWORK, 3: copy.deepcopy(NETWORK)}}, {}, "copy.deepcopy"),
        ({"a": [keeping(1)], "a/0": keeping(1)}, {}, "Rename it"),
        ({"a": [keeping(1)] * 2}, {"vecnormalize": {"a": "a.pkl"}}, "a list as long"),
        ({"a": keeping(1)}, {"out": "report.txt"}, "must end in .html"),
    ],
)
def test_what_cannot_be_meant_is_refused(policies, terms, remedy):
    with pytest.raises(GridBalanceError, match=remedy):
        exact_dp.compare(policies, "small", **terms)
